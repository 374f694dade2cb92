"""Challenging a belief with a rival, so that no wrong start or run of bad readings lasts.

A rival starts at a reading that surprises the incumbent, and at a target's first reading if the
config leaves its velocity or heading open. It assumes neither: it takes velocity from its first two
readings (two-point differencing; Bar-Shalom, Li and Kirubarajan, 2001, section 5.5), or heading
from the turn between the path that odometry gives and the one that the readings show. From then on
both filters hear every reading, and Page's test (1954) on their likelihoods says when the rival
takes over.

Odometry may be the sensor that is wrong. Fixes that part from it little by little need no jump to
explain them, so they win as soon as they are likelier, and the heading is then found anew.
"""

import math
from collections.abc import Sequence

import numpy as np

from tracker.estimators.kalman.belief import copy_track, forget_errors
from tracker.estimators.kalman.named.alignment import SLIPPED, align, begin
from tracker.estimators.kalman.named.bank import FORESEEN, INCUMBENT, REJECTED, RIVAL, Bank
from tracker.estimators.kalman.named.sightings import cross, keep_ray
from tracker.estimators.kalman.two_point import SPREAD, difference, start_one
from tracker.estimators.rival import JUMP, SURPRISE, SUSPECT, prevails
from tracker.jit import routine, subroutine
from tracker.models.sensing.sensor import Sensor
from tracker.models.sensing.steering import FASTEST
from tracker.models.sensors.bearing import Bearing
from tracker.numerics.functions import wrap
from tracker.readings.scan import Scan

PATIENCE = 6
"""The readings in a row that a rival needs to overthrow a belief that is as well founded."""
DISSENT = 3.0
"""Among anchors, the most that a rival gains by a reading that surprises the incumbent. Any other
costs it 1, so that a few anchors that are wrong for a while cannot outvote the rest."""
LONGEST = 2000
"""The readings after which a rival that has not won is given up."""
PARTING = 1.5
"""The factor by which a gap must grow within `SOON` readings, to have opened with no jump."""
SOON = 2
FIRST_FIT = 2
"""Under odometry, this entry of `origin` is the squared distance of the rival's first reading."""


def equip(bank: Bank, sensors: Sequence[Sensor]) -> None:
    """Set, and so compile, only the methods that these sensors need. They are in order of rank."""
    observers = [sensor for sensor in bank.sensors if sensor.predicts]
    located = any(sensor.locates for sensor in observers)
    bank.sights = np.array([isinstance(sensor, Bearing) and not located for sensor in sensors])
    bank.slips = located and bank.steered and bank.heading >= 0 and not len(bank.velocity)
    if bank.slips:
        bank.assign(has_slipped=_has_slipped)
    if bank.sights.any():
        bank.assign(cross=cross, keep_ray=keep_ray)
    if any(sensor.placeless for sensor in observers):
        bank.assign(loosen=_loosen)
    if not all(sensor.placeless or sensor.locates for sensor in observers):
        bank.assign(widen=_widen)


@routine
def challenge(bank: Bank, scan: Scan, count: int) -> None:
    """After the update: score each rival, and start, promote or drop it."""
    belief, locates = bank.belief, bank.sensors[scan.sensor].locates
    # It takes one more anchor than there are axes to say as much as one position.
    patience = PATIENCE * max(len(bank.sensors[scan.sensor].region), 1)
    for i in range(count):
        target, j = bank.targets[bank.owner[i]], bank.reading[i]
        if j < 0:  # the reading has just started it, or cannot
            if locates and target["untested"]:
                _start_rival(bank, scan, i, belief.births.detection[i])
            continue
        if target["aligning"][INCUMBENT]:
            align(bank, i, INCUMBENT)
        if target["rival_hits"] and target["aligning"][RIVAL]:
            align(bank, bank.rival[i], RIVAL)
        surprised = bank.verdict[j] != FORESEEN
        target["hits"] += not surprised
        steered = locates and bank.slips
        if steered and surprised and bank.has_slipped(scan, i, j):
            _promote(bank, scan, i, j)
            begin(bank, i, INCUMBENT)
            target["untested"], target["aligning"][INCUMBENT] = 0, SLIPPED
            continue
        if target["rival_hits"] and not _hear(bank, scan, i, j):
            target["rival_hits"] = 0
        needed = min(patience, target["hits"] + 2)
        if not target["rival_hits"]:
            suspect = steered and bank.fit[0, i] > SUSPECT**2 + len(belief.position)
            if surprised or suspect or (locates and target["untested"]):
                _start_rival(bank, scan, i, j)
        elif prevails(target["rival_score"], target["rival_hits"], needed):
            _promote(bank, scan, i, j)
        elif not target["rival_score"] and _has_had_its_chance(bank, i):
            target["rival_hits"] = 0
        if bank.rival[i] >= 0 and bank.sights[scan.sensor]:
            bank.keep_ray(scan, i)


