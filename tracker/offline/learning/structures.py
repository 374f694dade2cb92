"""The structures that are proposed for a config. Only the readings decide which are kept.

Each proposal starts from values that follow from the config's own, so none has a scale of its own.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.config import Config
from tracker.config.unused import unused_keys
from tracker.models.motion.base import FreeMotion
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Sensor
from tracker.models.sensors.odometry import Odometry
from tracker.offline.learning.changes import Changes, rounded
from tracker.offline.learning.sample import Sample

SHORTEST_MEMORY = 10
"""In periods."""


class Proposal(NamedTuple):
    name: str
    changes: Changes
    refit: tuple[str, ...] = ()
    """The keys that are fitted with it, beside those that it changes."""


class Subject(NamedTuple):
    """A config and what is known of its recordings."""

    config: Config
    sample: Sample

    @property
    def key(self) -> str:
        return f"trackers.{self.sample.tracker}"

    @property
    def settings(self) -> Any:
        return self.config.trackers[self.sample.tracker]

    @property
    def many(self) -> bool:
        return self.sample.has_many(self.config)

    def sensors(self, kind: type) -> Iterator[tuple[str, str, Any]]:
        """The name, key and settings of each of this kind that has been heard."""
        for name, sensor in self.config.context(self.sample.tracker).sensors.items():
            if isinstance(sensor, kind) and self.readings(name).size:
                yield name, f"sensors.{name}", sensor

    def readings(self, sensor: str) -> Floats:
        """All of its values, (columns, detections)."""
        heard = (m for run in self.sample.runs(self.config) for m in self.sample.measurements(run))
        empty = np.zeros((len(self.config.sensors[sensor].columns), 0))
        return np.hstack([empty, *(m.values for m in heard if m.sensor == sensor)])

    @property
    def ignored(self) -> set[str]:
        """The noises of columns that its motion cannot predict, and so pays nothing for."""
        sensors = self.config.context(self.sample.tracker).sensors
        keys = [f"sensors.{n}.noise.{c}" for n, own in sensors.items() for c in own.columns]
        return {*unused_keys(self.config, keys=keys)}

    @property
    def period(self) -> float:
        """The usual time between a target's readings."""
        return min(self.sample.periods.values())

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """By key: what no fit may pass, since likelihood there gains by a misleading model."""
        slowest = max(self.sample.periods.values())
        return {
            # A velocity that fades within a few readings is noise by another name.
            "trackers.*.memory": (SHORTEST_MEMORY * self.period, math.inf),
            # Errors that persist are easy to predict, and no smaller than their sensor says.
            "sensors.*.sent_noise.factor": (1.0, math.inf),
            # Likelihood loses little by a new id, or by a track that lingers.
            "trackers.*.life.coast": (10 * slowest, 30 * slowest),
            "trackers.*.life.occlusion": (0.0, 1.0),
        }


Choices = Iterator[list[Proposal]]
"""Of each list, at most one is kept."""
Stage = Callable[[Subject], Choices]


def _tails(subject: Subject) -> Choices:
    for name, key, sensor in subject.sensors(Observer):
        if not sensor.tails:
            refit = f"{key}.noise", f"{subject.key}.motion.noise"
            yield [Proposal(f"wild readings from {name}", {f"{key}.tails": 4.0}, refit)]


def _growth(subject: Subject) -> Choices:
    for name, key, sensor in subject.sensors(Observer):
        if sensor.distance_columns and not (sensor.noise_growth or sensor.on_earth):
            distances = np.hypot.reduce(subject.readings(name)[: sensor.distance_columns])
            near, far = np.quantile(np.abs(distances), [0.1, 0.9]) if len(distances) else (1, 1)
            if far > 2 * near and (subject.many or sensor.distance_columns == 1):
                halves = {
                    c: sensor.noise[c] / 2 for c in sensor.measured[: sensor.distance_columns]
                }
                changes: Changes = {f"{key}.noise.{c}": rounded(half) for c, half in halves.items()}
                changes[f"{key}.noise_growth"] = {
                    c: rounded(2 * h / (near + far)) for c, h in halves.items()
                }
                yield [Proposal(f"noise of {name} that grows with distance", changes)]


def _echoes(subject: Subject) -> Choices:
    for name, key, sensor in subject.sensors(Observer) if subject.many else ():
        if sensor.locates and not sensor.echoes:
            refit = key, f"{subject.key}.life"
            yield [
                Proposal(
                    f"several returns of one target from {name}", {f"{key}.echoes": 0.3}, refit
                )
            ]


