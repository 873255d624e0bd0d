-- Return the next `count` entries of an index, newest first, for the caller to filter further.
local index = 'index:' .. args.owner .. (args.filter and ':' .. args.filter or '')
local below = args.before and '(' .. args.before or '+inf'
local page = {}
for _, id in ipairs(call('ZREVRANGEBYSCORE', index, below, '-inf', 'LIMIT', 0, args.count)) do
  local job = load(id) or {number = call('ZSCORE', index, id), expired = true}  -- Redis may have evicted it
  job.expired = job.expired or has_expired(job)
  table.insert(page, job)
end
return #page > 0 and cjson.encode(page) or '[]'
