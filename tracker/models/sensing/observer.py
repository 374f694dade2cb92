"""Sensors whose reading is a function of the target's state, plus noise.

A model gives that function once, over columns of states. A column is a track's mean to
the Kalman filter, a particle to the particle filter and a cell's centre to the grid.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from tracker.arrays import Floats, Ints, Reals, Records
from tracker.geometry.state_space import StateSpace
from tracker.messages import Message
from tracker.models.calibration import OFFSET, POSE_PARTS, Calibration
from tracker.models.derivatives import differentiate
from tracker.models.sensing.compiled import CompiledSensor, Points
from tracker.models.sensing.noise import COMPONENT, covariance_of
from tracker.models.sensing.sensor import Role, Sensor
from tracker.readings.earth import Earth
from tracker.readings.labels import label_text
from tracker.readings.measurement import Measurement, Place
from tracker.readings.platform import ANGLE, AXIS, OTHER, RANGE, Platform
from tracker.readings.sent_noise import Covariances, Entries, SentNoise, entries_of
from tracker.readings.stage import Stage
from tracker.settings import Limits, NonNegative, Positive, Settings, check_keys

CLUTTER_SPAN = 100
"""Standard deviations over which clutter spreads, along a column that has no field of view."""


class Score(Settings):
    """How a detector's `score` counts as evidence that a detection is real."""

    neutral: float
    """The score that is as common among true detections as among false ones."""
    width: Positive
    """The rise in score that multiplies the odds of a true detection by e."""
    falloff: NonNegative = 0.0
    """The score that a target loses for each unit of distance, as far ones give fewer returns. It
    is added back before a score is used or published."""


class LeverArm(Settings):
    """A point on the target."""

    x: float = 0.0
    """Ahead of its centre."""
    y: float = 0.0
    """To the left of it."""
    z: float = 0.0
    """Above it. It counts for a motion that has `roll` and `pitch`."""


