"""Names for the array types that kernels take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Reals = NDArray[Any]
"""float64 for Gaussians, float32 for particles: a kernel over these is compiled for each."""
Records = NDArray[Any]
"""A structured array; the dtype stands beside the kernel's caller."""
Columns = dict[str, NDArray[Any]]
"""A table in memory: arrays of equal length, by column name."""
