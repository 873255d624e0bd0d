-- Before files are written for a record that does not exist yet: remove them if it never does.
call('ZADD', 'untidy', now + 3600 * 1000, args.folder)