@subroutine
def rival_believes(bank: Bank, i: int, k: int) -> bool:
    """Whether the rival in column k takes its reading. One that surprises it ends it, unless the
    incumbent in column i is much further off: the noise may just be set too low."""
    return bank.fit[0, k] <= max(SURPRISE**2, min(bank.gate**2, bank.fit[0, i] / SURPRISE**2))


@subroutine
def _locate(bank: Bank, scan: Scan, column: int, j: int) -> float:
    return start_one(bank.belief, bank.sensors[scan.sensor], scan, column, j)


@routine
def _start_rival(bank: Bank, scan: Scan, i: int, j: int) -> None:
    belief, target = bank.belief, bank.targets[bank.owner[i]]
    if bank.rival[i] < 0:
        bank.rival[i], belief.count = belief.count, belief.count + 1
    k, origin, sensor = bank.rival[i], target["origin"], bank.sensors[scan.sensor]
    target["rival_learning"] = target["aligning"][RIVAL] = 0
    if sensor.locates:
        origin[SPREAD], target["untested"] = _locate(bank, scan, k, j), 0
        origin[FIRST_FIT] = bank.fit[0, i] if bank.reading[i] >= 0 else math.inf
        for axis in range(len(belief.position)):
            origin[axis] = belief.mean[belief.position[axis], k]
        target["rival_learning"] = len(bank.velocity) > 0 or bank.heading >= 0
    elif sensor.placeless:
        bank.loosen(scan, i, k)
    elif not (bank.sights[scan.sensor] and bank.cross(scan, i, k)):
        bank.widen(i, k)
    target["rival_hits"], target["rival_score"], target["rival_t"] = 1, 0.0, scan.t


@routine
def _loosen(bank: Bank, scan: Scan, i: int, k: int) -> None:
    """Make column k the incumbent after a jump in the states that the reading depends on, and in no
    others. What has been learned of the sensors stands."""
    belief, sensor = bank.belief, bank.sensors[scan.sensor]
    copy_track(belief, k, i)
    bank.owner[k], target = bank.owner[i], bank.targets[bank.owner[i]]
    target["aligning"][RIVAL], sums = target["aligning"][INCUMBENT], target["alignment"]
    for entry in range(sums.shape[1]):
        sums[RIVAL, entry] = sums[INCUMBENT, entry]
    for c in range(sensor.size):
        row = sensor.components[c]["row"]
        slopes, steepness = belief.innovation.jacobian[row, :, i], 1e-300
        for slope in slopes:
            steepness += slope * slope
        miss = min(bank.fit[0, i], 1e12) * belief.innovation.spread[c, i] ** 2
        for read, a in enumerate(sensor.mapping):
            if a >= 0 and a not in belief.errors:
                added = miss * (slopes[read] / steepness) ** 2
                belief.covariance[a, a, k] += min(added, 1.0) if belief.wraps[a] else added
    belief.adopt(k, k + 1)


@routine
def _widen(bank: Bank, i: int, k: int) -> None:
    """Make column k the incumbent, as unsure as the reading shows it to be."""
    belief, covariance = bank.belief, bank.belief.covariance
    copy_track(belief, k, i)
    for a in range(len(covariance)):
        scale = math.sqrt(min(bank.fit[0, i], 1e12))
        if belief.wraps[a]:
            scale = max(min(scale, 1 / math.sqrt(covariance[a, a, k])), 1.0)
        for b in range(len(covariance)):
            covariance[a, b, k] *= scale
            covariance[b, a, k] *= scale
    forget_errors(belief, k)
    belief.adopt(k, k + 1)
    if bank.aligns:
        bank.owner[k] = bank.owner[i]
        covariance[bank.heading, bank.heading, k] += 1.0
        begin(bank, k, RIVAL)


