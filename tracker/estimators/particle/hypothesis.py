"""One account of where the target is: sequential importance resampling from one start.

    xᵢ ~ p(x | xᵢ, control),    wᵢ ∝ wᵢ · p(reading | xᵢ)

This is the bootstrap filter of Gordon, Salmond and Smith (1993) or, looking at the reading before
it resamples, the auxiliary filter of Pitt and Shephard (1999). A reading that is far sharper than
the particles would leave only a few with any weight. It is then applied a fraction at a time, with
the particles resampled and parted in between: progressive correction (Musso, Oudjane and Le Gland,
2001). A motion that switches is left exact.
"""

import math
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from tracker.estimators.base import State
from tracker.estimators.particle.adaptation import Bins
from tracker.estimators.particle.cloud import Cloud, Movement, Workspace, present, resample
from tracker.estimators.particle.initiation import Initiator, Prior
from tracker.estimators.particle.likelihood import Likelihood, Residuals, RowLikelihood
from tracker.estimators.particle.matching import MatchLikelihood
from tracker.estimators.particle.particles import each_block
from tracker.estimators.particle.random import RandomStream
from tracker.estimators.particle.weights import gained, reweigh
from tracker.estimators.placement import Placement
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.native import address_of, move_bytes
from tracker.models.motion.compiled import CompiledMotion
from tracker.models.sensing.binding import Binding
from tracker.readings.scan import Loader, Scan

STAGES = 24
"""The most fractions in which one measurement is applied."""
SURVIVORS = 0.15
"""The share of the effective sample size that each fraction must leave."""
JITTER = 0.5
"""The width by which copies are parted, as a share of the best for estimating a density."""
STAGE_JITTER = 1.0
"""The same between fractions. With less, the copies of a few survivors pass for clusters."""


class Sampler(Bundle):
    """What all of a tracker's hypotheses have in common."""

    work: Workspace
    motion: CompiledMotion
    likelihoods: tuple[Likelihood, ...]
    """By the rank of a sensor."""
    unheeded: Residuals
    """Takes those that are not counted."""
    resample_below: float
    auxiliary: bool
    adapts: bool
    bins: Bins

    def __init__(
        self,
        loader: Loader,
        initiator: Initiator,
        likelihoods: Sequence[Likelihood],
        **fields: object,
    ) -> None:
        self.loader, self.initiator = loader, initiator
        super().__init__(likelihoods=likelihoods, unheeded=self.new_residuals(), **fields)

    def new_residuals(self) -> Residuals:
        return Residuals(sums=np.zeros((len(self.loader.sensors), len(self.loader.scan.values), 2)))

    def binding(self, rank: int) -> Binding:
        """Of a sensor that predicts its readings."""
        return cast(RowLikelihood, self.likelihoods[rank]).binding


class Hypothesis(Cloud):
    sampler: Sampler
    aimless: bool
    """Whether the motion's `course` waits for the second reading. It began at `first_place`."""
    first_time: float
    """When it began, while its velocity waits for the second reading; and otherwise infinity."""
    aim: Callable[[Scan], None]
    learn_velocity: Callable[[Scan], None]
    look_ahead: Callable[[Movement, Scan], int]

    def __init__(self, sampler: Sampler, stream: RandomStream) -> None:
        super().__init__(sampler.work, stream)
        self.assign(sampler=sampler, first_time=math.inf)
        self.assign(aim=Hypothesis._aim, learn_velocity=Hypothesis._learn_velocity)
        self.first_place, self._motion = [0.0, 0.0], sampler.work.motion
        self._initiator, self._measurement = sampler.initiator, sampler.loader.measurement
        if sampler.auxiliary:
            self.assign(look_ahead=_look_ahead)

    def start(self, prior: Prior) -> None:
        """Begin where the config says."""
        self.fill(self._initiator.around(prior, self.stream.generator()))

    def place(self, placement: Placement, started: bool) -> None:
        """Draw the states that are named afresh, and all the others too unless it has `started`."""
        random, names = self.stream.generator(), self._motion.names
        columns = self._initiator.around(Prior(placement.states), random)
        for name, spread in placement.spreads.items():
            columns[names.index(name)] = random.normal(
                placement.states[name], spread, columns.shape[1]
            )
        if started:
            kept = [name not in placement.states for name in names]
            columns[kept] = self.sample(columns.shape[1])[kept]
        self.fill(columns)
        self.aimless, self.first_time = False, math.inf

    def begin(self, scan: Scan, prior: Prior) -> int:
        """Begin from a scan. Returns the row that was used last."""
        likelihood, measurement = self.sampler.likelihoods[scan.sensor], self._measurement(scan)
        random, used, course = self.stream.generator(), False, self._motion.course
        if isinstance(likelihood, MatchLikelihood):
            likelihood.search(measurement, columns := self._initiator.around(prior, random), random)
        else:
            binding = self.sampler.binding(scan.sensor)
            columns, used = self._initiator.given(binding, measurement, prior, random)
            unknown = course in self._motion.initial and course not in prior.known
            self.aimless = unknown and likelihood.locates
            if self.aimless:
                self.first_place = self._initiator.place(binding, measurement)
        self.fill(columns)
        return _weigh_the_rest(self, scan, used)

    def snapshot(self) -> State:
        return {
            "cloud": super().snapshot(),
            "log_likelihood": self.log_likelihood,
            "first_place": self.first_place if self.aimless else None,
            "first_time": self.first_time if self.first_time < math.inf else None,
        }

    def restore(self, state: State) -> None:
        if state["cloud"] is not None:
            super().restore(state["cloud"])
        self.log_likelihood, self.aimless = state["log_likelihood"], bool(state["first_place"])
        self.first_place, first_time = state["first_place"], state.get("first_time")
        self.first_time = math.inf if first_time is None else first_time

    def _aim(self, second: Scan) -> None:
        """Spread the course about that of the first step, now that it is known."""
        self.aimless, course, (x0, y0) = False, self._motion.course, self.first_place
        if course and self.sampler.likelihoods[second.sensor].locates:
            binding = self.sampler.binding(second.sensor)
            x, y = self._initiator.place(binding, self._measurement(second))
            courses = self.particles.state[:, self._motion.names.index(course)]
            mean, spread = math.atan2(y - y0, x - x0), self._motion.initial[course]
            courses[:] = self.stream.generator().normal(mean, spread, courses.shape)

    def _learn_velocity(self, second: Scan) -> None:
        """Take the velocity from this reading and the first."""
        dt, self.first_time = second.t - self.first_time, math.inf
        given = self.sampler.binding(second.sensor), self._measurement(second)
        columns = self.sample(self.work.counts[-1])
        self.fill(self._initiator.differenced(*given, columns, dt, self.stream.generator()))
        _weigh_the_rest(self, second, True)


