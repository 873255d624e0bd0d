-- Lease the step that has waited longest. A sweep goes to the back of the line after each of its
-- parts, so that a job behind it waits for one part and not for all.
local single = call('ZRANGE', 'waiting:single', 0, 0, 'WITHSCORES')
local sweep = call('ZRANGE', 'waiting:sweep', 0, 0, 'WITHSCORES')
local id = single[1]
if args.single_waited then
  if id and now - single[2] / 1000 < args.single_waited then id = nil end
elseif sweep[1] and (not id or tonumber(sweep[2]) < tonumber(single[2])) then
  id = sweep[1]
end
if not id then return nil end

local job, prefix = load(id), 'job:' .. id
local step = call('LPOP', prefix .. ':todo')
local steps_left = call('LLEN', prefix .. ':todo')
if steps_left > 0 then
  call('ZADD', line_of(job), instant, id)
  wake_a_worker()  -- so a sweep spreads, worker by worker, over all that are free
else
  call('ZREM', line_of(job), id)
end
save(job, {claims = job.claims + 1, started_at = job.started_at or now})
set_status(job, 'running')
local lease = table.concat({id, step, job.claims, args.host}, '/')
call('ZADD', 'leases', now + args.lease_ms, lease)

local running_here = 0
for _, held in ipairs(call('ZRANGE', 'leases', 0, -1)) do
  if held:match('[^/]*$') == args.host then running_here = running_here + 1 end
end
local claim = {
  lease = lease, job_id = id, step = step, number = job.claims, version = job.version,
  order = call('GET', prefix .. ':order') or nil, order_file = job.order_file,
  demand = running_here + steps_left + call('ZCARD', 'waiting:single') + call('ZCARD', 'waiting:sweep'),
}
if step == 'merge' then
  claim.part_files = {}
  for part = 1, tonumber(job.parts) do
    claim.part_files[part] = call('HGET', prefix .. ':steps', 'file:' .. (part - 1))
  end
end
return cjson.encode(claim)
