"""An interval whose coefficients vary, or that has a drift or a symmetry."""
