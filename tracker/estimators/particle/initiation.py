"""The particles that a filter starts with, from the config or from a first measurement."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.geometry.attitude import axes_of, direction
from tracker.models.motion.base import Motion
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.conversion import Converted
from tracker.models.sensing.noise import deviation
from tracker.models.sensing.sensor import Role
from tracker.readings.measurement import Measurement, Place

REACH = 1000.0
"""How far away a target may be, if neither the reading nor the sensors' layout gives a scale."""
LOOSE = 5.0
"""Standard deviations of a reading over which particles spread, if it is still to be weighed."""


class Prior(NamedTuple):
    """What is believed before any measurement."""

    known: Mapping[str, float]
    """By state: its mean. `mode` is the probability of mode 1."""
    scale: float = 1.0
    """The standard deviation of a state that `motion.initial` says nothing of."""


class Initiator:
    """Draws `count` states, (states, count), placed in the world."""

    def __init__(self, motion: Motion, bindings: Mapping[str, Binding], count: int) -> None:
        self._motion, self._space, self._count = motion, motion.state_space, count
        places = [(b.sensor.pose.x, b.sensor.pose.y) for b in bindings.values()]
        self._reach = (math.hypot(*np.ptp(places, axis=0)) if places else 0.0) or REACH

    def around(self, prior: Prior, random: np.random.Generator) -> Floats:
        """Spread about the known states, and about zero for the others.

        An angle that is not known may be anything.
        """
        space, (mean, spread) = self._space, self._moments(prior)
        columns = np.empty((len(space), self._count))
        for row, name in enumerate(space.names):
            if name in space.angles and name not in prior.known:
                columns[row] = random.uniform(-math.pi, math.pi, self._count)
            else:
                columns[row] = random.normal(mean[row], spread[row], self._count)
        if self._motion.switches:
            columns[-1] = random.random(self._count) < mean[-1]
        return columns

    def given(
        self, binding: Binding, measurement: Measurement, prior: Prior, random: np.random.Generator
    ) -> tuple[Floats, bool]:
        """States that might have given the measurement's first usable row, and whether they already
        hold all that it says. Known states keep their prior."""
        columns = self.around(prior, random)
        kept = self._space.rows(name for name in prior.known if name in binding.sensor.reads)
        before = columns[kept]
        if Role.INITIATE in binding.sensor.roles:
            spread = self._motion.initial.get("position")
            rows, mean, covariance = self._converted(binding, measurement, prior)
            if spread:
                axes = np.flatnonzero(np.isin(rows, self._space.position))
                covariance[axes], covariance[:, axes] = 0.0, 0.0
                covariance[axes, axes] = spread**2
            used = not (spread or len(kept))
            loose = 1.0 if used or spread else LOOSE**2
            columns[rows] = _normal(mean, loose * covariance, self._count, random)
        else:
            used = self._place_vaguely(binding, measurement, columns, random) and not len(kept)
        columns[kept] = before
        return columns, used

    def differenced(
        self,
        binding: Binding,
        measurement: Measurement,
        columns: Floats,
        dt: float,
        random: np.random.Generator,
    ) -> Floats:
        """Two-point differencing: the posterior if nothing was known of the velocity.

        Each of `columns`, which have come `dt` seconds from the first reading, moves to a draw from
        the second, and its velocity changes by that move over `dt`.
        """
        space, (rows, mean, covariance) = self._space, self._converted(binding, measurement)
        drawn = dict(zip(rows, _normal(mean, covariance, self._count, random), strict=True))
        for axis, velocity in zip(space.position, space.derivative(1), strict=True):
            if axis in drawn:
                if velocity >= 0:
                    columns[velocity] += (drawn[axis] - columns[axis]) / dt
                columns[axis] = drawn[axis]
        return columns

    def place(self, binding: Binding, measurement: Measurement) -> list[float]:
        """The x and y at which a measurement's first usable row puts the target."""
        return self._converted(binding, measurement)[1][:2].tolist()

    def _moments(self, prior: Prior) -> tuple[Floats, Floats]:
        names, motion = self._space.names, self._motion
        scales = [1.0 if name in prior.known else prior.scale for name in names]
        spread = motion.by_state(motion.initial, math.nan)
        mean = np.array([prior.known.get(name, 0.0) for name in names], float)
        return mean, np.where(np.isnan(spread), scales, spread)

    def _converted(
        self, binding: Binding, measurement: Measurement, prior: Prior | None = None
    ) -> tuple[list[int], Floats, Floats]:
        """The rows of the states that the first usable row measures, and their moments."""
        mean, spread = self._moments(prior or Prior({}))
        into = Converted(mean[:, None].copy(), np.diag(spread**2)[..., None])
        binding.convert(measurement, np.array([next(binding.sensor.looks(measurement))[0]]), into)
        found, covariance = into.mean[:, 0], into.covariance[..., 0]
        changed = (found != mean) | ~np.isclose(np.diag(covariance), spread**2, 1e-9, 0)
        rows = [row for row in range(len(mean)) if row < 2 or changed[row]]
        return rows, found[rows], covariance[np.ix_(rows, rows)]

    def _place_vaguely(
        self,
        binding: Binding,
        measurement: Measurement,
        columns: Floats,
        random: np.random.Generator,
    ) -> bool:
        """Write positions for a reading that fixes none. Returns whether they hold all it says."""
        sensor, count, space = binding.sensor, self._count, self._space
        row, pose = next(sensor.looks(measurement))
        reading, components = measurement.values[:, row], binding.components(measurement, row)
        distance = sensor.distance(reading)
        shape, tails = (len(components), count), binding.tails
        errors = random.standard_t(tails, shape) if tails else random.standard_normal(shape)
        readings = reading[components["row"], None]
        readings = readings + deviation(components, distance)[:, None] * errors
        if viewpoints := getattr(sensor, "viewpoints", None):  # it rides on the target
            columns[:2] = viewpoints(*readings, columns[space.names.index("heading")], pose)
            return True
        normal = random.standard_normal((len(space.axes), count))
        if sensor.measured == ("range",) and _place_on_sphere(
            binding, pose, readings[0], normal, columns
        ):
            return True
        if len(region := sensor.region):
            spread = self._motion.initial.get("position") or region[-1]
            axes = len(region) - 1
            columns[space.position[:axes]] = region[:axes, None] + spread * normal[:axes]
            return False
        if aimed := sensor.measured == ("bearing",):  # turn them all onto the line of sight
            angles = pose[2] + readings[0]
            normal[:2] = np.hypot(*normal[:2]) * np.array([np.cos(angles), np.sin(angles)])
        elif aimed := sensor.spatial and sensor.measured == ("bearing", "elevation"):
            frame = axes_of(pose[2], *pose[4:])
            sights = np.array([direction(frame, *read) for read in readings.T.tolist()]).T
            normal = np.linalg.norm(normal, axis=0) * sights
        spread = self._motion.initial.get("position") or distance or self._reach
        columns[space.position] = spread * normal
        centre = (*pose[:2], *pose[3:4])[: len(normal)]
        columns[space.position[: len(centre)]] += np.array(centre)[:, None]
        return aimed


def _place_on_sphere(
    binding: Binding, pose: Place, ranges: Floats, normal: Floats, columns: Floats
) -> bool:
    """Write positions at these ranges from the pose. Returns whether the sensor means that."""
    count, position = len(ranges), binding.space.position
    # Evenly round: chance would favour one of two places that the next range leaves.
    angles = np.linspace(-math.pi, math.pi, count, endpoint=False)
    directions = normal / np.linalg.norm(normal, axis=0)
    directions[:2] = np.hypot(*directions[:2]) * np.array([np.cos(angles), np.sin(angles)])
    columns[position] = np.abs(ranges) * directions
    centre = (*pose[:2], *pose[3:4])[: len(position)]
    columns[position[: len(centre)]] += np.array(centre)[:, None]
    expected = np.zeros((1, count))
    binding.sensor.observe(columns, count, binding.mapping, pose, expected)
    return bool(np.allclose(expected[0], np.abs(ranges)))


def _normal(mean: Floats, covariance: Floats, count: int, random: np.random.Generator) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.abs(variances))
    return mean[:, None] + root @ random.standard_normal((len(mean), count))
