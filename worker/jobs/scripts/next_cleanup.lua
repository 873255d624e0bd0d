-- Return the next folder to clear, and the files in it to keep. It comes up again unless reported as done.
while true do
  local folder = call('ZRANGEBYSCORE', PENDING_CLEANUP, '-inf', now, 'LIMIT', 0, 1)[1]
  if not folder then return nil end
  local job = load(folder:match('^jobs/(.*)') or '')
  if not job or has_ended(job) then
    call('ZADD', PENDING_CLEANUP, now + args.retry_ms, folder)
    local keep = job and {result = job.result_file, request = job.request_file} or nil
    return cjson.encode({folder = folder, keep = keep, due = tostring(now + args.retry_ms)})
  end
  call('ZREM', PENDING_CLEANUP, folder)  -- the job's end will mark it again
end
