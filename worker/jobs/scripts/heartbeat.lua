-- Record whether a worker can take jobs, and make the repairs that any worker may make.
local BATCH = 200
local last_heard = tonumber(call('GET', 'last_patrol') or 0)

-- After the clock was set back, times that were noted before lie in the future.
local deadline = now + args.lease_ms
for _, key in ipairs({'leases', 'workers'}) do
  for _, name in ipairs(call('ZRANGEBYSCORE', key, '(' .. deadline, '+inf')) do call('ZADD', key, deadline, name) end
end
if last_heard > now then
  for _, line in ipairs({WAITING_WHOLE, WAITING_IN_PARTS}) do
    for _, id in ipairs(call('ZRANGEBYSCORE', line, instant, '+inf')) do
      call('ZINCRBY', line, (now - last_heard) * 1000, id)
    end
  end
end

-- If no worker was heard for a while, the broker may have been away: allow time to renew.
if now - last_heard > args.lease_ms / 2 then
  local grace = now + math.floor(args.lease_ms / 2)
  for _, lease in ipairs(call('ZRANGEBYSCORE', 'leases', '-inf', grace)) do call('ZADD', 'leases', grace, lease) end
end
call('SET', 'last_patrol', now)
call('ZREMRANGEBYSCORE', 'workers', '-inf', now)
if args.trouble then
  call('ZREM', 'workers', args.worker)
  call('SET', 'worker_trouble', args.trouble, 'PX', args.lease_ms)
else
  call('ZADD', 'workers', deadline, args.worker)
end

local lapsed = call('ZRANGEBYSCORE', 'leases', '-inf', now)
for _, lease in ipairs(lapsed) do take_back(lease, 'the worker died or stopped answering.') end
for _, id in ipairs(call('ZRANGEBYSCORE', 'expiry', '-inf', now, 'LIMIT', 0, BATCH)) do
  local job = load(id)
  if job then remove(job) else forget(id) end
end

-- A worker that dies between taking a message and claiming a step takes the message with it.
for _ = 1, math.min(BATCH, count_waiting() - call('LLEN', 'celery')) do wake_a_worker() end

-- Every job that has not ended should wait in a line or hold a lease.
local attended, seen = count_waiting(), {}
for _, lease in ipairs(call('ZRANGE', 'leases', 0, -1)) do
  local id = parse_lease(lease)
  if not (seen[id] or is_waiting(id)) then attended = attended + 1 end
  seen[id] = true
end
local unfinished = (call('HGET', 'counts', 'jobs:queued') or 0) + (call('HGET', 'counts', 'jobs:running') or 0)

return cjson.encode({lapsed = lapsed, has_stranded_jobs = unfinished > attended})
