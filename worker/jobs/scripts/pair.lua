-- Give the broker the id that its storage is marked with, unless it has one. Return the id that holds.
-- Without an id, only find out whether that would be allowed.
begin_writing()
if not args.id then return nil end
if args.replace or not call('GET', 'storage') then call('SET', 'storage', args.id) end
return cjson.encode(call('GET', 'storage'))
