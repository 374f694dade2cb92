"""Kernels over log weights. Every array of weights is (blocks, width)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Reals
from tracker.jit import inline, kernel, reduction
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
def mode_factors(state: Reals, weight: Reals) -> tuple[float, float]:
    """What gives each mode half of the particles, however unlikely: a factor for its weights."""
    off = on = 0.0
    for b in range(len(state)):
        mode, w, zeros, ones = state[b, -1], weight[b], f32(0), f32(0)
        for i in range(len(mode)):
            zeros += w[i] * (f32(1) - f32(mode[i]))
            ones += w[i] * f32(mode[i])
        off, on = off + float(zeros), on + float(ones)
    return (1 / off, 1 / on) if min(off, on) > FAINTEST_MODE else (1.0, 1.0)


@reduction
def favour_modes(
    state: Reals, weight: Reals, factors: tuple[float, float], out: Reals
) -> tuple[float, float]:
    """Write each weight times its mode's factor. Returns their sum and effective sample size."""
    for_off, for_on, total, squares = f32(factors[0]), f32(factors[1]), 0.0, 0.0
    for b in range(len(state)):
        mode, w, priority, once, twice = state[b, -1], weight[b], out[b], f32(0), f32(0)
        for i in range(len(mode)):
            priority[i] = p = w[i] * (for_on if mode[i] else for_off)
            once += p
            twice += p * p
        total, squares = total + float(once), squares + float(twice)
    return total, total * total / squares


@reduction
def weigh_modes(
    state: Reals, factors: tuple[float, float], log_weight: Reals, weight: Reals
) -> tuple[float, float]:
    """Undo the factors after resampling: write weights that go as their inverses, and sum to 1.

    Returns the sum of those inverses, and the effective sample size.
    """
    ones = 0.0
    for b in range(len(state)):
        ones += _total(state[b, -1])
    zeros = weight.size - ones
    total = zeros / factors[0] + ones / factors[1]
    off, on = 1 / (factors[0] * total), 1 / (factors[1] * total)
    of_off, of_on, log_off, log_on = f32(off), f32(on), f32(math.log(off)), f32(math.log(on))
    for b in range(len(state)):
        mode, logs, w = state[b, -1], log_weight[b], weight[b]
        for i in range(len(mode)):
            logs[i], w[i] = (log_on, of_on) if mode[i] else (log_off, of_off)
    return total, 1 / (zeros * off * off + ones * on * on)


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
def inherit(table: Reals, parents: Indices, children: Reals) -> None:
    """Fill one block of `children`, (rows, width), from the whole `table`, (blocks, rows, width).

    `parents` is sorted. Rows go three or two at a time, which share the work on each index.
    """
    (_, rows, width), done = table.shape, 0
    while done < len(parents):
        block = parents[done] // width
        end, beyond = done, len(parents)
        while end < beyond:
            middle = (end + beyond) // 2
            inside = parents[middle] < (block + 1) * width
            end, beyond = (middle + 1, beyond) if inside else (end, middle)
        own, first, source = parents[done:end], block * width, table[block]
        for s in range(0, rows, 3):
            t = min(s + 1, rows - 1)
            a, b, to_a, to_b = source[s], source[t], children[s, done:], children[t, done:]
            if s + 2 < rows:
                c, to_c = source[s + 2], children[s + 2, done:]
                for j in range(len(own)):
                    i = u64(own[j] - first)
                    to_a[j], to_b[j], to_c[j] = a[i], b[i], c[i]
            else:
                for j in range(len(own)):
                    i = u64(own[j] - first)
                    to_a[j], to_b[j] = a[i], b[i]
        done = end
