"""Sharing the parts of a large array among threads. Kernels release the interpreter's lock."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba

THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]

_pool = ThreadPoolExecutor(max(THREADS - 1, 1), "kernels")  # starts its threads when first used


def share(work: Callable[[int], object], parts: int, threads: int) -> None:
    """Call `work` with the number of each part, in any order, on at most so many threads."""
    waiting = iter(range(parts))

    def take_turns() -> None:
        for part in waiting:
            work(part)

    helping = [_pool.submit(take_turns) for _ in range(min(threads, THREADS) - 1)]
    take_turns()
    for future in helping:
        future.result()
