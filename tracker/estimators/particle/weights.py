"""Kernels over log weights. Every array of weights is (blocks, width)."""

import math
from typing import Any

import numpy as np

from tracker.arrays import Ints, Reals
from tracker.numerics import inline, kernel, reduction
from tracker.numerics.functions import bits_float, exp, f32, float_bits

NOTHING = -1e30
"""The log of a weight of zero. It stands for NaN too."""
FAINTEST_MODE = 1e-25
"""A mode with less probability than this gets no more particles than it earns."""

i32 = np.int32


@inline
def _raised(log_weight: Any, power: Any, gain: Any) -> Any:
    value = f32(log_weight + power * gain)
    return value if value > f32(NOTHING) else f32(NOTHING)


@inline
def _ordered(bits: Any) -> Any:
    """Make a float's bits sort as the float does, or undo that. Integer maxima vectorise."""
    return i32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@kernel
def _exponentiate(log_weight: Reals, gain: Reals, power: float, out: Reals) -> float:
    logs, gains, weights = log_weight.reshape(-1), gain.reshape(-1), out.reshape(-1)
    top = i32(-(2**31))
    for i in range(len(logs)):
        top = max(top, _ordered(float_bits(_raised(logs[i], f32(power), gains[i]))))
    peak = bits_float(_ordered(top))
    for i in range(len(logs)):
        weights[i] = exp(_raised(logs[i], f32(power), gains[i]) - peak)
    return np.float64(peak)


@reduction
def _sums(weight: Reals) -> tuple[float, float]:
    total = squares = 0.0
    for b in range(len(weight)):
        for i in range(weight.shape[1]):
            w = np.float64(weight[b, i])
            total += w
            squares += w * w
    return total, squares


@kernel
def trial(log_weight: Reals, gain: Reals, power: float, out: Reals) -> tuple[float, float, float]:
    """Write exp(log_weight + power·gain − peak) into `out`, where the peak makes the largest 1.

    Returns the peak, the sum of `out`, and the effective sample size.
    """
    peak = _exponentiate(log_weight, gain, power, out)
    total, squares = _sums(out)
    return peak, total, total * total / squares


@kernel
def commit(
    log_weight: Reals, gain: Reals, power: float, peak: float, total: float, weight: Reals
) -> None:
    """Adopt the weights of a `trial`, scaled to sum to 1."""
    logs, gains, weights = log_weight.reshape(-1), gain.reshape(-1), weight.reshape(-1)
    top, rest = f32(peak), f32(math.log(total))
    for i in range(len(logs)):
        logs[i] = value = (_raised(logs[i], f32(power), gains[i]) - top) - rest
        weights[i] = exp(value)


@reduction
def favour_modes(state: Reals, weight: Reals, favour: Reals) -> None:
    """Add to `favour` what gives each of two modes half of the particles, however unlikely it is."""
    real = favour.dtype.type
    off = on = 0.0
    for b in range(len(state)):
        mode, w, zeros, ones = state[b, -1], weight[b], f32(0), f32(0)
        for i in range(len(mode)):
            zeros += f32(0) if mode[i] else w[i]
            ones += w[i] if mode[i] else f32(0)
        off, on = off + zeros, on + ones
    if min(off, on) > FAINTEST_MODE:
        for_off, for_on = real(-math.log(off)), real(-math.log(on))
        for b in range(len(state)):
            mode, out = state[b, -1], favour[b]
            for i in range(len(mode)):
                out[i] += for_on if mode[i] else for_off


@kernel
def systematic(priority: Reals, offset: float, parents: Ints) -> None:
    """Choose all but the last of `parents`, as flat indices, in proportion to `priority`.

    Parent j is where the running total passes (j + `offset`) / count of the whole. Each particle
    marks the first of its children, so no branch depends on the data.
    """
    count, flat = len(parents) - 1, priority.reshape(-1)
    scale, passed = count / _sums(priority)[0], 1.0 - offset
    for j in range(count):
        parents[j] = 0
    for i in range(len(flat)):
        parents[np.uint64(min(np.int64(passed), count))] = i
        passed += flat[i] * scale
    latest = 0
    for j in range(count):
        parents[j] = latest = max(latest, parents[j])


@kernel
def inherit(state: Reals, favour: Reals, parents: Ints, children: Reals, debt: Reals) -> None:
    """Fill one block of `children` from the whole of `state`, and `debt` with the opposite of
    their parents' `favour`. `parents` is sorted."""
    width, done = state.shape[2], 0
    while done < len(parents):
        block = parents[done] // width
        end = np.searchsorted(parents, (block + 1) * width)
        own, first = parents[done:end], block * width
        for s in range(len(children)):
            source, target = state[block, s], children[s, done:end]
            for j in range(len(own)):
                target[j] = source[np.uint64(own[j] - first)]
        source, target = favour[block], debt[done:end]
        for j in range(len(own)):
            target[j] = -source[np.uint64(own[j] - first)]
        done = end
