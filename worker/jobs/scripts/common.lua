-- This text is put in front of every script. A script runs atomically, so each change of state is one script.
--
-- Keys, each under "fracable:"
--   job:<id>                  hash    the record; times are milliseconds on the broker's clock
--   job:<id>:todo             list    the steps that wait for a worker
--   job:<id>:steps            hash    progress:<step>, losses:<step> and file:<step>
--   job:<id>:order            string  a small study, in base64, until the job ends
--   job:<id>:request          string  a small request as it was sent, for as long as the record
--   index:<owner>[:<filter>]  zset    an owner's jobs by number, all or by status or label
--   key:<owner>:<hash>        string  the job that an Idempotency-Key stands for
--   waiting:single            zset    jobs of one step that wait for a worker, by when their turn came
--   waiting:sweep             zset    the same for jobs with parts, whatever their kind
--   celery                    list    Celery's queue: a message for each job that is waiting
--   leases                    zset    "<id>/<step>/<attempt>/<host>" by when it lapses
--   expiry                    zset    ended jobs by when they are removed
--   untidy                    zset    folders that are pending cleanup, by when it is due
--   workers                   zset    workers by when they count as dead
--   last_patrol               string  the time of any worker's latest heartbeat
--   upload:<id>               string  an uploaded waveform's record, as JSON
--   morphology:<id>           string  the same for a morphology
--   retry:<sort>:<hash>       string  the upload that an Idempotency-Key stands for; empty while it is under way
--   last_number               string  how many jobs and uploads were ever stored
--   worker_trouble            string  why a worker last said that it cannot take jobs
--   storage                   string  the id with which this broker's storage is marked
--   counts                    hash    numbers for the queue limit and the metrics
--
-- A job is one step, "whole", or else it has parts: the steps "0", "1", ... and then "merge".

local WAITING_WHOLE, WAITING_IN_PARTS = 'waiting:single', 'waiting:sweep'
local PENDING_CLEANUP = 'untidy'

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local instant = clock[1] * 1e6 + clock[2]  -- microseconds, to keep the order of arrival

local READS = {GET = true, HGET = true, HGETALL = true, LLEN = true, ZCARD = true, ZRANGE = true,
               ZRANGEBYSCORE = true, ZREVRANGEBYSCORE = true, ZSCORE = true}
local is_writing = false

-- Redis does not undo a script that fails half way, so find any refusal before the first write.
-- COMMANDS comes from __init__.py, and holds a sample of every command that the scripts use.
local function require_permissions()
  is_writing = true
  if not redis.acl_check_cmd then return end
  for _, command in ipairs(COMMANDS) do
    local is_known, is_allowed = pcall(redis.acl_check_cmd, unpack(command))
    if not (is_known and is_allowed) then
      error({err = 'NOPERM its user may not run ' .. command[1] .. ' on the keys fracable:*'})
    end
  end
end

-- At maxmemory, Redis judges a script by its first write, and lets the others pass. Neither of these two
-- changes anything. After the first, a script can still end jobs and so free memory; the second is refused.
local function begin_writing()
  require_permissions()
  redis.call('DEL', 'fracable:nothing')
end

local function begin_new_work()
  require_permissions()
  redis.call('SET', 'fracable:nothing', '', 'XX')
end

local function call(command, key, ...)
  if not (is_writing or READS[command]) then begin_writing() end
  return redis.call(command, 'fracable:' .. key, ...)
end

-- Requests that wait also poll, so a user who may not publish loses only a little time.
local function notify(text)
  if not redis.acl_check_cmd or redis.acl_check_cmd('PUBLISH', 'fracable:changes', '') then
    redis.pcall('PUBLISH', 'fracable:changes', text)
  end
end

local function live_workers()
  local clock_was_set_back = tonumber(call('GET', 'last_patrol') or 0) > now
  return clock_was_set_back and {} or call('ZRANGEBYSCORE', 'workers', now, '+inf')