def _motions(subject: Subject) -> Choices:
    settings, key = subject.settings, f"{subject.key}.motion"
    motion: Any = settings.motion if settings.estimator == "kalman" else None
    if motion is None or motion.model != "constant_velocity":
        return
    table, dt = subject.config.source["trackers"][subject.sample.tracker]["motion"], subject.period
    if not (power := motion.noise.get("velocity")) or settings.start or motion.diagonal:
        return
    noise, initial = dict(motion.noise), dict(motion.initial)
    speed = max(initial.get("velocity", 1.0), power * math.sqrt(dt))
    moving = ("velocity", "vz")

    def model(
        name: str, noises: dict[str, float], starts: dict[str, float], **more: float
    ) -> Changes:
        own = {
            "noise": {k: rounded(v) for k, v in noises.items()},
            "initial": {k: rounded(v) for k, v in starts.items()},
        }
        return {key: table | {"model": name} | own | {k: rounded(v) for k, v in more.items()}}

    still = {k: v for k, v in noise.items() if k not in moving}
    wander = dict.fromkeys(("position", "z")[: 1 + ("vz" in noise)], speed * math.sqrt(dt) / 2)
    jitter = dict.fromkeys(wander, power * dt)
    turning = power / speed / math.sqrt(5 * dt)
    memory = max(2 * (speed / power) ** 2, SHORTEST_MEMORY * dt)
    speeding = {
        {"velocity": "acceleration", "vz": "az"}[k]: noise[k] / (5 * dt)
        for k in moving
        if k in noise
    }
    refit = ("sensors.*.noise",)
    yield [
        Proposal(name, changes, refit)
        for name, changes in {
            "a random walk": model(
                "random_walk", still | wander, {k: v for k, v in initial.items() if k not in moving}
            ),
            "a position that jitters": model("constant_velocity", jitter | noise, initial),
            "a velocity that fades": model("correlated_random_walk", noise, initial, memory=memory),
            "steady turns": model(
                "coordinated_turn",
                noise | {"velocity": power / 2, "turn_rate": turning / math.sqrt(5 * dt)},
                initial | {"turn_rate": turning},
            ),
            "steady accelerations": model(
                "constant_acceleration",
                noise | {"velocity": power / 2} | speeding,
                initial | {k: v * math.sqrt(5 * dt) for k, v in speeding.items()},
            ),
        }.items()
    ]


def _modes(subject: Subject) -> Choices:
    motion, key = getattr(subject.settings, "motion", None), subject.key
    if subject.settings.estimator == "kalman" and isinstance(motion, FreeMotion) and motion.noise:
        table = subject.config.source["trackers"][subject.sample.tracker]["motion"]

        def scaled(factor: float) -> dict[str, Any]:
            kept = motion.features
            return table | {
                "noise": {
                    k: rounded(v * (1 if k in kept else factor)) for k, v in motion.noise.items()
                }
            }

        calm = {part: own for part, own in scaled(0.25).items() if part != "initial"}
        changes = {
            f"{key}.motion": None,
            f"{key}.modes": {"calm": calm, "lively": scaled(2.0)},
        }
        dwell = {"calm": rounded(60 * subject.period), "lively": rounded(20 * subject.period)}
        yield [Proposal("calm and lively spells", changes | {f"{key}.dwell": dwell})]


def _occlusion(subject: Subject) -> Choices:
    if not subject.many:
        return
    life, key = subject.settings.life, f"{subject.key}.life"
    if life.misses is None and life.occlusion < 0.1:
        refit = key, "sensors.*.detection_probability"
        yield [Proposal("occlusion", {f"{key}.occlusion": 0.5}, refit)]


def _calibration(subject: Subject) -> Choices:
    if subject.settings.estimator != "kalman" or subject.many:
        return
    motion = (f"{subject.key}.motion.noise", f"{subject.key}.modes.*.noise")
    for name, key, sensor in subject.sensors(Observer):
        if (
            sensor.label == "anchor"
            and "range" in sensor.measured
            and not sensor.calibrations(name)
        ):
            # Both at once can trade off without end, and a scale shows only if ranges differ.
            near, far = np.quantile(np.abs(subject.readings(name)[0]), [0.1, 0.9])
            spreads = {"bias": rounded(3 * sensor.noise["range"])} | (
                {"scale": 0.05} if far > 2.5 * near else {}
            )
            refit = f"{key}.noise", *motion
            yield [
                Proposal(f"a {kind} of {name}", {f"{key}.learn": {kind: {"range": spread}}}, refit)
                for kind, spread in spreads.items()
            ]
    for name, key, sensor in subject.sensors(Odometry):
        if not sensor.calibrations(name):
            learn = {"bias": {"turn_rate": 0.005}, "scale": {"speed": 0.03}}
            own = {
                kind: errors
                for kind, errors in learn.items()
                if errors.keys() <= {*sensor.learnable}
            }
            yield [Proposal(f"a bias or scale of {name}", {f"{key}.learn": own}, motion)]


def _skid(subject: Subject) -> Choices:
    for name, key, sensor in subject.sensors(Odometry):
        if not sensor.skid and sensor.only != "turn_rate":
            yield [
                Proposal(f"skids of {name}", {f"{key}.skid": 0.1}, (f"{subject.key}.motion.noise",))
            ]


def _persistence(subject: Subject) -> Choices:
    """A wandering error looks like a wandering target, unless something else shows the way."""
    sensors = [*subject.sensors(Sensor)]
    if subject.settings.estimator != "kalman" or subject.many:
        return
    for name, key, sensor in subject.sensors(Observer):

        def error(column: str, sensor: Observer = sensor) -> dict[str, float]:
            return {
                "spread": rounded(2 * sensor.noise[column]),
                "memory": rounded(30 * subject.period),
            }

        refit = f"{key}.noise", f"{subject.key}.motion.noise", f"{subject.key}.modes.*.noise"
        if sensor.label == "anchor" and "range" in sensor.measured and not sensor.learn.anchor_bias:
            changes: Changes = {f"{key}.learn.anchor_bias": error("range")}
        elif sensor.locates and len(sensors) > 1 and not sensor.learn.bias:
            changes = {f"{key}.learn.bias": {column: error(column) for column in sensor.required}}
        else:
            continue
        yield [Proposal(f"errors of {name} that persist", changes, refit)]


STAGES: tuple[Stage, ...] = (
    *(_tails, _echoes, _calibration, _motions),
    *(_occlusion, _persistence, _skid, _growth, _modes),
)
"""In the order in which they are tried. Each sees what the earlier ones have left."""
