"""Satellite fixes and other positions in degrees.

Each is placed in the trackers' frame as it comes in, and from then on is a `position` that a sensor
at the origin has read. A covariance C that is sent along east, north and up becomes J·C·Jᵀ, where
the columns of J are those directions in the frame.
"""

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import field_validator, model_validator

from tracker.arrays import Floats
from tracker.geometry.geodesy import LARGEST_DEGREES, Frame
from tracker.messages import Message
from tracker.models.sensors.position import Position
from tracker.models.sensors.spatial import SpatialPosition
from tracker.readings.measurement import Measurement
from tracker.readings.sent_noise import Entries, entries_of
from tracker.settings import Limits

DEGREES = {"x": "lon", "y": "lat", "z": "alt"}
"""By axis: the column that runs along it."""
EAST = ("east_x", "east_y")
"""Rows of the values: a step of one metre east from each fix, in the frame."""


class Geodetic(Position):
    """Columns `lat` and `lon`, and optionally `size` and `score`. `noise.x` and `noise.y` are
    lengths east and north, and `noise.z` adds the column `alt`."""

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

    def derive(self, measurement: Measurement, message: Message, limits: Limits) -> None:
        super().derive(measurement, message, limits)
        measurement.pose = self.place

    def fixes(self, measurement: Measurement) -> Floats:
        """The rows of latitude, longitude and any altitude."""
        return measurement.values[-len(EAST) - len(self.needed) : -len(EAST)]

    def around(self, reading: Floats, lat: Floats, lon: Floats) -> Floats:
        """The x and y of other places, (2, places), true to scale about one reading."""
        own = dict(zip(self.columns, reading.tolist(), strict=True))
        offsets = Frame(own["lat"], own["lon"]).place(lat, lon).position
        east, north = (own[row] for row in EAST)
        return reading[:2, None] + np.array([[east, -north], [north, east]]) @ offsets.T

    def project(self, measurement: Measurement, frame: Frame) -> None:
        values, count = measurement.values, len(self.required)
        position, axes = frame.place(*self.fixes(measurement))
        values[:count], values[-len(EAST) :] = position.T, axes[:, :2, 0].T / frame.metres
        if self.sent_noise:
            rows = self.sent_rows[:count, :count]
            stated = np.einsum("aaj->ja", values[rows]) > 0
            axes = axes * stated[..., None]  # a blank stays one
            values[rows] = (axes @ values[rows].T @ axes.mT).T


class SpatialGeodetic(Geodetic, SpatialPosition):
    pass
