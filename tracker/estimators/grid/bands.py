"""Sharing the rows of a large grid among threads.

Bands split no group of rows that a kernel takes together, and sums are kept by row, so no result
depends on the number of threads.
"""

from collections.abc import Callable
from typing import Any

from tracker.arrays import Floats
from tracker.jit import threads

ALIGNMENT = 4
"""Bands start at multiples of this many rows."""
CELLS_PER_THREAD = 250_000
"""With fewer, waking a thread costs about what it saves."""


def over_rows(function: Callable[..., None], values: Floats, *others: Any) -> None:
    """Call `function(first, stop, values, *others)` for bands that cover the rows of `values`."""
    rows, count = len(values), min(threads.THREADS, values.size // CELLS_PER_THREAD)
    if count < 2:
        function(0, rows, values, *others)
        return
    edges = [*(rows * k // count // ALIGNMENT * ALIGNMENT for k in range(count)), rows]
    threads.share(lambda k: function(edges[k], edges[k + 1], values, *others), count, count)
