"""Names for the array types that kernels take, and how such arrays grow."""

from typing import Annotated, Any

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

# The fields of bundles state their element and their number of axes.
Vector = Annotated[Floats, np.float64, 1]
Matrix = Annotated[Floats, np.float64, 2]
Matrices = Annotated[Floats, np.float64, 3]
Singles = Annotated[Reals, np.float32, 2]
SingleBlocks = Annotated[Reals, np.float32, 3]
Indices = Annotated[Ints, np.int64, 1]
IndexRows = Annotated[Ints, np.int64, 2]
Flags = Annotated[NDArray[np.bool_], np.bool_, 1]
Bytes = Annotated[NDArray[np.uint8], np.uint8, 1]


def grown(array: NDArray[Any], length: int, axis: int = 0) -> NDArray[Any]:
    """A copy of an array, padded with zeros to a new length."""
    shape = list(array.shape)
    shape[axis] = length
    longer = np.zeros(shape, array.dtype)
    longer[tuple(map(slice, array.shape))] = array
    return longer
