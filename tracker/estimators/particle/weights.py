"""Kernels over log weights. Every array of weights is (blocks, width)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Reals
from tracker.numerics import inline, kernel, reduction
from tracker.numerics.functions import bits_float, exp, f32, float_bits

NOTHING = -1e30
"""The log of a weight of zero. It stands for NaN too."""
SMALLEST = 2e-38
"""A float32 below this is subnormal, and slow."""
FAINTEST_MODE = 1e-25
"""A mode with less probability than this gets no more particles than it earns."""

PIECE = 1024

Indices = NDArray[np.uint32]
i32, u64 = np.int32, np.uint64


@inline
def _raised(log_weight: Any, power: Any, gain: Any) -> Any:
    value = f32(log_weight + power * gain)
    return value if value > f32(NOTHING) else f32(NOTHING)


@inline
def _below(log_weight: Any, power: Any, gain: Any, peak: Any) -> Any:
    """Apart from its callers, where reordered sums could round the peak itself away from zero."""
    return _raised(log_weight, power, gain) - peak


@inline
def _ordered(bits: Any) -> Any:
    """Make a float's bits sort as the float does, or undo that. Integer maxima vectorise."""
    return i32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@reduction
def trial(log_weight: Reals, gain: Reals, power: float, out: Reals) -> tuple[float, float, float]:
    """Write exp(log_weight + power·gain − peak) into `out`, where the peak makes the largest 1.

    Returns the peak, the sum of `out`, and the effective sample size.
    """
    logs, gains, top = log_weight.reshape(-1), gain.reshape(-1), i32(-(2**31))
    for i in range(len(logs)):
        top = max(top, _ordered(float_bits(_raised(logs[i], f32(power), gains[i]))))
    peak, total, squares = bits_float(_ordered(top)), 0.0, 0.0
    for b in range(len(out)):
        once = twice = f32(0)
        for i in range(out.shape[1]):
            out[b, i] = w = exp(_below(log_weight[b, i], f32(power), gain[b, i], peak))
            once += w
            twice += w * w
        total, squares = total + float(once), squares + float(twice)
    return np.float64(peak), total, total * total / squares


@kernel
def commit(
    log_weight: Reals,
    gain: Reals,
    power: float,
    peak: float,
    total: float,
    tried: Reals,
    weight: Reals,
) -> None:
    """Adopt the weights that a `trial` left in `tried`, scaled to sum to 1."""
    logs, gains = log_weight.reshape(-1), gain.reshape(-1)
    top, rest = f32(peak), f32(math.log(total))
    for i in range(len(logs)):
        logs[i] = _below(logs[i], f32(power), gains[i], top) - rest
    relative, weights, scale = tried.reshape(-1), weight.reshape(-1), f32(1 / total)
    for i in range(len(weights)):
        weights[i] = (relative[i] if relative[i] > f32(SMALLEST * total) else f32(0)) * scale


@reduction
def favour_modes(state: Reals, weight: Reals, favour: Reals) -> None:
    """Add to `favour` what gives each mode half of the particles, however unlikely it is."""
    real = favour.dtype.type
    off = on = 0.0
    for b in range(len(state)):
        mode, w, zeros, ones = state[b, -1], weight[b], f32(0), f32(0)
        for i in range(len(mode)):
            zeros += w[i] * (f32(1) - f32(mode[i]))
            ones += w[i] * f32(mode[i])
        off, on = off + float(zeros), on + float(ones)
    if min(off, on) > FAINTEST_MODE:
        for_off, for_on = real(-math.log(off)), real(-math.log(on))
        for b in range(len(state)):
            mode, out = state[b, -1], favour[b]
            for i in range(len(mode)):
                out[i] += for_on if mode[i] else for_off


@reduction
def _total(values: Reals) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def systematic(priority: Reals, offset: float, parents: Indices) -> None:
    """Choose all but the last of `parents`, as flat indices, in proportion to `priority`.

    Parent j is where the running total passes (j + `offset`) / count of the whole. Each particle
    is counted where its children would start, and the counts are summed, so no branch depends on
    the data. The total runs in tiny parts of a child, rounded up so that it reaches the last.
    """
    count, flat = len(parents) - 1, priority.reshape(-1)
    bits = min(32, 50 - int(math.log2(count)))
    scale = count / _total(flat) * 2.0**bits
    passed, shares = int((1 - offset) * 2.0**bits), np.empty(PIECE, np.int64)
    for j in range(count):
        parents[j] = 0
    for start in range(0, len(flat), PIECE):
        piece = flat[start : start + PIECE]
        for i in range(len(piece)):
            # Adding 2⁵² leaves the integer in the low bits. Few processors convert whole vectors.
            shares[i] = np.float64(np.ceil(piece[i] * scale) + 2.0**52).view(np.int64) & (2**52 - 1)
        for i in range(len(piece)):
            parents[u64(min(passed >> bits, count))] += 1
            passed += shares[i]
    parent = np.int64(-1)
    for j in range(count):
        parents[j] = parent = parent + parents[j]


@kernel
def inherit(
    state: Reals, favour: Reals, parents: Indices, children: Reals, correction: Reals
) -> None:
    """Fill one block of `children` from the whole of `state`, and `correction` from `favour`.

    `parents` is sorted. Rows go three at a time, with `favour` standing for any past the last.
    """
    (_, states, width), done = state.shape, 0
    while done < len(parents):
        block = parents[done] // width
        end, beyond = done, len(parents)
        while end < beyond:
            middle = (end + beyond) // 2
            inside = parents[middle] < (block + 1) * width
            end, beyond = (middle + 1, beyond) if inside else (end, middle)
        own, first = parents[done:end], block * width
        source, spare = state[block], favour[block]
        for s in range(0, states + 1, 3):
            a, b, c = _rows(source, spare, s, 0)
            to_a, to_b, to_c = _rows(children, correction, s, done)
            for j in range(len(own)):
                i = u64(own[j] - first)
                to_a[j], to_b[j], to_c[j] = a[i], b[i], c[i]
        done = end


@inline
def _rows(table: Reals, extra: Reals, first: int, start: int) -> tuple[Reals, Reals, Reals]:
    a = table[first] if first < len(table) else extra
    b = table[first + 1] if first + 1 < len(table) else extra
    c = table[first + 2] if first + 2 < len(table) else extra
    return a[start:], b[start:], c[start:]
