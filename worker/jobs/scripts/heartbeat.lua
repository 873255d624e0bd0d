-- Record that a worker is alive, take back lapsed leases, expire jobs and send lost messages again.
local BATCH = 200
local lapsed = call('ZRANGEBYSCORE', 'leases', '-inf', now)

-- If no worker was heard for a while, the broker may have been away: allow time to renew.
local last_heard = tonumber(call('GET', 'last_patrol') or 0)
if now - last_heard > args.lease_ms / 2 then
  local grace = now + math.floor(args.lease_ms / 2)
  for _, lease in ipairs(call('ZRANGEBYSCORE', 'leases', '-inf', grace)) do call('ZADD', 'leases', grace, lease) end
  lapsed = {}
end
call('SET', 'last_patrol', now)
call('ZADD', 'workers', now + args.lease_ms, args.worker)
call('ZREMRANGEBYSCORE', 'workers', '-inf', now)

for _, lease in ipairs(lapsed) do take_back(lease, 'the worker died or stopped answering.') end
for _, id in ipairs(call('ZRANGEBYSCORE', 'expiry', '-inf', now, 'LIMIT', 0, BATCH)) do remove(load(id)) end

-- A worker that dies between taking a message and claiming a step takes the message with it.
for _ = 1, math.min(BATCH, count_waiting() - call('LLEN', 'celery')) do wake_a_worker() end

return #lapsed > 0 and cjson.encode(lapsed) or '[]'
