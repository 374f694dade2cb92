"""The settings of a Kalman tracker."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tracker.errors import TrackerError
from tracker.estimators.base import TrackerSettings
from tracker.estimators.kalman.clutter_settings import Clutter
from tracker.geometry.directions import is_direction
from tracker.geometry.state_space import StateSpace
from tracker.models import AnyMotion
from tracker.models.calibration import Calibration
from tracker.models.motion.base import FreeMotion, Motion
from tracker.models.motion.calibrating import Calibrating
from tracker.models.motion.rigid_body import RigidBody
from tracker.models.sensing.sensor import Role, Sensor
from tracker.settings import Count, NonNegative, Positive, Probability, Settings, check_keys


class Association(Settings):
    """How detections are shared out among tracks."""

    method: Literal["optimal", "probabilistic", "greedy", "none"] = "optimal"
    """`optimal` takes the likeliest pairing and `probabilistic` weighs them all, for dense clutter.
    `greedy` pairs by z-scores. `none` follows one target, to which every detection belongs.
    With bearings alone, the tracker follows many only if a method is named."""
    gate: Positive | None = None
    """The furthest pair: by default 6 standard deviations, 4 for `probabilistic` and 30 for `none`.
    For `greedy`, 15, as the sum of the two position z-scores."""
    size_gate: Positive = 10.0
    """For `greedy`: the largest z-score of size."""
    candidates: Annotated[int, Field(gt=0, le=1000)] = 16
    """The most detections that one track considers. It bounds the time spent on a dense cluster."""
    extent: Positive | None = None
    """For targets that give several returns: the greatest distance between two returns of one."""
    join: bool = False
    """Make one track of a target's named and unnamed reports, as of AIS and a radar, or of its
    names from several sensors. Of those, the sensor that comes first gives its `target`."""

    @property
    def furthest(self) -> float:
        return self.gate or {"probabilistic": 4.0, "greedy": 15.0, "none": 30.0}.get(
            self.method, 6.0
        )

    @property
    def furthest_owned(self) -> float:
        """The gate for a target that owns its detections. That of `greedy` is in other units."""
        return (self.gate if self.method != "greedy" else None) or 30.0


class Extended(Settings):
    """Targets that each give a cloud of returns. Each one's own shape and rate are estimated."""

    spread: Positive
    """The standard deviation of a usual target's returns about its centre, along its longest level
    axis: about 0.3 of its length. Tracks that stay within two of these are one target."""
    spread_z: Positive | None = None
    """The same in height. Unset: `spread`."""
    returns: Positive | dict[str, Positive]
    """The usual number of returns from a target in a sweep: one for all sensors that
    give positions, or by name. A sensor that is not named gives one detection for each target."""
    weakest: Annotated[float, Field(gt=0, lt=1)] = 0.25
    """The share of `returns` that starts a track. One with fewer on average is hidden."""
    memory: Positive = 2.0
    """Seconds over which a target's shape and rate are averaged."""
    correlation: Annotated[float, Field(ge=0, le=1)] = 0.05
    """Between the errors of a target's returns in one sweep. At 0, their centroid is as good as
    that of independent ones, and at 1 no better than a single return."""

    def by_sensor(self, sensors: Mapping[str, Sensor], axes: Sequence[str]) -> dict[str, float]:
        """`returns`, for a tracker with these sensors and these axes."""
        locating = [name for name, sensor in sensors.items() if Role.INITIATE in sensor.roles]
        found = self.returns
        found = found if isinstance(found, dict) else dict.fromkeys(locating, found)
        for name in found or ("",):
            if name not in locating:
                known = ", ".join(locating) or "none"
                raise TrackerError(
                    f"extended.returns is for sensors that give positions ({known}), not {name!r}"
                )
            if 2 + sensors[name].spatial != len(axes):
                raise TrackerError(
                    f"extended targets need the sensor {name!r} to read as many axes as the motion "
                    f"has, which is {len(axes)}: change its noise, or the motion's dimensions"
                )
        return found


class Life(Settings):
    """When tracks start, are published and end. Each has a probability that its target exists."""

    births: Positive = 0.5
    """The mean number of new targets a second."""
    lifetime: Positive = 30.0
    """The mean time, in seconds, that a target stays."""
    occlusion: NonNegative = 0.02
    """The mean number of times in its stay that a target is hidden from a sensor, for about `coast`
    each time. At 0, misses are independent of each other."""
    confirm: Probability = 0.9
    """A track is confirmed when its probability reaches this."""
    hits: Count = 2
    """The fewest detections of a confirmed track."""
    hide: Probability = 0.3
    """A confirmed track is not published while its probability is below this, but keeps its id."""
    end: Annotated[float, Field(gt=0, lt=1)] = 0.02
    """An unconfirmed track ends when its probability falls below this share of a new track's. With
    `occlusion = 0`, so does a confirmed one."""
    coast: Positive = 3.0
    """Seconds with no detection, in view or not, for which a track keeps its id. Then it ends.
    Unset, and with under a scan a second, it is 3.5 scans, and `lifetime` is in scans."""
    zone: Positive | None = None
    """Learn where targets come and go, in square zones of this side. Choose about the distance
    that a target covers in a second or two."""
    misses: Annotated[int, Field(ge=0)] | None = None
    """In place of probabilities: confirm on `hits`, end after more misses in a row than this."""
    detectors: Annotated[int, Field(ge=2)] = 3
    """With bearings alone: how many detectors must agree on a track, if so many can see it."""
    min_score: float | None = None
    """A track is hidden while the mean `score` of its detections is below this. It is for a
    detector whose false detections persist, and so would in time be confirmed whatever their
    scores."""
    tentative: bool = False
    """Also publish tracks that are not yet confirmed, or are hidden, as `tentative`."""


