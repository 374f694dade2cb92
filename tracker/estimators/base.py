"""The verbs that every estimator has.

An estimator is a pure function of the measurements it is given, and these come in time order. It
never meets a late message, a socket or a clock: the engine deals with those by `snapshot` and
`restore`.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from tracker.arrays import Columns, Floats
from tracker.estimators.placement import Placement
from tracker.estimators.report import Report
from tracker.jit.bundles import Bundle
from tracker.messages import Estimate
from tracker.models.sensing.sensor import Sensor
from tracker.readings.earth import Earth
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Scan
from tracker.settings import Limits, NonNegative, Positive, Settings

State = dict[str, Any]
"""A snapshot: plain values, NumPy arrays, and lists and string-keyed dicts of them. Logs store it,
so its keys are part of the log format."""

Progress = Callable[[float], None]
"""Told the fraction of the work that is done."""


def no_progress(done: float) -> None:
    """The `Progress` of a caller that shows none."""


class Numbering(Bundle):
    """The source of a tracker's ids. It is never wound back, so no id is given twice in a run."""

    last: int

    def take(self) -> int:
        self.last += 1
        return self.last


@dataclass(frozen=True)
class Context:
    """What an estimator knows of the config outside its own table."""

    tracker: str
    sensors: Mapping[str, Sensor]
    """Only those that feed this tracker."""
    limits: Limits
    seed: int
    numbering: Numbering = field(default_factory=Numbering)
    earth: Earth | None = None
    """Where the frame lies, if anything deals in degrees."""

    def seed_for(self, target: str | None) -> int:
        """A 63-bit seed that depends only on the config's seed, the tracker and the target."""
        digest = hashlib.sha256(repr((self.seed, self.tracker, target)).encode()).digest()
        return int.from_bytes(digest[:8]) >> 1


@dataclass
class Smoothed:
    """The best estimate with hindsight."""

    rows: Columns
    """`t` and an estimate's columns, in time order. `id` is left out for a single target, and
    `status` wherever every row is `confirmed`."""
    findings: dict[str, float] = field(default_factory=dict)
    """Figures about the whole path, such as when its mode switched, for the report."""
    extras: dict[str, Any] = field(default_factory=dict)
    """Results that fit no table, such as a grid's beliefs."""


class Estimator(Bundle):
    """A filter for one target. Routines take its usual step, and Python does the rest."""

    step: Callable[[Scan], None]
    """Move on to the scan's time and fuse it. All its rows are this target's."""
    describe: Callable[[Report, int], int]
    """Write the present estimate into this column of a report, but for `ID` and `NAME`. Returns 0,
    while there is nothing to say, or 1. No later estimate depends on this having been called."""
    effort: int
    commutes: bool
    """These two are as of a `Filter`."""

    def new_report(self) -> Report:
        """One with the columns that `describe` writes."""
        raise NotImplementedError

    def estimate(self) -> Estimate:
        """The columns of the present estimate, with one row or none, and no `id`."""
        report = self._report
        report.count = self.describe(report, 0)
        return {name: cells for name, cells in report.table().items() if name != "id"}

    @cached_property
    def _report(self) -> Report:
        return self.new_report()

    @property
    def log_likelihood(self) -> float:
        """Of all measurements so far. `tune` maximises it."""
        return 0.0

    def snapshot(self) -> State:
        """A copy of all that changes, the random stream and the counters included."""
        raise NotImplementedError

    def restore(self, state: State) -> None:
        """Go back to a snapshot, which may be used again and so is left untouched."""
        raise NotImplementedError

    def smooth(
        self, measurements: Sequence[Measurement], times: Floats | None, progress: Progress
    ) -> Smoothed:
        """Smooth a run, starting from the present belief, which is then spent.

        Gives one row per track at each of the sorted `times`, or else at each distinct time of
        measurement. `measurements` may be read from disk on each access.
        """
        raise NotImplementedError

    def forecast(self, t: float, whole: bool) -> Estimate:
        """As `estimate`, for a time from the last measurement on. Nothing changes. With `whole`, it
        has the `covariance` of all the states, if there is one. Needed only if `has_position`."""
        raise NotImplementedError

    def place(self, placement: Placement) -> None:
        """Believe these states, or raise `Refusal`. Needed only if `has_position`."""
        raise NotImplementedError

    def warm_up(self, examples: Sequence[Measurement]) -> None:
        """Compile all that a message could reach beside `step` and `describe`, such as the kernels
        of a user's model. The estimator is then thrown away."""

    def counters(self) -> dict[str, int]:
        """Events worth reporting, such as `outliers`, by a fixed set of names."""
        return {}

    def innovations(self) -> dict[str, dict[str, tuple[float, float]]]:
        """By sensor and column: the sum of squared residuals over their predicted variance, and
        the number of them. Both may fade with age."""
        return {}

    def picture(self) -> dict[str, Any]:
        """What the view can draw beyond the estimate, kept small, as plain lists.

        `particles` is `{"x", "y"}`. `belief` is `{"x": [left, right], "y": [bottom, top],
        "values": rows from the bottom}`, with no `y` and a single row for one dimension.
        """
        return {}


Factory = Callable[[str | None], Estimator]
"""Makes the estimator for a target's name, or for messages that name none."""


class TrackerSettings(Settings):
    """The settings that all trackers share."""

    has_position: ClassVar[bool] = True
    """False for a virtual sensor, which can neither predict nor be told where it is."""

    estimator: str
    """The kind of estimator."""
    sensors: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The sensors that feed it. Unset: all of them."""
    late_window: NonNegative = 1.0
    """Seconds by which a message may be late and still be fused at its own time."""
    max_gap: Positive = 10.0
    """The longest expected silence, in seconds. A message further ahead waits for others,
    until a slower pace is plain."""
    idle: Positive = 60.0
    """Seconds without a message after which a named target is dropped. Unset, a target that
    reports more slowly than this is kept for four of its own intervals."""
    lag: Positive | None = None
    """Publish each estimate for so many seconds before its message, smoothed with the hindsight of
    those seconds."""
    shared_error: NonNegative = 0.0
    """The standard deviation of an error of position that all readings share, as of a map. It
    widens `cov_xx`, `cov_yy` and `cov_zz`, and changes nothing else."""

    @model_validator(mode="after")
    def _check_lag(self) -> Self:
        if self.lag and not self.has_position:
            raise ValueError("lag: later messages say nothing of a virtual sensor's readings")
        return self

    @property
    def angular(self) -> bool:
        """Whether its tracks are directions, and not places."""
        return False

    @property
    def joins_names(self) -> bool:
        """Whether named and unnamed reports of a target make one track."""
        return False

    @property
    def fixes_idle(self) -> bool:
        return "idle" in self.model_fields_set

    def state_layout(self, context: Context) -> object:
        """Equal for any settings and sensors whose snapshots these could go on from. None if no
        others' will do."""
        return None

    def prepare(self, context: Context) -> Factory:
        """Check the settings against the sensors, and build what all targets share.

        Raises `TrackerError` where they do not fit together.
        """
        raise NotImplementedError
