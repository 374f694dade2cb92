"""The rate at the newest end of a noisy path, with its variance.

It is the slope of a parabola through the latest points, whose noise is measured by third divided
differences. The window may grow for as long as its rate agrees with that of every shorter one (the
intersection of confidence intervals). Of those windows, the one with the least error wins, where
a path that bends at a rate ω is taken to have the jerk ω·a.
"""

import math

from tracker.arrays import Floats
from tracker.jit import subroutine

AGREEMENT = 2.5
"""Standard deviations."""
SLOPE, BEND, NEW_SLOPE, NEW_BEND, LOWEST, HIGHEST = range(6)


@subroutine
def fit_rate(points: Floats, lead: float, blur: float, fit: Floats, sums: Floats) -> float:
    """Fit slope·t + bend·t². Returns the variance, along each axis, of the rate at the time `lead`.

    `points` has two or more rows of t, x and y: zeros, and then back in time. A time may be late by
    up to `blur`. `fit`, (2, 6), gets each axis's `SLOPE` and `BEND`; `sums`, (3, 5), is scratch.
    """
    for axis in range(2):
        fit[axis, SLOPE], fit[axis, BEND] = points[1, 1 + axis] / points[1, 0], 0.0
        fit[axis, LOWEST], fit[axis, HIGHEST] = -math.inf, math.inf
    squared, least = fit[0, SLOPE] ** 2 + fit[1, SLOPE] ** 2, math.inf
    if len(points) < 4:
        return squared  # a lone difference may be all noise
    # Points that are late by much the same time show no noise, until one is not.
    noise, unit = max(_noise(points), squared * blur * blur / 12), -points[-1, 0]
    for k in range(sums.size):
        sums[k // 5, k % 5] = 0.0
    for i in range(len(points)):
        power = 1.0
        for k in range(5):
            for row in range(3):
                sums[row, k] += power * (points[i, row] if row else 1.0)
            power *= points[i, 0] / unit
        spread = math.sqrt(noise * _solve(sums, unit, lead, fit)) if i >= 2 else math.nan
        if not spread < math.inf:
            continue
        for axis in range(2):
            rate = fit[axis, NEW_SLOPE] + 2 * fit[axis, NEW_BEND] * lead
            fit[axis, LOWEST] = max(fit[axis, LOWEST], rate - AGREEMENT * spread)
            fit[axis, HIGHEST] = min(fit[axis, HIGHEST], rate + AGREEMENT * spread)
            if fit[axis, LOWEST] > fit[axis, HIGHEST]:
                return least
        speed = math.hypot(fit[0, NEW_SLOPE], fit[1, NEW_SLOPE])
        acceleration = 2 * math.hypot(fit[0, NEW_BEND], fit[1, NEW_BEND])
        jerk = acceleration * (acceleration / speed if acceleration < speed else 1.0)
        # The spread counts twice, since successive errors are alike and so do not average out.
        error = (2 * spread) ** 2 + (jerk * (points[i, 0] - 2 * lead) ** 2 / 10) ** 2
        if error < least:
            least = error
            for axis in range(2):
                fit[axis, SLOPE], fit[axis, BEND] = fit[axis, NEW_SLOPE], fit[axis, NEW_BEND]
    return least


@subroutine
def _solve(sums: Floats, unit: float, lead: float, fit: Floats) -> float:
    """Least squares, from the sums of tᵏ, x·tᵏ and y·tᵏ with t in this `unit`.

    Returns the variance of the rate at `lead` for noise of 1, or NaN if the times are too alike.
    """
    s0, s1, s2, s3, s4 = sums[0, 0], sums[0, 1], sums[0, 2], sums[0, 3], sums[0, 4]
    # The last two rows of the inverse of the normal equations, times their determinant.
    b0, b1, b2 = s2 * s3 - s1 * s4, s0 * s4 - s2 * s2, s1 * s2 - s0 * s3
    c0, c2, u = s1 * s3 - s2 * s2, s0 * s2 - s1 * s1, 2 * lead / unit
    determinant = s1 * b0 + s2 * b1 + s3 * b2
    if not determinant > 1e-12 * s0 * s2 * s4:
        return math.nan
    for axis in range(2):
        y0, y1, y2 = sums[1 + axis, 0], sums[1 + axis, 1], sums[1 + axis, 2]
        fit[axis, NEW_SLOPE] = (b0 * y0 + b1 * y1 + b2 * y2) / (determinant * unit)
        fit[axis, NEW_BEND] = (c0 * y0 + b2 * y1 + c2 * y2) / (determinant * unit * unit)
    return max(b1 + 2 * u * b2 + u * u * c2, 0.0) / (determinant * unit * unit)


@subroutine
def _noise(points: Floats) -> float:
    """The variance of a point. A jolt in the newest counts at once."""
    count, total, newest = len(points) - 3, 0.0, 0.0
    for i in range(count):
        x = y = norm = 0.0
        for a in range(i, i + 4):
            weight = 1.0
            for b in range(i, i + 4):
                weight /= points[a, 0] - points[b, 0] if a != b else 1.0
            x, y, norm = x + weight * points[a, 1], y + weight * points[a, 2], norm + weight**2
        total += (x * x + y * y) / norm
        newest = newest if i else total
    return max(total / count * (1 + 4 / count), newest / 2)
