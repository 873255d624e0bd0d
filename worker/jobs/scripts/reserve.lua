-- Files are written before their record. Schedule their removal, in case the record never comes.
begin_new_work()
call('ZADD', PENDING_CLEANUP, now + 3600 * 1000, args.folder)
