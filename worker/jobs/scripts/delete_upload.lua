call('DEL', 'upload:' .. args.id)
call('ZADD', PENDING_CLEANUP, now, args.folder)
