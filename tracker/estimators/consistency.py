"""Normalised innovations squared (NIS): their running mean, and what that says of the noise.

A column's NIS is its residual squared, over the variance that the filter predicted for it. The mean
is 1 when the filter is consistent (Bar-Shalom, Li and Kirubarajan, 2001, section 5.4).
"""

import math

from tracker.jit import shared

MEMORY = 5000
"""The number of residuals over which the mean fades."""
FEWEST = 20
"""Readings below which there is no verdict."""
TOLERANCE = 1.2
"""A ratio of standard deviations that is too small to be worth a change."""


@shared
def add_nis(total: float, count: float, nis: float) -> tuple[float, float]:
    """A column's sum and count, after one more reading. Kernels can call this too."""
    return total * (1 - 1 / MEMORY) + nis, count * (1 - 1 / MEMORY) + 1


def verdict(nis: float, count: float) -> str:
    """Plain words for the mean NIS of one column over `count` readings, which should be near 1.

    The size given is that of the residuals against their prediction. The prediction includes the
    track's own uncertainty, so the noise setting may be further off than that.
    """
    if count < FEWEST or not math.isfinite(nis):
        return "too few readings to tell"
    ratio = math.sqrt(max(nis, 0.0))
    by_chance = 1 + 3 / math.sqrt(2 * count)  # three standard errors of the ratio
    allowed = max(TOLERANCE, by_chance)
    if ratio > allowed:
        return f"noise is set too low: errors are {ratio:.3g} times what it allows for"
    if ratio < 1 / allowed:
        return f"noise is set too high: errors are {ratio:.2g} of what it allows for"
    return "noise is about right"
