"""Routines over particles' weights: multiplying them, and resampling."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tracker.estimators.particle.particles import Particles, Task
from tracker.jit import routine, subroutine, summation
from tracker.jit.bundles import Bundle
from tracker.numerics.functions import exp, f32

NOTHING = -1e30
"""The log of a weight of zero. It stands for NaN too."""
SMALLEST = 2e-38
"""A float32 below this is subnormal, and slow."""
FAINTEST_MODE = 1e-25
"""A mode with less probability than this gets no more particles than it earns."""
WEIGHT, TRIED, FAVOURED = range(3)
"""The arrays by which parents can be chosen."""

i32 = np.int32


@subroutine
def _below(log_weight: Any, power: Any, gain: Any, peak: Any) -> Any:
    """Apart from its callers, where reordered sums could round the peak itself away from zero."""
    value = log_weight + power * gain
    return (value if value > f32(NOTHING) else f32(NOTHING)) - peak


@subroutine
def _ordered(bits: Any) -> Any:
    """Make a float's bits sort as the float does, or undo that. Integer maxima vectorise."""
    return i32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@summation
def trial(particles: Particles, power: float) -> float:
    """Write exp(log_weight + power·gain − peak) into `tried`, where the `peak` makes the largest 1,
    and their sum into `total`. Returns their effective sample size."""
    logs, gain, tried, top = particles.log_weight, particles.gain, particles.tried, i32(-(2**31))
    for b in range(len(tried)):
        for i in range(tried.shape[1]):
            raised = f32(_below(logs[b, i], f32(power), gain[b, i], f32(0)))
            top = max(top, _ordered(raised.view(np.int32)))
    peak, total, squares = i32(_ordered(top)).view(np.float32), 0.0, 0.0
    for b in range(len(tried)):
        once = twice = f32(0)
        for i in range(tried.shape[1]):
            tried[b, i] = w = exp(_below(logs[b, i], f32(power), gain[b, i], peak))
            once += w
            twice += w * w
        total, squares = total + float(once), squares + float(twice)
    particles.peak, particles.total = float(peak), total
    return total * total / squares


@routine
def reweigh(particles: Particles, power: float, floor: float) -> float:
    """Multiply the weights by exp(`power` × gain), with less power if the effective sample size
    would fall below `floor`. Returns the power used; `gained` then gives the mean factor."""
    effective = trial(particles, power)
    while effective < floor and power > 1e-30:
        power /= 3
        effective = trial(particles, power)
    if particles.peak < NOTHING / 2:  # no particle is possible, and none is to blame
        return power
    logs, gain, tried = particles.log_weight, particles.gain, particles.tried
    peak, rest = f32(particles.peak), f32(math.log(particles.total))
    least, scale = f32(SMALLEST * particles.total), f32(1 / particles.total)
    for b in range(len(logs)):
        for i in range(logs.shape[1]):
            logs[b, i] = _below(logs[b, i], f32(power), gain[b, i], peak) - rest
        for i in range(logs.shape[1]):
            particles.weight[b, i] = (tried[b, i] if tried[b, i] > least else f32(0)) * scale
    particles.effective = effective
    return power


@subroutine
def gained(particles: Particles) -> float:
    """The log of the mean factor in the last `trial`."""
    return particles.peak + math.log(particles.total)


@routine
def level(particles: Particles) -> None:
    count = particles.effective = particles.weight.size
    weight, log_weight = f32(1 / count), f32(-math.log(count))
    for b in range(len(particles.weight)):
        for i in range(particles.weight.shape[1]):
            particles.weight[b, i], particles.log_weight[b, i] = weight, log_weight


@summation
def _total(particles: Particles, by: int) -> float:
    priority, total = (particles.weight, particles.tried, particles.favoured)[by], 0.0
    for b in range(len(priority)):
        for i in range(priority.shape[1]):
            total += priority[b, i]
    return total


