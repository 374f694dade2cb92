"""Sharing the rows of a large grid among threads.

Bands split no group of rows that a kernel takes together, and sums are kept by row, so no result
depends on the number of threads.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import numba

from tracker.arrays import Floats
from tracker.estimators.grid.stencil import TOGETHER

CELLS_PER_THREAD = 250_000
"""With fewer, waking a thread costs about what it saves."""
THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(THREADS, "grid")


def over_rows(function: Callable[..., None], values: Floats, *others: Any) -> None:
    """Call `function(first, stop, values, *others)` for bands that cover the rows of `values`."""
    rows, count = len(values), min(THREADS, values.size // CELLS_PER_THREAD)
    if count < 2:
        function(0, rows, values, *others)
        return
    own, *rest = pairwise([*(rows * k // count // TOGETHER * TOGETHER for k in range(count)), rows])
    waiting = [_pool().submit(function, *band, values, *others) for band in rest]
    function(*own, values, *others)
    for band in waiting:
        band.result()
