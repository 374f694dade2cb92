"""Kernels for x(t) and y(t) as sums of w·exp(−(t − c)² / (2·width²)) over evenly spaced centres.

Times count from the first centre, in units of the spacing, and so does `width`. Weights are
(centres, 2). Each time is near only a few centres, so the normal equations are banded and all costs
are linear in the duration. A band holds entry (i + k, i) of a symmetric matrix at [k, i], where
i = 2·centre + axis.
"""

import math

import numpy as np

from tracker.arrays import Floats
from tracker.jit import inline, kernel

REACH = 6.0
"""Widths beyond which a bump is taken as zero. It is then below 2e-8."""


def band_for(centres: int, width: float) -> Floats:
    """A band of zeros that is wide enough for bumps of this width."""
    return np.zeros((2 * min(int(2 * REACH * width) + 1, centres), 2 * centres))


@inline
def _bumps(t: float, width: float, centres: int, values: Floats) -> tuple[int, int]:
    """Write the bumps near `t` into `values`. Returns the first of them and their number."""
    first = max(math.ceil(t - REACH * width), 0)
    count = min(math.floor(t + REACH * width) + 1, centres) - first
    count = min(count, int(2 * REACH * width) + 1)
    # From one centre to the next, the ratio of the bumps changes by a constant factor.
    k = 1 / (width * width)
    value, ratio = math.exp(-0.5 * k * (t - first) ** 2), math.exp(k * (t - first - 0.5))
    change = math.exp(-k)
    for j in range(count):
        values[j] = value
        value, ratio = value * ratio, ratio * change
    return first, count


@kernel
def evaluate(weights: Floats, width: float, times: Floats) -> Floats:
    """x, y and their derivatives at each time, (4, times)."""
    out, values = np.zeros((4, len(times))), np.empty(len(weights))
    for i, t in enumerate(times):
        first, count = _bumps(t, width, len(weights), values)
        for j in range(count):
            for axis in range(2):
                part = values[j] * weights[first + j, axis]
                out[axis, i] += part
                out[2 + axis, i] += part * (first + j - t) / (width * width)
    return out


@kernel
def accumulate(
    width: float, times: Floats, residual: Floats, jacobian: Floats, band: Floats, gradient: Floats
) -> None:
    """Add JᵀJ to `band` and Jᵀ·residual to `gradient`, given the residuals' Jacobian, (times, 2),
    with respect to x and y."""
    centres = len(gradient) // 2
    values, row = np.empty(centres), np.empty(2 * centres)
    for i, t in enumerate(times):
        first, count = _bumps(t, width, centres, values)
        for a in range(2 * count):
            row[a] = values[a // 2] * jacobian[i, a % 2]
            gradient[2 * first + a] += row[a] * residual[i]
        for k in range(2 * count):
            out, shifted = band[k, 2 * first :], row[k:]
            for a in range(2 * count - k):
                out[a] += row[a] * shifted[a]


@kernel
def covariances(root: Floats, width: float, times: Floats) -> Floats:
    """xx, xy and yy at each time, (3, times), given the Cholesky factor of the weights' precision.

    Takahashi's recurrence gives the inverse within the band, which is all that is needed.
    """
    reach, size = root.shape
    inverse = np.zeros((reach, size))
    for i in range(size - 1, -1, -1):
        below = min(reach, size - i)
        for k in range(below - 1, -1, -1):
            rest = 0.0 if k else 1 / root[0, i]
            for j in range(1, below):
                rest -= root[j, i] * inverse[abs(j - k), i + min(j, k)]
            inverse[k, i] = rest / root[0, i]
    out, values = np.zeros((3, len(times))), np.empty(size // 2)
    for i, t in enumerate(times):
        first, count = _bumps(t, width, size // 2, values)
        for entry, (one, other) in enumerate(((0, 0), (0, 1), (1, 1))):
            for a in range(count):
                for b in range(count):
                    p, q = 2 * (first + a) + one, 2 * (first + b) + other
                    out[entry, i] += values[a] * values[b] * inverse[abs(p - q), min(p, q)]
    return out
