"""Solutions by methods that share no code with the solver."""