class Observer(Sensor):
    """The base of a sensor model. A subclass sets the class variables and writes `observe`."""

    optional: ClassVar[dict[str, tuple[str, ...]]] = {}
    """Columns that are used if given a noise, and the states that each of them needs."""
    angles: ClassVar[tuple[str, ...]] = ()
    """The columns that are angles."""
    folded: ClassVar[tuple[str, ...]] = ()
    """Those of them that may be read flipped by π, such as a box's heading."""
    copied: ClassVar[tuple[str, ...]] = ()
    """The columns of a built-in model that are the state of their name, and so need no equation."""
    reads: ClassVar[tuple[str, ...]] = ("x", "y")
    """The states that the reading depends on."""
    locates: ClassVar[bool] = False
    """Whether one detection fixes a position, and so can start a track. See `locate`."""
    curved: ClassVar[bool] = False
    """Whether its readings are so far from linear that the Kalman smoother should iterate."""

    noise: dict[str, Positive]
    """By column: the standard deviation. An optional column is used only if it has one."""
    noise_growth: dict[str, NonNegative] = Field(default={})
    """By column: the standard deviation added for each unit of distance to the target."""
    sent_noise: SentNoise | None = None
    """Use the noise that each detection states, in `noise_COLUMN` or in `cov_xx`, `cov_xy` and so
    on. `{}` takes it as it is. Where it is blank or zero, `noise` counts."""
    tails: Annotated[float, Field(ge=1)] | None = None
    """Degrees of freedom of Student's t noise, for a sensor with outliers. Unset: Gaussian."""
    pose_offset: dict[str, float] = Field(default={})
    """By `x`, `y`, `z`, `heading`, `pitch` or `roll`: what is added to its pose, whether the config
    or a message gives that. See [Registration](registration.md)."""
    lever_arm: LeverArm | None = None
    """The point that it measures, such as an antenna, if that is not the target's centre. The
    motion needs a `heading`."""
    field_of_view: dict[str, tuple[float, float]] = Field(default={})
    """By column: the lowest and highest reading. A target outside is not missed, and clutter
    spreads evenly inside. A column with no entry sees everything, and its clutter spreads over the
    full circle or 100 standard deviations."""
    detection_probability: Annotated[float, Field(gt=0, le=1)] = 0.9
    """The chance that a sweep detects a target in view."""
    clutter: NonNegative = 1.0
    """The mean number of false detections in a sweep."""
    echoes: NonNegative = 0.0
    """The mean number of duplicates that come with a detection, about two standard deviations from
    it. A duplicate has the lower `score` or, with no scores, the later row."""
    score: Score | None = None
    """Use the `score` column as evidence, and publish each track's mean score."""
    classes: tuple[str, ...] = ()
    """Use the `class` column as evidence, and publish each track's class. These are the names that
    it may hold; any other says nothing."""
    confusion: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """The chance that a detection's `class` is wrong."""

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        always = [column for column in self.required if column != self.label]
        check_keys(self.noise, [*always, *self.optional], "noise")
        for column in always:
            if column not in self.noise:
                raise ValueError(f"needs noise.{column}, the standard deviation of {column!r}")
        check_keys(self.noise_growth, self.measured, "noise_growth")
        check_keys(
            self.sent_noise.floor if self.sent_noise else {}, self.measured, "sent_noise.floor"
        )
        check_keys(self.field_of_view, [*always, *self.optional], "field_of_view")
        if len(set(self.classes)) < len(self.classes) or (self.classes and self.label):
            raise ValueError("classes should differ, and are not for a sensor of named places")
        if self.lever_arm and (self.reads[:2] != ("x", "y") or self.rides):
            raise ValueError("lever_arm is for a sensor of the target's position; give `pose`")
        if self.pose_offset and not self.pose_parts:
            raise ValueError("pose_offset is for a sensor that looks at targets from a `pose`")
        check_keys(self.pose_offset, self.pose_parts, "pose_offset")
        if self.score and self.score.falloff and not self.distance_columns:
            raise ValueError("score.falloff needs a sensor that reads a range, or x and y")
        for column, (low, high) in self.field_of_view.items():
            if low == high or (low > high and column not in self.angles):
                raise ValueError(f"field_of_view.{column} should be [lowest, highest]")
        return self

    @cached_property
    def roles(self) -> Role:
        return Role.PREDICT | (Role.INITIATE if self.locates else Role(0))

    @property
    def learnable(self) -> tuple[str, ...]:
        return self.measured

    @property
    def pose_parts(self) -> tuple[str, ...]:
        stands = self.pose_keys and self.reads[:2] == ("x", "y") and not (self.rides or self.label)
        return POSE_PARTS[: len(self.place)] if stands else ()

    def calibrations(self, name: str) -> list[Calibration]:
        given = self.pose_offset
        return super().calibrations(name) + [
            Calibration(f"{name}_{OFFSET}_{p}", name, "", OFFSET, given.get(p, 0.0), error)
            for p, error in sorted(self.learn.pose_offset.items())
        ]

    @property
    def placeless(self) -> bool:
        """Whether its readings say nothing of where in the plane the target is."""
        return "x" not in self.reads

    @property
    def earthly(self) -> int:
        """See `CompiledSensor`."""
        return 0

    def for_states(self, states: Collection[str], sensors: Mapping[str, Sensor]) -> "Observer":
        """Itself, or the form that it takes for a motion with these states among these sensors."""
        return self

    def lacks(self, column: str, states: Collection[str]) -> str | None:
        """A state that is needed to predict a column, and is not among these."""
        return next((state for state in self.optional.get(column, ()) if state not in states), None)

    @cached_property
    def measured(self) -> tuple[str, ...]:
        """The columns that `observe` predicts. They are the first of `columns`."""
        always = tuple(column for column in self.required if column != self.label)
        return always + tuple(column for column in self.optional if column in self.noise)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        label = (self.label,) if self.label else ()
        evidence = ("score",) * bool(self.score) + ("class",) * bool(self.classes)
        return self.measured + label + evidence + self._triangle

    @cached_property
    def distance_columns(self) -> int:
        """How many of the first columns have the detection's distance as their norm."""
        return 2 if self.measured[:2] == ("x", "y") else int(self.measured[:1] == ("range",))

    @cached_property
    def text_column(self) -> str | None:
        return "class" if self.classes else self.label

    @cached_property
    def labels(self) -> Mapping[str, int]:
        return {label_text("class", name): index for index, name in enumerate(self.classes)}

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return (*(c for c in self.columns if c not in self._triangle), *self.noise_entries)

    @cached_property
    def noise_entries(self) -> Entries:
        return entries_of(self.measured) if self.sent_noise else {}

    @cached_property
    def first_variance(self) -> int:
        """The row of `Measurement.values` at which the noise that was sent starts, or 0."""
        return self.columns.index(self._triangle[0]) if self._triangle else 0

    @property
    def noise_by_row(self) -> bool:
        """Whether a stage gives each detection a covariance of its own."""
        return bool(self.sent_noise)

    @cached_property
    def _triangle(self) -> tuple[str, ...]:
        noisy = self.measured if self.noise_by_row else ()
        return tuple(f"C({a}, {b})" for k, a in enumerate(noisy) for b in noisy[: k + 1])

    @cached_property
    def sent_rows(self) -> Ints:
        """The row of the values that holds each entry of that covariance."""
        rows = np.zeros((len(self.measured),) * 2, np.int64)
        rows[np.tril_indices(len(rows))] = self.first_variance + np.arange(len(self._triangle))
        return np.maximum(rows, rows.T)

    @cached_property
    def noise_table(self) -> Floats:
        """By measured column: its noise and growth, and the factor and floor of what is sent."""
        sent, growth = self.sent_noise or SentNoise(), self.noise_growth
        factors = {c: sent.factor / self.scale.get(c, 1.0) for c in self.measured}
        rows = [
            (self.noise[c], growth.get(c, 0), f, sent.floor.get(c, 0)) for c, f in factors.items()
        ]
        return np.array(rows, float)

    @cached_property
    def region(self) -> Floats:
        """Where to look for a target that no reading locates: a position, and then a standard
        deviation. It is empty if the sensor's pose says as much."""
        return np.zeros(0)

    def covariance(self, reading: Floats) -> Floats:
        """R for one reading, (measured, measured)."""
        given = self.noise_table, reading[:, None], self.first_variance, 0
        rows, distance = range(len(self.measured)), self.distance(reading)
        return np.array([[covariance_of(*given, a, b, distance) for b in rows] for a in rows])

    def example(self) -> Message:
        return {c: cells for c, cells in super().example().items() if c in self.inputs}

    def stages(self, limits: Limits, earth: Earth | None) -> list[Stage]:
        if not self.sent_noise:
            return []
        return [Covariances(self.noise_entries, self.sent_rows, self.measured)]

    def new_platform(self, sent: Floats) -> Platform:
        kinds = {"range": RANGE, "x": AXIS, "y": AXIS} | dict.fromkeys(self.angles, ANGLE)
        rate = self.columns.index("range_rate") if self.relative_rate else -1
        by_column = [kinds.get(column, OTHER) for column in self.columns]
        platform = Platform(sent, self.place, by_column, rate, self.noise.get("bearing", 0.0))
        if any(self.pose_offset.values()):
            platform.offset = np.array([self.pose_offset.get(p, 0.0) for p in self.pose_parts])
        return platform

    @property
    def relative_rate(self) -> bool:
        """Whether it has a `range_rate`, along `bearing`, that includes its own movement."""
        return False

    def observe(self, state: Reals, count: int, where: Ints, pose: Place, expected: Reals) -> None:
        """Write the noise-free reading of each of the first `count` states.

        `state` is (states, capacity) and `expected` is (measured, capacity), of the same dtype.
        `where[k]` is the row of `state` that holds `reads[k]`, or −1 if the state lacks it.
        """
        raise NotImplementedError

    def linearise(
        self, state: Floats, count: int, where: Ints, pose: Place, expected: Floats, slope: Floats
    ) -> None:
        """As `observe`, and write the Jacobian into `slope`, (capacity, measured, reads).

        `slope` starts as zeros. This default takes central differences.
        """

        def reading(states: Floats) -> Floats:
            out = np.zeros((len(self.measured), states.shape[1]))
            self.observe(states, states.shape[1], where, pose, out)
            return out

        angles = np.array([column in self.angles for column in self.measured])
        differentiate(reading, state, count, where, angles, expected, slope)

    def locate(self, measurement: Measurement, place: Floats) -> None:
        """Write where each detection is into `place`, (capacity, 5): x, y, and their covariance
        as xx, xy, yy. Needed only if `locates` is true. A sensor that is `spatial` is also given
        four more columns, for z, xz, yz and zz."""
        raise NotImplementedError

    def compiled(self) -> CompiledSensor | None:
        """The model as routines. Without them, filters call back to the methods above."""
        return None

    def completed(
        self, model: CompiledSensor, mapping: Ints, usable: Sequence[str]
    ) -> CompiledSensor:
        """Give a model what all have, for states in these rows that explain these columns."""
        copied = [c for c in self.measured if c in self.copied]
        rows = [(self.measured.index(c), self.reads.index(c), c in self.angles) for c in copied]
        copies, components = 1 + 2 * len(mapping), self.components(usable)
        model.assign(predicts=True, curved=self.curved, placeless=self.placeless)
        model.assign(mapping=mapping, copied=np.array(rows, np.int64).reshape(-1, 3))
        model.assign(usable=components, components=components.copy(), size=len(components))
        model.assign(tails=self.tails or 0.0, noise=self.noise_table, region=self.region)
        model.assign(first_variance=self.first_variance, distance_rows=self.distance_rows)
        model.assign(reading=np.zeros(len(self.measured)), pose_size=len(self.place))
        moves = StateSpace(self.measured).rows(("speed", "heading", "vx", "vy"))
        model.assign(earthly=self.earthly, movement=moves)
        model.pose = np.zeros(max(6, len(vars(model).get("pose", ()))))
        model.nudged = Points(count=copies, expected=np.zeros((len(self.measured), copies)))
        model.nudged.state = np.zeros((mapping.max() + 1, copies))
        return model

    def components(self, columns: Sequence[str]) -> Records:
        """A `COMPONENT` for each of these measured columns."""
        rows = [
            (
                *(self.measured.index(c), c in self.angles, c in self.folded),
                *(self.noise[c], self.noise_growth.get(c, 0.0), *self.extent(c), self.span(c)),
            )
            for c in columns
        ]
        return np.array(rows, COMPONENT)

    def looks(self, measurement: Measurement) -> Iterator[tuple[int, Place]]:
        """For one target: each usable row of the measurement, and the pose that goes with it."""
        for row in range(measurement.values.shape[1]):
            yield row, measurement.pose

    @cached_property
    def distance_rows(self) -> Ints:
        """The measured columns whose norm says how far away a target is, for `noise_growth`."""
        return np.array([k for k, c in enumerate(self.measured) if c == "range"], np.int64)

    def distance(self, reading: Floats) -> float:
        return math.hypot(*reading[self.distance_rows])

    def extent(self, column: str) -> tuple[float, float]:
        """The middle and width of the view along a column; the width is infinite if unbounded."""
        if column not in self.field_of_view:
            return 0.0, math.inf
        low, high = self.field_of_view[column]
        width = high - low if high > low else (high - low) % math.tau
        if column in self.angles and width >= math.tau - 0.01:
            return 0.0, math.inf
        return low + width / 2, width

    def span(self, column: str) -> float:
        """The width along a column over which clutter spreads."""
        width = self.extent(column)[1]
        if math.isfinite(width):
            return width
        if column in self.folded:
            return math.pi
        return math.tau if column in self.angles else CLUTTER_SPAN * self.noise[column]
