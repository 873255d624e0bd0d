"""The table of schemes, by the name that a document gives in `scheme`."""

from solver.schemes.contour.scheme import Contour
from solver.schemes.contract import Scheme
from solver.schemes.midpoint.scheme import Midpoint

SCHEMES: dict[str, type[Scheme]] = {"contour": Contour, "midpoint": Midpoint}
