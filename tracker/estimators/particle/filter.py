"""The particle filter for one target: a hypothesis, and a rival while readings speak against it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tracker.arrays import Floats
from tracker.estimators.base import Estimator, Progress, Smoothed, State
from tracker.estimators.consistency import add_nis
from tracker.estimators.particle.hypothesis import AnyLikelihood, Hypothesis, Sampler
from tracker.estimators.particle.initiation import Prior
from tracker.estimators.particle.likelihood import GATE, Innovation, Likelihood
from tracker.estimators.particle.random import Stream
from tracker.estimators.particle.rival import Rival
from tracker.estimators.placement import Placement
from tracker.messages import Estimate
from tracker.models.motion.base import AT_REST, Drift
from tracker.models.sensing.sensor import Sensor
from tracker.models.sensors.odometry import ControlInput
from tracker.readings.measurement import Measurement

LONGEST_STEP = 1e6
"""Seconds. A longer one would tell no more, and could overflow."""
SUSPECT = 3.0
"""While the velocity rests on a guess, a reading so many standard deviations off is doubted."""
SEARCH_EVERY = 10
"""In messages, once searches of a map have long been in vain: each costs a hundred updates."""
PICTURED = 300


@dataclass(frozen=True)
class ParticleSetup:
    """What the filters of all of a tracker's targets have in common."""

    sampler: Sampler
    sensors: Mapping[str, Sensor]
    start: Mapping[str, float]
    lost_after: int
    publish_covariance: bool
    publish_sample: int
    smooth: Callable[["ParticleFilter", Sequence[Measurement], Floats | None, Progress], Smoothed]