@routine
def _has_slipped(bank: Bank, scan: Scan, i: int, j: int) -> bool:
    """Whether the fixes are drawing away from the odometry, at a speed that the vehicle has."""
    belief, target = bank.belief, bank.targets[bank.owner[i]]
    origin, spare = target["origin"], belief.count
    if not (0 < target["rival_hits"] <= SOON and target["rival_learning"]):
        return False
    slack = SUSPECT * math.sqrt(_locate(bank, scan, spare, j) + origin[SPREAD])
    moved = math.hypot(belief.mean[0, spare] - origin[0], belief.mean[1, spare] - origin[1])
    reach = bank.steering.table[bank.owner[i], FASTEST] * (scan.t - target["rival_t"])
    return moved < reach + slack and bank.fit[0, i] > PARTING**2 * origin[FIRST_FIT]


@routine
def _hear(bank: Bank, scan: Scan, i: int, j: int) -> bool:
    """Score a rival on a reading. Returns whether it fits."""
    target, k = bank.targets[bank.owner[i]], bank.rival[i]
    if target["rival_learning"]:
        if not bank.sensors[scan.sensor].locates:
            return True
        if len(bank.velocity):
            _learn_velocity(bank, scan, i, j)
        elif not _learn_heading(bank, scan, i, j):
            return False
        gain = min(bank.fit[0, i], SURPRISE**2) / 2 - len(bank.belief.position) - 1
    elif not rival_believes(bank, i, k):
        return False
    else:
        # A rejected reading counts fully against the incumbent, however tight its gate.
        gain = bank.fit[1, k] - bank.fit[1, i] + JUMP * (bank.verdict[j] == REJECTED)
        if len(bank.sensors[scan.sensor].region):
            gain = min(gain, DISSENT if bank.verdict[j] != FORESEEN else -1.0)
    target["rival_hits"] += 1
    target["rival_score"] = max(target["rival_score"] + gain, 0.0)
    return True


@subroutine
def _learn_velocity(bank: Bank, scan: Scan, i: int, j: int) -> None:
    target, k = bank.targets[bank.owner[i]], bank.rival[i]
    if scan.t > target["rival_t"]:
        _locate(bank, scan, k, j)
        difference(bank, bank.belief, k, target["origin"], scan.t - target["rival_t"])
        target["rival_learning"] = 0


@subroutine
def _learn_heading(bank: Bank, scan: Scan, i: int, j: int) -> bool:
    """Until it has driven far enough to tell, a rival only reckons, and compares distances."""
    belief, target, k, h = bank.belief, bank.targets[bank.owner[i]], bank.rival[i], bank.heading
    mean, origin, spare = belief.mean, target["origin"], belief.count
    variance = _locate(bank, scan, spare, j) + origin[SPREAD]
    u, v = mean[0, k] - origin[0], mean[1, k] - origin[1]
    x, y = mean[0, spare] - origin[0], mean[1, spare] - origin[1]
    reckoned, read, slack = math.hypot(u, v), math.hypot(x, y), SURPRISE * math.sqrt(variance)
    if abs(read - reckoned) > slack + reckoned / 3:
        return False
    if min(read, reckoned) > slack:
        heading = wrap(mean[h, k] + math.atan2(y, x) - math.atan2(v, u))
        copy_track(belief, k, spare)
        mean[h, k], belief.covariance[h, h, k] = heading, 2 * variance / reckoned**2 + 1e-4
        target["rival_learning"] = 0
        belief.adopt(k, k + 1)
    return True


@subroutine
def _has_had_its_chance(bank: Bank, i: int) -> bool:
    """Whether a rival is by now about as sure as the incumbent, and so can hardly gain on it."""
    target, covariance, k = bank.targets[bank.owner[i]], bank.belief.covariance, bank.rival[i]
    if target["rival_learning"]:
        return False
    for a in range(len(covariance) if target["rival_hits"] < LONGEST else 0):
        if covariance[a, a, k] > 1.5 * covariance[a, a, i]:
            return False
    return target["rival_hits"] >= PATIENCE


@subroutine
def _promote(bank: Bank, scan: Scan, i: int, j: int) -> None:
    target = bank.targets[bank.owner[i]]
    copy_track(bank.belief, i, bank.rival[i])
    target["aligning"][INCUMBENT], sums = target["aligning"][RIVAL], target["alignment"]
    for k in range(sums.shape[1]):
        sums[INCUMBENT, k] = sums[RIVAL, k]
    if target["rival_learning"] and bank.sensors[scan.sensor].locates:
        _locate(bank, scan, i, j)
        target["untested"] = 1
    bank.outliers -= bank.verdict[j] == REJECTED
    bank.verdict[j], target["hits"], target["rival_hits"] = FORESEEN, target["rival_hits"], 0
    bank.recoveries += 1
