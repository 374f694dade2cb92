"""What virtual sensors share.

A virtual sensor turns messages into readings of something that no sensor measures. It has no motion
model, so later messages say nothing about earlier readings. Its estimate has the columns NAME and
var_NAME for each quantity.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.estimators.base import Estimator, Progress, Smoothed
from tracker.readings.measurement import Measurement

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

    lasts: float = math.inf
    """Seconds for which a reading stands, if no message follows it."""

    def smooth(
        self, measurements: Sequence[Measurement], times: Floats | None, progress: Progress
    ) -> Smoothed:
        """The reading at each message. A time between messages gets the one before, `coasting`."""
        columns: dict[str, list[Any]] = {column: [] for column in self.estimate()}
        heard, spoke = np.zeros(len(measurements)), np.zeros(len(measurements), bool)
        for index, measurement in enumerate(measurements):
            self.step(measurement)
            estimate = self.estimate()
            heard[index], spoke[index] = measurement.t, bool(estimate["status"])
            for column, cells in estimate.items():
                columns[column] += cells
            if index % 1000 == 0:
                progress(index / len(measurements))

        times = np.unique(heard) if times is None else times
        latest = np.searchsorted(heard, times + SAME_TIME, side="right") - 1
        times, latest = times[latest >= 0], latest[latest >= 0]
        age = times - heard[latest]
        stands = spoke[latest] & (age <= self.lasts)
        chosen = (np.cumsum(spoke) - 1)[latest[stands]]
        rows = {column: np.array(cells)[chosen] for column, cells in columns.items()}
        held = age[stands] > SAME_TIME
        rows["status"] = np.where(held, "coasting", "confirmed")
        rows["detection"] = np.where(held, -1, rows["detection"]).astype(int)
        return Smoothed({"t": times[stands], **rows})
