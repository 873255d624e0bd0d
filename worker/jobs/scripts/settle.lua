-- End an attempt: with a `file`, with an `error`, or by handing the step back. False if the lease is gone.
local job, step, id = load_leased(args.lease)
if not job then
  schedule_cleanup(id)
  return 'false'
end
if args.error then
  finish(job, 'failed', {error = args.error})
elseif not args.file then
  take_back(args.lease, args.loss)
elseif step == 'whole' or step == 'merge' then
  finish(job, 'succeeded', {progress = 1, result_file = args.file, result_size = args.size, summary = args.summary})
else
  call('ZREM', 'leases', args.lease)
  call('HSET', 'job:' .. id .. ':steps', 'file:' .. step, args.file)
  set_progress(job, step, 1)
  save(job, {parts_done = job.parts_done + 1})
  if job.parts_done == job.parts then put_first(job, 'merge') end
end
return 'true'
