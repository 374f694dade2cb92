"""What a moving sensor rides on: its pose and velocity at each message, and their uncertainty.

A range rate is relative to the sensor, so the sensor's velocity along the line of sight is added to
it. What is uncertain in the pose and velocity goes into the scan's `variance`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Indices, Vector
from tracker.geometry.attitude import axes_of, direction
from tracker.geometry.trail import Trail, estimate, record
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.readings.measurement import Place
from tracker.readings.scan import Scan

X, Y, HEADING, VX, VY, Z = range(6)
OTHER, ANGLE, RANGE, AXIS = range(4)
"""The kinds of column, by how an error in the pose bears on them."""
VAGUEST = 1e30


class Ride(NamedTuple):
    """A sensor's pose and velocity as a tracker gives them. Variances are for each axis."""

    pose: Place
    velocity: tuple[float, float]
    place_variance: float
    heading_variance: float
    rate_variance: float


class Platform(Bundle):
    sent: Vector
    """The sensor's `pose_keys` in the message in hand, with NaN for what it lacks."""
    fixed: Vector
    """The config's pose."""
    position: Trail
    heading: Trail
    tilt: Vector
    """The last z, pitch and roll, which hold until others come. Empty for a planar sensor."""
    tilted: bool
    """Whether any message has sent one of those."""
    kinds: Indices
    rate: int
    """The row of a range rate that needs compensating, or −1. Its angles are in the rows from 1."""
    bearing_noise: float

    last: Vector
    """The pose of the message that was accepted last, or else the config's."""
    place: Callable[[Scan], None]
    """Give a calibrated scan its pose and variances, and compensate its range rate."""
    remember: Callable[[Scan], None]
    """Keep what was `sent`, since its message was accepted."""

    def __init__(
        self, sent: Vector, fixed: Place, kinds: Sequence[int], rate: int, bearing_noise: float
    ) -> None:
        super().__init__(position=Trail(angle=False), heading=Trail(angle=True), sent=sent)
        self.fixed, self.last = np.array([fixed, fixed])
        self.tilt, self.kinds = self.fixed[3:].copy(), np.array(kinds, np.int64)
        self.rate, self.bearing_noise = rate, bearing_noise
        self.defer(place=_place, remember=_remember)

    def carry(self, scan: Scan, ride: Ride) -> None:
        """As `place`, for a pose that is known in full."""
        position = self.position
        scan.pose[: len(ride.pose)], position.rate[:2] = ride.pose, ride.velocity
        position.place_variance, position.rate_variance = ride.place_variance, ride.rate_variance
        self.heading.place_variance = ride.heading_variance
        allow_for(self, scan)

    def snapshot(self) -> list[Any]:
        return [self.position.snapshot(), self.heading.snapshot(), self.tilt.tolist() * self.tilted]

    def restore(self, state: list[Any]) -> None:
        self.position.restore(state and state[0])
        self.heading.restore(state and state[1])
        self.tilted = any(state[2:])
        self.tilt[:] = state[2] if self.tilted else self.fixed[3:]
        self.last[:] = self.fixed


@subroutine
def has_moved(platform: Platform) -> bool:
    return platform.position.count > 0 or platform.heading.count > 0 or platform.tilted


@subroutine
def _take_reports(platform: Platform) -> None:
    """An axis that is not sent with the other keeps its last value."""
    sent, trail = platform.sent, platform.position
    for axis in (X, Y):
        last = trail.changes[0, 1 + axis] if trail.count else platform.fixed[axis]
        alone = math.isnan(sent[axis]) and not math.isnan(sent[1 - axis])
        trail.report[axis] = last if alone else sent[axis]
    platform.heading.report[0] = sent[HEADING]


@routine
def _remember(platform: Platform, scan: Scan) -> None:
    for k in range(len(platform.last)):
        platform.last[k] = scan.pose[k]
    _take_reports(platform)
    record(platform.position, scan.t)
    record(platform.heading, scan.t)
    for k in range(len(platform.tilt)):
        if not math.isnan(platform.sent[Z + k]):
            platform.tilt[k], platform.tilted = platform.sent[Z + k], True


