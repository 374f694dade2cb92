"""A sensor model tied to one state layout: which rows it reads and which columns count."""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, Reals, Records
from tracker.errors import TrackerError
from tracker.models.observer import Observer
from tracker.models.sensor import Measurement
from tracker.numerics import kernel
from tracker.numerics.functions import log, wrap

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

    def weigh(
        self,
        state: Reals,
        measurement: Measurement,
        expected: Reals,
        log_weight: Reals,
        origin: tuple[float, float] = (0.0, 0.0),
    ) -> int:
        """Add the log-likelihood of the measurement to each state's `log_weight`.

        Every row is taken to be of the one target. Positions in `state` count from `origin`, and
        `expected` is scratch space. Returns the last row used, or −1 if there was none.
        """
        sensor, channels, count, row = self.sensor, self.channels(measurement), len(log_weight), -1
        for row, pose in sensor.looks(measurement):
            reading = measurement.values[:, row].copy()
            distance = sensor.distance(reading)
            reading, pose = sensor.recentred(reading, pose, *origin)
            sensor.observe(state, count, self.where, pose, expected)
            _weigh(expected, reading, channels, distance, self.tails, log_weight)
        return row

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
        if tails > 0:
            power, precision = real((tails + 1) / 2), real(1 / (sigma * sigma * tails))
            gammas = math.lgamma((tails + 1) / 2) - math.lgamma(tails / 2)
            peak = real(gammas - math.log(sigma * math.sqrt(tails * math.pi)))
            for i in range(len(log_weight)):
                r = wrap(z - row[i]) if angle else z - row[i]
                log_weight[i] += peak - power * log(real(1) + r * r * precision)
        else:
            precision = real(0.5 / (sigma * sigma))
            peak = real(-math.log(sigma * math.sqrt(2 * math.pi)))
            for i in range(len(log_weight)):
                r = wrap(z - row[i]) if angle else z - row[i]
                log_weight[i] += peak - r * r * precision