class Smoother(Settings):
    """The Rauch-Tung-Striebel smoother."""

    method: Literal["rts"] = "rts"
    """The kind of smoother."""
    hindsight: bool = True
    """Reconsider the association with the whole run in hand: join the fragments of a target, undo
    swaps and pick up missed detections."""
    min_points: Count = 2
    """Leave out a track that spans fewer sweeps than this."""
    iterations: Annotated[int, Field(ge=0, le=100)] | None = None
    """For a single or named target: the most times to smooth again, with each reading linearised
    and weighed about the last path. Unset: 10 with ranges or arrival times, and otherwise 0."""
    min_score: float | None = None
    """Leave out a track if the mean `score` of all its detections is below this. Unset:
    `life.min_score`."""


def _method(value: Any) -> Any:
    return {"method": value} if isinstance(value, str) else value


class Kalman(TrackerSettings):
    motion: AnyMotion | None = None
    """How targets move."""
    modes: dict[str, AnyMotion] = Field(default={})
    """In place of `motion`, several motions by name, between which a target switches (interacting
    multiple models). The probability of each is published as `mode_NAME`."""
    dwell: Positive | dict[str, Positive] = 5.0
    """The mean time, in seconds, that a target stays in a mode: one for all, or one by name."""
    start: dict[str, float] = Field(default={})
    """By state: where a single target starts. Unset: at its first detection."""
    association: Annotated[Association, BeforeValidator(_method)] = Association()
    """How detections are shared out among tracks."""
    extended: Extended | None = None
    """For targets that each give many returns, as before an imaging radar or sonar."""
    clutter: Clutter = Clutter()
    """Where false detections gather."""
    life: Life = Life()
    """When tracks start and end."""
    smoother: Smoother = Smoother()
    """How a recording is smoothed."""
    covariance: bool = False
    """Publish each track's whole `covariance`, row by row, in the order of the states."""

    @model_validator(mode="after")
    def _check_motion(self) -> Self:
        if bool(self.motion) == bool(self.modes):
            raise ValueError(
                'needs either motion, such as { model = "constant_velocity" }, or modes, not both'
            )
        if len({m.state_space.axes for m in self.motions if isinstance(m, FreeMotion)}) > 1:
            raise ValueError("the modes should all have the same `dimensions` and `angular`")
        if any(isinstance(motion, RigidBody) for motion in self.modes.values()):
            raise ValueError("'strapdown' and 'rigid_body' cannot be modes: give one as `motion`")
        if self.extended and self.association.extent:
            raise ValueError("give either extended or association.extent, not both")
        if self.extended and self.state_space.axes[:2] != ("x", "y"):
            raise ValueError("extended is for a motion in x and y, not on one axis or in angle")
        if self.extended and self.association.join and not isinstance(self.extended.returns, dict):
            raise ValueError("with association.join, give extended.returns by sensor")
        if self.association.join and self.lag:
            raise ValueError("association.join cannot go with a lag; smooth the log instead")
        check_keys(self.start, self.state_space.names, "start")
        if isinstance(self.dwell, dict) and set(self.dwell) != set(self.modes):
            raise ValueError(f"dwell needs a time for each of the modes {', '.join(self.modes)}")
        return self

    @cached_property
    def motions(self) -> tuple[Motion, ...]:
        return (self.motion,) if self.motion else tuple(self.modes.values())

    def clouds(self, sensors: Mapping[str, Sensor]) -> dict[str, float]:
        """By each of its sensors that gives many returns of a target: the usual number."""
        return self.extended.by_sensor(sensors, self.state_space.axes) if self.extended else {}

    @property
    def angular(self) -> bool:
        return is_direction(self.state_space.names)

    @property
    def joins_names(self) -> bool:
        return self.association.join

    @property
    def body(self) -> RigidBody | None:
        """The motion, if it is that of a body with an attitude."""
        motion = self.motion.inner if isinstance(self.motion, Calibrating) else self.motion
        return motion if isinstance(motion, RigidBody) else None

    @property
    def errors(self) -> Sequence[Calibration]:
        """The states that sensors have added. See `calibrating`."""
        motion = self.motions[0]
        return motion.errors if isinstance(motion, Calibrating) else ()

    def calibrating(self, sensors: Mapping[str, Sensor]) -> Self:
        """These settings, with a state for each error that a sensor wants learned."""
        errors = [e for name, sensor in sorted(sensors.items()) for e in sensor.calibrations(name)]
        steering = {name: sensor for name, sensor in sensors.items() if Role.STEER in sensor.roles}
        owners = {(e.column, e.sensor) for e in errors if e.sensor in steering}
        if len(owners) > len(dict(owners)):
            raise TrackerError(
                "two odometry sensors learn the errors of one column; to weigh both, "
                "use the motion 'vehicle' and sensors of the type 'velocity'"
            )
        if not errors:
            return self
        motion = self.motion and Calibrating.of(self.motion, errors, steering)
        modes = {n: Calibrating.of(m, errors, steering) for n, m in self.modes.items()}
        return self.model_copy(update={"motion": motion, "modes": modes})

    @cached_property
    def state_space(self) -> StateSpace:
        """Of all the motions together."""
        return StateSpace.union([motion.state_space for motion in self.motions])

    @cached_property
    def powers(self) -> dict[str, float]:
        """By key of `noise`: the greatest variance that any of the motions adds in a second."""
        keys = {key for motion in self.motions for key in motion.noise}
        return {
            key: max(motion.noise.get(key, 0.0) for motion in self.motions) ** 2 for key in keys
        }

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The real-valued columns of an estimate."""
        derived = self.body.derived if self.body else ()
        return (*self.state_space.columns, *derived, *(f"mode_{name}" for name in self.modes))
