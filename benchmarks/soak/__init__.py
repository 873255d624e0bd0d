"""Many jobs of every kind, on a service whose processes are killed at random: python -m benchmarks.soak."""
