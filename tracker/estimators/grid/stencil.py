"""The kernels of a separable stencil: gathering along rows and along columns.

A line with no closed cell in reach takes the fast way, whose sums stay in vector registers.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints
from tracker.numerics import inline, kernel

Counts = NDArray[np.int32]

FUSED = ("contract",)
ROW_LANES = 32
COLUMN_LANES = 16
TOGETHER = 4
"""Rows that a gather along columns makes at once, so that each value loaded is used that often."""


def _weighted_sums(lines: int, lanes: int) -> Any:
    """An intrinsic that does, for each m below `lines` and i from `at` to `at + lanes`,

        out[m·stride + i] = Σ weights[j·lines + m] · source[starts[j] + i]  over j.

    The compiler vectorises only innermost loops, and the one over j has to be innermost for the
    sums to stay in registers. So the vectors are spelt out; LLVM fits them to any processor.
    """
    vector, index = ir.VectorType(ir.DoubleType(), lanes), ir.IntType(64)
    first_lane = ir.VectorType(ir.IntType(32), lanes)(None)

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        source, starts, weights, out = (
            context.make_array(signature.args[k])(context, code, arguments[k]) for k in range(4)
        )
        at, stride = arguments[4:]

        def vector_at(array: Any, offset: Any) -> Any:
            return code.bitcast(code.gep(array.data, [code.add(offset, at)]), vector.as_pointer())

        sums = [cgutils.alloca_once_value(code, vector(None)) for _ in range(lines)]
        with cgutils.for_range(code, starts.nitems) as loop:
            start = code.load(code.gep(starts.data, [loop.index]))
            values = code.load(vector_at(source, start), align=8)
            for m, total in enumerate(sums):
                place = code.add(code.mul(loop.index, index(lines)), index(m))
                weight = code.load(code.gep(weights.data, [place]))
                weight = code.insert_element(vector(None), weight, index(0))
                term = code.fmul(values, code.shuffle_vector(weight, weight, first_lane), "", FUSED)
                code.store(code.fadd(code.load(total), term, "", FUSED), total)
        for m, total in enumerate(sums):
            code.store(code.load(total), vector_at(out, code.mul(stride, index(m))), align=8)

    return intrinsic(
        lambda typing, source, starts, weights, out, at, stride: (
            types.void(source, starts, weights, out, types.int64, types.int64),
            build,
        )
    )


_row_sums = _weighted_sums(1, ROW_LANES)
_column_sums = _weighted_sums(TOGETHER, COLUMN_LANES)


@inline
def _gather(
    source: Floats,
    starts: Ints,
    weights: Floats,
    behind: Counts,
    ahead: Counts,
    best: bool,
    out: Floats,
) -> None:
    """out[i] is the sum, or if `best` the greatest, of weights[j]·source[starts[j] + i] in reach.

    Four steps are taken in each pass, to load and store `out` less often. Indices are unsigned,
    since the test for a negative one would keep the loops scalar.
    """
    radius, count = len(weights) // 2, np.uint64(len(out))
    own, weight = np.uint64(starts[radius]), weights[radius]
    for i in range(count):
        out[i] = weight * source[own + i]
    for k in range(1, radius, 2):
        a, b = np.uint64(starts[radius - k]), np.uint64(starts[radius - k - 1])
        c, d = np.uint64(starts[radius + k]), np.uint64(starts[radius + k + 1])
        wa, wb = weights[radius - k], weights[radius - k - 1]
        wc, wd = weights[radius + k], weights[radius + k + 1]
        if wa + wb + wc + wd == 0:
            continue
        for i in range(count):
            pa = (wa if behind[i] >= k else 0.0) * source[a + i]
            pb = (wb if behind[i] > k else 0.0) * source[b + i]
            pc = (wc if ahead[i] >= k else 0.0) * source[c + i]
            pd = (wd if ahead[i] > k else 0.0) * source[d + i]
            out[i] = max(out[i], pa, pb, pc, pd) if best else out[i] + (pa + pb) + (pc + pd)


@kernel
def along_rows(
    first: int,
    stop: int,
    values: Floats,
    before: Floats,
    weights: Floats,
    after: Floats,
    behind: Counts,
    ahead: Counts,
    least: Counts,
    loop: bool,
    best: bool,
    out: Floats,
) -> None:
    """Multiply by `before`, gather along each row by its `weights`, and multiply by `after`.

    Each of the three may have a single row, for all; `before` and `after` may have none.
    """
    count, radius = values.shape[1], weights.shape[1] // 2
    padded, starts = np.zeros(count + 2 * radius), np.arange(2 * radius + 1)
    middle = padded[radius : radius + count]
    for row in range(first, stop):
        line, own, result = values[row], weights[row % len(weights)], out[row]
        scaled = len(before) > 0
        scale = before[row % len(before)] if scaled else line
        for i in range(count):
            middle[i] = line[i] * (scale[i] if scaled else 1.0)
        if loop:
            for i in range(radius):
                padded[i] = middle[(i - radius) % count]
                padded[radius + count + i] = middle[i % count]
        if least[row] >= radius and count >= ROW_LANES and not best:
            for i in range(0, count, ROW_LANES):
                _row_sums(padded, starts, own, result, min(i, count - ROW_LANES), 0)
        else:
            _gather(padded, starts, own, behind[row * count :], ahead[row * count :], best, result)
        if len(after):
            scale = after[row % len(after)]
            for i in range(count):
                result[i] *= scale[i]


@kernel
def along_columns(
    first: int,
    stop: int,
    values: Floats,
    weights: Floats,
    behind: Counts,
    ahead: Counts,
    least: Counts,
    best: bool,
    out: Floats,
) -> None:
    """Gather into each row from those about it. Rows past a bounded edge have no weight."""
    (rows, count), taps = values.shape, weights.shape[1]
    source, starts = values.reshape(-1), np.empty(taps + TOGETHER - 1, np.int64)
    staggered = np.zeros((len(starts), TOGETHER))
    for top in range(first, stop, TOGETHER):
        for j in range(len(starts)):
            starts[j] = (top + j - taps // 2) % rows * count
        together, free = min(TOGETHER, stop - top), count >= COLUMN_LANES and not best
        for m in range(together):
            free = free and least[top + m] >= taps // 2
            for j in range(taps):
                staggered[m + j, m] = weights[top + m, j]
        if free and together == TOGETHER:
            block = out[top:]
            for i in range(0, count, COLUMN_LANES):
                _column_sums(source, starts, staggered, block, min(i, count - COLUMN_LANES), count)
        else:
            for row in range(top, top + together):
                near, own = starts[row - top :], row * count
                _gather(source, near, weights[row], behind[own:], ahead[own:], best, out[row])
