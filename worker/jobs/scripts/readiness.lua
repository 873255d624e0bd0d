-- Fail as a submit would, but store nothing. Otherwise count the workers that can take jobs.
begin_new_work()
return cjson.encode({alive = #live_workers(), trouble = call('GET', 'worker_trouble') or nil})
