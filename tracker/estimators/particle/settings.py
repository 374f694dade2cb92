"""The settings of a particle tracker."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.estimators.base import Context, Factory, Progress, Smoothed, TrackerSettings
from tracker.estimators.basis import BasisSmoother
from tracker.estimators.particle.filter import ParticleFilter, ParticleSetup
from tracker.estimators.particle.hypothesis import Sampler
from tracker.estimators.particle.initiation import Initiator
from tracker.estimators.particle.particles import Workspace
from tracker.estimators.particle.smoothing.smoother import BackwardSmoother
from tracker.models import MOTIONS, SENSORS, AnyMotion
from tracker.models.sensors.base import Measurement
from tracker.models.sensors.binding import bind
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
        return self

    def prepare(self, context: Context) -> Factory:
        if self.particles > (limit := context.limits.particles):
            raise TrackerError(f"particles is {self.particles}, and limits.particles is {limit}")
        bindings = bind(context.sensors, self.motion.names, "a particle filter")
        if not bindings and not all(axis in self.start for axis in self.motion.state_space.axes):
            raise TrackerError("odometry alone cannot find the target: give start.x and start.y")
        if isinstance(self.smoother, BasisSmoother):
            self.smoother.bind(context.sensors)
        # float32 is fast, but needs an origin near the target, which a user's model may not expect.
        observers = [binding.sensor for binding in bindings.values()]
        built_in = self.motion.model in MOTIONS.kinds and all(
            sensor.type in SENSORS.kinds for sensor in observers
        )
        columns = max((len(sensor.measured) for sensor in observers), default=0)
        dtype = np.float32 if built_in else np.float64
        space = Workspace(self.motion, self.particles, columns, dtype)
        initiator = Initiator(self.motion, bindings, space.count)
        auxiliary = self.method == "auxiliary"
        setup = ParticleSetup(
            sampler=Sampler(
                self.motion, bindings, space, initiator, auxiliary, self.resample_below
            ),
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
