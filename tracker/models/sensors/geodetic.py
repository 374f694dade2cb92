"""Satellite fixes and other positions in degrees.

Each is placed in the trackers' frame as it comes in, and from then on is a `position` that a sensor
at the origin has read. A covariance C that is sent along east, north and up becomes J·C·Jᵀ, where
the columns of J are those directions in the frame.
"""

import math
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from tracker.arrays import IndexRows, Vector
from tracker.errors import Refusal
from tracker.geometry.geodesy import FAR, LARGEST_DEGREES, METRES, place_of, sandwiched
from tracker.jit import routine, subroutine
from tracker.messages import Message
from tracker.models.sensing.compiled import FIX
from tracker.models.sensing.profile import Profile
from tracker.models.sensors.position import Position
from tracker.numerics.triples import Triple
from tracker.readings.earth import Earth
from tracker.readings.scan import Scan
from tracker.readings.sent_noise import Entries, entries_of
from tracker.readings.stage import Stage
from tracker.settings import Limits

DEGREES = {"x": "lon", "y": "lat", "z": "alt"}
"""By axis: the column that runs along it."""
EAST = ("east_x", "east_y")
"""Rows of the values: a step of one metre east from each fix, in the frame."""


class Geodetic(Position):
    """Columns `lat` and `lon`, and optionally `size` and `score`. `noise.x` and `noise.y` are
    lengths east and north, and `noise.z` adds the column `alt`."""

    optional: ClassVar = {"size": ("size",)}
    profile = Profile(
        rank=70,
        needs=("lat", "lon"),
        takes=("alt", "size", "score", "class"),
        headings={
            "lat": "lat latitude latdeg gpslat gpslatitude decimallatitude locationlat",
            "lon": "lon longitude long lng londeg gpslon gpslongitude decimallongitude "
            "locationlong",
            "alt": "alt altitude geoaltitude baroaltitude ele gpsaltitude",
        },
        least_noise=dict.fromkeys("xyz", 0.01),
        shared_error={"x": 1.5, "y": 1.5},
        memory=30.0,
    )

    @field_validator("noise")
    @classmethod
    def _refuse_degrees(cls, noise: dict[str, float]) -> dict[str, float]:
        if not noise.keys().isdisjoint(DEGREES.values()):
            raise ValueError("should be lengths: x for lon, y for lat, and z to read alt")
        return noise

    @model_validator(mode="after")
    def _refuse_a_place(self) -> Self:
        calibrated = (self.bias.keys() | self.scale.keys()) & DEGREES.keys()
        calibrated |= self.learn.scale.keys() & DEGREES.keys()
        if self.pose.model_fields_set or self.geographic or self.noise_growth or calibrated:
            raise ValueError(
                "a fix in degrees does not depend on where its sensor is: leave out pose, "
                "geographic, noise_growth, and any bias or scale of x, y and z"
            )
        return self

    @property
    def on_earth(self) -> bool:
        return True

    @property
    def earthly(self) -> int:
        return FIX

    @cached_property
    def needed(self) -> tuple[str, ...]:
        return ("lat", "lon", "alt")[: len(self.required)]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return (*super().columns, *self.needed, *EAST)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return tuple(c for c in super().inputs if c not in (*self.required, *EAST))

    @cached_property
    def pose_keys(self) -> tuple[str, ...]:
        return ()

    @cached_property
    def noise_entries(self) -> Entries:
        if not self.sent_noise:
            return {}
        aliases = {f"noise_{DEGREES[axis]}": (k, k) for k, axis in enumerate(self.required)}
        return aliases | entries_of(self.measured)

    def bounds(self, column: str) -> tuple[float, float]:
        largest = LARGEST_DEGREES.get(column)
        return (-largest, largest) if largest else super().bounds(column)

    def stages(self, limits: Limits, earth: Earth | None) -> list[Stage]:
        stages = super().stages(limits, earth)
        if earth:
            axes = len(self.required)
            stage = _Projection(earth=earth, axes=axes, magnitude=limits.magnitude, apply=_project)
            stage.rows = (
                self.sent_rows[:axes, :axes].copy() if self.sent_noise else np.zeros((0, 0), int)
            )
            stage.usual = (self.noise_table[:axes, 0] / self.noise_table[:axes, 2]) ** 2
            stages.append(stage)
        return stages

    @cached_property
    def fix_rows(self) -> tuple[int, ...]:
        """The rows of the values that hold latitude, longitude and `EAST`."""
        return tuple(self.columns.index(column) for column in ("lat", "lon", *EAST))


class SpatialGeodetic(Geodetic):
    spatial = True
    required = ("x", "y", "z")
    reads = ("x", "y", "z", "size")


class _Projection(Stage):
    earth: Earth
    axes: int
    magnitude: float
    rows: IndexRows
    """Of the values, for each entry of the position's covariance. Empty if none is sent."""
    usual: Vector
    """By axis: what stands for a blank variance, where the frame is stretched."""

    def refusal(self, fault: int, scan: Scan, message: Message) -> Refusal:
        origin = tuple(self.earth.constants[:2].tolist())
        text = f"a fix is on the far side of the Earth from the origin, {origin}"
        return Refusal("out_of_range", f"{text}; set `origin` in the config")


@routine
def _project(stage: _Projection, scan: Scan) -> int:
    earth, values, rows, solid = stage.earth, scan.values, stage.rows, stage.axes == 3
    east = scan.columns - len(EAST)
    lat, lon, alt = values[east - stage.axes], values[east - stage.axes + 1], values[east - 1]
    if scan.rows and not earth.anchored:
        earth.settle(lat[0], lon[0])
    for j in range(scan.rows):
        position, steps = place_of(earth.constants, lat[j], lon[j], alt[j], solid)
        if not (abs(position[0]) <= stage.magnitude and abs(position[1]) <= stage.magnitude):
            return 1
        for a in range(stage.axes):
            values[a, j] = position[a]
        for a in range(len(EAST)):
            values[east + a, j] = steps[0][a] / earth.constants[METRES]
        far = math.hypot(position[0], position[1]) * earth.constants[METRES] > FAR
        for a in range(len(rows) * far):
            if not values[rows[a, a], j] > 0:
                values[rows[a, a], j] = stage.usual[a]
        if len(rows):
            sent = (
                _column(stage, scan, 0, j),
                _column(stage, scan, 1, j),
                _column(stage, scan, 2, j),
            )
            turned = sandwiched(steps, sent)
            for a in range(len(rows)):
                for b in range(a + 1):  # a blank stays one
                    values[rows[a, b], j] = turned[a][b] * (sent[a][a] > 0 and sent[b][b] > 0)
    return 0


@subroutine
def _column(stage: _Projection, scan: Scan, a: int, j: int) -> Triple:
    if a >= stage.axes:
        return 0.0, 0.0, 0.0
    values, rows = scan.values, stage.rows[a]
    return values[rows[0], j], values[rows[1], j], values[rows[2], j] if stage.axes == 3 else 0.0
