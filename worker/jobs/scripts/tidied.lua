-- A folder that was marked again in the meantime stays marked.
if tonumber(call('ZSCORE', 'untidy', args.folder) or 0) == tonumber(args.due) then
  call('ZREM', 'untidy', args.folder)
end
