"""The parts of `fracable solve`."""
