"""The particle filter for one target: a hypothesis, and a rival while readings speak against it.

Odometry and a reading of the same time give the same bits in either order. Where the reading bears
on the stride that leads to it, odometry therefore leaves that stride owing, and its estimate comes
from a copy of the particles.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tracker.arrays import Floats, IndexRows
from tracker.estimators.base import Estimator, Progress, Smoothed, State
from tracker.estimators.filter import KALMAN_EFFORT
from tracker.estimators.particle.cloud import Cloud, Movement, follow, present, scatter
from tracker.estimators.particle.hypothesis import Hypothesis, Sampler, prepare, update
from tracker.estimators.particle.initiation import Prior
from tracker.estimators.particle.likelihood import Residuals
from tracker.estimators.particle.random import RandomStream, reserve
from tracker.estimators.particle.recovery import Contest, judge, leader_of, rival_of
from tracker.estimators.particle.summary import Moments, estimate
from tracker.estimators.particle.weights import WEIGHT, systematic
from tracker.estimators.placement import Placement
from tracker.estimators.report import COASTING, CONFIRMED, DETECTION, STATUS, STATUSES, Report
from tracker.jit import routine, subroutine
from tracker.jit.native import address_of, move_bytes
from tracker.messages import Estimate
from tracker.models.sensing.sensor import Sensor
from tracker.models.sensing.steering import Steering, advance, hear
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Scan

LONGEST_STEP = 1e6
"""Seconds. A longer one would tell no more, and could overflow."""
PICTURED = 300
MOST_EFFORT = 256


@dataclass(frozen=True)
class ParticleSetup:
    """What the filters of all of a tracker's targets have in common."""

    sampler: Sampler
    sensors: Mapping[str, Sensor]
    start: Mapping[str, float]
    lost_after: int
    publish_covariance: bool
    publish_sample: int
    preview: Cloud | None
    """Scratch, if odometry leaves its strides owing."""
    smooth: Callable[["ParticleFilter", Sequence[Measurement], Floats | None, Progress], Smoothed]


