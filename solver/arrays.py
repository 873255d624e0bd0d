"""Array types used throughout the solver."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Numbers = NDArray[Any]
"""Real or complex."""
