-- Files are written before their record. Schedule their removal, in case the record never comes.
call('ZADD', PENDING_CLEANUP, now + 3600 * 1000, args.folder)
