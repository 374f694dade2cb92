"""What a set of weighted particles says in a few numbers.

States are (blocks, states, width) and weights (blocks, width). `angles` marks the states that are
averaged on the circle.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Reals
from tracker.jit import inline, kernel, reduction
from tracker.numerics.functions import cos, f32, sin, wrap

SAMPLE = 1024
"""The most particles that are looked at for peaks."""
BINS, BINS_PER_SIGMA = 32, 4
MOST_PEAKS, MOST_CUTS = 6, 4
VALLEY = 0.1
"""Between two peaks, but not across a ring, the density falls below this share of the lower."""


@reduction
def _mean(state: Reals, weight: Reals, angles: NDArray[Any], mean: Floats) -> None:
    for s in range(len(mean)):
        total = along = across = 0.0
        for b in range(len(state)):
            value, w = state[b, s], weight[b]
            mass, c, d = f32(0), state.dtype.type(0), state.dtype.type(0)
            if angles[s]:
                for i in range(len(w)):
                    c += w[i] * cos(value[i])
                    d += w[i] * sin(value[i])
            else:
                # Counted from one of the values, which keeps the sum small and so exact.
                first = state[0, s, 0]
                for i in range(len(w)):
                    mass += w[i]
                    c += w[i] * (value[i] - first)
            total, along, across = total + float(mass), along + c, across + d
        mean[s] = math.atan2(across, along) if angles[s] else state[0, s, 0] + along / total


@reduction
def scatter_about(
    state: Reals, weight: Reals, angles: NDArray[Any], mean: Floats, covariance: Floats
) -> None:
    """Write the second moments about `mean` of as many states as `covariance` has rows."""
    real = state.dtype.type
    for r in range(len(covariance)):
        for s in range(r + 1):
            mean_r, mean_s, wrap_r, wrap_s = real(mean[r]), real(mean[s]), angles[r], angles[s]
            total = product = 0.0
            for b in range(len(state)):
                one, other, w, mass, part = state[b, r], state[b, s], weight[b], f32(0), real(0)
                for i in range(len(w)):
                    u, v = one[i] - mean_r, other[i] - mean_s
                    mass += w[i]
                    part += w[i] * (wrap(u) if wrap_r else u) * (wrap(v) if wrap_s else v)
                total, product = total + float(mass), product + part
            covariance[r, s] = covariance[s, r] = product / total


@inline
def _bin(dx: Any, dy: Any, along_x: float, along_y: float) -> int:
    place = dx * along_x + dy * along_y + BINS / 2
    return int(min(place, BINS - 1)) if place > 0 else 0


@kernel
def _strongest_bins(mass: Floats) -> tuple[int, int]:
    """The first and last bin of the heaviest peak; all the bins if the rest is of no account."""
    smooth, highest_after = np.empty(BINS), np.zeros(BINS + 1)
    for k in range(BINS - 1, -1, -1):
        smooth[k] = mass[max(k - 1, 0)] + 2 * mass[k] + mass[min(k + 1, BINS - 1)]
        highest_after[k] = max(highest_after[k + 1], smooth[k])
    first, last, heaviest, start, held, highest = 0, BINS - 1, 0.0, 0, 0.0, 0.0
    for k in range(BINS):
        highest = max(highest, smooth[k])
        if smooth[k] < VALLEY * min(highest, highest_after[k]):
            start, held = k + 1, 0.0
        else:
            held += mass[k]
            if held >= heaviest:
                first, last, heaviest = start, k, held
    outside = whole = 0.0
    for k in range(BINS):
        square = mass[k] * (k + 0.5 - BINS / 2) ** 2
        whole += square
        outside += 0.0 if first <= k <= last else square
    return (first, last) if outside > 0.1 * whole else (0, BINS - 1)


@kernel
def _cut(x: Reals, y: Reals, w: Reals, mean: Floats, spread: Floats) -> bool:
    """If a valley crosses either principal axis, zero the weights outside the heaviest peak."""
    xx, xy, yy = spread[0, 0], spread[0, 1], spread[1, 1]
    major, x0, y0 = math.atan2(2 * xy, xx - yy) / 2, mean[0], mean[1]
    for angle in (major, major + math.pi / 2):
        c, s = math.cos(angle), math.sin(angle)
        variance = c * c * xx + 2 * c * s * xy + s * s * yy
        if not variance > 1e-6 * (xx + yy):
            continue
        c, s = c * BINS_PER_SIGMA / math.sqrt(variance), s * BINS_PER_SIGMA / math.sqrt(variance)
        mass = np.zeros(BINS)
        for i in range(len(w)):
            mass[_bin(x[i] - x0, y[i] - y0, c, s)] += w[i]
        first, last = _strongest_bins(mass)
        if last - first < BINS - 1:
            for i in range(len(w)):
                w[i] = w[i] if first <= _bin(x[i] - x0, y[i] - y0, c, s) <= last else 0
            return True
    return False


@inline
def _heaviest_peak(
    sample: Reals, rest: Reals, angles: NDArray[Any], peak: Floats, spread: Floats
) -> None:
    """Write its moments. Peaks are cut out of the weights, `rest`, until those left cannot win."""
    mean, local, heaviest = peak.copy(), spread.copy(), 0.0
    for _ in range(MOST_PEAKS):
        own, mass, left = rest.copy(), 0.0, 0.0
        for cuts in range(MOST_CUTS + 1):
            _mean(sample, own, angles, mean)
            scatter_about(sample, own, angles, mean, local)
            if cuts == MOST_CUTS or not _cut(sample[0, 0], sample[0, 1], own[0], mean, local):
                break
        for j in range(own.shape[1]):
            rest[0, j] -= own[0, j]
            mass, left = mass + own[0, j], left + rest[0, j]
        if mass > heaviest:
            heaviest = mass
            for s in range(len(mean)):
                peak[s] = mean[s]
            for r in range(len(local)):
                for s in range(len(local)):
                    spread[r, s] = local[r, s]
        if left <= heaviest:
            return


@kernel
def summarise(
    state: Reals, weight: Reals, angles: NDArray[Any], mean: Floats, local: Floats
) -> bool:
    """Write the mean, or that of the strongest peak if the mean lies outside it. Returns which.

    `local` gets the covariance of whichever it was, for its first two states or more. It comes from
    a sample of the particles.
    """
    _mean(state, weight, angles, mean)
    blocks, states, width = state.shape
    stride = (blocks * width + SAMPLE - 1) // SAMPLE | 1
    each = (width + stride - 1) // stride
    sample, w = np.empty((1, states, blocks * each), state.dtype), np.empty((1, blocks * each), f32)
    for b in range(blocks):
        for s in range(states):
            for j in range(each):
                sample[0, s, b * each + j] = state[b, s, j * stride]
        for j in range(each):
            w[0, b * each + j] = weight[b, j * stride] + f32(1e-12)  # never all zero
    scatter_about(sample, w, angles, mean, local)
    peak, spread, rest = mean.copy(), local.copy(), w.copy()
    if not _cut(sample[0, 0], sample[0, 1], w[0], peak, spread):
        return False
    _heaviest_peak(sample, rest, angles, peak, spread)
    dx, dy = mean[0] - peak[0], mean[1] - peak[1]
    xx, xy, yy = spread[0, 0], spread[0, 1], spread[1, 1]
    within_one_sigma = dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx <= xx * yy - xy * xy
    if within_one_sigma and dx * dx + dy * dy <= xx + yy:
        return False
    for s in range(states):
        mean[s] = peak[s]
    for r in range(len(local)):
        for s in range(len(local)):
            local[r, s] = spread[r, s]
    return True


@kernel
def shrink(state: Reals, angles: NDArray[Any], mean: Floats, factor: float) -> None:
    """Draw the columns of one block, (states, width), towards `mean` by `factor`."""
    pull = state.dtype.type(1 - factor)
    for s in range(len(state)):
        value, middle, angle = state[s], state.dtype.type(mean[s]), angles[s]
        for i in range(len(value)):
            value[i] -= pull * (wrap(value[i] - middle) if angle else value[i] - middle)


def bandwidth(count: int, states: int) -> float:
    """Silverman's rule: the best width of a Gaussian kernel, in standard deviations of the data."""
    return min((4 / (count * (states + 2))) ** (1 / (states + 4)), 1.0)
