"""Inputs as sums of g(x) phi(t): profiles in space, times piecewise polynomials in time.

`splitting` is the way in. It separates a `formula` by algebra, or else by `compression`. For each phi it
finds the `breakpoints`, and then the `panels` on which a Legendre `series` fits. The outcome is a `piecewise`
polynomial, which the schemes convolve exactly. Recorded `samples` are one already.
"""
