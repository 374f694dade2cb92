"""The kernel of a separable stencil: gathering along rows and along columns.

A line with no closed cell in reach takes the fast way, whose sums stay in vector registers.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints
from tracker.estimators.grid.bands import ALIGNMENT
from tracker.jit import inline, kernel
from tracker.jit.compiler import WIDE_VECTORS

Counts = NDArray[np.int32]

FUSED = ("contract",)
LINE = 8
"""Values in a line of the cache."""
ROW_LANES = 32
SHIFTS, COLUMN_LANES = (2, 16) if WIDE_VECTORS else (1, 8)
"""The sums must fit in the registers. Only in wide ones is a shift quicker than a second load."""
TOGETHER = 4
"""Rows that a gather along columns makes at once, so that each value loaded is used that often."""
assert ALIGNMENT % TOGETHER == 0


def _weighted_sums(lines: int, lanes: int, shifts: int) -> Any:
    """An intrinsic that does, for each m below `lines` and i from `at` to `at + lanes`,

        out[m·stride + i] = Σ weights[(j·shifts + k)·lines + m] · source[starts[j] + k + i]

    over j, and k below `shifts`. The compiler vectorises only innermost loops, and the one over j
    has to be innermost for the sums to stay in registers. So the vectors are spelt out; LLVM fits
    them to any processor.
    """
    index, vector = ir.IntType(64), ir.VectorType(ir.DoubleType(), lanes)
    loaded = ir.VectorType(ir.DoubleType(), lanes + LINE * (shifts > 1))
    lane_numbers = ir.VectorType(ir.IntType(32), lanes)

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        source, starts, weights, out = (
            context.make_array(signature.args[k])(context, code, arguments[k]) for k in range(4)
        )
        at, stride = arguments[4:]

        def pointer(kind: Any, array: Any, offset: Any) -> Any:
            return code.bitcast(code.gep(array.data, [code.add(offset, at)]), kind.as_pointer())

        sums = [cgutils.alloca_once_value(code, vector(None)) for _ in range(lines)]
        with cgutils.for_range(code, starts.nitems) as loop:
            start = code.load(code.gep(starts.data, [loop.index]))
            whole = code.load(pointer(loaded, source, start), align=8)
            for k, (m, total) in product(range(shifts), enumerate(sums)):
                values = code.shuffle_vector(whole, whole, lane_numbers([*range(k, k + lanes)]))
                place = code.add(code.mul(loop.index, index(shifts * lines)), index(k * lines + m))
                weight = code.load(code.gep(weights.data, [place]))
                weight = code.insert_element(vector(None), weight, index(0))
                weight = code.shuffle_vector(weight, weight, lane_numbers(None))
                term = code.fmul(values, weight, "", FUSED)
                code.store(code.fadd(code.load(total), term, "", FUSED), total)
        for m, total in enumerate(sums):
            code.store(code.load(total), pointer(vector, out, code.mul(stride, index(m))), align=8)

    return intrinsic(
        lambda typing, source, starts, weights, out, at, stride: (
            types.void(source, starts, weights, out, types.int64, types.int64),
            build,
        )
    )


_row_sums = _weighted_sums(1, ROW_LANES, SHIFTS)
_column_sums = _weighted_sums(TOGETHER, COLUMN_LANES, 1)


@inline
def _own(table: Floats, row: int) -> Floats:
    """A row's entry, in a table that may have one for all."""
    return table[min(row, len(table) - 1)]


@kernel
def _gather(
    source: Floats, starts: Ints, weights: Floats, reach: Counts, best: bool, out: Floats
) -> None:
    """out[i] is the sum, or if `best` the greatest, of weights[j]·source[starts[j] + i] in reach.

    Four steps are taken in each pass, to load and store `out` less often. Indices are unsigned,
    since the test for a negative one would keep the loops scalar.
    """
    radius, count = len(weights) // 2, np.uint64(len(out))
    behind, ahead = reach[0], reach[1]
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


class Stencil(NamedTuple):
    """Multiply by `before`, gather along rows, multiply by `after`, and gather along columns.

    `across` and `along` are the weights of the two gathers. These four have a row for each row of
    the grid, or one for all; `before` and `after` may have none. Rows past a bounded edge must
    have no weight. `reach` and `least` are those of a `Reach`.
    """

    before: Floats
    across: Floats
    after: Floats
    along: Floats
    reach: Counts
    least: Counts
    loop_x: bool


@kernel
def convolve(
    first: int, stop: int, values: Floats, stencil: Stencil, best: bool, out: Floats
) -> None:
    """Apply a stencil, for these rows of `out`. With `best`, a gather takes its greatest term.

    Rows wait for the second gather in a small ring, which stays in the processor's cache.
    """
    before, across, after, along, reach, least, loop_x = stencil
    (rows, count), taps, margin = values.shape, along.shape[1], across.shape[1] // 2
    padded, steps = np.zeros(count + 2 * margin + LINE), np.arange(2 * margin + 1)
    groups = np.arange(0, len(steps), SHIFTS)
    grouped = np.zeros(SHIFTS * len(groups))
    middle = padded[margin : margin + count]
    slots, pitch = taps + min(TOGETHER, rows) - 1, (count + LINE - 1) // LINE * LINE
    ring = np.empty(slots * pitch + LINE)
    ring = ring[-(np.int64(ring.ctypes.data) // 8) % LINE :]
    starts, staggered = np.empty(slots, np.int64), np.zeros((slots, TOGETHER))
    made = first - taps // 2
    for top in range(first, stop, TOGETHER):
        together = min(TOGETHER, stop - top)
        while made < top + together + taps // 2:
            row, place = made % rows, made % slots * pitch
            made += 1
            line, result = values[row], ring[place : place + count]
            scaled, weights = len(before) > 0, _own(across, row)
            scale = _own(before, row) if scaled else line
            for i in range(count):
                middle[i] = line[i] * (scale[i] if scaled else 1.0)
            for i in range(margin if loop_x else 0):  # outwards, since a margin may go right round
                padded[margin - 1 - i] = padded[margin - 1 - i + count]
                padded[margin + count + i] = padded[margin + i]
            if least[0, row] >= margin and count >= ROW_LANES and not best:
                for j in range(len(steps)):
                    grouped[j] = weights[j]
                for i in range(0, count, ROW_LANES):
                    _row_sums(padded, groups, grouped, result, min(i, count - ROW_LANES), 0)
            else:
                _gather(padded, steps, weights, reach[0, row], best, result)
            if len(after):
                scale = _own(after, row)
                for i in range(count):
                    result[i] *= scale[i]

        oldest = (top - taps // 2) % slots
        for j in range(slots):
            starts[j] = (oldest + j - slots * (oldest + j >= slots)) * pitch
        free = together == TOGETHER and count >= COLUMN_LANES and not best
        for m in range(together):
            free = free and least[1, top + m] >= taps // 2
            weights = _own(along, top + m)
            for j in range(taps):
                staggered[m + j, m] = weights[j]
        if free:
            block = out[top:]
            for i in range(0, count, COLUMN_LANES):
                _column_sums(ring, starts, staggered, block, min(i, count - COLUMN_LANES), count)
        else:
            for row in range(top, top + together):
                weights = _own(along, row)
                _gather(ring, starts[row - top :], weights, reach[1, row], best, out[row])
