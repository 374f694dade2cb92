"""What a measurement says of each cell: its log-likelihood there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, cast, runtime_checkable

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.errors import TrackerError
from tracker.estimators.grid.world import World
from tracker.maps.raster import Map
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.noise import deviation, log_peak
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Role, Sensor
from tracker.readings.measurement import Measurement, Place

GATE = 8.0
"""Standard deviations beyond which a reading is not believed."""
LOG_GATE = GATE**2 / 2
"""The same, as a fall in log-likelihood."""


@runtime_checkable
class NamesCells(Protocol):
    """A sensor whose reading is a cell's number, with the likelihoods of it and of others."""

    hit: float
    miss: float


@runtime_checkable
class ReadsMap(Protocol):
    """A sensor whose reading is compared with a map's value in each cell."""

    @property
    def chart(self) -> Map: ...

    @property
    def peak(self) -> float: ...

    def weigh(self, value: float, expected: Floats, out: Floats, *, add: bool) -> None: ...


class LogLikelihoods(NamedTuple):
    """Log-likelihoods of one measurement."""

    cells: Floats
    """(rows, columns), and −∞ or NaN at closed cells."""
    best: float
    """The greatest of them, or −∞ if the measurement fits no cell."""
    ideal: float
    """Of a perfect fit."""


class GridLikelihood:
    """The sensors of one tracker, tied to its world."""

    def __init__(self, world: World, sensors: Mapping[str, Sensor]) -> None:
        self._world = world
        self._weighers = {
            name: _weigher(name, sensor, world)
            for name, sensor in sensors.items()
            if Role.STEER not in sensor.roles
        }

    def warm_up(self, examples: Sequence[Measurement]) -> None:
        """Compile, and load what the maps need, at a time that each of them covers."""
        for example in examples:
            if weigher := self._weighers.get(example.sensor):
                t = weigher.first_time if isinstance(weigher, _Fields) else example.t
                self.evaluate(replace(example, t=t))

    def evaluate(self, measurement: Measurement) -> LogLikelihoods | None:
        """None if the measurement says nothing of where the target is."""
        logs = np.empty(self._world.open.size)
        ideal = self._weighers[measurement.sensor].weigh(measurement, logs)
        if ideal is None:
            return None
        cells, best = logs.reshape(self._world.open.shape), float(np.fmax.reduce(logs))
        if not (best > ideal - LOG_GATE or (math.isfinite(best) and _between_cells(cells, ideal))):
            best = -math.inf
        return LogLikelihoods(cells, best, ideal)


def _between_cells(cells: Floats, ideal: float) -> bool:
    """Whether a reading misses every centre only because the sensor is sharper than a cell."""
    row, column = divmod(int(np.nanargmax(cells)), cells.shape[1])
    near = cells[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
    sigmas = np.sqrt(2 * (ideal - near[np.isfinite(near)]))
    return bool(sigmas.min() < GATE + np.ptp(sigmas))


def _blank(world: World) -> Floats:
    """The log-likelihoods of a reading that says nothing."""
    return np.where(world.open, 0.0, -np.inf).ravel()


class _Cells:
    def __init__(self, sensor: NamesCells, world: World) -> None:
        self._count, self._blank = world.open.size, _blank(world)
        self._ring = world.x.loop and world.y.count == 1
        total = sensor.hit + sensor.miss * (int(world.open.sum()) - 1)
        self._hit = math.log(sensor.hit / total)
        self._miss = math.log(sensor.miss / total) if sensor.miss else -math.inf

    def weigh(self, measurement: Measurement, out: Floats) -> float | None:
        """Write each cell's log-likelihood. Returns that of a perfect fit."""
        readings = measurement.values[0].tolist()
        for index, reading in enumerate(readings):
            before = out if index else self._blank
            cell = 0 if self._ring and reading == self._count else int(reading)  # once round
            if not (reading.is_integer() and 0 <= cell < self._count):
                out.fill(-np.inf)
                break
            named = before[cell] + self._hit
            np.add(before, self._miss, out)
            out[cell] = named
        return self._hit * len(readings) if readings else None


class _Fields:
    def __init__(self, sensor: ReadsMap, world: World) -> None:
        self._sensor, self._chart = sensor, sensor.chart
        self.first_time = float(self._chart.times[0])
        places = world.places_on(self._chart)
        self._frame = lru_cache(4)(
            lambda frame: np.where(world.open, self._chart.sample(frame, *places), np.nan).ravel()
        )

    def weigh(self, measurement: Measurement, out: Floats) -> float | None:
        readings, frames = measurement.values[0].tolist(), self._chart.frames_at(measurement.t)
        if not (readings and frames):
            return None
        before, after, share = frames
        expected = self._frame(before)
        if share:
            expected = expected + share * (self._frame(after) - expected)
        for index, reading in enumerate(readings):
            self._sensor.weigh(reading, expected, out, add=index > 0)
        return self._sensor.peak * len(readings)


class _Still:
    """An observer of cells, which never move: what it expects changes only with its pose."""

    def __init__(self, sensor: Observer) -> None:
        self._sensor = sensor
        self._pose: Place | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sensor, name)

    def observe(
        self, state: Floats, count: int, where: Ints, pose: Place, expected: Floats
    ) -> None:
        if pose != self._pose or self._sensor.first_variance:  # which may mix what is expected
            self._sensor.observe(state, count, where, pose, expected)
            self._pose = pose


class _Observations:
    def __init__(self, name: str, sensor: Observer, world: World) -> None:
        if world.lonlat and {"range", "bearing"} & set(sensor.measured):
            raise TrackerError(
                f"the sensor {name!r} measures on a plane, and the grid is of longitude and "
                "latitude: project the map, or use a geodetic sensor"
            )
        # To a fix in degrees, cells of longitude and latitude lie on the plane about that fix.
        self._around = getattr(sensor, "around", None) if world.lonlat else None
        self._binding = Binding(name, sensor if self._around else _Still(sensor), ("x", "y"))  # type: ignore[arg-type]
        self._centres = np.array(np.meshgrid(world.x.centres, world.y.centres)).reshape(2, -1)
        self._expected = np.zeros((len(sensor.measured), world.open.size))
        self._blank = _blank(world)

    def weigh(self, measurement: Measurement, out: Floats) -> float | None:
        np.copyto(out, self._blank)
        ideal = None
        for row, pose in self._binding.sensor.looks(measurement):
            seen = self._binding.observation(measurement, row, pose)
            centres, reading = self._centres, measurement.values[:, row]
            if self._around:
                centres = self._around(reading, centres[1], centres[0])
            self._binding.weigh(centres, seen, self._expected, out)
            sigmas = deviation(seen.components, seen.distance)
            ideal = (ideal or 0.0) + float((log_peak(0.0) - np.log(sigmas)).sum())
        return ideal


def _weigher(name: str, sensor: Sensor, world: World) -> _Cells | _Fields | _Observations:
    if Role.PREDICT in sensor.roles:
        return _Observations(name, cast(Observer, sensor), world)
    if isinstance(sensor, NamesCells):
        return _Cells(sensor, world)
    if isinstance(sensor, ReadsMap):
        return _Fields(sensor, world)
    raise TrackerError(
        f"a grid cannot use the {sensor.type} sensor {name!r}: list the others under `sensors`"
    )