class ParticleFilter(Estimator):
    def __init__(self, setup: ParticleSetup, seed: int) -> None:
        self.setup, self.motion, self.stream = setup, setup.sampler.motion, Stream(seed)
        self._space = self.motion.state_space
        self._reported = (
            len(self._space) if setup.publish_covariance else int(self._space.position.max()) + 1
        )
        """The states whose covariance is wanted are the first so many."""
        self.hypothesis = Hypothesis(setup.sampler, self.stream)
        self.rival: Rival | None = None
        self.started = False
        self.control = AT_REST
        """The mean control over the last step."""
        self.lost: tuple[float, ...] | None = None
        """Of the last recovery: since when the filter had been wrong, when the rival took over, and
        when that rival began."""
        self._input = ControlInput()
        self._doubt, self._doubt_began = 0, 0.0
        """By how many the doubted messages outnumber the others, and since when."""
        self._believed, self._began = 0, -math.inf
        """How many messages have borne the hypothesis out, and when it began."""
        moves = (self._space.derivative(1) >= 0).any()
        self._guessing = bool(moves) and "velocity" not in self.motion.initial
        self._status, self._detection = "confirmed", -1
        self._summary: list[list[float]] = []
        """The state to report, and then the rows of its covariance."""
        self._counters = {"outliers": 0, "recoveries": 0}
        self._innovations: dict[str, dict[str, tuple[float, float]]] = {}

    @property
    def log_likelihood(self) -> float:  # type: ignore[override]
        return self.hypothesis.log_likelihood

    @property
    def drift(self) -> Drift:
        """Over the last step."""
        return self._input.drift

    def step(self, measurement: Measurement) -> None:
        detection = self._detection
        self.fuse(measurement)
        if not measurement.fresh:  # the row is of the message that arrived last
            self._detection = detection
        if self.started:
            self._summarise()

    def fuse(self, measurement: Measurement) -> None:
        """As `step`, for a caller that wants no estimate."""
        self._detection = -1
        if not self.setup.sampler.weighs(measurement.sensor):
            self.predict(measurement.t)
            self.steer(measurement)
            return
        likelihood = self.hypothesis.likelihood(measurement)
        self.predict(measurement.t, likelihood if likelihood.looks else None)
        self._status = "coasting"
        if likelihood.looks and self.started:
            self._update(likelihood)
        elif likelihood.looks and self.setup.sampler.finds(measurement.sensor):
            self._confirm(self.hypothesis.begin(measurement, Prior(self.setup.start)))
            self.started, self._doubt, self._believed, self._began = True, 0, 0, measurement.t

    def steer(self, measurement: Measurement) -> bool:
        """Take note of a measurement if it is a control input. Returns whether it is."""
        if steers := not self.setup.sampler.weighs(measurement.sensor):
            self._input.hear(self.setup.sensors[measurement.sensor], measurement)
        return steers

    def predict(self, t: float, coming: AnyLikelihood | None = None) -> None:
        """Move on to `t`, where `coming` will be weighed."""
        before, self.t = self.t, t
        if before is None:
            if not self.started and all(axis in self.setup.start for axis in self._space.axes):
                self.hypothesis.start(Prior(self.setup.start))
                self.started, self._began = True, t
            return
        if (dt := min(t - before, LONGEST_STEP)) > 0:
            self.control = self._input.advance(before, t)
        if self.started:
            self.hypothesis.predict(dt, self.control, self.drift, coming)
        if self.rival:
            rival = self.rival.hypothesis
            ahead = coming and rival.likelihood(coming.measurement)
            rival.predict(dt, self.control, self.drift, ahead)

    def estimate(self, whole: bool = False) -> Estimate:
        if not self.started:
            return {key: [] for key in ("status", *self._space.columns, "detection")}
        mean, *rows = self._summary
        columns = {name: [value] for name, value in self._space.estimate(mean, rows).items()}
        estimate: Estimate = {"status": [self._status], **columns, "detection": [self._detection]}
        if whole or self.setup.publish_covariance:
            estimate["covariance"] = [[list(row) for row in rows]]
        if count := self.setup.publish_sample:
            sample = self.hypothesis.particles.sample(count).tolist()
            estimate["particles"] = dict(zip(self._space.names, sample, strict=True))
        return estimate

    def forecast(self, t: float, whole: bool) -> Estimate:
        present = self.snapshot()
        self.rival, self._detection = None, -1
        self.predict(t)
        if self.started:
            self._summarise(whole)
        found = self.estimate(whole)
        self.restore(present)
        return found

    def place(self, placement: Placement) -> None:
        placement.check(self._space.names, self.started)
        self.hypothesis.place(placement, self.started)
        self.started, self.rival, self._doubt = True, None, 0
        self._believed, self._began = self.setup.lost_after, -math.inf
        self._summarise()

    def smooth(
        self, measurements: Sequence[Measurement], times: Floats | None, progress: Progress
    ) -> Smoothed:
        return self.setup.smooth(self, measurements, times, progress)

    def warm_up(self, examples: Sequence[Measurement]) -> None:
        super().warm_up(examples)
        hypothesis = self.hypothesis
        for measurement in examples:
            if self.setup.sampler.weighs(name := measurement.sensor) and self.setup.sampler.finds(
                name
            ):
                hypothesis.begin(measurement, Prior({}))
                hypothesis.likelihood(measurement).gate(hypothesis.particles.state)
        hypothesis.resample()
        hypothesis.particles.warm_up()
        self.motion.move(hypothesis.particles.state[0], 1, 0.1, AT_REST)
        self.picture()

    def snapshot(self) -> State:
        return self.hypothesis.snapshot() | {
            **({} if self.started else {"cloud": None}),
            "t": self.t,
            "drawn": self.stream.drawn,
            "steering": self._input.snapshot(),
            "control": self.control,
            "doubt": [self._doubt, self._doubt_began],
            "standing": [self._believed, self._began, self._guessing],
            "rival": self.rival and self.rival.snapshot(),
            "lost": self.lost,
            "report": [self._status, self._detection, self._summary],
            "counters": self.counters(),
            "innovations": self.innovations(),
        }

    def restore(self, state: State) -> None:
        self.t, self.stream.drawn = state["t"], state["drawn"]
        self.started, self.rival = state["cloud"] is not None, None
        self.hypothesis.restore(state)
        if state.get("rival"):
            self.rival = Rival(self.setup.sampler, self.stream)
            self.rival.restore(state["rival"])
        self._input.restore(state["steering"])
        self.control, self.lost = tuple(state["control"]), state["lost"] and tuple(state["lost"])
        self._doubt, self._doubt_began = state["doubt"]
        established = self.setup.lost_after, -math.inf, False  # the first release kept no standing
        self._believed, self._began, self._guessing = state.get("standing", established)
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
        x, y = self.hypothesis.particles.sample(PICTURED)[:2].tolist()
        return {"particles": {"x": x, "y": y}}

    def _confirm(self, row: int) -> None:
        self._status, self._detection = "confirmed", row

    def _update(self, likelihood: AnyLikelihood) -> None:
        before, measurement = self.log_likelihood, likelihood.measurement
        innovations = self.hypothesis.update(likelihood)
        self._counters["outliers"] += sum(innovation.outlier for innovation in innovations)
        if isinstance(likelihood, Likelihood):
            self._record(likelihood, innovations)
        if believed := [innovation for innovation in innovations if not innovation.outlier]:
            self._confirm(believed[-1].row)
        if not self.setup.sampler.finds(measurement.sensor):  # it has no say in where the target is
            if self.rival:
                self.rival.hypothesis.update(self.rival.hypothesis.likelihood(measurement))
            return
        gate = SUSPECT if self._guessing else GATE
        if doubted := not any(max(i.squares, default=0) <= gate**2 for i in believed):
            self._doubt_began = self._doubt_began if self._doubt or self.rival else measurement.t
            self._doubt += 1
        else:
            self._doubt = max(self._doubt - 1, 0)
            self._believed += 1
        if doubted or self.rival:
            self._challenge(measurement, doubted, self.log_likelihood - before)

    def _challenge(self, measurement: Measurement, doubted: bool, to_beat: float) -> None:
        """Give the rival a measurement, and then drop it, keep it or let it take over."""
        rival, patience = self.rival, self.setup.lost_after
        placed = measurement.sensor in self.setup.sampler.bindings
        if not (rival and rival.update(measurement, doubted, to_beat)):
            resting = not placed and self._doubt > 4 * patience and self._doubt % SEARCH_EVERY
            if resting or not doubted:
                self.rival = None
                return
            rival = self.rival = rival or Rival(self.setup.sampler, self.stream)
            known = {}
            if self.motion.switches:  # a change of place is no reason to forget the mode
                known[self._space.names[-1]] = self.hypothesis.particles.summary(2)[0][-1]
            rival.begin(measurement, known)
        likelier = rival.explained >= patience and rival.log_odds >= 0
        # Where no rival lasts, the newest readings are still better than coasting for ever.
        # Not so for a match, which is as poor in a place that has changed.
        if likelier or (placed and self._doubt >= 2 * patience):
            self._take_over(rival, measurement.t, likelier)
        elif rival.calm >= patience and (rival.log_odds <= 0 or rival.calm >= 4 * patience):
            self.rival = None

    def _take_over(self, rival: Rival, t: float, likelier: bool) -> None:
        never_held = likelier and self._believed < self.setup.lost_after
        self.lost = self._began if never_held else self._doubt_began, t, rival.began
        rival.hypothesis.log_likelihood, rival.hypothesis.first_time = self.log_likelihood, None
        self.hypothesis, self.rival = rival.hypothesis, None
        self._doubt, self._believed, self._began = 0, 0, self._doubt_began
        self._guessing = False
        self._counters["recoveries"] += 1
        self._confirm(rival.row)

    def _record(self, likelihood: Likelihood, innovations: list[Innovation]) -> None:
        binding, measurement = likelihood.binding, likelihood.measurement
        sums = self._innovations.setdefault(measurement.sensor, {})
        columns = [binding.sensor.measured[row] for row in binding.components(measurement)["row"]]
        for innovation in innovations:
            for column, square in zip(columns, innovation.squares, strict=True):
                sums[column] = add_nis(*sums.get(column, (0.0, 0.0)), min(square, GATE**2))

    def _summarise(self, whole: bool = False) -> None:
        particles = self.hypothesis.particles
        mean, covariance = particles.summary(len(self._space) if whole else self._reported)
        state, rows = mean.tolist(), covariance.tolist()
        if not math.isfinite(sum(state) + sum(map(sum, rows))):  # it has spread past all meaning
            self.started, self.rival = False, None
            return
        state[0], state[1] = state[0] + particles.origin[0], state[1] + particles.origin[1]
        self._summary = [state, *rows]
        particles.follow(mean)
