"""What a sensor's normalised innovations squared (NIS) say about its noise setting."""

import math

FEWEST = 20
"""Readings below which there is no verdict."""
TOLERANCE = 1.2
"""A ratio of standard deviations that is too small to be worth a change."""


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
