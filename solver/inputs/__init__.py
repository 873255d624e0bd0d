"""Inputs as profiles in space times piecewise polynomials in time."""
