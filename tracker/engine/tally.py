"""Counts of what a sensor has sent in this run, by which a misreading is noticed."""

import math

import numpy as np

from tracker.arrays import Floats
from tracker.jit import kernel, subroutine
from tracker.jit.bundles import Bundle
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Sensor
from tracker.numerics.functions import wrap
from tracker.readings.measurement import Measurement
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

    def __init__(self, sensor: Sensor) -> None:
        super().__init__(angle=-1)
        if isinstance(sensor, Observer):
            for column in [column for column in sensor.measured if column in sensor.angles][:1]:
                self.angle, self.slack = sensor.columns.index(column), 4 * sensor.noise[column]
                self.middle, self.width = sensor.extent(column)

    @staticmethod
    def warm_up() -> None:
        _count(Tally(Sensor(type="")), 0.0, np.zeros((1, 0)), 0, False)

    def add(self, m: Measurement) -> None:
        _count(self, m.t, m.values, m.values.shape[1], m.target is not None)

    def status(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in COUNTS}

    def restore(self, counts: dict[str, int], t: float) -> None:
        """What `counts` lacks starts from zero."""
        self.t = t
        for name in COUNTS:
            setattr(self, name, counts.get(name, 0))


@subroutine
def count_readings(tally: Tally, t: float, values: Floats, rows: int, named: bool) -> None:
    tally.messages, tally.sweeps = tally.messages + 1, tally.sweeps + (rows > 0)
    tally.rows, tally.named = tally.rows + rows, tally.named + rows * named
    for j in range(rows if tally.angle >= 0 else 0):
        angle, slack = values[tally.angle, j], tally.slack
        seen = abs(wrap(angle - tally.middle)) <= tally.width / 2 + slack
        tally.stray_angles += not (seen and -math.pi - slack <= angle <= math.tau + slack)
    # Such a float is sent in full, or has been printed with the fewest digits that give it back.
    rounded = UNIX < t < 8 * UNIX and abs(t - tally.t) <= ROUNDED_STEP and not (t % 64 and t % 100)
    tally.rounded_times, tally.t = tally.rounded_times + (t == tally.t) if rounded else 0, t


@kernel
def _count(tally: Tally, t: float, values: Floats, rows: int, named: bool) -> None:
    count_readings(tally, t, values, rows, named)