@routine
def systematic(particles: Particles, by: int, count: int, offset: float) -> None:
    """Choose so many `parents`, as flat indices, in proportion to an array.

    Parent j is where the running total passes (j + `offset`) / count of the whole. Each particle
    is counted where its children would start, and the counts are summed, so no branch depends on
    the data. The total runs in tiny parts of a child, rounded up so that it reaches the last.
    """
    priority = (particles.weight, particles.tried, particles.favoured)[by]
    parents, shares = particles.parents, particles.shares
    bits = min(32, 50 - int(math.log2(count)))
    scale, passed = count / _total(particles, by) * (1 << bits), int((1 - offset) * (1 << bits))
    for j in range(count):
        parents[j] = 0
    for b in range(len(priority)):
        for start in range(0, priority.shape[1], len(shares)):
            piece = priority[b, start : start + len(shares)]
            for i in range(len(piece)):
                # Adding 2⁵² leaves the integer in the low bits. Few processors convert vectors.
                share = np.float64(np.ceil(np.float64(piece[i]) * scale) + 2.0**52)
                shares[i] = share.view(np.int64) & (2**52 - 1)
            for i in range(len(piece)):
                parents[min(passed >> bits, count)] += 1
                passed += shares[i]
    parent = np.int64(-1)
    for j in range(count):
        parents[j] = parent = parent + parents[j]


class Inheritance(Task):
    """Fills particles with copies of the `parents` that were chosen in another generation."""

    generations: tuple[Particles, ...]
    elder: int


@routine
def inherit(task: Inheritance, children: Particles, b: int) -> None:
    """Parents are in order. Rows go three or two at a time, which share the work on each index."""
    table, size, done = task.generations[task.elder].state, children.state.shape[2], 0
    (_, rows, width), parents = table.shape, children.parents[b * size : (b + 1) * size]
    while done < size:
        block, end, beyond = parents[done] // width, done, size
        while end < beyond:
            middle = (end + beyond) // 2
            inside = parents[middle] < (block + 1) * width
            end, beyond = (middle + 1, beyond) if inside else (end, middle)
        chosen, first, old, new = parents[done:end], block * width, table[block], children.state[b]
        for s in range(0, rows, 3):
            t, u = min(s + 1, rows - 1), s + 2
            if u < rows:
                for j in range(len(chosen)):
                    i, k = chosen[j] - first, done + j
                    new[s, k], new[t, k], new[u, k] = old[s, i], old[t, i], old[u, i]
            else:
                for j in range(len(chosen)):
                    i, k = chosen[j] - first, done + j
                    new[s, k], new[t, k] = old[s, i], old[t, i]
        done = end


class Modes(Bundle):
    """Gives each mode of a motion that switches half of the particles, however unlikely it is."""

    off: float
    on: float
    """The factors on the weights in modes 0 and 1."""
    total: float
    favour: Callable[[Particles, int], float]
    undo: Callable[[Particles], float]


@summation
def favour_modes(modes: Modes, particles: Particles, by: int) -> float:
    """Write `favoured`, and their sum. Returns their effective sample size."""
    weight, favoured = (particles.weight, particles.tried)[by], particles.favoured
    off = on = total = squares = 0.0
    for b in range(len(weight)):
        mode, zeros, ones = particles.state[b][-1], f32(0), f32(0)
        for i in range(len(mode)):
            zeros += weight[b, i] * (f32(1) - mode[i])
            ones += weight[b, i] * mode[i]
        off, on = off + float(zeros), on + float(ones)
    modes.off, modes.on = (1 / off, 1 / on) if min(off, on) > FAINTEST_MODE else (1.0, 1.0)
    for_off, for_on = f32(modes.off), f32(modes.on)
    for b in range(len(weight)):
        mode, once, twice = particles.state[b][-1], f32(0), f32(0)
        for i in range(len(mode)):
            favoured[b, i] = priority = weight[b, i] * (for_on if mode[i] else for_off)
            once += priority
            twice += priority * priority
        total, squares = total + float(once), squares + float(twice)
    modes.total = total
    return total * total / squares


@summation
def undo_favour(modes: Modes, particles: Particles) -> float:
    """Give the children weights that go as the inverses of the factors. Returns their mean."""
    state, count, ones = particles.state, particles.weight.size, 0.0
    for b in range(len(state)):
        mode, within = state[b][-1], f32(0)
        for i in range(len(mode)):
            within += mode[i]
        ones += float(within)
    total = (count - ones) / modes.off + ones / modes.on
    off, on = 1 / (modes.off * total), 1 / (modes.on * total)
    of_off, of_on, log_off, log_on = f32(off), f32(on), f32(math.log(off)), f32(math.log(on))
    for b in range(len(state)):
        mode, logs, weight = state[b][-1], particles.log_weight[b], particles.weight[b]
        for i in range(len(mode)):
            logs[i], weight[i] = (log_on, of_on) if mode[i] else (log_off, of_off)
    particles.effective = 1 / ((count - ones) * off * off + ones * on * on)
    return total / count
