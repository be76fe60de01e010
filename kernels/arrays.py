"""The array types that signatures name."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

Index = np.uint64  # in a kernel, this spares the test for a negative index
