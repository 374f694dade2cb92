"""Where something is and how fast it moves, from reports that may be noisy, stale or missing.

Only a report that differs from the one before is news. A repeat is a stale copy while the next
change is not yet overdue, and after that it means that the thing stands still.
"""

import math
from typing import Any

import numpy as np

from tracker.arrays import Matrix, Vector
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.numerics.differentiation import BEND, SLOPE, fit_rate
from tracker.numerics.functions import wrap

KEPT = 32
FIRST_WAIT = 1.05
"""Seconds for which a first report may be a stale copy. Satellite fixes come once a second."""
SLOWEST = 2.5
"""Seconds. What changes more seldom than this is moved from place to place, and stands between."""
LONGEST = 60.0
"""Seconds: the same, for what sends nothing between its changes. None is carried on for longer."""
OVERDUE = 2.5
"""Usual intervals between changes, after which there has been none to report."""
AGILITY = 0.1
"""The share by which a rate may change unseen in a second."""
FASTEST = 1e9


class Trail(Bundle):
    """Of a position or, if `angle`, of one angle. The second axis of an angle stays zero."""

    angle: bool
    changes: Matrix
    """Rows of a time and the two axes, the newest first."""
    count: int
    heard: float
    """The time of the newest message."""
    waited: int
    """The messages since the newest change."""
    blur: float
    """By how many seconds the newest change may have come before it was reported."""
    stood: bool

    report: Vector
    """Of the message in hand, or NaN."""
    place: Vector
    rate: Vector
    place_variance: float
    rate_variance: float
    """Along each axis. It is infinite while the rate is unknown."""
    fit: Matrix
    points: Matrix
    moments: Matrix
    """These three are `fit_rate`'s."""

    def __init__(self, angle: bool) -> None:
        super().__init__(angle=angle, changes=np.zeros((KEPT, 3)), fit=np.zeros((2, 6)))
        self.report, self.place, self.rate = np.zeros((3, 2))
        self.points, self.moments = np.zeros((KEPT, 3)), np.zeros((3, 5))

    def snapshot(self) -> list[Any]:
        changes = self.changes[: self.count].tolist()
        return [changes, self.heard, self.waited, self.blur, self.stood] if changes else []

    def restore(self, state: list[Any]) -> None:
        changes, self.heard, self.waited, self.blur, self.stood = state or ([], 0, 0, 0, False)
        self.count, self.changes[: len(changes)] = len(changes), np.reshape(changes, (-1, 3))


@subroutine
def _newest_by(trail: Trail, t: float) -> int:
    k = 0
    while k < trail.count and trail.changes[k, 0] > t:
        k += 1
    return k


@subroutine
def _is_repeat(trail: Trail, k: int) -> bool:
    """Whether the report is the same as change k, if there is one."""
    if not 0 <= k < trail.count:
        return False
    return trail.report[0] == trail.changes[k, 1] and trail.report[1] == trail.changes[k, 2]


@subroutine
def _period(trail: Trail, k: int) -> float:
    """The usual interval up to change k, or 0."""
    steps = min(trail.count - 1 - k, 4)
    return (trail.changes[k, 0] - trail.changes[k + steps, 0]) / max(steps, 1)


@subroutine
def _has_stopped(trail: Trail, k: int, t: float) -> bool:
    period, age = _period(trail, k), t - trail.changes[k, 0]
    return period > SLOWEST or age > (OVERDUE * period if period else FIRST_WAIT)


@routine
def record(trail: Trail, t: float) -> None:
    """Keep the report of a message that was accepted."""
    changes, k = trail.changes, _newest_by(trail, t)
    trail.waited += k == 0
    if _is_repeat(trail, k):
        trail.stood |= k == 0 and _has_stopped(trail, k, t)
    elif k < KEPT and not math.isnan(trail.report[0]):
        if k == 0:
            trail.blur, trail.count, trail.stood = _blur(trail, t), _older(trail, 0, t), False
            trail.waited = 0
        if _is_repeat(trail, k - 1):  # a late message shows that it came sooner
            k -= 1
        elif k == trail.count or changes[k, 0] < t:
            trail.count = min(trail.count + 1, KEPT)
            for row in range(trail.count - 1, k, -1):
                for column in range(3):
                    changes[row, column] = changes[row - 1, column]
        changes[k, 0], changes[k, 1], changes[k, 2] = t, trail.report[0], trail.report[1]
    trail.heard = t if k == 0 else trail.heard


