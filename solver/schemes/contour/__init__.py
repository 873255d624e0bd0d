"""The default scheme: the Laplace transform, inverted on a hyperbola. It takes no time steps."""
