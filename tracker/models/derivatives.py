"""Jacobians by central differences, for models that give none."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints
from tracker.jit import kernel, shared
from tracker.numerics.functions import wrap


def differentiate(
    function: Callable[[Floats], Floats],
    state: Floats,
    count: int,
    rows: Ints,
    angles: NDArray[Any],
    value: Floats,
    slope: Floats,
) -> None:
    """Write `function` of each column of `state` into `value`, and its Jacobian into `slope`.

    The Jacobian is with respect to `rows`. `angles` marks the outputs that wrap. `function` is
    called once, on all the nudged copies side by side.
    """
    nudged = _nudge(state, count, rows)
    _difference(function(nudged), state, count, rows, angles, value, slope)


@shared
def nudge_of(value: float) -> float:
    # Nearly absolute: a large coordinate says where the origin is, not how fast things vary.
    return 1e-5 + 1e-10 * abs(value)


@kernel
def _nudge(state: Floats, count: int, rows: Ints) -> Floats:
    copies = 1 + 2 * len(rows)
    nudged = np.empty((len(state), count * copies))
    for i in range(count):
        for copy in range(copies):
            for s in range(len(state)):
                nudged[s, i * copies + copy] = state[s, i]
        for k, row in enumerate(rows):
            if row >= 0:
                nudged[row, i * copies + 2 * k + 1] += nudge_of(state[row, i])
                nudged[row, i * copies + 2 * k + 2] -= nudge_of(state[row, i])
    return nudged


@kernel
def _difference(
    out: Floats,
    state: Floats,
    count: int,
    rows: Ints,
    angles: NDArray[Any],
    value: Floats,
    slope: Floats,
) -> None:
    copies = 1 + 2 * len(rows)
    for i in range(count):
        for k, row in enumerate(rows):
            for m in range(len(out)):
                change = out[m, i * copies + 2 * k + 1] - out[m, i * copies + 2 * k + 2]
                change = wrap(change) if angles[m] else change
                slope[i, m, k] = change / (2 * nudge_of(state[row, i])) if row >= 0 else 0.0
        for m in range(len(out)):  # last, since `value` may be `state` itself
            value[m, i] = out[m, i * copies]
