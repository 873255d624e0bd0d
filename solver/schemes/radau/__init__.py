"""Implicit steps of the solver's own choosing, for equations that are nonlinear or that change with time."""
