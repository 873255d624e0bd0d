"""Inputs as sums of g(x) phi(t): profiles in space, times piecewise polynomials in time.

`splitting` is the way in. It separates a `formula` by algebra, or else by `compression`. For each phi it
finds the `breakpoints`, and then the `panels` on which a Legendre `series` fits. The outcome is a `piecewise`
polynomial, which the schemes convolve exactly. Recorded `samples` are one already.

Panels end at the times of samples and at up to a million switches. An end that agrees with an output time to
twelve digits is moved onto it. What the panels miss gives a warning, and is added to the error estimate.
"""
