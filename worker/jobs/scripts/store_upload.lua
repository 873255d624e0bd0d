-- An upload's record is a string, which Redis itself removes when it expires.
local upload, key = args.record, args.key

-- Another attempt at this upload may have finished first, and its sender may even have deleted it since.
if upload.retry_key then
  local earlier = upload_of(upload.retry_key)
  if earlier or not call('GET', upload.retry_key) then
    call('ZADD', PENDING_CLEANUP, now, args.folder)
    return earlier
  end
end

local lifetime = {}
upload.created_at = tostring(now)
if args.retention > 0 then
  upload.expires_at, lifetime = tostring(now + args.retention), {'PX', tostring(args.retention)}
  call('ZADD', PENDING_CLEANUP, upload.expires_at, args.folder)
else
  call('ZREM', PENDING_CLEANUP, args.folder)
end
call('SET', key, cjson.encode(upload), unpack(lifetime))
if upload.retry_key then call('SET', upload.retry_key, key, unpack(lifetime)) end
call('INCR', 'last_number')
return cjson.encode(upload)
