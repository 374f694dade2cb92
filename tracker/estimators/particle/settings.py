"""The settings of a particle tracker."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.estimators.base import Context, Factory, Progress, Smoothed, TrackerSettings
from tracker.estimators.basis import BasisSmoother
from tracker.estimators.particle.adaptation import Adaptation
from tracker.estimators.particle.filter import ParticleFilter, ParticleSetup
from tracker.estimators.particle.hypothesis import Sampler
from tracker.estimators.particle.initiation import Initiator
from tracker.estimators.particle.matching import Match
from tracker.estimators.particle.particles import Workspace
from tracker.estimators.particle.smoothing.smoother import BackwardSmoother
from tracker.models import MOTIONS, SENSORS, AnyMotion
from tracker.models.sensing.binding import bind
from tracker.models.sensing.matcher import Matcher
from tracker.readings.measurement import Measurement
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
    sample: Annotated[int, Field(ge=0, le=100_000)] = 0
    """Publish this many particles of equal weight, as `particles`: a list for each state."""
    smoother: AnySmoother = BackwardSmoother()
    """How `tracker smooth` works: `method` is `backward` or `basis`."""

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        check_keys(self.start, self.motion.names, "start")
        if self.adapt and self.adapt.most < self.particles:
            raise ValueError("adapt.most should be at least `particles`")
        return self

    def prepare(self, context: Context) -> Factory:
        counts = self.adapt.ladder(self.particles) if self.adapt else [self.particles]
        if counts[-1] > (limit := context.limits.particles):
            key = "adapt.most" if self.adapt else "particles"
            raise TrackerError(f"{key} is {counts[-1]}, and limits.particles is {limit}")
        names, sensors = self.motion.names, context.sensors
        matches = {
            n: Match(n, own, names) for n, own in sensors.items() if isinstance(own, Matcher)
        }
        others = {name: sensor for name, sensor in sensors.items() if name not in matches}
        bindings = bind(others, names, "a particle filter")
        if isinstance(self.smoother, BasisSmoother):
            self.smoother.bind(context.sensors)
        # float32 is fast, but needs an origin near the target, which a user's model may not expect.
        observers = [binding.sensor for binding in bindings.values()]
        built_in = self.motion.model in MOTIONS.kinds and all(
            sensor.type in SENSORS.kinds for sensor in sensors.values()
        )
        columns = max((len(sensor.measured) for sensor in observers), default=0)
        dtype = np.float32 if built_in else np.float64
        spaces = [Workspace(self.motion, count, columns, dtype) for count in counts]
        sampler = Sampler(
            motion=self.motion,
            bindings=bindings,
            matches=matches,
            spaces=spaces,
            adaptation=self.adapt,
            initiator=Initiator(self.motion, bindings, spaces[-1].count),
            auxiliary=self.method == "auxiliary",
            resample_below=self.resample_below,
        )
        placed = all(axis in self.start for axis in self.motion.state_space.axes)
        if not (placed or any(map(sampler.finds, [*bindings, *matches]))):
            alone = "these sensors" if bindings or matches else "odometry alone"
            raise TrackerError(f"{alone} cannot find the target: give start.x and start.y")
        setup = ParticleSetup(
            sampler=sampler,
            sensors=context.sensors,
            start=self.start,
            lost_after=self.lost_after,
            publish_covariance=self.covariance,
            publish_sample=self.sample,
            smooth=self._smooth,
        )
        return lambda target: ParticleFilter(setup, context.seed_for(target))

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
