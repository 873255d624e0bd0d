import warnings

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _faults_are_exceptions():
    """Underflow is the one harmless fault: decaying exponentials reach 0."""
    with warnings.catch_warnings(), np.errstate(all="raise", under="ignore"):
        warnings.simplefilter("error")
        # The solver opens nothing, but the garbage collector may find another test's socket while it runs.
        warnings.simplefilter("ignore", ResourceWarning)
        yield
