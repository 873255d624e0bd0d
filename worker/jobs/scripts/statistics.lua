return cjson.encode({counts = call('HGETALL', 'counts'), workers = live_workers()})
