"""Cameras, lidars and satellite fixes: a position in the sensor's frame, and optionally size.
`sensing/doppler.py` adds a radar's range rate.

(x, y) read = R(heading₀)ᵀ · (x − x₀, y − y₀),  for a sensor at (x₀, y₀, heading₀)
"""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from tracker.arrays import Floats, Ints, Reals
from tracker.geometry.attitude import axes_of
from tracker.geometry.gaussians import Gaussians
from tracker.jit import routine
from tracker.models.sensing.builtin import BuiltInObserver
from tracker.models.sensing.compiled import Births, CompiledSensor, located, start_at
from tracker.models.sensing.equation import equation
from tracker.models.sensing.noise import covariance_of
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.spatial import in_space
from tracker.readings.scan import Scan


class Position(BuiltInObserver):
    """Columns `x` and `y`, and optionally `z`, `size`, `range_rate` and `score`."""

    required: ClassVar[tuple[str, ...]] = ("x", "y")
    optional: ClassVar = {"size": ("size",), "range_rate": ("vx", "vy")}
    copied: ClassVar[tuple[str, ...]] = ("size",)
    locates = True
    profile = Profile(
        rank=60,
        needs=("x", "y"),
        takes=("z", "size", "range_rate", "score", "class"),
        headings={
            "x": "x posx xpos positionx px cx centerx centrex xcoord east easting utmx",
            "y": "y posy ypos positiony py cy centery centrey ycoord north northing utmy",
            "z": "z posz zpos positionz pz centerz centrez zcoord",
            "size": "size length diameter",
        },
    )

    compensated: bool = False
    """`range_rate` already has a moving sensor's own velocity taken out of it."""

    @cached_property
    def reads(self) -> tuple[str, ...]:  # type: ignore[override]
        velocity = self.optional["range_rate"] if "range_rate" in self.noise else ()
        return (*self.required, *velocity, "size")

    @property
    def relative_rate(self) -> bool:
        return "range_rate" in self.measured and not self.compensated

    @cached_property
    def distance_rows(self) -> Ints:
        return np.arange(len(self.required))

    def compiled(self) -> CompiledSensor:
        if "range_rate" in self.measured:
            from tracker.models.sensing.doppler import with_doppler  # few need it

            return with_doppler(len(self.required), self.measured.index("range_rate"), _recentre)
        if self.spatial:
            return in_space(self, recentre=_recentre)
        return CompiledSensor(_offset, locate=_start, recentre=_recentre)


class SpatialPosition(Position):
    spatial = True
    required = ("x", "y", "z")
    optional: ClassVar = Position.optional | {"range_rate": ("vx", "vy", "vz")}


@equation
def _offset(
    sensor: CompiledSensor, state: Reals, count: int, expected: Reals, jacobian: Floats | None
) -> None:
    real, pose = state.dtype.type, sensor.pose
    x0, y0, c, s = real(pose[0]), real(pose[1]), real(math.cos(pose[2])), real(math.sin(pose[2]))
    x, y, ahead, left = state[sensor.mapping[0]], state[sensor.mapping[1]], expected[0], expected[1]
    for i in range(count):
        dx, dy = x[i] - x0, y[i] - y0
        ahead[i], left[i] = c * dx + s * dy, c * dy - s * dx
        if jacobian is not None:
            jacobian[0, 0, i], jacobian[0, 1, i], jacobian[1, 0, i], jacobian[1, 1, i] = c, s, -s, c


@routine
def _start(sensor: CompiledSensor, scan: Scan, states: Gaussians, births: Births) -> None:
    pose, values, noise, first = scan.pose, scan.values, sensor.noise, sensor.first_variance
    c, s = math.cos(pose[2]), math.sin(pose[2])
    for i in range(births.first, births.end):
        j = births.detection[i]
        ahead, left = values[0, j], values[1, j]
        r = math.sqrt(ahead * ahead + left * left)
        along = covariance_of(noise, values, first, j, 0, 0, r) + scan.variance[0]
        across = covariance_of(noise, values, first, j, 1, 1, r) + scan.variance[1]
        both = covariance_of(noise, values, first, j, 0, 1, r)
        x, y = pose[0] + c * ahead - s * left, pose[1] + s * ahead + c * left
        start_at(states, i, located(x, y, c, s, along, across, both))


@routine
def _recentre(sensor: CompiledSensor, x: float, y: float) -> None:
    """The reading is as large as the coordinates, so it is what has to move."""
    pose = sensor.pose
    axes = axes_of(pose[2], pose[4], pose[5])
    for k in range(len(sensor.distance_rows)):
        sensor.reading[k] -= axes[k][0] * (x - pose[0]) + axes[k][1] * (y - pose[1])
    pose[0] = pose[1] = 0.0
