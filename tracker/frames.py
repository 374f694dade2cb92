"""Many messages as they were on the wire, in arrays, so that no Python runs for each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints


class Frames(NamedTuple):
    """Frame k is `data[ends[k - 1] : ends[k]]`, and the first starts at 0."""

    sensor: Ints
    """By frame: the place of its sensor among the config's `sensors`."""
    t: Floats
    """By frame: the time that it states."""
    arrival: Floats
    """By frame: when it came, in seconds of Unix time."""
    ends: Ints
    data: NDArray[np.uint8]
