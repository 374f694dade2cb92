"""The settings of a particle tracker."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.estimators.base import Context, Factory, Progress, Smoothed, TrackerSettings
from tracker.estimators.basis import BasisSmoother
from tracker.estimators.particle.adaptation import Adaptation
from tracker.estimators.particle.cloud import MOST_SAMPLED, Cloud, Workspace
from tracker.estimators.particle.filter import ParticleFilter, ParticleSetup
from tracker.estimators.particle.hypothesis import Sampler
from tracker.estimators.particle.initiation import Initiator
from tracker.estimators.particle.likelihood import Likelihood, RowLikelihood
from tracker.estimators.particle.matching import MatchLikelihood
from tracker.estimators.particle.random import RandomStream
from tracker.estimators.particle.smoothing.smoother import BackwardSmoother
from tracker.models import SENSORS, AnyMotion
from tracker.models.sensing.binding import bind
from tracker.models.sensing.matcher import Matcher
from tracker.models.sensing.sensor import Sensor
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Loader
from tracker.settings import Count, Probability, Registry, check_keys

SMOOTHERS = Registry(
    "method",
    {
        "backward": "tracker.estimators.particle.smoothing.smoother:BackwardSmoother",
        "basis": "tracker.estimators.basis:BasisSmoother",
    },
)


def _smoother(table: object) -> object:
    return {"method": "backward"} | table if isinstance(table, dict) else table


AnySmoother = Annotated[
    SerializeAsAny[BackwardSmoother | BasisSmoother],
    BeforeValidator(SMOOTHERS.parse),
    BeforeValidator(_smoother),
]


class ParticleSettings(TrackerSettings):
    """A particle filter for one target, or for each that messages name."""

    motion: AnyMotion
    """How the target moves."""
    particles: Annotated[int, Field(ge=16)] = 2000
    """The number of particles."""
    adapt: Adaptation | None = None
    """Let the number of particles follow the belief's spread (KLD sampling). `{}` suits a robot."""
    method: Literal["bootstrap", "auxiliary"] = "bootstrap"
    """`auxiliary` looks at a measurement before resampling. It suits motion with little noise."""
    resample_below: Probability = 0.5
    """Resample when the effective sample size is under this share of the particles."""
    start: dict[str, float] = Field(default={})
    """By state: its value at the start. The others come from the first measurements."""
    lost_after: Count = 5
    """A likelier rival takes over once it has explained this many messages that fit badly."""
    covariance: bool = False
    """Publish the whole `covariance`, row by row, in the order of the states."""
    sample: Annotated[int, Field(ge=0, le=MOST_SAMPLED)] = 0
    """Publish this many particles of equal weight, as `particles`: a list for each state."""
    smoother: AnySmoother = BackwardSmoother()
    """How `tracker smooth` works: `method` is `backward` or `basis`."""

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        check_keys(self.start, self.motion.names, "start")
        if self.adapt and self.adapt.most < self.particles:
            raise ValueError("adapt.most should be at least `particles`")
        return self

    @property
    def counts(self) -> list[int]:
        return self.adapt.ladder(self.particles) if self.adapt else [self.particles]

    def state_layout(self, context: Context) -> object:
        return "particle", self.motion.names, self.counts, self._floating(context.sensors)

    def prepare(self, context: Context) -> Factory:
        counts = self.counts
        self.motion.check_has_plane("particles")
        if counts[-1] > (limit := context.limits.particles):
            key = "adapt.most" if self.adapt else "particles"
            raise TrackerError(f"{key} is {counts[-1]}, and limits.particles is {limit}")
        if isinstance(self.smoother, BasisSmoother):
            self.smoother.bind(context.sensors)
        sampler, motion = self._sampler(context.sensors, counts), self.motion
        weighing = [likelihood for likelihood in sampler.likelihoods if likelihood.weighs]
        placed = all(axis in self.start for axis in motion.state_space.axes)
        if not (placed or any(likelihood.finds for likelihood in weighing)):
            alone = "these sensors" if weighing else "odometry alone"
            raise TrackerError(f"{alone} cannot find the target: give start.x and start.y")
        steered = len(weighing) < len(context.sensors)
        defers = steered and (sampler.auxiliary or motion.switches or motion.course)
        setup = ParticleSetup(
            sampler=sampler,
            sensors=context.sensors,
            start=self.start,
            lost_after=self.lost_after,
            publish_covariance=self.covariance,
            publish_sample=self.sample,
            preview=Cloud(sampler.work, RandomStream()) if defers else None,
            smooth=self._smooth,
        )
        return lambda target: ParticleFilter(setup, context.seed_for(target))

    def _sampler(self, sensors: Mapping[str, Sensor], counts: list[int]) -> Sampler:
        space, auxiliary = self.motion.state_space, self.method == "auxiliary"
        matchers = {name: sensor for name, sensor in sensors.items() if isinstance(sensor, Matcher)}
        others = {name: sensor for name, sensor in sensors.items() if name not in matchers}
        bindings = bind(others, space.names, "a particle filter")
        columns = max((len(binding.sensor.measured) for binding in bindings.values()), default=0)
        work = Workspace(self.motion, counts, columns, self._floating(sensors))
        likelihoods: dict[str, Likelihood] = {n: RowLikelihood(b) for n, b in bindings.items()}
        for name, matcher in matchers.items():
            likelihoods[name] = MatchLikelihood(name, matcher, space, work.shapes[-1][0])
        sampler = Sampler(
            Loader(sensors),
            Initiator(self.motion, bindings, work.counts[-1]),
            [likelihoods.get(name) or Likelihood() for name in sorted(sensors)],
            work=work,
            motion=self.motion.for_particles(auxiliary),
            auxiliary=auxiliary,
            resample_below=self.resample_below,
        )
        if self.adapt:
            sampler.assign(adapts=True, bins=self.adapt.bins(space))
        return sampler

    def _floating(self, sensors: Mapping[str, Sensor]) -> list[int]:
        """The rows that count from an origin: x and y, and any other that only users' models read,
        since those are given the world's values. Angles and a mode are small."""
        motion = self.motion
        built_in = [sensor for sensor in sensors.values() if sensor.type in SENSORS.kinds]
        fixed = {state for sensor in built_in for state in getattr(sensor, "reads", ())}
        fixed |= {*motion.state_space.angles, *motion.names[-1:] * motion.switches}
        free = () if motion.built_in else set(motion.names) - fixed
        return [row for row, name in enumerate(motion.names) if row < 2 or name in free]

    def _smooth(
        self,
        new: ParticleFilter,
        measurements: Sequence[Measurement],
        times: Floats | None,
        progress: Progress,
    ) -> Smoothed:
        if isinstance(self.smoother, BasisSmoother):
            return self.smoother.smooth(new.setup.sensors, measurements, times, progress)
        return self.smoother.smooth(new, measurements, times, progress)
