"""Names for the array types that the whole library passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Matrix = Any
"""A dense array or a SciPy sparse array, where either will do."""
