-- Take a folder off the cleanup list, unless it was scheduled again in the meantime.
if tonumber(call('ZSCORE', PENDING_CLEANUP, args.folder) or 0) == tonumber(args.due) then
  call('ZREM', PENDING_CLEANUP, args.folder)
end
