"""The particle filter: resample, move, weigh.

A measurement that is far sharper than the cloud would leave only a few particles with any weight.
It is then applied a fraction at a time, with the particles resampled and parted in between
(progressive correction, with a regularised filter). A `Switching` model is left exact.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tracker.arrays import Floats
from tracker.estimators.base import Estimator, Progress, Smoothed, State
from tracker.estimators.basis import BasisSmoother
from tracker.estimators.particle.cloud import Cloud, Workspace
from tracker.estimators.particle.evidence import GATE, Evidence, Surprise
from tracker.estimators.particle.prior import Prior, position
from tracker.estimators.particle.random import Stream
from tracker.messages import Estimate
from tracker.models.motion.base import AT_REST, Switching
from tracker.models.sensors.base import Measurement, Sensor
from tracker.models.sensors.binding import Binding
from tracker.models.sensors.odometry import ControlInput, Odometry

if TYPE_CHECKING:
    from tracker.estimators.particle.settings import ParticleSettings

LONGEST_STEP = 1e6
"""Seconds. A longer one would tell no more, and could overflow."""
STAGES = 16
"""The most fractions in which one measurement is applied."""
SURVIVORS = 0.15
"""The share of the effective sample size that each fraction must leave."""
BLUR = 0.5
"""The width by which copies are parted, as a share of the best for estimating a density."""
MEMORY = 0.999
"""How much of the innovations' sums remains after each reading."""
PICTURED = 300


@dataclass(frozen=True)
class Shared:
    """What the filters of all of a tracker's targets have in common."""

    settings: "ParticleSettings"
    sensors: Mapping[str, Sensor]
    bindings: Mapping[str, Binding]
    space: Workspace
    prior: Prior


