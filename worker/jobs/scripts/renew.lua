-- Record progress and extend a lease. False if the lease is no longer held.
local job, step = load_leased(args.lease)
if not job then return 'false' end
-- Workers ask often, to notice a cancel, but every write costs the broker a sync.
if call('ZSCORE', 'leases', args.lease) - now < 0.8 * args.lease_ms then
  call('ZADD', 'leases', now + args.lease_ms, args.lease)
end
set_progress(job, step, args.progress, args.is_compiling)
return 'true'
