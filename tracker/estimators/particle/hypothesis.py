"""One account of where the target is: sequential importance resampling from one start.

    xᵢ ~ p(x | xᵢ, control),    wᵢ ∝ wᵢ · p(reading | xᵢ)

This is the bootstrap filter of Gordon, Salmond and Smith (1993) or, looking at the reading before
it resamples, the auxiliary filter of Pitt and Shephard (1999). A reading that is far sharper than
the particles would leave only a few with any weight. It is then applied a fraction at a time, with
the particles resampled and parted in between: progressive correction (Musso, Oudjane and Le Gland,
2001). A motion that switches is left exact.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tracker.estimators.base import State
from tracker.estimators.particle.adaptation import SAMPLE, Adaptation
from tracker.estimators.particle.initiation import Initiator, Prior
from tracker.estimators.particle.likelihood import Innovation, Likelihood
from tracker.estimators.particle.matching import Match, MatchLikelihood
from tracker.estimators.particle.particles import Particles, Workspace
from tracker.estimators.particle.random import Stream
from tracker.estimators.placement import Placement
from tracker.models.motion.base import Control, Drift, Motion
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.sensor import Role
from tracker.readings.measurement import Measurement

STAGES = 24
"""The most fractions in which one measurement is applied."""
SURVIVORS = 0.15
"""The share of the effective sample size that each fraction must leave."""
JITTER = 0.5
"""The width by which copies are parted, as a share of the best for estimating a density."""
STAGE_JITTER = 1.0
"""The same between fractions. With less, the copies of a few survivors pass for clusters."""
AnyLikelihood = Likelihood | MatchLikelihood


@dataclass(frozen=True)
class Sampler:
    """What all of a tracker's hypotheses have in common."""

    motion: Motion
    bindings: Mapping[str, Binding]
    matches: Mapping[str, Match]
    spaces: Sequence[Workspace]
    adaptation: Adaptation | None
    initiator: Initiator
    auxiliary: bool
    resample_below: float

    def weighs(self, sensor: str) -> bool:
        """Whether a sensor's messages weigh the particles. Those of any other steer them."""
        return sensor in self.bindings or sensor in self.matches

    def finds(self, sensor: str) -> bool:
        """Whether particles can begin from one of its messages."""
        if sensor in self.matches:
            return self.matches[sensor].searches
        return not self.bindings[sensor].placeless


