"""The table of schemes, by the name that a document gives in `scheme`."""

from solver.contour.scheme import Contour
from solver.midpoint.scheme import Midpoint
from solver.scheme import Scheme

SCHEMES: dict[str, type[Scheme]] = {"contour": Contour, "midpoint": Midpoint}