@routine
def prepare(hypothesis: Hypothesis, movement: Movement, scan: Scan, coming: bool) -> None:
    """Resample if it is due, before any stride. If the scan is `coming`, it is weighed after."""
    particles, stride, ahead = present(hypothesis), movement.stride, False
    if coming and stride.dt > 0:
        if hypothesis.aimless and not hypothesis.sampler.likelihoods[scan.sensor].matched:
            hypothesis.aim(scan)
        drifts = stride.position_drift > 0 or stride.heading_drift > 0
        if hypothesis.sampler.auxiliary and not (hypothesis.clustered or drifts):
            ahead = hypothesis.look_ahead(movement, scan) > 0
    below = hypothesis.sampler.resample_below
    if hypothesis.clustered and particles.effective < below * particles.weight.size:
        hypothesis.pool()
    if resample(hypothesis, below, ahead):
        _part(hypothesis, JITTER)


@routine
def _look_ahead(hypothesis: Hypothesis, movement: Movement, scan: Scan) -> int:
    """Write the gain that each particle would have after a stride with no noise."""
    state, moved = present(hypothesis).state, hypothesis.generations[hypothesis.at ^ 1]
    move_bytes(address_of(moved.state), address_of(state), 4 * state.size)
    movement.scatters, sampler = False, hypothesis.sampler
    each_block(movement, moved)
    return sampler.likelihoods[scan.sensor].gate(scan, moved, 0, sampler.unheeded)


@routine
def update(hypothesis: Hypothesis, scan: Scan, residuals: Residuals) -> None:
    """Weigh by the rows that pass the gate. The others only cost log-likelihood."""
    sampler = hypothesis.sampler
    if sampler.adapts and sampler.bins.adapt(hypothesis):
        _part(hypothesis, JITTER)
    likelihood = sampler.likelihoods[scan.sensor]
    if likelihood.gate(scan, present(hypothesis), 0, residuals):
        _correct(hypothesis, likelihood, scan)
    hypothesis.log_likelihood += likelihood.penalty


@routine
def _weigh_the_rest(hypothesis: Hypothesis, scan: Scan, first_is_used: bool) -> int:
    likelihood, unheeded = hypothesis.sampler.likelihoods[scan.sensor], hypothesis.sampler.unheeded
    first = likelihood.first_row(scan)
    if likelihood.gate(scan, present(hypothesis), first + first_is_used, unheeded):
        _correct(hypothesis, likelihood, scan)
    return max(likelihood.row, first)


@routine
def _correct(hypothesis: Hypothesis, likelihood: Likelihood, scan: Scan) -> None:
    """Multiply the weights by the likelihood, whose log the particles hold as their gain."""
    remaining = 1.0
    for stage in range(1, STAGES + 1):
        particles, at_once = present(hypothesis), hypothesis.work.switches or stage == STAGES
        power = reweigh(particles, remaining, 0.0 if at_once else SURVIVORS * particles.effective)
        hypothesis.log_likelihood += gained(particles)
        if power == remaining:
            return
        remaining -= power
        hypothesis.pool()
        resample(hypothesis, math.inf, False)
        _part(hypothesis, STAGE_JITTER)
        likelihood.weigh(scan, present(hypothesis))


@subroutine
def _part(hypothesis: Hypothesis, strength: float) -> None:
    if not hypothesis.work.switches:
        hypothesis.regularise(strength)
