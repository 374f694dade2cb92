"""The structures that are proposed for a config. Only the readings decide which are kept.

Each proposal starts from values that follow from the config's own, so none has a scale of its own.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from tracker.models.motion.base import FreeMotion
from tracker.models.motion.strapdown import Strapdown
from tracker.models.sensing.anchors import Anchored
from tracker.models.sensing.matcher import Matcher
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.profile import in_unit
from tracker.models.sensing.sensor import Sensor
from tracker.models.sensors.odometry import Odometry
from tracker.offline.learning.changes import Changes, rounded
from tracker.offline.learning.ghosts import find_haunts
from tracker.offline.learning.subject import ODD_ANCHOR, SHORTEST_MEMORY, Proposal, Subject
from tracker.offline.learning.thinning import places_target

DELAYS = (0.03, 0.1, 0.3, 1.0)
"""Seconds, from which the fit of a delay may start."""

Choices = Iterator[list[Proposal]]
"""Of each list, at most one is kept."""
Stage = Callable[[Subject], Choices]


def _tails(subject: Subject) -> Choices:
    for name, key, sensor in subject.sensors(Observer):
        if not sensor.tails and places_target(sensor):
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
        tables = {
            "noise": {k: rounded(v) for k, v in noises.items()},
            "initial": {k: rounded(v) for k, v in starts.items()},
        }
        return {key: table | {"model": name} | tables | {k: rounded(v) for k, v in more.items()}}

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

        calm = {part: value for part, value in scaled(0.25).items() if part != "initial"}
        changes = {
            f"{key}.motion": None,
            f"{key}.modes": {"calm": calm, "lively": scaled(2.0)},
        }
        dwell = {"calm": rounded(60 * subject.period), "lively": rounded(20 * subject.period)}
        yield [Proposal("calm and lively spells", changes | {f"{key}.dwell": dwell})]


def _clutter(subject: Subject) -> Choices:
    if (haunts := find_haunts(subject)) and haunts.share:
        yield [haunts.clutter_map]


def _joins(subject: Subject) -> Choices:
    """Two sensors may each have their own names for the same targets."""
    if subject.settings.estimator == "kalman" and len(subject.naming_sensors) > 1:
        changes = {f"{subject.key}.association.join": True}
        if not subject.settings.association.join and _names_differ(subject):
            yield [Proposal("one track for a target's names", changes, ("sensors.*.noise",))]


def _names_differ(subject: Subject) -> bool:
    heard = (subject.sample.heard(subject.config, name) for name in subject.naming_sensors)
    names = [{name for m in each for name, _, _ in m.by_target()} for each in heard]
    return len(set().union(*names)) > 0.9 * sum(map(len, names))


def _occlusion(subject: Subject) -> Choices:
    if not subject.many:
        return
    life, key = subject.settings.life, f"{subject.key}.life"
    if life.misses is None and life.occlusion < 0.1:
        refit = key, "sensors.*.detection_probability"
        yield [Proposal("occlusion", {f"{key}.occlusion": 0.5}, refit)]


def _calibration(subject: Subject) -> Choices:
    """An error of a sensor shows against a map, or against another sensor."""
    sensors = [*subject.sensors(Sensor)] if subject.owns_readings else []
    for name, key, sensor in sensors:
        if sensor.calibrations(name) or not (sensor.label or len(sensors) > 1):
            continue
        proposals = []
        for errors in sensor.profile.errors:
            tables = {kind: _spreads(subject, name, kind, errors[kind]) for kind in errors}
            if learn := {kind: table for kind, table in tables.items() if table}:
                words, refit = f"a {' or '.join(learn)} of {name}", f"{key}.noise"
                proposals.append(
                    Proposal(words, {f"{key}.learn": learn}, (refit, *subject.motion_noise))
                )
        yield proposals


def _spreads(
    subject: Subject, name: str, kind: str, usual: Mapping[str, float]
) -> dict[str, float]:
    sensor, spreads = subject.config.sensors[name], {}
    for column in (column for column in usual if column in sensor.learnable):
        sizes = np.abs(subject.readings(name)[sensor.columns.index(column)])
        if kind == "bias":
            noise = getattr(sensor, "noise", {}).get(column, 0.0)
            spreads[column] = rounded(
                max(in_unit(column, usual[column], subject.config.metre), 3 * noise)
            )
        elif not places_target(sensor) or np.quantile(sizes, 0.9) > 2.5 * np.quantile(sizes, 0.1):
            spreads[column] = usual[column]  # a scale differs from a bias only if readings differ
    return spreads


def _variants(subject: Subject) -> Choices:
    for name, key, sensor in subject.sensors(Sensor):
        for words, settings in sensor.profile.variants.items():
            if settings.keys().isdisjoint(sensor.model_fields_set):
                changes = {f"{key}.{setting}": value for setting, value in settings.items()}
                yield [Proposal(f"{words} from {name}", changes, (f"{key}.noise",))]


def _anchors(subject: Subject) -> Choices:
    """An anchor that is not where the map says, or hears only echoes, shows by needing more noise.
    Its errors last, so it then gets so much that it has no say."""
    for name, key, sensor in subject.sensors(Anchored) if subject.owns_readings else ():
        noise = rounded(2 * ODD_ANCHOR * sensor.noise[sensor.measured[0]])
        heard = subject.readings(name)[sensor.columns.index(sensor.label)]
        counts = {
            a: np.sum(heard == k) for a, k in sensor.labels.items() if a not in sensor.anchor_noise
        }
        # With fewer than two to spare, the rest would agree whatever they read.
        needed = (len(sensor.reads) + sensor.profile.unknowns + 1.5) * max(
            counts.values(), default=0
        )
        if sound := [
            a for a, count in counts.items() if 0 < count <= sum(counts.values()) - needed
        ]:
            refit = f"{key}.noise", *(f"{key}.{setting}" for setting in sensor.profile.spans)
            yield [
                Proposal(
                    f"doing without the anchor {anchor}",
                    {f"{key}.anchor_noise.{anchor}": noise},
                    (*refit, *subject.motion_noise),
                    {f"{key}.anchor_noise.{anchor}": rounded(30 * noise, 1)},
                )
                for anchor in sound
                if "." not in anchor  # which no key can hold
            ]


def _delays(subject: Subject) -> Choices:
    """A stamp may be late, but hardly early."""
    sensors = [] if subject.many or any(subject.sensors(Matcher)) else [*subject.sensors(Sensor)]
    if len(sensors) > 1 and not any(sensor.clock_offset for _, _, sensor in sensors):
        refit = "sensors.*.noise", *subject.motion_noise
        yield [
            Proposal(f"late stamps from {name}", {f"{key}.clock_offset": delay}, refit)
            for name, key, _ in sensors
            for delay in DELAYS
        ]


def _constraints(subject: Subject) -> Choices:
    motion, key = getattr(subject.settings, "motion", None), f"{subject.key}.motion"
    if isinstance(motion, Strapdown) and not motion.side_slip:
        yield [Proposal("wheels that do not slide", {f"{key}.side_slip": 0.2}, (f"{key}.noise",))]
    if isinstance(motion, Strapdown) and not motion.standstill:
        yield [Proposal("standing still", {f"{key}.standstill": {"accel": 0.1}})]


def _skid(subject: Subject) -> Choices:
    for name, key, sensor in subject.sensors(Odometry):
        if not sensor.skid and sensor.only != "turn_rate":
            yield [
                Proposal(f"skids of {name}", {f"{key}.skid": 0.1}, (f"{subject.key}.motion.noise",))
            ]


def _persistence(subject: Subject) -> Choices:
    """A wandering error looks like a wandering target, unless something else shows the way."""
    sensors = [*subject.sensors(Sensor)]
    for name, key, sensor in subject.sensors(Observer):
        if not subject.owns_readings and name not in subject.joined_sensors:
            continue

        def error(column: str, sensor: Observer = sensor) -> dict[str, float]:
            return {
                "spread": rounded(2 * sensor.noise[column]),
                "memory": rounded(
                    (3 if sensor.locates or subject.is_steered else 1)
                    * SHORTEST_MEMORY
                    * subject.period
                ),
            }

        refit = f"{key}.noise", *subject.motion_noise
        if sensor.label == "anchor" and "range" in sensor.measured and not sensor.learn.anchor_bias:
            changes: Changes = {f"{key}.learn.anchor_bias": error("range")}
        elif sensor.locates and len(sensors) > 1 and not sensor.learn.bias:
            changes = {f"{key}.learn.bias": {column: error(column) for column in sensor.required}}
        else:
            continue
        yield [Proposal(f"errors of {name} that persist", changes, refit)]


STAGES: tuple[Stage, ...] = (
    *(
        _joins,
        _clutter,
        _constraints,
        _variants,
        _tails,
        _echoes,
        _calibration,
        _anchors,
        _delays,
        _motions,
    ),
    *(_occlusion, _persistence, _skid, _growth, _modes),
)
"""In the order in which they are tried. Each sees what the earlier ones have left."""
REPEATED = (_anchors, _delays)
"""Of these, only the likeliest proposal is fitted, and they are asked again while that is kept."""
