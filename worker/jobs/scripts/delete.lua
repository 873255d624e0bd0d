local job = load_owned(args.id, args.owner)
if job then remove(job) end
return job and cjson.encode(job)
