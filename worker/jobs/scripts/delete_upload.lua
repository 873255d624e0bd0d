local upload = cjson.decode(call('GET', args.key) or '{}')
if upload.retry_key then call('DEL', upload.retry_key) end
call('DEL', args.key)
call('ZADD', PENDING_CLEANUP, now, args.folder)