@routine
def _place(platform: Platform, scan: Scan) -> None:
    sent, position, heading, row = platform.sent, platform.position, platform.heading, platform.rate
    doppler = row >= 0 and not scan.absent >> row & 1
    _take_reports(platform)
    for axis in (X, Y):
        position.place[axis] = platform.fixed[axis]
        position.rate[axis] = 0.0 if math.isnan(sent[VX + axis]) else sent[VX + axis]
    position.place_variance = position.rate_variance = 0.0
    if position.count or not math.isnan(position.report[0]):
        position.rate_variance = math.inf if math.isnan(sent[VX]) and math.isnan(sent[VY]) else 0.0
        estimate(position, scan.t, doppler)
    # A sensor that stands and repeats a heading has been turned in steps.
    stands = position.rate_variance == 0 and position.rate[X] == 0 and position.rate[Y] == 0
    heading.place_variance, heading.rate_variance = 0.0, math.inf
    heading.place[0] = platform.fixed[HEADING] if math.isnan(sent[HEADING]) else sent[HEADING]
    if heading.count and (math.isnan(sent[HEADING]) or not stands):
        estimate(heading, scan.t, False)
    scan.pose[X] = position.place[X]
    scan.pose[Y] = position.place[Y]
    scan.pose[HEADING] = heading.place[0]
    for k in range(len(platform.tilt)):
        scan.pose[3 + k] = platform.tilt[k] if math.isnan(sent[Z + k]) else sent[Z + k]
    allow_for(platform, scan)


@routine
def allow_for(platform: Platform, scan: Scan) -> None:
    """Take the platform's velocity out of a scan's range rate, and add its uncertainty."""
    for c in range(scan.columns):
        scan.variance[c] = 0.0
    if platform.rate >= 0 and not scan.absent >> platform.rate & 1:
        _compensate(platform, scan)
    if platform.position.place_variance or platform.heading.place_variance:
        _widen(platform, scan)


@subroutine
def _compensate(platform: Platform, scan: Scan) -> None:
    trail, rates, worst = platform.position, scan.values[platform.rate], 0.0
    if trail.rate_variance == math.inf:
        # Until its pose has changed, only the range rates hint at how far it may have gone.
        for j in range(scan.rows if trail.count == 1 else 0):
            worst = max(worst, abs(rates[j] * (scan.t - trail.changes[0, 0])))
        if trail.place[X] == trail.changes[0, 1] and trail.place[Y] == trail.changes[0, 2]:
            trail.place_variance = (
                worst * worst * (trail.waited + 1)
            )  # the error does not average out
        scan.absent |= 1 << platform.rate
        return
    axes = axes_of(scan.pose[HEADING], scan.pose[4], scan.pose[5])
    for j in range(scan.rows):
        bearing, elevation = scan.values[1, j], scan.values[2, j] if len(platform.tilt) else 0.0
        if platform.kinds[0] == AXIS:  # those rows are y and z
            x, y = scan.values[0, j], bearing
            bearing, elevation = math.atan2(y, x), math.atan2(elevation, math.hypot(x, y))
        c, s, _ = direction(axes, bearing, elevation)
        rates[j] += trail.rate[X] * c + trail.rate[Y] * s
        worst = max(worst, abs(trail.rate[Y] * c - trail.rate[X] * s))
    turned = platform.bearing_noise**2 + platform.heading.place_variance
    scan.variance[platform.rate] = min(trail.rate_variance + worst * worst * turned, VAGUEST)


@subroutine
def _widen(platform: Platform, scan: Scan) -> None:
    """Add the pose's variances, as they bear on a detection at the scan's usual distance."""
    kinds, logs, ranged = platform.kinds, 0.0, False
    for j in range(scan.rows):
        squared = 1e-12
        for c in range(scan.columns):
            squared += scan.values[c, j] ** 2 if kinds[c] >= RANGE else 0.0
            ranged |= kinds[c] >= RANGE
        logs += math.log(squared)
    squared = math.exp(logs / max(scan.rows, 1))
    moved, turned = platform.position.place_variance, platform.heading.place_variance
    for c in range(scan.columns):
        if kinds[c] == ANGLE:
            scan.variance[c] = min(turned + ranged * moved / squared, math.pi**2)
        elif kinds[c] != OTHER:
            scan.variance[c] = min(moved + (kinds[c] == AXIS) * turned * squared, VAGUEST)
