"""A sensor that rides on the target and sights landmarks whose places are known.

With (ahead, left) the landmark's place in the sensor's own axes,

    range = √(ahead² + left²), or `ahead` for a depth camera;   bearing = atan2(left, ahead)

(Thrun, Burgard and Fox, Probabilistic Robotics, 2005, section 6.6).
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from tracker.arrays import Floats, Matrix, Reals
from tracker.errors import TrackerError
from tracker.jit import routine
from tracker.models.sensing.builtin import BuiltInObserver
from tracker.models.sensing.compiled import NEAREST, CompiledSensor
from tracker.models.sensing.equation import equation
from tracker.models.sensing.places import read_places
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.sensor import Pose
from tracker.numerics.functions import atan2, cos, sin, wrap
from tracker.readings.measurement import Place
from tracker.readings.scan import Scan
from tracker.settings import File


class Landmarks(BuiltInObserver):
    """Columns `landmark`, `range` and `bearing`. A landmark that the map lacks is skipped."""

    required = ("landmark", "range", "bearing")
    label = "landmark"
    angles = ("bearing",)
    reads = ("x", "y", "heading")
    profile = Profile(
        rank=10,
        needs=("landmark", "range", "bearing"),
        map="a table of landmark, x, y",
        estimator="particle",
        variants={"depths, and not ranges,": {"depth": True}},
    )

    map: File
    """A table with the columns `landmark`, `x` and `y`."""
    pose: Pose = Pose()
    """Where the sensor sits on the target: x is ahead and y to the left."""
    depth: bool = False
    """`range` is measured along the sensor's axis, as by a camera that judges it from size."""

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        try:
            _ = self.places
        except TrackerError as error:
            raise ValueError(f"map: {error}") from None
        return self

    @property
    def rides(self) -> bool:
        return True

    @cached_property
    def places(self) -> Mapping[str, tuple[float, ...]]:
        """The x and y of each landmark, by name."""
        return read_places(self.map, "landmark", heights=False)

    @cached_property
    def labels(self) -> Mapping[str, int]:
        return {name: index for index, name in enumerate(self.places)}

    def compiled(self) -> CompiledSensor:
        mount = {"x": self.pose.x, "y": self.pose.y, "depth": self.depth}
        return _Mounted(_sighting, look=_look, landmarks=np.array([*self.places.values()]), **mount)

    def viewpoints(
        self, ranges: Floats, bearings: Floats, headings: Floats, pose: Place
    ) -> tuple[Floats, Floats]:
        """The x and y from which a target with each heading would get each reading."""
        if self.depth:
            ranges = ranges / np.maximum(np.cos(bearings), 0.1)
        ahead = self.pose.x + ranges * np.cos(bearings + pose[2])
        left = self.pose.y + ranges * np.sin(bearings + pose[2])
        c, s = np.cos(headings), np.sin(headings)
        return pose[0] - (c * ahead - s * left), pose[1] - (s * ahead + c * left)


class _Mounted(CompiledSensor):
    x: float
    y: float
    depth: bool
    landmarks: Matrix


@equation
def _sighting(
    sensor: _Mounted, state: Reals, count: int, expected: Reals, jacobian: Floats | None
) -> None:
    """(u, v) is the landmark in the sensor's axes from the target's centre, and (ahead, left) the
    same from the sensor."""
    real = state.dtype.type
    landmark_x, landmark_y, mount_heading = sensor.pose[0], sensor.pose[1], sensor.pose[2]
    mount_x, mount_y, depth, mapping = sensor.x, sensor.y, sensor.depth, sensor.mapping
    x0, y0, turn = real(landmark_x), real(landmark_y), real(wrap(mount_heading))
    u0 = real(mount_x * cos(mount_heading) + mount_y * sin(mount_heading))
    v0 = real(mount_y * cos(mount_heading) - mount_x * sin(mount_heading))
    x, y, heading = state[mapping[0]], state[mapping[1]], state[mapping[2]]
    ranges, bearings = expected[0], expected[1]
    for i in range(count):
        dx, dy, c, s = x0 - x[i], y0 - y[i], cos(heading[i] + turn), sin(heading[i] + turn)
        u, v = c * dx + s * dy, c * dy - s * dx
        ahead, left = u - u0, v - v0
        r = np.sqrt(ahead * ahead + left * left)
        ranges[i], bearings[i] = ahead if depth else r, atan2(left, ahead)
        if jacobian is not None:
            r = max(r, NEAREST)
            for k, (d_ahead, d_left) in enumerate(((-c, s), (-s, -c), (v, -u))):
                jacobian[0, k, i] = d_ahead if depth else (ahead * d_ahead + left * d_left) / r
                jacobian[1, k, i] = (ahead * d_left - left * d_ahead) / (r * r)


@routine
def _look(sensor: _Mounted, scan: Scan, row: int) -> int:
    """The pose is the landmark's place, with the angle at which the sensor is mounted."""
    index = int(scan.values[2, row])
    if index >= 0:
        sensor.pose[0], sensor.pose[1] = sensor.landmarks[index, 0], sensor.landmarks[index, 1]
    return index >= 0
