"""What every sensor declares: its columns, their calibration, and the roles that it can play."""

import math
from collections.abc import Mapping
from enum import Flag, auto
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from tracker.arrays import Floats
from tracker.messages import GEOGRAPHIC_POSE, POSE, SPATIAL_POSE, Message
from tracker.models.calibration import BIAS, DELAY, SCALE, Calibration, Learn
from tracker.models.sensing.profile import Profile
from tracker.readings.earth import Earth
from tracker.readings.measurement import Measurement, Place
from tracker.readings.platform import OTHER, Platform
from tracker.readings.reader import Reader, Schema
from tracker.readings.stage import Stage
from tracker.settings import Limits, Positive, Settings, check_keys

LARGEST = {"bearing": 1e4, "elevation": 4.0, "turn_rate": 1e3, "speed": 1e5, "range_rate": 1e6}
"""Readings that are absurd well before `limits.magnitude`."""


class Role(Flag):
    """What a sensor can do for an estimator. Estimators ask for these, and never test a class."""

    PREDICT = auto()
    """Give the reading that a state would cause, and so a likelihood too. See `Observer`."""
    MATCH = auto()
    """Say how well each state explains a whole message, and predict none. See `Matcher`."""
    INITIATE = auto()
    """Fix a position from one detection, and so start a track."""
    STEER = auto()
    """Give the motion its control input. See `Steering`."""
    INERTIAL = auto()
    """Steer with a force and a rate in three dimensions, which only `strapdown` can follow."""


