"""Array types, named once."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Shapes = Mapping[str, tuple[int, ...]]
"""The shape of each named value at one point: () for a number, (size,) for a vector."""
