"""The particles that a filter starts with, from the config or from a first measurement."""

import math
from collections.abc import Mapping

import numpy as np

from tracker.arrays import Floats
from tracker.models.motion.base import Motion, Switching
from tracker.models.sensors.base import Measurement, Sensor
from tracker.models.sensors.bearing import Bearing
from tracker.models.sensors.landmarks import Landmarks
from tracker.models.sensors.observer import Observer

REACH = 1000.0
"""How far away a target may be, if neither the reading nor the sensors' layout gives a scale."""


class Prior:
    """Draws `count` states, (states, count), placed in the world."""

    def __init__(self, motion: Motion, sensors: Mapping[str, Sensor], count: int) -> None:
        self._motion, self._count = motion, count
        places = [(s.pose.x, s.pose.y) for s in sensors.values() if isinstance(s, Observer)]
        self._reach = (math.hypot(*np.ptp(places, axis=0)) if places else 0.0) or REACH

    def around(self, known: Mapping[str, float], random: np.random.Generator) -> Floats:
        """Spread by `motion.initial` about the known states, and about zero for the others.

        An angle that is not known may be anything, and `mode` is the probability of mode 1.
        """
        motion, count = self._motion, self._count
        columns = np.empty((len(motion.names), count))
        spreads = motion.by_state(motion.initial, 1.0)
        for row, name, spread in zip(columns, motion.names, spreads, strict=True):
            if name in motion.angles and name not in known:
                row[:] = random.uniform(-math.pi, math.pi, count)
            else:
                row[:] = random.normal(known.get(name, 0.0), spread, count)
        if isinstance(motion, Switching):
            columns[-1] = random.random(count) < known.get(motion.names[-1], 0.0)
        return columns

    def given(
        self,
        sensor: Observer,
        measurement: Measurement,
        known: Mapping[str, float],
        random: np.random.Generator,
    ) -> tuple[Floats, bool]:
        """States that might have given the measurement's first usable row, and whether they already
        hold all that it says."""
        motion, count = self._motion, self._count
        row, pose = next(sensor.looks(measurement))
        reading, spread = measurement.values[:, row], motion.initial.get("position")
        direct = {c: reading[k] for k, c in enumerate(sensor.measured) if c in sensor.optional}
        direct = {name: value for name, value in direct.items() if name not in measurement.absent}
        columns = self.around({**direct, **known}, random)
        if isinstance(sensor, Landmarks):
            distance = sensor.distance(reading)
            ranges, bearings = (
                random.normal(
                    value, sensor.noise[c] + sensor.noise_growth.get(c, 0) * distance, count
                )
                for c, value in zip(sensor.measured, reading, strict=False)
            )
            headings = columns[motion.names.index("heading")]
            columns[:2] = sensor.viewpoints(ranges, bearings, headings, pose)
            return columns, True
        normal = random.standard_normal((2, count))
        if not sensor.locates:
            spread = spread or sensor.distance(reading) or self._reach
            if aimed := isinstance(sensor, Bearing):  # turn them all onto the line of sight
                tails = sensor.tails
                errors = random.standard_t(tails, count) if tails else random.standard_normal(count)
                angles = pose[2] + reading[0] + sensor.noise["bearing"] * errors
                normal = np.hypot(*normal) * np.array([np.cos(angles), np.sin(angles)])
            columns[:2] = np.array(pose[:2])[:, None] + spread * normal
            return columns, aimed
        x, y, xx, xy, yy = position(sensor, measurement, row)
        variances, axes = np.linalg.eigh([[xx, xy], [xy, yy]])
        spreads = spread or np.sqrt(np.abs(variances))
        columns[:2] = np.array([[x], [y]]) + (axes * spreads) @ normal
        return columns, spread is None


def position(sensor: Observer, measurement: Measurement, row: int) -> list[float]:
    """Where one row puts the target: x, y, and their covariance as xx, xy, yy."""
    places = np.zeros((measurement.values.shape[1], 5))
    sensor.locate(measurement, places)
    return places[row].tolist()
