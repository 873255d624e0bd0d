return cjson.encode({counts = call('HGETALL', 'counts'), workers = call('ZCOUNT', 'workers', now, '+inf')})
