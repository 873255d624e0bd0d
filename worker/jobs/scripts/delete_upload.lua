call('DEL', args.key)
call('ZADD', PENDING_CLEANUP, now, args.folder)
