-- Lease the step that has waited longest. A job with parts goes to the back of the line after each of
-- them, so that a job behind it waits for one part and not for all.
local whole = call('ZRANGE', WAITING_WHOLE, 0, 0, 'WITHSCORES')
local in_parts = call('ZRANGE', WAITING_IN_PARTS, 0, 0, 'WITHSCORES')
local id = whole[1]
if args.whole_waited then
  if id and now - whole[2] / 1000 < args.whole_waited then id = nil end
elseif in_parts[1] and (not id or tonumber(in_parts[2]) < tonumber(whole[2])) then
  id = in_parts[1]
end
if not id then return nil end

local job, prefix = load(id), 'job:' .. id
local step = job and call('LPOP', prefix .. ':todo')
if not step then
  forget(id)
  return nil
end
local steps_left = call('LLEN', prefix .. ':todo')
if steps_left > 0 then
  call('ZADD', line_of(job), instant, id)
  wake_a_worker()  -- so the parts spread, worker by worker, over all that are free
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
  study = call('GET', prefix .. ':order') or nil, study_file = job.order_file,
  busy_steps = running_here + steps_left + count_waiting(),
}
if step == 'merge' then
  claim.part_files = {}
  for part = 1, tonumber(job.parts) do
    claim.part_files[part] = call('HGET', prefix .. ':steps', 'file:' .. (part - 1))
  end
end
return cjson.encode(claim)
