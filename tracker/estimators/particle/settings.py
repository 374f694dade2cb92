"""The settings of a particle tracker."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from tracker.errors import TrackerError
from tracker.estimators.base import Context, Factory, TrackerSettings
from tracker.estimators.basis import BasisSmoother
from tracker.estimators.particle.cloud import Workspace
from tracker.estimators.particle.filter import ParticleFilter, Shared
from tracker.estimators.particle.prior import Prior
from tracker.estimators.particle.smoother import BackwardSmoother
from tracker.models import MOTIONS, SENSORS, AnyMotion
from tracker.models.sensors.binding import Binding
from tracker.models.sensors.observer import Observer
from tracker.models.sensors.odometry import Odometry
from tracker.settings import Count, Probability, Registry, check_keys

SMOOTHERS = Registry(
    "method",
    {
        "backward": "tracker.estimators.particle.smoother:BackwardSmoother",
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
    """By state: its value at the start. Without `x` and `y`, the first measurement places it."""
    lost_after: Count = 5
    """Start again when messages that hold only outliers outnumber the others by this many."""
    covariance: bool = False
    """Publish the whole `covariance`, row by row, in the order of the states."""
    sample: Annotated[int, Field(ge=0, le=100_000)] = 0
    """Publish this many particles of equal weight, as `particles`: a list for each state."""
    smoother: AnySmoother = BackwardSmoother()
    """How `tracker smooth` works: `method` is `backward` or `basis`."""

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        check_keys(self.start, self.motion.names, "start")
        if ("x" in self.start) != ("y" in self.start):
            raise ValueError("start should have both x and y, or neither")
        return self

    def prepare(self, context: Context) -> Factory:
        if self.particles > (limit := context.limits.particles):
            raise TrackerError(f"particles is {self.particles}, and limits.particles is {limit}")
        bindings = {}
        for name, sensor in context.sensors.items():
            if isinstance(sensor, Observer):
                bindings[name] = Binding(name, sensor, self.motion.names)
            elif not isinstance(sensor, Odometry):
                raise TrackerError(
                    f"a particle filter cannot use the {sensor.type} sensor {name!r}: "
                    "list the others under `sensors`"
                )
        if not bindings and "x" not in self.start:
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
        prior = Prior(self.motion, context.sensors, space.count)
        shared = Shared(self, context.sensors, bindings, space, prior)
        return lambda target: ParticleFilter(shared, context.seed_for(target))