class ParticleFilter(Estimator):
    sampler: Sampler
    contest: Contest
    steering: Steering
    movement: Movement
    """Its stride is the last, and is still to be taken while its `dt` is above 0."""
    t: float
    """−∞ before the first message."""
    started: bool
    placed: bool
    """Whether the config says where it starts."""
    status: int
    detection: int
    outliers: int
    diverged: int
    residuals: Residuals
    defers: bool
    preview: Cloud
    moments: Moments
    entries: IndexRows
    """The row and column of each entry of the covariance that is reported."""
    start: Callable[[], None]
    begin: Callable[[Scan], None]
    look_on: Callable[[], None]
    """Take the stride that is owing with the `preview`."""

    def __init__(self, setup: ParticleSetup, seed: int) -> None:
        self.setup, sampler, self.stream = setup, setup.sampler, RandomStream(seed=seed)
        self.motion, self._space, work = sampler.work.motion, sampler.work.space, sampler.work
        super().__init__(step=_step, describe=_describe, start=_start, begin=_begin, commutes=True)
        self.assign(sampler=sampler, t=-math.inf, status=CONFIRMED, detection=-1)
        self.contest = Contest(Hypothesis(sampler, self.stream), setup.lost_after)
        self.steering, self.movement = Steering(setup.sensors), Movement(sampler.motion, work)
        self.residuals, self.moments = sampler.new_residuals(), Moments(len(self._space))
        self.entries = self._entries(setup.publish_covariance)
        self.placed = all(axis in setup.start for axis in self._space.axes)
        self.effort = min(KALMAN_EFFORT + work.counts[0] // 64, MOST_EFFORT)
        if setup.preview:
            self.assign(defers=True, preview=setup.preview, look_on=_look_on)

    @property
    def log_likelihood(self) -> float:
        return self.contest.leader.log_likelihood

    def new_report(self, whole: bool = False) -> Report:
        names, whole = self._space.names, whole or self.setup.publish_covariance
        after = {"covariance": (len(names), len(names))} if whole else {}
        return Report(self._space.columns, after, sample=(names, self.setup.publish_sample))

    def predict(self, t: float) -> None:
        """Move on to this time, and take any stride that is owing."""
        _move_to(self, self.sampler.loader.scan, t)
        if self.movement.stride.dt > 0:
            _predict(self, self.sampler.loader.scan, False)

    def forecast(self, t: float, whole: bool) -> Estimate:
        saved, usual, report = self.snapshot(), self.entries, self.new_report(whole)
        self.contest.contested, self.detection = False, -1
        try:
            self.predict(t)
            self.entries = self._entries(whole or self.setup.publish_covariance)
            report.count = self.describe(report, 0)
        finally:
            self.entries = usual
            self.restore(saved)
        return {name: cells for name, cells in report.table().items() if name != "id"}

    def place(self, placement: Placement) -> None:
        placement.check(self._space.names, self.started)
        if self.movement.stride.dt > 0:
            self.predict(self.t)
        self.contest.leader.place(placement, self.started)
        self.contest.assign(contested=False, doubt=0, believed=self.setup.lost_after)
        self.started, self.contest.leader_began = True, -math.inf

    def smooth(
        self, measurements: Sequence[Measurement], times: Floats | None, progress: Progress
    ) -> Smoothed:
        return self.setup.smooth(self, measurements, times, progress)

    def warm_up(self, examples: Sequence[Measurement]) -> None:
        for measurement in examples[: len(self.setup.sensors)]:
            scan = self.sampler.loader.load(measurement)
            likelihood = self.sampler.likelihoods[scan.sensor]
            if likelihood.finds and likelihood.first_row(scan) >= 0:
                self.contest.rival.begin(scan, Prior({}))
        for measurement in examples:
            self.step(self.sampler.loader.load(measurement))

    def snapshot(self) -> State:
        stride, summary = self.movement.stride, []
        if self.started and self.describe(self._report, 0):
            rows, found = self.entries.max() + 1, self._report.reals[: len(self._space), 0]
            summary = [found.tolist(), *self.moments.covariance[:rows, :rows].tolist()]
        return self.contest.snapshot() | {
            **({} if self.started else {"cloud": None}),
            "t": self.t if self.t > -math.inf else None,
            "drawn": self.stream.drawn,
            "steering": self.steering.snapshot(),
            "control": (stride.speed, stride.turn_rate),
            "speed_left": stride.speed_left,
            "stride": [stride.dt, stride.position_drift, stride.heading_drift],
            "report": [STATUSES[self.status], self.detection, summary],
            "counters": self.counters(),
            "innovations": self.innovations(),
        }

    def restore(self, state: State) -> None:
        self.t, stride = -math.inf if state["t"] is None else state["t"], self.movement.stride
        self.started, self.stream.drawn = state["cloud"] is not None, state["drawn"]
        self.contest.restore(state)
        self.steering.restore(state["steering"])
        stride.speed, stride.turn_rate = state["control"]
        stride.speed_left = state.get("speed_left", 0.0)
        stride.dt, stride.position_drift, stride.heading_drift = state.get("stride", (0.0,) * 3)
        self.status, self.detection = STATUSES.index(state["report"][0]), state["report"][1]
        self.outliers = state["counters"]["outliers"]
        self.diverged = state["counters"].get("diverged", 0)
        self.contest.recoveries, self.residuals.sums[:] = state["counters"]["recoveries"], 0.0
        for rank, (name, sensor) in enumerate(self.sampler.loader.sensors):
            heard = state["innovations"].get(name, {})
            for k, column in enumerate(sensor.columns):
                if column in heard:
                    self.residuals.sums[rank, k] = heard[column]

    def counters(self) -> dict[str, int]:
        counts = {"outliers": self.outliers, "recoveries": self.contest.recoveries}
        return counts | ({"diverged": self.diverged} if self.diverged else {})

    def innovations(self) -> dict[str, dict[str, tuple[float, float]]]:
        found: dict[str, dict[str, tuple[float, float]]] = {}
        for rank, row in np.argwhere(self.residuals.sums[..., 1]).tolist():
            name, sensor = self.sampler.loader.sensors[rank]
            total, count = self.residuals.sums[rank, row].tolist()
            found.setdefault(name, {})[sensor.columns[row]] = total, count
        return found

    def picture(self) -> dict[str, Any]:
        if not self.started:
            return {}
        x, y = self.contest.leader.sample(PICTURED)[:2].tolist()
        return {"particles": {"x": x, "y": y}}

    def _entries(self, whole: bool) -> IndexRows:
        every = np.ndindex((len(self._space) * whole,) * 2)
        return np.array([*self._space.covariance_entries.values(), *every])


def _start(pf: ParticleFilter) -> None:
    pf.contest.leader.start(Prior(pf.setup.start))
    pf.started, pf.contest.leader_began = True, pf.t


def _begin(pf: ParticleFilter, scan: Scan) -> None:
    pf.detection = pf.contest.leader.begin(scan, Prior(pf.setup.start))
    pf.contest.assign(doubt=0, believed=0, leader_began=scan.t)
    pf.started, pf.status = True, CONFIRMED


@routine
def _step(pf: ParticleFilter, scan: Scan) -> None:
    likelihood, detection, pf.detection = pf.sampler.likelihoods[scan.sensor], pf.detection, -1
    _move_to(pf, scan, scan.t)
    if likelihood.weighs:
        usable, pf.status = likelihood.first_row(scan) >= 0, COASTING
        _predict(pf, scan, usable)
        if usable and pf.started:
            _update(pf, scan)
        elif usable and likelihood.finds:
            pf.begin(scan)
    else:
        hear(pf.steering, 0, scan, scan.rows - 1)
        if pf.movement.stride.dt > 0 and not pf.defers:
            _predict(pf, scan, False)
    if not scan.fresh:  # the row is of the message that arrived last
        pf.detection = detection


@routine
def _move_to(pf: ParticleFilter, scan: Scan, t: float) -> None:
    """Owe the stride to this time."""
    before, stride, steering, pf.t = pf.t, pf.movement.stride, pf.steering, t
    if before == -math.inf:
        if pf.placed and not pf.started:
            pf.start()
    elif t > before:
        if stride.dt > 0:
            _predict(pf, scan, False)
        advance(steering, 0, before, t)
        stride.dt = min(t - before, LONGEST_STEP)
        stride.speed, stride.turn_rate = steering.speed, steering.turn_rate
        stride.speed_left = steering.speed_left
        stride.position_drift = steering.position_drift
        stride.heading_drift = steering.heading_drift


@routine
def _predict(pf: ParticleFilter, scan: Scan, coming: bool) -> None:
    """Resample if it is due, and take any stride that is owing."""
    contest = pf.contest
    for k in range(pf.started + contest.contested):
        hypothesis = rival_of(contest) if k else leader_of(contest)
        prepare(hypothesis, pf.movement, scan, coming)
        if pf.movement.stride.dt > 0:
            scatter(hypothesis, pf.movement)
            if not follow(hypothesis) and k == 0:
                pf.started = contest.contested = False
                pf.diverged += 1
                break
    pf.movement.stride.dt = 0.0


@subroutine
def _update(pf: ParticleFilter, scan: Scan) -> None:
    leader, likelihood = leader_of(pf.contest), pf.sampler.likelihoods[scan.sensor]
    before = leader.log_likelihood
    update(leader, scan, pf.residuals)
    if likelihood.matched and likelihood.outliers:
        likelihood.excuse(scan, present(leader))
    pf.outliers += likelihood.outliers
    if likelihood.row >= 0:
        pf.status, pf.detection = CONFIRMED, likelihood.row
    if judge(pf.contest, scan, leader.log_likelihood - before):
        pf.status, pf.detection = CONFIRMED, pf.contest.row


@routine
def _look_on(pf: ParticleFilter) -> None:
    leader, pf.preview.at = leader_of(pf.contest), leader_of(pf.contest).at
    old, new = present(leader), present(pf.preview)
    move_bytes(address_of(new.state), address_of(old.state), 4 * old.state.size)
    move_bytes(address_of(new.weight), address_of(old.weight), 4 * old.weight.size)
    move_bytes(address_of(new.origin), address_of(old.origin), 8 * old.origin.size)
    reserve(leader.stream, 0, pf.preview.stream)
    scatter(pf.preview, pf.movement)


@routine
def _describe(pf: ParticleFilter, report: Report, column: int) -> int:
    if not pf.started:
        return 0
    particles, mean, entries = present(leader_of(pf.contest)), pf.moments.mean, pf.entries
    if pf.defers and pf.movement.stride.dt > 0:
        pf.look_on()
        particles = present(pf.preview)
    estimate(pf.sampler.work.summary, particles, pf.moments, entries[len(entries) - 1, 0] + 1)
    total, width = 0.0, particles.end
    for k in range(len(mean) + len(entries)):
        if k < len(mean):
            value = mean[k] + particles.origin[k]
        else:
            value = pf.moments.covariance[entries[k - len(mean), 0], entries[k - len(mean), 1]]
        report.reals[k, column], total = value, total + value
    report.integers[STATUS, column], report.integers[DETECTION, column] = pf.status, pf.detection
    if report.sample.shape[1]:
        systematic(particles, WEIGHT, report.sample.shape[1], 0.5)
    for j in range(report.sample.shape[1]):
        b, i = particles.parents[j] // width, particles.parents[j] % width
        for s in range(len(mean)):
            report.sample[s, j] = particles.state[b, s, i] + particles.origin[s]
    return math.isfinite(total)
