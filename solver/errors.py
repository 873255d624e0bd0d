"""Failures that a user can act on. Each message says which input is at fault."""


class SolveError(Exception):
    """A valid problem that has no trustworthy answer."""


class NotFiniteError(SolveError):
    """An input or the solution is NaN or infinite."""


class ToleranceError(SolveError):
    """No grid within the limits meets `tolerance`."""
