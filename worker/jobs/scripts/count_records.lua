return cjson.encode({broker = call('GET', 'storage') or nil, count = tonumber(call('GET', 'last_number') or 0)})