class ParticleFilter(Estimator):
    def __init__(self, shared: Shared, seed: int) -> None:
        self._shared, self._settings = shared, shared.settings
        self.motion, self.stream = shared.settings.motion, Stream(seed)
        self._switching = isinstance(self.motion, Switching)
        self.cloud = Cloud(self.motion, shared.space, self.stream)
        self.started = False
        self.control = AT_REST
        """The mean control over the last step."""
        self.lost: tuple[float, float] | None = None
        """When the last run of outliers that led to a new start began, and when it did so."""
        self._steering = ControlInput()
        self._doubt, self._doubt_began = 0, 0.0
        self._first_place: list[float] | None = None
        self._status, self._detection = "confirmed", -1
        self._summary: list[list[float]] = []
        """The state to report, and then the rows of its covariance."""
        self._counters = {"outliers": 0, "recoveries": 0}
        self._innovations: dict[str, dict[str, tuple[float, float]]] = {}

    def step(self, measurement: Measurement) -> None:
        detection = self._detection
        self.fuse(measurement)
        if not measurement.fresh:  # the row is of the message that arrived last
            self._detection = detection
        if self.started:
            self._summarise()

    def fuse(self, measurement: Measurement) -> None:
        """As `step`, for a caller that wants no estimate."""
        binding, self._detection = self._shared.bindings.get(measurement.sensor), -1
        if binding is None:
            self.predict(measurement.t)
            self.steer(measurement)
            return
        evidence = Evidence(binding, measurement, self.cloud)
        self.predict(measurement.t, evidence if evidence.looks else None)
        self._status = "coasting"
        if not evidence.looks:
            return
        if self.started:
            self._update(evidence)
        else:
            self._begin(evidence, self._settings.start)

    def steer(self, measurement: Measurement) -> bool:
        """Take note of a measurement if it is odometry, without moving. Returns whether it is."""
        sensor = self._shared.sensors[measurement.sensor]
        if isinstance(sensor, Odometry):
            self._steering.hear(sensor, measurement)
        return isinstance(sensor, Odometry)

    def predict(self, t: float, coming: Evidence | None = None) -> None:
        """Resample if it is due, and move on to `t`, where `coming` will be weighed."""
        settings, cloud, before, self.t = self._settings, self.cloud, self.t, t
        if before is None:
            if "x" in settings.start:
                cloud.fill(self._shared.prior.around(settings.start, self.stream.generator()))
                self.started = True
            return
        if (dt := min(t - before, LONGEST_STEP)) > 0:
            self.control = self._steering.advance(before, t)
        if not self.started:
            return
        if self._first_place and coming and dt > 0:
            self._aim(coming, self._first_place)
        look_ahead = False
        if coming and dt > 0 and settings.method == "auxiliary":
            look_ahead = not all(s.outlier for s in coming.judge(cloud.moved(dt, self.control)))
        self._resample(settings.resample_below, BLUR, look_ahead)
        if dt > 0:
            cloud.scatter(dt, self.control)

    def estimate(self) -> Estimate:
        names = self.motion.names
        keys = "status", *names, "cov_xx", "cov_xy", "cov_yy", "detection"
        if not self.started:
            return {key: [] for key in keys}
        mean, *rows = self._summary
        values = self._status, *mean, rows[0][0], rows[0][1], rows[1][1], self._detection
        estimate: Estimate = {key: [value] for key, value in zip(keys, values, strict=True)}
        if self._settings.covariance:
            estimate["covariance"] = [[list(row) for row in rows]]
        if count := self._settings.sample:
            estimate["particles"] = dict(zip(names, self.cloud.sample(count).tolist(), strict=True))
        return estimate

    def smooth(
        self, measurements: Sequence[Measurement], times: Floats | None, progress: Progress
    ) -> Smoothed:
        smoother = self._settings.smoother
        if isinstance(smoother, BasisSmoother):
            return smoother.smooth(self._shared.sensors, measurements, times, progress)
        return smoother.smooth(self, self._shared.bindings, measurements, times, progress)

    def warm_up(self, examples: Sequence[Measurement]) -> None:
        super().warm_up(examples)
        for measurement in examples:
            if binding := self._shared.bindings.get(measurement.sensor):
                self._begin(evidence := Evidence(binding, measurement, self.cloud), {})
                evidence.judge(self.cloud.state)
        self._resample(math.inf, BLUR)
        self.motion.move(self.cloud.state[0], 1, 0.1, AT_REST)
        self.picture()

    def snapshot(self) -> State:
        return {
            "t": self.t,
            "log_likelihood": self.log_likelihood,
            "drawn": self.stream.drawn,
            "cloud": self.cloud.snapshot() if self.started else None,
            "steering": self._steering.snapshot(),
            "control": self.control,
            "doubt": [self._doubt, self._doubt_began],
            "lost": self.lost,
            "first_place": self._first_place,
            "report": [self._status, self._detection, self._summary],
            "counters": self.counters(),
            "innovations": self.innovations(),
        }

    def restore(self, state: State) -> None:
        self.t, self.log_likelihood = state["t"], state["log_likelihood"]
        self.stream.drawn, self.started = state["drawn"], state["cloud"] is not None
        if self.started:
            self.cloud.restore(state["cloud"])
        self._steering.restore(state["steering"])
        self.control, self.lost = tuple(state["control"]), state["lost"] and tuple(state["lost"])
        (self._doubt, self._doubt_began), self._first_place = state["doubt"], state["first_place"]
        self._status, self._detection, self._summary = state["report"]
        self._counters = dict(state["counters"])
        self._innovations = {
            sensor: {column: (sums[0], sums[1]) for column, sums in columns.items()}
            for sensor, columns in state["innovations"].items()
        }

    def counters(self) -> dict[str, int]:
        return dict(self._counters)

    def innovations(self) -> dict[str, dict[str, tuple[float, float]]]:
        return {sensor: dict(columns) for sensor, columns in self._innovations.items()}

    def picture(self) -> dict[str, Any]:
        if not self.started:
            return {}
        x, y = self.cloud.sample(PICTURED)[:2].tolist()
        return {"particles": {"x": x, "y": y}}

    def _resample(self, below: float, blur: float, look_ahead: bool = False) -> None:
        correction = self.cloud.resample(below, look_ahead=look_ahead)
        if correction is not None:
            self.log_likelihood += correction
            if not self._switching:
                self.cloud.regularise(blur)

    def _update(self, evidence: Evidence) -> None:
        """Weigh by the rows that are believed, or start again if too few have been of late."""
        surprises = evidence.judge(self.cloud.state)
        self._record(evidence, surprises)
        if believed := [surprise.row for surprise in surprises if not surprise.outlier]:
            self._doubt = max(self._doubt - 1, 0)
            self._correct(evidence, believed)
            return
        t = evidence.measurement.t
        self._doubt, self._doubt_began = self._doubt + 1, self._doubt_began if self._doubt else t
        if self._doubt >= self._settings.lost_after:
            self._counters["recoveries"] += 1
            self.lost = self._doubt_began, t
            mode = self.cloud.summary(2)[0][-1]
            self._begin(evidence, {self.motion.names[-1]: mode} if self._switching else {})

    def _correct(self, evidence: Evidence, rows: list[int]) -> None:
        """Multiply the weights by the likelihood, which the workspace holds for these rows."""
        cloud, remaining = self.cloud, 1.0
        for stage in range(1, STAGES + 1):
            at_once = self._switching or stage == STAGES
            power, gained = cloud.reweigh(
                remaining, 0.0 if at_once else SURVIVORS * cloud.effective
            )
            self.log_likelihood += gained
            if power == remaining:
                break
            remaining -= power
            self._resample(math.inf, BLUR)
            evidence.weigh(cloud.state, rows)
        self._status, self._detection = "confirmed", rows[-1]

    def _begin(self, evidence: Evidence, known: Mapping[str, float]) -> None:
        sensor, measurement = evidence.binding.sensor, evidence.measurement
        prior, rows = self._shared.prior, list(evidence.looks)
        columns, used = prior.given(sensor, measurement, known, self.stream.generator())
        self.cloud.fill(columns)
        self.started, self._doubt = True, 0
        self._status, self._detection = "confirmed", rows[0]
        aimless = self._switching and "heading" in self.motion.initial and "heading" not in known
        self._first_place = (
            position(sensor, measurement, rows[0]) if aimless and sensor.locates else None
        )
        if used:
            del evidence.looks[rows[0]]
        if believed := [s.row for s in evidence.judge(self.cloud.state) if not s.outlier]:
            self._correct(evidence, believed)

    def _aim(self, second: Evidence, first: list[float]) -> None:
        """Spread the headings about that of the first step, now that it is known."""
        self._first_place, sensor = None, second.binding.sensor
        if sensor.locates:
            x, y, *_ = position(sensor, second.measurement, next(iter(second.looks)))
            headings = self.cloud.state[:, self.motion.names.index("heading")]
            mean, spread = math.atan2(y - first[1], x - first[0]), self.motion.initial["heading"]
            headings[:] = self.stream.generator().normal(mean, spread, headings.shape)

    def _record(self, evidence: Evidence, surprises: list[Surprise]) -> None:
        binding, measurement = evidence.binding, evidence.measurement
        sums = self._innovations.setdefault(measurement.sensor, {})
        columns = [binding.sensor.measured[row] for row in binding.channels(measurement)["row"]]
        for surprise in surprises:
            if surprise.outlier:
                self._counters["outliers"] += 1
                self.log_likelihood += surprise.log_density(binding.tails)
            for column, square in zip(columns, surprise.squares, strict=True):
                total, count = sums.get(column, (0.0, 0.0))
                sums[column] = MEMORY * total + min(square, GATE**2), MEMORY * count + 1

    def _summarise(self) -> None:
        cloud = self.cloud
        mean, covariance = cloud.summary(len(self.motion.names) if self._settings.covariance else 2)
        state, rows = mean.tolist(), covariance.tolist()
        if not math.isfinite(sum(state) + sum(map(sum, rows))):  # it has spread past all meaning
            self.started = False
            return
        state[0], state[1] = state[0] + cloud.origin[0], state[1] + cloud.origin[1]
        self._summary = [state, *rows]
        cloud.follow(mean)
