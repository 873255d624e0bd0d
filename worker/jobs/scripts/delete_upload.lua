call('DEL', 'upload:' .. args.id)
call('ZADD', 'untidy', now, args.folder)
