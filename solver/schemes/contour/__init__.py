"""`contour`: the Laplace transform, inverted on a hyperbola. It is for linear problems, and takes no steps.

Each input is a load in space times a signal g(t). If H(s) is the response to that load, then

    u(t) - rest = integral of h(t - r) g(r) dr,    h(t) = Re sum_q w_q H(s_q) exp(s_q t)

`hyperbola` gives the points s_q and the weights w_q. Putting the second formula into the first leaves one
integral of exp(s_q (t - r)) g(r) for each q, which we call the signal's history. It is exact, because signals
are piecewise polynomials. The time t - r from an input to an output is the lag.

`forcing` gathers the loads and signals. `convolution` turns signals into weights on the responses, and
`traces` does the same for every level at once.
"""