@subroutine
def _blur(trail: Trail, t: float) -> float:
    """Of a change at this time, which is exact if it follows straight on the one before."""
    waited = trail.count > 0 and trail.waited > 0 and not trail.stood
    return max(t - trail.heard, 0.0) if waited and _period(trail, 0) <= SLOWEST else 0.0


@subroutine
def _older(trail: Trail, k: int, t: float) -> int:
    """How many changes from k on bear on a new one. None do after a long stop."""
    return 0 if k == 0 and trail.stood and t - trail.changes[0, 0] > SLOWEST else trail.count - k


@routine
def estimate(trail: Trail, t: float, wants_rate: bool) -> None:
    """Find `place`, `rate` and their variances. The trail has a change, or there is a report.

    If `rate_variance` is zero to begin with, `rate` has been reported too.
    """
    k, blank, told = _newest_by(trail, t), math.isnan(trail.report[0]), trail.rate_variance == 0
    news = not blank and not _is_repeat(trail, k)
    k = k if news else min(k, trail.count - 1)
    for axis in range(2):
        trail.place[axis] = trail.report[axis] if news else trail.changes[k, 1 + axis]
        trail.rate[axis] = trail.rate[axis] if told else 0.0
    trail.place_variance = 0.0
    age, period, blur = 0.0, 0.0, _blur(trail, t) if news and k == 0 else trail.blur
    if not news:
        age, period = min(t - trail.changes[k, 0], LONGEST), _period(trail, k)
        unheard = blank and 0 < period <= LONGEST
        if (k == 0 and trail.stood) or (_has_stopped(trail, k, t) and not unheard):
            trail.rate_variance = 0.0
            return
    elif not (wants_rate or blur):
        return
    lead, start, first = min(age, period), t if news else trail.changes[k, 0], k + (not news)
    first += news and first < trail.count and trail.changes[first, 0] == t  # which it replaces
    older = min(_older(trail, first, t) if news else trail.count - first, KEPT - 1)
    if not told:
        if not older:
            return
        _gather(trail, start, first, older)
        variance = fit_rate(trail.points[: older + 1], lead, blur, trail.fit, trail.moments)
        if not variance + trail.fit[0, SLOPE] ** 2 + trail.fit[1, SLOPE] ** 2 < FASTEST**2:
            return  # two changes at all but the same time
        trail.rate_variance = variance
        for axis in range(2):
            trail.rate[axis] = trail.fit[axis, SLOPE] + 2 * trail.fit[axis, BEND] * lead
    squared = trail.rate[0] ** 2 + trail.rate[1] ** 2
    if not blank and older > 2 and squared < 4 * trail.rate_variance:
        return  # it is not known to move at all
    curvature = 0.0
    for axis in range(0 if told else 2):
        trail.place[axis] -= trail.fit[axis, BEND] * lead * lead
        curvature += trail.fit[axis, BEND] ** 2
    for axis in range(2):
        trail.place[axis] += trail.rate[axis] * age
    unseen = squared * (AGILITY * age) ** 2 + 4 * curvature * (age - lead) ** 2
    if not (blank or told) and age > 0 and age >= period - 1e-6 > 0:  # it may well have stopped
        unseen += squared
    trail.place_variance = (trail.rate_variance + unseen) * age * age + squared * blur * blur / 4
    trail.rate_variance += 0.0 if told else unseen


@subroutine
def _gather(trail: Trail, start: float, first: int, older: int) -> None:
    """Make `points` of `older` changes from row `first` on, counted from `start` and `place`."""
    points, changes = trail.points, trail.changes
    for i in range(1, older + 1):
        points[i, 0] = changes[first + i - 1, 0] - start
        for axis in range(1, 3):
            value = changes[first + i - 1, axis] - trail.place[axis - 1]
            turned = points[i - 1, axis] + wrap(value - points[i - 1, axis])
            points[i, axis] = turned if trail.angle else value
