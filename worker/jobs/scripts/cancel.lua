-- The job ends at once. A worker that runs it finds its lease gone, and stops.
local job = load_owned(args.id, args.owner)
if job and not has_ended(job) then finish(job, 'cancelled', {}) end
return job and cjson.encode(job)