end

local function load(id)
  local flat, job = call('HGETALL', 'job:' .. id), {}
  for i = 1, #flat, 2 do job[flat[i]] = flat[i + 1] end
  -- Format 1 did not have this field: only its sweeps ran in parts.
  if job.version == '1' then job.has_parts = tostring(job.kind == 'sweep') end
  return job.id and job or nil
end

local function save(job, changes)
  local flat = {}
  for name, value in pairs(changes) do
    job[name] = tostring(value)
    table.insert(flat, name)
    table.insert(flat, job[name])
  end
  call('HSET', 'job:' .. job.id, unpack(flat))
end

local function has_expired(job)
  return job.expires_at and tonumber(job.expires_at) <= now
end

local function load_owned(id, owner)
  local job = load(id)
  return job and job.owner == owner and not has_expired(job) and job or nil
end

local function has_ended(job)
  return job.status ~= 'queued' and job.status ~= 'running'
end

-- The final record travels with the notification, which spares a waiting request a round trip.
local function announce(job)
  notify(job.id .. (has_ended(job) and ' ended ' .. cjson.encode(job) or ' changed'))
end

-- Queue the Celery task fracable.run_next, in Celery's message protocol 2. Sent from here, the
-- message is stored with the change that calls for it: both or neither, and in one sync.
-- A test holds it to the message that the installed Celery writes.
local function wake_a_worker()
  local id = tostring(call('INCR', 'last_message'))
  call('LPUSH', 'celery', cjson.encode({
    headers = {task = 'fracable.run_next', id = id},
    body = 'W1tdLHt9LHt9XQ==',  -- [[],{},{}]: no arguments
    ['content-type'] = 'application/json',
    ['content-encoding'] = 'utf-8',
    properties = {
      body_encoding = 'base64',
      delivery_tag = id,
      delivery_info = {exchange = '', routing_key = 'fracable:celery'},
    },
  }))
end

local function leave_status(job)
  call('ZREM', 'index:' .. job.owner .. ':' .. job.status, job.id)
  call('HINCRBY', 'counts', 'jobs:' .. job.status, -1)
end

local function set_status(job, status)
  if job.status == status then return end
  local is_new = not job.status
  if not is_new then leave_status(job) end
  save(job, {status = status})
  call('ZADD', 'index:' .. job.owner .. ':' .. status, job.number, job.id)
  call('HINCRBY', 'counts', 'jobs:' .. status, 1)
  if not is_new then announce(job) end
end

local function line_of(job)
  return job.has_parts == 'true' and WAITING_IN_PARTS or WAITING_WHOLE
end

local function count_waiting()
  return call('ZCARD', WAITING_WHOLE) + call('ZCARD', WAITING_IN_PARTS)
end

local function is_waiting(id)
  return call('ZSCORE', WAITING_WHOLE, id) or call('ZSCORE', WAITING_IN_PARTS, id)
end

-- Queue a step ahead of every newer job.
local function put_first(job, step)
  call('LPUSH', 'job:' .. job.id .. ':todo', step)
  call('ZADD', line_of(job), tonumber(job.created_at) <= now and job.created_at * 1000 or 0, job.id)
  wake_a_worker()
end

local function parse_lease(lease)
  return lease:match('^(.-)/(.-)/')
end

local function leases_of(job)
  local held = {}
  for _, lease in ipairs(call('ZRANGE', 'leases', 0, -1)) do
    if parse_lease(lease) == job.id then table.insert(held, lease) end
  end
  return held
end

-- Return a lease's job, or nil if the lease is no longer held: only its holder may report on a step.
local function load_leased(lease)
  local id, step = parse_lease(lease)
  return call('ZSCORE', 'leases', lease) and load(id) or nil, step, id
end

local function schedule_cleanup(id)
  call('ZADD', PENDING_CLEANUP, now, 'jobs/' .. id)
end

