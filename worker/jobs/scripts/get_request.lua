-- Return the request of a job, if Redis holds it.
local request = call('GET', 'job:' .. args.id .. ':request')
return request and cjson.encode(request)
