-- Return the upload that an Idempotency-Key stands for. If there is none, note that one is under way.
local earlier = upload_of(args.retry_key)
if not earlier then call('SET', args.retry_key, '', 'PX', 3600 * 1000) end
return earlier
