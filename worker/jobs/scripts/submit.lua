-- Store a new job, unless its Idempotency-Key already stands for one or the queue is full.
local job = args.record
local key = job.key_hash and 'key:' .. job.owner .. ':' .. job.key_hash
local earlier = key and load(call('GET', key) or '')
if earlier and not has_expired(earlier) then return cjson.encode(earlier) end
if tonumber(call('HGET', 'counts', 'jobs:queued') or 0) >= args.max_queued then return nil end
begin_new_work()
if earlier then remove(earlier) end

job.number, job.created_at = call('INCR', 'last_number'), now
job.progress, job.work_done, job.parts_done, job.claims, job.retries = 0, 0, 0, 0, 0
save(job, job)
set_status(job, 'queued')
call('HINCRBY', 'counts', 'submitted', 1)
call('ZADD', 'index:' .. job.owner, job.number, job.id)
if job.label_hash then call('ZADD', 'index:' .. job.owner .. ':' .. job.label_hash, job.number, job.id) end
if key then call('SET', key, job.id) end
if args.study then call('SET', 'job:' .. job.id .. ':order', args.study) end
if args.request then call('SET', 'job:' .. job.id .. ':request', args.request) end
if job.order_file or job.request_file then call('ZREM', PENDING_CLEANUP, 'jobs/' .. job.id) end

for _, step in ipairs(args.steps) do call('RPUSH', 'job:' .. job.id .. ':todo', step) end
call('ZADD', line_of(job), instant, job.id)
wake_a_worker()
return cjson.encode(job)
