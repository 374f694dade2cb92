"""Counts of what a sensor has sent in this run, by which a misreading is noticed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tracker.arrays import Vector
from tracker.jit import routine
from tracker.jit.bundles import Bundle
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Role, Sensor
from tracker.models.sensing.steering import LASTS, NO_PACE, OUTAGES, keep_pace
from tracker.numerics.functions import wrap
from tracker.readings.scan import UNNAMED, Scan
from tracker.tables.times import UNIX

COUNTS = "messages", "sweeps", "rows", "named", "stray_angles", "rounded_times"
ROUNDED_STEP = 256.0
"""Seconds: the longest step of a Unix time in a 32-bit float."""


class Tally(Bundle):
    messages: int
    sweeps: int
    """The messages that hold any row."""
    rows: int
    named: int
    """The rows that name their target."""
    stray_angles: int
    """The rows whose angle is outside the field of view, or is not one of −π…π or 0…2π."""
    rounded_times: int
    """The messages that repeat a time, for as long as all times could be 32-bit Unix times."""
    t: float

    angle: int
    """The row of the values that holds an angle, or −1."""
    middle: float
    width: float
    """Of the field of view."""
    slack: float
    """For noise."""
    label: int
    """The row of the values that holds a label, or −1."""
    unknown_labels: int
    """In all runs."""
    pace: Vector
    """Of a sensor that steers, and otherwise empty…"""
    timeout: float
    """…and its `timeout`, or 0."""

    def __init__(self, sensor: Sensor) -> None:
        super().__init__(angle=-1, label=sensor.columns.index(sensor.label) if sensor.label else -1)
        self.pace = np.zeros(len(NO_PACE) * (Role.STEER in sensor.roles))
        self.timeout = getattr(sensor, "timeout", None) or 0.0 if len(self.pace) else 0.0
        if isinstance(sensor, Observer):
            for column in [column for column in sensor.measured if column in sensor.angles][:1]:
                self.angle, self.slack = sensor.columns.index(column), 4 * sensor.noise[column]
                self.middle, self.width = sensor.extent(column)

    def status(self) -> dict[str, Any]:
        readings = {name: getattr(self, name) for name in COUNTS}
        if not len(self.pace):
            return {"readings": readings}
        lasts = {"timeout": float(self.pace[LASTS])} if self.pace[LASTS] < math.inf else {}
        return {"readings": readings | {"outages": int(self.pace[OUTAGES])}, **lasts}

    def restore(self, counts: dict[str, int], t: float, pace: Sequence[float]) -> None:
        """What `counts` lacks starts from zero."""
        self.t, self.pace[:] = t, (pace or NO_PACE)[: len(self.pace)]
        for name in COUNTS:
            setattr(self, name, counts.get(name, 0))


@routine
def count_readings(tally: Tally, scan: Scan) -> None:
    t, values, rows, named = scan.t, scan.values, scan.rows, scan.naming != UNNAMED
    if rows and len(tally.pace):
        keep_pace(tally.pace, tally.timeout, t)
    for j in range(rows if tally.label >= 0 else 0):
        tally.unknown_labels += values[tally.label, j] < 0
    tally.messages, tally.sweeps = tally.messages + 1, tally.sweeps + (rows > 0)
    tally.rows, tally.named = tally.rows + rows, tally.named + rows * named
    for j in range(rows if tally.angle >= 0 else 0):
        angle, slack = values[tally.angle, j], tally.slack
        seen = abs(wrap(angle - tally.middle)) <= tally.width / 2 + slack
        tally.stray_angles += not (seen and -math.pi - slack <= angle <= math.tau + slack)
    # Such a float is sent in full, or has been printed with the fewest digits that give it back.
    rounded = UNIX < t < 8 * UNIX and abs(t - tally.t) <= ROUNDED_STEP and not (t % 64 and t % 100)
    tally.rounded_times, tally.t = tally.rounded_times + (t == tally.t) if rounded else 0, t