class Hypothesis:
    def __init__(self, sampler: Sampler, stream: Stream) -> None:
        self._sampler, self._motion, self._stream = sampler, sampler.motion, stream
        self.particles = Particles(sampler.motion, sampler.spaces, stream)
        self.log_likelihood = 0.0
        self.first_place: list[float] | None = None
        """Where it began, while the motion's `course` waits for the second reading."""
        self.first_time: float | None = None
        """When it began, while its velocity waits for the second reading."""

    def likelihood(self, measurement: Measurement) -> AnyLikelihood:
        if match := self._sampler.matches.get(measurement.sensor):
            return MatchLikelihood(match, measurement, self.particles)
        return Likelihood(self._sampler.bindings[measurement.sensor], measurement, self.particles)

    def start(self, prior: Prior) -> None:
        """Begin where the config says."""
        self.particles.fill(self._sampler.initiator.around(prior, self._stream.generator()))

    def place(self, placement: Placement, started: bool) -> None:
        """Draw the states that are named afresh, and all the others too unless it has `started`."""
        random, names = self._stream.generator(), self._motion.names
        columns = self._sampler.initiator.around(Prior(placement.states), random)
        for name, spread in placement.spreads.items():
            columns[names.index(name)] = random.normal(
                placement.states[name], spread, columns.shape[1]
            )
        if started:
            kept = [name not in placement.states for name in names]
            columns[kept] = self.particles.sample(columns.shape[1])[kept]
        self.particles.fill(columns)
        self.first_place = self.first_time = None

    def begin(self, measurement: Measurement, prior: Prior) -> int:
        """Begin from a measurement. Returns the row that was used last."""
        initiator = self._sampler.initiator
        if match := self._sampler.matches.get(measurement.sensor):
            columns = initiator.around(prior, random := self._stream.generator())
            match.search(measurement, columns, random)
            self.particles.fill(columns)
            return self._weigh_the_rest(self.likelihood(measurement), False)
        binding = self._sampler.bindings[measurement.sensor]
        columns, used = initiator.given(binding, measurement, prior, self._stream.generator())
        self.particles.fill(columns)
        course, self.first_place = self._motion.course, None
        aimless = course in self._motion.initial and course not in prior.known
        if aimless and Role.INITIATE in binding.sensor.roles:
            self.first_place = initiator.place(binding, measurement)
        return self._weigh_the_rest(self.likelihood(measurement), used)

    def predict(
        self, dt: float, control: Control, drift: Drift, coming: AnyLikelihood | None
    ) -> None:
        """Resample if it is due, and move on by `dt` seconds, to where `coming` will be weighed."""
        particles, look_ahead = self.particles, False
        if coming and dt > 0:
            if self.first_place and isinstance(coming, Likelihood):
                self._aim(coming, self.first_place)
            if self._sampler.auxiliary and not (particles.clustered or any(drift)):
                ahead = coming.gate(particles.moved(dt, control))
                look_ahead = not all(innovation.outlier for innovation in ahead)
        below = self._sampler.resample_below
        if particles.clustered and particles.effective < below * particles.space.count:
            particles.pool_clusters()
            below = math.inf
        self.resample(below, look_ahead)
        if dt > 0:
            particles.scatter(dt, control)
            if any(drift):
                particles.widen(self._motion.drift_covariance(drift))

    def update(self, likelihood: AnyLikelihood) -> list[Innovation]:
        """Weigh by the rows that pass the gate. The others only cost log-likelihood.

        A message that is matched whole always weighs, and is then an outlier if it fits badly.
        """
        if self._sampler.adaptation:
            self._adapt(self._sampler.adaptation)
        innovations = likelihood.gate(self.particles.state)
        if believed := [innovation.row for innovation in innovations if not innovation.outlier]:
            self._correct(likelihood, believed)
        if isinstance(likelihood, MatchLikelihood):
            return innovations if likelihood.fits else [Innovation(0, [math.inf], [1.0])]
        for innovation in innovations:
            if innovation.outlier:
                self.log_likelihood += innovation.log_density(likelihood.binding.tails)
        return innovations

    def learn_velocity(self, likelihood: AnyLikelihood) -> bool:
        """Take the velocity from this reading and the first, if it waits and this one can tell."""
        if isinstance(likelihood, MatchLikelihood):
            return False
        binding, measurement = likelihood.binding, likelihood.measurement
        if self.first_time is None or Role.INITIATE not in binding.sensor.roles:
            return False
        if not (dt := measurement.t - self.first_time) > 0:
            return False
        particles, random, self.first_time = self.particles, self._stream.generator(), None
        columns = particles.sample(self._sampler.spaces[-1].count)
        particles.fill(
            self._sampler.initiator.differenced(binding, measurement, columns, dt, random)
        )
        self._weigh_the_rest(likelihood, True)
        return True

    def resample(
        self, below: float = math.inf, look_ahead: bool = False, jitter: float = JITTER
    ) -> None:
        correction = self.particles.resample(below, look_ahead=look_ahead)
        if correction is not None:
            self.log_likelihood += correction
            if not self._motion.switches:
                self.particles.regularise(jitter)

    def snapshot(self) -> State:
        return {
            "cloud": self.particles.snapshot(),
            "log_likelihood": self.log_likelihood,
            "first_place": self.first_place,
            "first_time": self.first_time,
        }

    def restore(self, state: State) -> None:
        if state["cloud"] is not None:
            self.particles.restore(state["cloud"])
        self.log_likelihood = state["log_likelihood"]
        self.first_place, self.first_time = state["first_place"], state.get("first_time")

    def _adapt(self, adaptation: Adaptation) -> None:
        particles, counts = self.particles, [space.count for space in self._sampler.spaces]
        sample = particles.sample(min(particles.space.count, SAMPLE))
        needed = adaptation.needed(sample, self._motion.state_space)
        count = next((count for count in counts if count >= needed), counts[-1])
        if count != particles.space.count:
            particles.fill(particles.sample(count, self._stream.uniform()))
            if not self._motion.switches:
                particles.regularise(JITTER)

    def _weigh_the_rest(self, likelihood: AnyLikelihood, first_is_used: bool) -> int:
        row = next(iter(likelihood.looks))
        if first_is_used:
            del likelihood.looks[row]
        if believed := [i.row for i in likelihood.gate(self.particles.state) if not i.outlier]:
            self._correct(likelihood, believed)
        return believed[-1] if believed else row

    def _correct(self, likelihood: AnyLikelihood, rows: list[int]) -> None:
        """Multiply the weights by the likelihood, which the workspace holds for these rows."""
        particles, remaining = self.particles, 1.0
        for stage in range(1, STAGES + 1):
            at_once = self._motion.switches or stage == STAGES
            floor = 0.0 if at_once else SURVIVORS * particles.effective
            power, gained = particles.reweigh(remaining, floor)
            self.log_likelihood += gained
            if power == remaining:
                return
            remaining -= power
            particles.pool_clusters()
            self.resample(jitter=STAGE_JITTER)
            likelihood.weigh(particles.state, rows)

    def _aim(self, second: Likelihood, first: list[float]) -> None:
        """Spread the course about that of the first step, now that it is known."""
        self.first_place, course = None, self._motion.course
        if course and Role.INITIATE in second.binding.sensor.roles:
            x, y = self._sampler.initiator.place(second.binding, second.measurement)
            courses = self.particles.state[:, self._motion.names.index(course)]
            mean, spread = math.atan2(y - first[1], x - first[0]), self._motion.initial[course]
            courses[:] = self._stream.generator().normal(mean, spread, courses.shape)
