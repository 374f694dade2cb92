"""What virtual sensors share.

A virtual sensor turns messages into readings of something that no sensor measures. It has no motion
model, so later messages say nothing about earlier readings. Its estimate has the columns NAME and
var_NAME for each quantity.
"""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, Vector
from tracker.errors import TrackerError
from tracker.estimators.base import Context, Estimator, Progress, Smoothed
from tracker.estimators.report import CONFIRMED, DETECTION, STATUS, Report
from tracker.jit import routine
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Loader

RESERVED = (
    *("t", "seq", "run", "sensor", "sensor_seq", "target", "tracker"),
    *("id", "status", "detection", "probability"),
)
SAME_TIME = 1e-6
"""Seconds. A time asked for may miss a message's by rounding."""


def quantity_columns(names: Sequence[str]) -> list[str]:
    """NAME and var_NAME for each name. Raises `TrackerError` for one that an estimate has."""
    columns = [column for name in names for column in (name, f"var_{name}")]
    for name in names:
        if name in RESERVED or columns.count(name) > 1:
            raise TrackerError(f"estimates already have a field {name!r}; rename that column")
    return columns


class VirtualSensor(Estimator):
    """An estimator whose best estimate with hindsight is the one that it gave live."""

    t: float
    reading: Vector
    """The value of each column…"""
    detection: int
    """…and the row of the scan that it is of, or −1 while there is no reading."""
    lasts: float
    """Seconds for which a reading stands, if no message follows it."""

    def __init__(self, columns: Sequence[str], context: Context) -> None:
        super().__init__(reading=np.zeros(len(columns)), detection=-1, describe=_describe)
        self._columns, self._sensors, self.lasts = columns, context.sensors, math.inf

    def new_report(self) -> Report:
        return Report(self._columns)

    def smooth(
        self, measurements: Sequence[Measurement], times: Floats | None, progress: Progress
    ) -> Smoothed:
        """The reading at each message. A time between messages gets the one before, `coasting`."""
        loader, table = Loader(self._sensors), np.zeros((len(measurements), len(self.reading)))
        heard, detections = np.zeros(len(measurements)), np.zeros(len(measurements), int)
        for index, measurement in enumerate(measurements):
            self.step(loader.load(measurement))
            heard[index], table[index], detections[index] = self.t, self.reading, self.detection
            if index % 1000 == 0:
                progress(index / len(measurements))

        times = np.unique(heard) if times is None else times
        latest = np.searchsorted(heard, times + SAME_TIME, side="right") - 1
        times, latest = times[latest >= 0], latest[latest >= 0]
        age = times - heard[latest]
        stands = (detections[latest] >= 0) & (age <= self.lasts)
        chosen, held = latest[stands], age[stands] > SAME_TIME
        rows = {"t": times[stands], "status": np.where(held, "coasting", "confirmed")}
        rows |= dict(zip(self._columns, table[chosen].T, strict=True))
        return Smoothed(rows | {"detection": np.where(held, -1, detections[chosen])})


@routine
def _describe(sensor: VirtualSensor, report: Report, column: int) -> int:
    report.integers[STATUS, column] = CONFIRMED
    report.integers[DETECTION, column] = sensor.detection
    for k in range(len(sensor.reading)):
        report.reals[k, column] = sensor.reading[k]
    return int(sensor.detection >= 0)
