-- Of the jobs in an index, queue those again that have not ended, but neither wait nor hold a lease.
local function missing_steps(job)
  if job.has_parts ~= 'true' then return {'whole'} end
  local missing = {}
  for part = 0, job.parts - 1 do
    if not call('HGET', 'job:' .. job.id .. ':steps', 'file:' .. part) then table.insert(missing, tostring(part)) end
  end
  save(job, {parts_done = job.parts - #missing})
  return #missing > 0 and missing or {'merge'}
end

local recovered = {}
for _, id in ipairs(call('ZRANGE', args.index, 0, -1)) do
  local job = not is_waiting(id) and load(id)
  if job and not has_ended(job) and #leases_of(job) == 0 then
    call('DEL', 'job:' .. id .. ':todo')
    for _, step in ipairs(missing_steps(job)) do put_first(job, step) end
    save(job, {retries = job.retries + 1})
    set_status(job, 'queued')
    table.insert(recovered, id)
  end
end
return cjson.encode(recovered)
