"""A sensor model tied to one state layout: which rows it reads and which columns count."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Reals, Records
from tracker.errors import TrackerError
from tracker.models.sensors.base import Measurement, Place
from tracker.models.sensors.observer import Observer
from tracker.numerics import kernel
from tracker.numerics.functions import log, log_peak, wrap

CHANNEL = np.dtype(
    [
        ("row", np.int64),  # in `Measurement.values`, and in what the model expects
        ("angle", np.bool_),
        ("noise", np.float64),
        ("growth", np.float64),
        ("middle", np.float64),  # of the field of view
        ("width", np.float64),  # of the field of view; infinite if unbounded
        ("span", np.float64),  # over which clutter spreads
    ],
    align=True,
)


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
        self.sensor = sensor
        self.where = np.array([names.index(s) if s in names else -1 for s in sensor.reads])
        self.tails = sensor.tails or 0.0
        self._usable = [c for c in sensor.measured if set(sensor.optional.get(c, ())) <= set(names)]
        self._channels: dict[tuple[str, ...], Records] = {}

    def channels(self, measurement: Measurement) -> Records:
        """A `CHANNEL` for each column that the measurement holds and the state can explain."""
        absent = measurement.absent
        if absent not in self._channels:
            rows = [self._channel(column) for column in self._usable if column not in absent]
            self._channels[absent] = np.array(rows, CHANNEL)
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
        _weigh(expected, seen.reading, seen.channels, seen.distance, self.tails, log_weight)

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


@kernel
def _weigh(
    expected: Reals,
    reading: Floats,
    channels: Records,
    distance: float,
    tails: float,
    log_weight: Reals,
) -> None:
    """Gaussian log densities, or Student's t if `tails` is positive, independent by column."""
    real = log_weight.dtype.type
    for channel in channels:
        row, angle = expected[channel.row], channel.angle
        sigma = channel.noise + channel.growth * distance
        z = real(wrap(reading[channel.row]) if angle else reading[channel.row])
        peak = real(log_peak(tails) - math.log(sigma))
        if tails > 0:
            power, precision = real((tails + 1) / 2), real(1 / (sigma * sigma * tails))
            for i in range(len(log_weight)):
                r = wrap(z - row[i]) if angle else z - row[i]
                log_weight[i] += peak - power * log(real(1) + r * r * precision)
        else:
            precision = real(0.5 / (sigma * sigma))
            for i in range(len(log_weight)):
                r = wrap(z - row[i]) if angle else z - row[i]
                log_weight[i] += peak - r * r * precision
