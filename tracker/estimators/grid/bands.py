"""Sharing the rows of a large grid among threads.

Bands split no group of rows that a routine takes together, and sums are kept by row, so no result
depends on the number of threads.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from tracker.arrays import Ints
from tracker.estimators.grid.world import World
from tracker.jit import threads

ALIGNMENT = 4
"""Bands start at multiples of this many rows."""
CELLS_PER_THREAD = 250_000
"""With fewer, waking a thread costs about what it saves."""


def band_edges(world: World) -> Ints:
    """The first row of each band, and then the number of rows."""
    rows, count = world.y.count, max(min(threads.THREADS, world.open.size // CELLS_PER_THREAD), 1)
    return np.array([*(rows * k // count // ALIGNMENT * ALIGNMENT for k in range(count)), rows])


def over_bands(work: Any, edges: Ints) -> Any:
    """`work` takes the number of a band last. The result, given 0 there, does every band."""
    return work if len(edges) == 2 else _in_threads(work, len(edges) - 1)


@cache
def _in_threads(work: Any, count: int) -> Callable[..., None]:
    getattr(work, "link", int)()  # a routine is compiled now, and not by several threads at once
    return lambda *given: threads.share(lambda band: work(*given[:-1], band), count, count)
