"""The base class of requests, at the path where packages that add a kind of job import it."""

from solver.problem import RequestModel

__all__ = ["RequestModel"]
