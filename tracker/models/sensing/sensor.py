"""What every sensor does: turn a message into a checked, calibrated `Measurement`."""

import math
from collections.abc import Mapping
from enum import Flag, auto
from functools import cached_property
from operator import countOf
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from tracker.arrays import Floats
from tracker.errors import Refusal
from tracker.jit import kernel, subroutine
from tracker.messages import POSE, SPATIAL_POSE, Message
from tracker.models.calibration import BIAS, SCALE, Calibration, Learn
from tracker.readings.checks import (
    checked_number,
    checked_seq,
    checked_target,
    label_text,
    out_of_range,
    sent_pose,
)
from tracker.readings.measurement import Measurement, Place
from tracker.settings import Limits, Positive, Settings, check_keys

LATEST_TIME = 1e12
"""Seconds. Beyond this, a float64 no longer resolves a tenth of a millisecond."""
LARGEST = {"bearing": 1e4, "elevation": 4.0, "turn_rate": 1e3, "speed": 1e5, "range_rate": 1e6}
"""Readings that are absurd well before `limits.magnitude`."""

_FLOAT = np.dtype(np.float64)


class Role(Flag):
    """What a sensor can do for an estimator. Estimators ask for these, and never test a class."""

    PREDICT = auto()
    """Give the reading that a state would cause, and so a likelihood too. See `Observer`."""
    LIKELIHOOD = auto()
    """Say how well each state explains a reading."""
    MATCH = auto()
    """The same for a whole message, with no reading predicted. See `Matcher`."""
    INITIATE = auto()
    """Fix a position from one detection, and so start a track."""
    STEER = auto()
    """Give the motion its control input. See `ControlInput`."""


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
    """The errors that a Kalman tracker learns as it runs, starting from `bias` and `scale`."""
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
        if self.learn.anchor_bias and not any(e.place >= 0 for e in self.calibrations("")):
            raise ValueError("learn.anchor_bias is for a sensor of the type 'ranges'")
        return self

    @property
    def learnable(self) -> tuple[str, ...]:
        """The columns whose bias and scale can be states."""
        return ()

    def calibrations(self, name: str) -> list[Calibration]:
        """The states that `learn` adds, if the sensor has this name."""
        kinds = (BIAS, self.learn.bias, self.bias, 0.0), (SCALE, self.learn.scale, self.scale, 1.0)
        return [
            Calibration(
                f"{name}_{kind}_{column}", name, column, kind, given.get(column, plain), own
            )
            for kind, errors, given, plain in kinds
            for column, own in sorted(errors.items())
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
    def _derives(self) -> bool:
        return self.inputs != self.columns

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

    def read(
        self, name: str, message: Message, limits: Limits, previous: Measurement | None = None
    ) -> Measurement:
        """Check and calibrate a message, or raise `Refusal`. `previous` is the sensor's last."""
        t, seq, target = message.get("t"), message.get("seq"), message.get("target")
        if type(t) is not float or not -LATEST_TIME < t < LATEST_TIME:
            t = checked_number("t", t, LATEST_TIME)
        if seq is not None and (type(seq) is not int or not 0 <= seq < 2**63):
            seq = checked_seq(seq)
        pose = self.place
        posed = "pose_x" in message or "pose_y" in message or "pose_heading" in message
        if posed and self.pose_keys:
            pairs = zip(sent_pose(message, limits, POSE), pose[:3], strict=False)
            pose = *(fixed if math.isnan(sent) else sent for sent, fixed in pairs), *pose[3:]
        values, absent = self._table(message)
        if values.shape[1] > limits.detections:
            text = f"{values.shape[1]} rows, and limits.detections is {limits.detections}"
            raise Refusal("too_large", f"the message has {text}")
        if target is not None:
            target = checked_target(target, values.shape[1])
        if (bad := _calibrate(values, self.calibration_table, limits.magnitude)) >= 0:
            column = self.columns[bad // values.shape[1]]
            raise out_of_range(column, float(values.flat[bad]))
        measurement = Measurement(name, t - self.clock_offset, seq, target, pose, values, absent)
        if self._derives:
            self.derive(measurement, message, limits)
        return measurement

    def derive(self, measurement: Measurement, message: Message, limits: Limits) -> None:
        """Fill in those of `columns` that are not `inputs`, or raise `Refusal`."""

    @property
    def reads_plainly(self) -> bool:
        """Whether `read` does no more than this class's.

        The engine then reads the usual message in a routine, and calls `read` only for the rest.
        """
        plain = type(self).read is Sensor.read and self.text_column is None
        return plain and not (self._derives or self.platform)

    @cached_property
    def place(self) -> Place:
        pose = self.pose
        return (pose.x, pose.y, pose.heading, pose.z, pose.pitch, pose.roll)[: 3 + 3 * self.spatial]

    @cached_property
    def calibration_table(self) -> Floats:
        """A row for each column: its lowest and highest reading, its bias and its scale."""
        rows = [(*self.bounds(c), self.bias.get(c, 0), self.scale.get(c, 1)) for c in self.columns]
        return np.array(rows, float)

    def _table(self, message: Message) -> tuple[Floats, tuple[str, ...]]:
        if self.text_column is None:
            # Nearly every message is complete, and all floats or all lists of floats.
            cells: list[Any] = [*map(message.get, self.columns)]
            if type(cells[0]) is list:
                flat: list[Any] = []
                rows = len(cells[0])
                for cell in cells:
                    flat += cell if type(cell) is list and len(cell) == rows else (None,)
                if countOf(map(type, flat), float) == len(flat):
                    return np.array(cells, _FLOAT), ()
            elif countOf(map(type, cells), float) == len(cells):
                return np.array(cells, _FLOAT).reshape(-1, 1), ()
        sent = (c for c in self.columns if message.get(c) is not None and c in self.inputs)
        given = {column: self._column(column, message[column]) for column in sent}
        for column in self.needed:
            if column not in given:
                raise Refusal("missing_column", f"the column {column!r} is missing")
        if not given:
            raise Refusal("missing_column", f"it has none of the columns {', '.join(self.inputs)}")
        lengths = {column: len(cells) for column, cells in given.items()}
        rows = max(lengths.values())
        if min(lengths.values()) != rows:
            raise Refusal("malformed", f"the columns differ in length: {lengths}")
        values = np.array([given.get(column, np.zeros(rows)) for column in self.columns], float)
        return values, tuple(column for column in self.columns if column not in given)

    def _column(self, column: str, cells: Any) -> list[Any]:
        if isinstance(cells, np.ndarray):
            cells = cells.tolist()
        if not isinstance(cells, list | tuple):
            cells = [cells]
        if column == self.text_column:
            if not self.label:  # an optional name may be blank
                cells = ["" if cell is None or cell != cell else cell for cell in cells]
            return [self.labels.get(label_text(column, cell), -1) for cell in cells]
        return [
            cell if type(cell) is float else checked_number(column, cell, 1e300) for cell in cells
        ]


@subroutine
def calibrate(values: Floats, rows: int, table: Floats, magnitude: float) -> int:
    """Undo bias and scale in place. Returns the flat index of the first absurd value, or −1."""
    for c in range(len(table)):
        low, high = max(table[c, 0], -magnitude), min(table[c, 1], magnitude)
        for j in range(rows):
            if not low <= values[c, j] <= high:
                return c * rows + j
            values[c, j] = (values[c, j] - table[c, 2]) / table[c, 3]
    return -1


@kernel
def _calibrate(values: Floats, table: Floats, magnitude: float) -> int:
    return calibrate(values, values.shape[1], table, magnitude)