class Pose(Settings):
    """Where a sensor stands. A message's `pose_x`, `pose_heading` and so on replace these."""

    x: float = 0.0
    """Position along the world's x axis."""
    y: float = 0.0
    """Position along the world's y axis."""
    heading: float = 0.0
    """Radians, anticlockwise from +x."""
    z: float = 0.0
    """Height. It counts, like `pitch` and `roll`, for a sensor that measures `z` or `elevation`."""
    pitch: float = 0.0
    """Radians by which it then looks down, as in ROS."""
    roll: float = 0.0
    """Radians by which it then turns about its line of sight, raising its left side."""
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north. With `lon`, in place of `x` and `y`. The sensor is then `geographic`."""
    lon: Annotated[float, Field(ge=-360, le=360)] | None = None
    """Degrees east."""

    @model_validator(mode="after")
    def _check_degrees(self) -> Self:
        given = self.model_fields_set & {"x", "y", "lat", "lon"}
        if given & {"lat", "lon"} and given != {"lat", "lon"}:
            raise ValueError("give lat and lon together, and then no x or y")
        return self

    @field_validator("heading", "pitch", "roll")
    @classmethod
    def _refuse_degrees(cls, angle: float) -> float:
        if abs(angle) > 7:
            raise ValueError(f"should be in radians: {angle:g}° is {math.radians(angle):.6g}")
        return angle


class Sensor(Settings):
    """The settings that all sensors share."""

    required: ClassVar[tuple[str, ...]] = ()
    label: ClassVar[str | None] = None
    """A column of names. It is read as indices into `labels`, with −1 for an unknown name."""
    spatial: ClassVar[bool] = False
    """Whether its pose has six numbers, and not three."""
    profile: ClassVar[Profile] = Profile(0, ())
    """What `tracker init` needs to know, to find it in a table and to learn its settings."""

    type: str
    """The kind of sensor."""
    pose: Pose = Pose()
    """Where the sensor stands."""
    platform: str | None = None
    """The tracker whose one target carries this sensor, and gives its pose and velocity at each
    message. `pose` then says where the sensor sits on that: x is ahead and y to the left."""
    geographic: bool = False
    """Read `pose_lat` and `pose_lon`. Its heading and velocity are then from east where it is, its
    pitch and roll from the level there, and its `z` is its altitude."""
    bias: dict[str, float] = Field(default={})
    """By column: a reading is taken to be `scale` × the true value + `bias`."""
    scale: dict[str, Positive] = Field(default={})
    """By column: see `bias`."""
    learn: Learn = Learn()
    """The errors that a Kalman tracker learns as it runs, each starting from its setting."""
    clock_offset: float = 0.0
    """Seconds by which its clock is ahead of the others, as `tracker status` gives them."""

    @model_validator(mode="after")
    def _check_calibration(self) -> Self:
        numeric = [column for column in self.columns if column != self.text_column]
        check_keys(self.bias, numeric, "bias")
        check_keys(self.scale, numeric, "scale")
        if self.platform and (
            self.on_earth or self.rides or self.label or not self.roles & Role.PREDICT
        ):
            raise ValueError("platform is for a sensor that looks at other targets from its `pose`")
        check_keys(self.learn.bias, self.learnable, "learn.bias")
        check_keys(self.learn.scale, self.learnable, "learn.scale")
        if (
            self.learn.delay
            and Role.INERTIAL not in self.roles
            and (self.rides or Role.PREDICT not in self.roles)
        ):
            raise ValueError("learn.delay is for an IMU, or a sensor of where the target is")
        if self.learn.pose_offset and not self.pose_parts:
            raise ValueError(
                "learn.pose_offset is for a sensor that looks at targets from a `pose`"
            )
        check_keys(self.learn.pose_offset, self.pose_parts, "learn.pose_offset")
        if self.learn.anchor_bias and not any(e.place >= 0 for e in self.calibrations("")):
            raise ValueError("learn.anchor_bias is for a sensor of the type 'ranges'")
        return self

    @property
    def learnable(self) -> tuple[str, ...]:
        """The columns whose bias and scale can be states."""
        return ()

    @property
    def pose_parts(self) -> tuple[str, ...]:
        """The parts of its pose that can have an offset."""
        return ()

    def calibrations(self, name: str) -> list[Calibration]:
        """The states that `learn` adds, if the sensor has this name."""
        kinds = (BIAS, self.learn.bias, self.bias, 0.0), (SCALE, self.learn.scale, self.scale, 1.0)
        late = self.learn.delay
        delay = [Calibration(f"{name}_{DELAY}", name, "", DELAY, 0.0, late)] if late else []
        return delay + [
            Calibration(
                f"{name}_{kind}_{column}", name, column, kind, given.get(column, plain), error
            )
            for kind, errors, given, plain in kinds
            for column, error in sorted(errors.items())
        ]

    @property
    def rides(self) -> bool:
        """Whether it is on the target, and `pose` says where."""
        return False

    @property
    def on_earth(self) -> bool:
        """Whether it deals in degrees, and so needs the frame to have a place on the Earth."""
        return self.geographic or self.pose.lat is not None

    @cached_property
    def roles(self) -> Role:
        return Role(0)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The columns that this sensor uses: the rows of `Measurement.values`."""
        return self.required

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The columns of a message that it reads, from which it makes `columns`."""
        return self.columns

    @cached_property
    def pose_keys(self) -> tuple[str, ...]:
        """The keys of a message that it reads as its pose."""
        return SPATIAL_POSE if self.spatial else POSE

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """The columns without which a message is refused."""
        return self.required

    @cached_property
    def text_column(self) -> str | None:
        """The column that holds names: the `label`, or an optional one that is read alike."""
        return self.label

    @cached_property
    def labels(self) -> Mapping[str, int]:
        """The known names in the `text_column`, and the index of each."""
        return {}

    def bounds(self, column: str) -> tuple[float, float]:
        """The readings of a column that are not absurd."""
        largest = LARGEST.get(column, math.inf)
        return -largest, largest

    def example(self) -> Message:
        """The columns of a valid message, with which kernels are compiled ahead of real ones."""
        return {
            c: [next(iter(self.labels)) if c == self.text_column else 1.0] for c in self.columns
        }

    def message_schema(self) -> Schema:
        """What the parser needs to know."""
        degrees = GEOGRAPHIC_POSE * bool(self.on_earth and self.pose_keys)
        return Schema(
            columns=self.columns,
            read=[column for column in self.columns if column in self.inputs],
            needed=self.needed,
            derived=[column for column in self.columns if column not in self.inputs],
            calibration=self.calibration_table,
            text_column=self.text_column,
            labels=self.labels,
            noises=[column for column in self.inputs if column not in self.columns],
            reach=None,
            pose_keys=(*degrees, *self.pose_keys),
            place=self.place,
            clock_offset=self.clock_offset,
        )

    def stages(self, limits: Limits, earth: Earth | None) -> list[Stage]:
        """What follows the parser, to check or to fill in the `columns` that are not `inputs`."""
        return []

    def new_platform(self, sent: Floats) -> Platform:
        """What keeps the pose that its messages send."""
        return Platform(sent, self.place, [OTHER] * len(self.columns), -1, 0.0)

    def read(
        self, name: str, message: Message, limits: Limits, previous: Measurement | None = None
    ) -> Measurement:
        """One message by itself, or else `Refusal`. An engine also follows poses and the Earth."""
        if (reader := self._readers.get(limits)) is None:
            reader = self._readers[limits] = Reader(self.message_schema(), limits)
            reader.stages = tuple(self.stages(limits, None))
        return reader.read(message, tidy_first=True).measurement(name, self)

    @cached_property
    def _readers(self) -> dict[Limits, Reader]:
        return {}

    @cached_property
    def place(self) -> Place:
        pose = self.pose
        return (pose.x, pose.y, pose.heading, pose.z, pose.pitch, pose.roll)[: 3 + 3 * self.spatial]

    @cached_property
    def calibration_table(self) -> Floats:
        """A row for each column: its lowest and highest reading, its bias and its scale."""
        rows = [(*self.bounds(c), self.bias.get(c, 0), self.scale.get(c, 1)) for c in self.columns]
        return np.array(rows, float)
