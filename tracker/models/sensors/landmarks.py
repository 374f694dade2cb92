"""A sensor that rides on the target and sights landmarks whose places are known."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from tracker import tables
from tracker.arrays import Floats, Ints, Reals
from tracker.errors import TrackerError
from tracker.models.sensors.base import Measurement, Place, Pose, label_text
from tracker.models.sensors.observer import Observer
from tracker.models.sensors.range_bearing import NEAREST
from tracker.numerics import kernel
from tracker.numerics.functions import atan2, cos, sin, wrap
from tracker.settings import File


class Landmarks(Observer):
    """Columns `landmark`, `range` and `bearing`. A landmark that the map lacks is skipped."""

    required = ("landmark", "range", "bearing")
    label = "landmark"
    angles = ("bearing",)
    reads = ("x", "y", "heading")

    map: File
    """A table with the columns `landmark`, `x` and `y`."""
    pose: Pose = Pose()
    """Where the sensor sits on the target: x is ahead and y to the left."""
    depth: bool = False
    """`range` is measured along the sensor's axis, as by a camera that judges it from size."""

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        try:
            if not self.places:
                raise ValueError(f"map: {self.map.name} has no landmarks")
        except TrackerError as error:
            raise ValueError(f"map: {error}") from None
        return self

    @cached_property
    def places(self) -> Mapping[str, tuple[float, float]]:
        """The x and y of each landmark, by name."""
        table = tables.read_table(
            self.map.data, name=self.map.name, length_unit=self.map.length_unit
        )
        if lacking := [column for column in ("landmark", "x", "y") if column not in table.columns]:
            raise TrackerError(f"{self.map.name} needs the column {lacking[0]!r}")
        places = {}
        rows = zip(table.text("landmark"), table.numbers("x"), table.numbers("y"), strict=True)
        for text, x, y in rows:
            name = label_text("landmark", text)
            if name in places:
                raise TrackerError(f"{self.map.name} gives the landmark {name!r} twice")
            if not np.isfinite(x + y):
                raise TrackerError(f"{self.map.name} gives no place for the landmark {name!r}")
            places[name] = float(x), float(y)
        return places

    @cached_property
    def labels(self) -> Mapping[str, int]:
        return {name: index for index, name in enumerate(self.places)}

    @cached_property
    def _by_index(self) -> list[tuple[float, float]]:
        return list(self.places.values())

    @cached_property
    def _mount(self) -> tuple[float, float, float]:
        return self.pose.x, self.pose.y, NEAREST

    def looks(self, measurement: Measurement) -> Iterator[tuple[int, Place]]:
        """Each known landmark's place, with the angle at which the sensor is mounted."""
        for row, index in enumerate(measurement.values[2].tolist()):
            if index >= 0:
                yield row, (*self._by_index[int(index)], measurement.pose[2])

    def observe(self, state: Reals, count: int, where: Ints, pose: Place, expected: Reals) -> None:
        _observe(state, count, where, self.depth, *pose, *self._mount, expected, None)

    def linearise(
        self, state: Floats, count: int, where: Ints, pose: Place, expected: Floats, slope: Floats
    ) -> None:
        _observe(state, count, where, self.depth, *pose, *self._mount, expected, slope)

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


@kernel
def _observe(
    state: Reals,
    count: int,
    where: Ints,
    depth: bool,
    landmark_x: float,
    landmark_y: float,
    mount_heading: float,
    mount_x: float,
    mount_y: float,
    nearest: float,
    expected: Reals,
    slope: Floats | None,
) -> None:
    """(u, v) is the landmark in the sensor's axes from the target's centre, and (ahead, left) the
    same from the sensor."""
    real = state.dtype.type
    x0, y0, turn = real(landmark_x), real(landmark_y), real(wrap(mount_heading))
    u0 = real(mount_x * cos(mount_heading) + mount_y * sin(mount_heading))
    v0 = real(mount_y * cos(mount_heading) - mount_x * sin(mount_heading))
    x, y, heading = state[where[0]], state[where[1]], state[where[2]]
    ranges, bearings = expected[0], expected[1]
    for i in range(count):
        dx, dy, c, s = x0 - x[i], y0 - y[i], cos(heading[i] + turn), sin(heading[i] + turn)
        u, v = c * dx + s * dy, c * dy - s * dx
        ahead, left = u - u0, v - v0
        r = np.sqrt(ahead * ahead + left * left)
        ranges[i], bearings[i] = ahead if depth else r, atan2(left, ahead)
        if slope is not None:
            r = max(r, nearest)
            for k, (d_ahead, d_left) in enumerate(((-c, s), (-s, -c), (v, -u))):
                slope[i, 0, k] = d_ahead if depth else (ahead * d_ahead + left * d_left) / r
                slope[i, 1, k] = (ahead * d_left - left * d_ahead) / (r * r)
