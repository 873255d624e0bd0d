"""The table of schemes, by the name that a document gives in `scheme`."""

from solver.schemes.contour.scheme import Contour
from solver.schemes.contract import Scheme
from solver.schemes.midpoint.scheme import Midpoint
from solver.schemes.radau.scheme import Radau

SCHEMES: dict[str, type[Scheme]] = {"contour": Contour, "midpoint": Midpoint, "radau": Radau}

FALLBACK = "radau"
"""The scheme of a document that names none, if the default refuses it."""
