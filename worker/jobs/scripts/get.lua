-- Return a job by its id or by its Idempotency-Key.
local id = args.id or call('GET', 'key:' .. args.owner .. ':' .. args.key_hash)
local job = id and load_owned(id, args.owner)
return job and cjson.encode(job)
