"""Starting a target: where the config says, at its first detection, or amid the sensors."""

import math

from tracker.arrays import Vector
from tracker.estimators.kalman.belief import MEAN, STATED, VARIANCE, assume_prior, start
from tracker.estimators.kalman.named.alignment import begin
from tracker.estimators.kalman.named.bank import FORESEEN, INCUMBENT, Bank
from tracker.estimators.kalman.named.sightings import TIME
from tracker.jit import routine, subroutine
from tracker.readings.scan import Scan

FORGOTTEN = 1e10
"""A position this much vaguer than the noise, in variance, is best started afresh."""


@subroutine
def _begin(bank: Bank, i: int) -> None:
    target = bank.targets[bank.owner[i]]
    target["starts"], target["hits"], target["untested"] = target["starts"] + 1, 1, bank.unsure
    target["aligning"][INCUMBENT], target["origin"][TIME] = 0, -math.inf
    if bank.aligns and not bank.given[bank.heading]:
        begin(bank, i, INCUMBENT)


@routine
def assume_start(bank: Bank, i: int) -> None:
    """Fill a new target's column with the prior, which starts it if the config gives x and y."""
    assume_prior(bank.belief, i, i + 1)
    bank.belief.adopt(i, i + 1)
    if bank.given[0] and bank.given[min(len(bank.belief.position) - 1, 1)]:
        _begin(bank, i)


@routine
def initiate(bank: Bank, scan: Scan, count: int) -> None:
    """Start those of a batch that need it. A reading that gives a position is then used up."""
    belief, sensor = bank.belief, bank.sensors[scan.sensor]
    for i in range(count):
        target, j = bank.targets[bank.owner[i]], bank.reading[i]
        vague = belief.covariance[0, 0, i] > FORGOTTEN * sensor.components[0]["noise"] ** 2
        if target["starts"] and not (vague and sensor.locates):
            continue
        if sensor.locates or (len(bank.places) and not sensor.placeless):
            belief.births.detection[i] = j
            start(belief, sensor, scan, i, i + 1)
            if len(sensor.region):
                _spread_over(bank, sensor.region, i)
            elif not sensor.locates:
                _guess(bank, scan, i)
            if not target["starts"]:
                _impose_start(bank, i)
            belief.adopt(i, i + 1)
            _begin(bank, i)
        if sensor.locates:
            bank.verdict[j], target["rival_hits"] = FORESEEN, 0
        if sensor.locates or not target["starts"]:
            bank.reading[i] = -1


@subroutine
def _impose_start(bank: Bank, i: int) -> None:
    """A partial `start` sets the axes that it names."""
    belief = bank.belief
    for a in belief.position:
        if bank.given[a]:
            for b in range(len(belief.mean)):
                belief.covariance[a, b, i] = belief.covariance[b, a, i] = 0.0
            belief.mean[a, i] = belief.prior[MEAN, a]
            belief.covariance[a, a, i] = belief.prior[VARIANCE, a]


@subroutine
def _spread_over(bank: Bank, region: Vector, i: int) -> None:
    belief, axes = bank.belief, len(region) - 1
    for axis in range(axes):
        a = belief.position[axis]
        belief.mean[a, i] = region[axis]
        if not belief.prior[STATED, a]:
            belief.covariance[a, a, i] = region[axes] ** 2


@subroutine
def _guess(bank: Bank, scan: Scan, i: int) -> None:
    """With no position detected: amid the sensors, or along a lone one's line of sight."""
    belief, sensor, places = bank.belief, bank.sensors[scan.sensor], bank.places
    x = y = squares = count = 0.0
    for rank in range(len(places)):  # from this sensor, as it now stands
        stands = bank.sensors[rank].predicts and not bank.sensors[rank].placeless
        count += stands
        if rank != scan.sensor and stands:
            dx, dy = places[rank, 0] - sensor.pose[0], places[rank, 1] - sensor.pose[1]
            x, y, squares = x + dx, y + dy, squares + dx * dx + dy * dy
    x, y = x / count, y / count
    variance = squares / count - x * x - y * y
    if not variance > 0:
        reach, direction = max(10.0, math.sqrt(belief.prior[VARIANCE, 0])), sensor.pose[2]
        for c in range(sensor.size):
            if sensor.components[c]["angle"]:
                direction += scan.values[sensor.components[c]["row"], bank.reading[i]]
                break
        x, y, variance = reach * math.cos(direction), reach * math.sin(direction), reach * reach
    belief.mean[0, i], belief.mean[1, i] = sensor.pose[0] + x, sensor.pose[1] + y
    for a in range(0 if belief.prior[STATED, 0] else 2):
        belief.covariance[a, a, i] = variance
