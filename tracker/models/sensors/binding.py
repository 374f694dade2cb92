"""A sensor model tied to one state layout: which rows it reads and which columns count."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from tracker.arrays import Floats, Ints, Reals, Records
from tracker.errors import TrackerError
from tracker.geometry.state_space import StateSpace
from tracker.models.sensors.base import Measurement, Place, Role, Sensor
from tracker.models.sensors.conversion import Converted, convert
from tracker.models.sensors.noise import COMPONENT, add_log_likelihood
from tracker.models.sensors.observer import Observer


class Sighting(NamedTuple):
    """One row of a measurement, taken to be of the one target."""

    reading: Floats
    channels: Records
    distance: float
    pose: Place


class Binding:
    """How the sensor called `name` bears on a state whose rows are `names`."""

    def __init__(self, name: str, sensor: Observer, names: Sequence[str]) -> None:
        extra = {state for states in sensor.optional.values() for state in states}
        if lacking := [s for s in sensor.reads if s not in names and s not in extra]:
            raise TrackerError(
                f"the sensor {name!r} needs the state {lacking[0]!r}, "
                f"but the tracker's states are {', '.join(names)}"
            )
        self.sensor, self.space = sensor, StateSpace(tuple(names))
        self.where = self.space.rows(sensor.reads)
        self.tails = sensor.tails or 0.0
        self._usable = [c for c in sensor.measured if set(sensor.optional.get(c, ())) <= set(names)]
        self._channels: dict[tuple[str, ...], Records] = {}

    def channels(self, measurement: Measurement) -> Records:
        """A `COMPONENT` for each column that the measurement holds and the state can explain."""
        absent = measurement.absent
        if absent not in self._channels:
            rows = [self._channel(column) for column in self._usable if column not in absent]
            self._channels[absent] = np.array(rows, COMPONENT)
        return self._channels[absent]

    def sighting(
        self,
        measurement: Measurement,
        row: int,
        pose: Place,
        origin: tuple[float, float] = (0.0, 0.0),
    ) -> Sighting:
        """One of the sensor's `looks`, for states whose positions count from `origin`."""
        reading = measurement.values[:, row].copy()
        distance = float(self.sensor.distance(reading))
        reading, pose = self.sensor.recentred(reading, pose, *origin)
        return Sighting(reading, self.channels(measurement), distance, pose)

    def weigh(self, state: Reals, seen: Sighting, expected: Reals, log_weight: Reals) -> None:
        """Add a reading's log-likelihood to each state's `log_weight`. `expected` is scratch."""
        self.sensor.observe(state, len(log_weight), self.where, seen.pose, expected)
        add_log_likelihood(
            expected, seen.reading, seen.channels, seen.distance, self.tails, log_weight
        )

    def convert(self, measurement: Measurement, rows: Ints, into: Converted) -> None:
        """Start every state that these rows measure. The sensor has the role `INITIATE`."""
        convert(self.sensor, self.space, self.channels(measurement), measurement, rows, into)

    def _channel(self, column: str) -> tuple[object, ...]:
        sensor = self.sensor
        angle, noise = column in sensor.angles, sensor.noise[column]
        middle, width = sensor.extent(column)
        growth = sensor.noise_growth.get(column, 0.0)
        return (
            sensor.measured.index(column),
            angle,
            noise,
            growth,
            middle,
            width,
            sensor.span(column),
        )


def bind(sensors: Mapping[str, Sensor], names: Sequence[str], estimator: str) -> dict[str, Binding]:
    """A binding for each sensor that predicts its readings. Any other has to steer."""
    for name, sensor in sensors.items():
        if not sensor.roles & (Role.PREDICT | Role.STEER):
            raise TrackerError(
                f"{estimator} cannot use the {sensor.type} sensor {name!r}: "
                "list the others under `sensors`"
            )
    return {
        name: Binding(name, cast(Observer, sensor), names)
        for name, sensor in sensors.items()
        if Role.PREDICT in sensor.roles
    }
