"""Finding the heading of a vehicle that has odometry, and fixes or distances to anchors.

An EKF that starts with the heading far off may never recover. So until it is known, odometry says
only how far the vehicle may have gone, and is reckoned apart as a path q. The turn that best lays
that on the filter's positions p (Umeyama, 1991) is what the heading lacks:

    turn = arg Σ w·(p − p̄)·conj(q − q̄),   with the variance 1 / Σ w·|q − q̄|²

where positions are complex numbers, and w is the inverse of the variance of p.
"""

import math

from tracker.estimators.kalman.named.bank import Bank
from tracker.jit import routine
from tracker.models.sensing.steering import FASTEST
from tracker.numerics.functions import wrap

U, V, WEIGHT, X, Y, MEAN_U, MEAN_V, ALONG, ACROSS, LENGTH = range(10)
"""The entries of a side's `alignment`: q, and the weighted sums of 1, p, q, p·conj(q) and |q|²."""
FOUND = 0.25
"""Radians: the standard deviation at which the EKF can take over."""
ALIKE = 20.0
"""So many of the filter's positions in a row share their error."""
SLIPPED = 2
"""A side's `aligning`, if not even the distances of its odometry are to be trusted."""


@routine
def begin(bank: Bank, i: int, side: int) -> None:
    target = bank.targets[bank.owner[i]]
    target["aligning"][side] = 1
    for k in range(LENGTH + 1):
        target["alignment"][side, k] = 0.0


@routine
def reckon(bank: Bank, i: int, side: int) -> None:
    """Take the speed out of column i's control, and widen its position by as much."""
    belief, sums = bank.belief, bank.targets[bank.owner[i]]["alignment"][side]
    control, dt = belief.transition.control, belief.transition.dt[i]
    distance, heading = control[0, i] * dt, belief.mean[bank.heading, i] + control[1, i] * dt / 2
    side_step = control[2, i] * dt
    sums[U] += distance * math.cos(heading) - side_step * math.sin(heading)
    sums[V] += distance * math.sin(heading) + side_step * math.cos(heading)
    distance = math.hypot(distance, side_step)
    slipped = bank.targets[bank.owner[i]]["aligning"][side] == SLIPPED
    roam(bank, i, bank.steering.table[bank.owner[i], FASTEST] * dt if slipped else abs(distance))
    control[0, i] = control[2, i] = 0.0


@routine
def roam(bank: Bank, i: int, distance: float) -> None:
    """Have column i's next step add so much to the standard deviation of its position."""
    belief = bank.belief
    spread = math.sqrt(min(belief.covariance[0, 0, i], belief.covariance[1, 1, i]))
    belief.drift[0, i] += distance * (2 * spread + distance)


@routine
def align(bank: Bank, i: int, side: int) -> None:
    """Add column i's position to the fit, and give it its heading once that is plain."""
    belief, target, h = bank.belief, bank.targets[bank.owner[i]], bank.heading
    sums, p = target["alignment"][side], belief.covariance
    x, y, u, v = belief.mean[0, i], belief.mean[1, i], sums[U], sums[V]
    w = 2 / (p[0, 0, i] + p[1, 1, i])
    for k, term in enumerate((1.0, x, y, u, v, x * u + y * v, y * u - x * v, u * u + v * v)):
        sums[WEIGHT + k] += w * term
    u, v = sums[MEAN_U] / sums[WEIGHT], sums[MEAN_V] / sums[WEIGHT]
    information = sums[LENGTH] - sums[WEIGHT] * (u * u + v * v)
    if p[h, h, i] < FOUND**2:  # a compass has told it
        target["aligning"][side] = 0
    elif information * FOUND**2 > ALIKE:
        along, across = sums[X] * u + sums[Y] * v, sums[Y] * u - sums[X] * v
        turn = math.atan2(sums[ACROSS] - across, sums[ALONG] - along)
        for a in range(len(p)):
            p[a, h, i] = p[h, a, i] = 0.0
        belief.mean[h, i], p[h, h, i] = wrap(belief.mean[h, i] + turn), FOUND**2
        belief.adopt(i, i + 1)
        target["aligning"][side] = 0
