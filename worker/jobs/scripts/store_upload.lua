-- An upload's record is a string, which Redis itself removes when it expires.
local upload, key = args.record, args.key
upload.created_at = tostring(now)
if args.retention > 0 then
  upload.expires_at = tostring(now + args.retention)
  call('SET', key, cjson.encode(upload), 'PX', tostring(args.retention))
  call('ZADD', PENDING_CLEANUP, upload.expires_at, args.folder)
else
  call('SET', key, cjson.encode(upload))
  call('ZREM', PENDING_CLEANUP, args.folder)
end
return cjson.encode(upload)