local function stop_work(job)
  for _, lease in ipairs(leases_of(job)) do call('ZREM', 'leases', lease) end
  call('ZREM', line_of(job), job.id)
  for _, part in ipairs({':todo', ':steps', ':order'}) do call('DEL', 'job:' .. job.id .. part) end
end

local function finish(job, status, changes)
  stop_work(job)
  changes.finished_at = now
  if tonumber(job.retention) > 0 then
    changes.expires_at = now + job.retention
    call('ZADD', 'expiry', changes.expires_at, job.id)
  end
  save(job, changes)
  set_status(job, status)
  call('HINCRBY', 'counts', 'ended:' .. status, 1)
  if job.started_at then call('HINCRBY', 'counts', 'run_ms', math.max(0, now - job.started_at)) end
  local only_the_result_is_stored = status == 'succeeded' and job.claims == '1' and not job.order_file
  if not only_the_result_is_stored then schedule_cleanup(job.id) end
end

local function remove(job)
  stop_work(job)
  leave_status(job)
  call('DEL', 'job:' .. job.id)
  call('DEL', 'job:' .. job.id .. ':request')
  call('ZREM', 'index:' .. job.owner, job.id)
  call('ZREM', 'expiry', job.id)
  if job.label_hash then call('ZREM', 'index:' .. job.owner .. ':' .. job.label_hash, job.id) end
  if job.key_hash then call('DEL', 'key:' .. job.owner .. ':' .. job.key_hash) end
  schedule_cleanup(job.id)
  notify(job.id .. ' removed')
end

-- Drop what still points to a record that is gone, as when Redis has evicted it.
local function forget(id)
  for _, key in ipairs({WAITING_WHOLE, WAITING_IN_PARTS, 'expiry'}) do call('ZREM', key, id) end
  call('DEL', 'job:' .. id .. ':request')
  schedule_cleanup(id)
end

-- The parts share a job's progress equally, but for the merge's share. It is 1 only on success.
local function set_progress(job, step, fraction, is_compiling)
  local compiling = job.compiling_step or ''
  if is_compiling and compiling == '' or not is_compiling and compiling == step then
    save(job, {compiling_step = is_compiling and step or ''})
    announce(job)
  end
  local steps = 'job:' .. job.id .. ':steps'
  local gain = fraction - (call('HGET', steps, 'progress:' .. step) or 0)
  if math.abs(gain) < 1e-9 then return end
  call('HSET', steps, 'progress:' .. step, fraction)
  local merge_share = job.has_parts == 'true' and 0.1 or 0
  local done = job.work_done + (step == 'merge' and 0 or gain)
  local progress = (1 - merge_share) * done / job.parts + (step == 'merge' and merge_share * fraction or 0)
  save(job, {work_done = done, progress = math.max(0, math.min(progress, 0.99))})
  announce(job)
end

-- Take a step back from its worker. With a `loss`, which says why, it counts as a failed attempt.
local function take_back(lease, loss)
  local job, step = load_leased(lease)
  call('ZREM', 'leases', lease)
  if not job then return end
  if loss then
    call('HINCRBY', 'counts', 'lost_attempts', 1)
    local losses = call('HINCRBY', 'job:' .. job.id .. ':steps', 'losses:' .. step, 1)
    if losses >= tonumber(job.max_attempts) then
      local verdict = 'Gave up after ' .. losses .. (losses == 1 and ' attempt' or ' attempts')
      return finish(job, 'failed', {error = verdict .. ' (FRACABLE_MAX_ATTEMPTS): ' .. loss})
    end
  end
  set_progress(job, step, 0)
  put_first(job, step)
  save(job, {retries = job.retries + 1})
  if #leases_of(job) == 0 then set_status(job, 'queued') end
end

local function upload_of(retry_key)
  local key = call('GET', retry_key)
  return key and key ~= '' and call('GET', key) or nil
end

local args = cjson.decode(ARGV[1])
