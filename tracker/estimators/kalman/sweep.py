"""A whole sweep in one kernel, for the usual tracker: one motion, and optimal association.

These are the calls that `ManyTargets` otherwise makes one by one, in the same order. With a few
targets, going to and from Python between them would take longer than they do.
"""

from typing import Any

from tracker.arrays import Floats, Records
from tracker.estimators.kalman import algebra, association, gating, ledger
from tracker.numerics import kernel


@kernel
def fuse(
    count: int,
    t: float,
    dt: float,
    x: float,
    y: float,
    values: Floats,
    channels: Records,
    evidence: Floats,
    newcomers: float,
    looked: bool,
    fresh: bool,
    size: tuple[int, float],
    buffers: tuple[Any, ...],
) -> tuple[int, float]:
    """Returns the new count, and the sweep's log-likelihood.

    The models have already moved the means on by `dt`, and written what they expect and where each
    detection is. `buffers` holds the `arguments` of each part.
    """
    mean, covariance, motion_slope, noise, shared, angles, prior, size_state = buffers[0]
    where, tails, expected, slope, gain, whiten, spread = buffers[1]
    sensor, locates, detects, clutter = buffers[2]
    tracks, existence, rules, source, counts = buffers[3]
    start, detection, distance, log_density, log_odds, weight = buffers[4][:6]
    visible, unseen, held, best, novelty, free, place = buffers[4][6:]
    gate, candidates, fit = buffers[5]
    rows = values.shape[1]

    if dt > 0:
        algebra.propagate(covariance, count, motion_slope, noise, shared)
        ledger.age(tracks, existence, count, t, dt, rules)
    algebra.innovate(mean, covariance, count, where, channels, slope, x, y, gain, whiten, spread)
    # fmt: off
    gating.shortlist(count, values, channels, expected, spread, gate, candidates,
                     start, detection, distance)
    algebra.densities(count, values, channels, tails, expected, whiten,
                      start, detection, distance, log_density)
    gating.visibility(count, channels, expected, spread, visible)
    unpaired = gating.odds(count, rows, channels, detects, clutter, newcomers, evidence, gate,
                           existence, visible, start, detection, distance, log_density,
                           log_odds, unseen, novelty)
    paired = association.optimal(count, rows, start, detection, log_odds, unseen,
                                 weight, held, best, free)
    algebra.tally(count, values, channels, expected, spread, best, existence, fit)
    algebra.correct(mean, covariance, count, angles, values, channels, tails,
                    expected, gain, whiten, start, detection, weight)
    count = ledger.advance(tracks, existence, count, rows if locates else 0, t, sensor, fresh,
                           looked, newcomers / (newcomers + clutter), rules,
                           visible, unseen, held, best, free, novelty, source, counts)
    # fmt: on
    algebra.renew(mean, covariance, source, count, prior, place, values, size_state, *size)
    return count, unpaired + paired
