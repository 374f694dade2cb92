"""Keys that are set, but have no effect where they stand.

Each rule below yields keys, as patterns, with the reason. A tracker's key is unused if its own
rules say so, and a sensor's if those of every tracker that it feeds do.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any, cast

from tracker.config.schema import Config
from tracker.errors import UnusedSetting
from tracker.models import MOTIONS
from tracker.models.motion.base import Motion
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Role, Sensor

Sensors = Mapping[str, Sensor]
Rules = Iterator[tuple[str, str]]
"""Keys joined by `|`, within the tracker's table or starting with `sensors.`, and the reason."""

DETECTION = ("detection_probability", "clutter", "echoes", "score", "classes", "confusion")
"""The keys of a sensor that only tell targets from each other, and from clutter."""


def unused_keys(
    config: Config, named: Mapping[str, bool] | None = None, keys: Iterable[str] | None = None
) -> dict[str, str]:
    """By each of `keys` that has no effect: why it has none. They default to those that are set.

    `named` says, for a tracker whose messages are known, whether all name their target or none do.
    """
    rules = {name: [*_rules(config, name, (named or {}).get(name))] for name in config.trackers}
    if keys is None:
        parts = {k: table for k, table in config.source.items() if k in ("sensors", "trackers")}
        keys = [*(f"sensors.{name}" for name in config.sensors), *dict(leaves(parts))]
    unused: dict[str, str] = {}
    for key in keys:
        part, name, *within = key.split(".")
        if part == "trackers":
            reasons = [_reason(".".join(within), rules[name])]
        else:
            fed = (reader for reader in config.trackers if name in config.context(reader).sensors)
            reasons = [_reason(key, rules[reader]) for reader in fed]
        if all(reasons) and f"{part}.{name}" not in unused:
            unused[key] = reasons[0] if reasons else "no tracker lists it in `sensors`"
    return unused


def unused_texts(unused: Mapping[str, str]) -> list[str]:
    """A sentence for each reason."""
    keys: dict[str, list[str]] = {}
    for key, reason in unused.items():
        keys.setdefault(reason, []).append(key)
    return [
        f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} no effect: {reason}"
        for reason, names in keys.items()
    ]


def warn_of_unused(config: Config) -> Config:
    """The same config, after an `UnusedSetting` warning for whatever in it has no effect."""
    for text in unused_texts(unused_keys(config)):
        warnings.warn(text, UnusedSetting, stacklevel=3)
    return config


def leaves(table: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    """Each value that is not a table, with its dotted key."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{above}{key}.")
        else:
            yield above + key + ".method" * (key == "association"), value


def _reason(key: str, rules: list[tuple[str, str]]) -> str:
    matching = (why for pattern, why in rules if fnmatchcase(f"{key}.", f"{pattern}.*"))
    return next(matching, "")


def _rules(config: Config, name: str, named: bool | None) -> Iterator[tuple[str, str]]:
    tracker, sensors = config.trackers[name], config.context(name).sensors
    if tracker.estimator != "kalman":
        yield "sensors.*.learn", "only a Kalman tracker learns a sensor's errors"
    if rules := _ESTIMATORS.get(tracker.estimator):
        for keys, reason in rules(tracker, sensors, named):
            yield from ((key, reason) for key in keys.split("|"))
    turns = bool(getattr(tracker, "body", None))
    for sensor_name, sensor in sensors.items():
        yield from ((f"sensors.{sensor_name}.{key}", why) for key, why in _sensor(sensor, turns))


def _sensor(sensor: Sensor, turns: bool) -> Rules:
    """`turns`: whether the motion has a whole attitude."""
    if Role.INERTIAL in sensor.roles:
        return
    if not isinstance(sensor, Observer):
        for key in ("geographic",) if Role.MATCH in sensor.roles else ("pose", "geographic"):
            yield key, f"a reading of a {sensor.type!r} sensor does not depend on where it stands"
        if (chart := getattr(sensor, "chart", None)) and len(chart.times) == 1:
            yield "yearly", "the map has only one frame"
        return
    for key in (
        ()
        if sensor.spatial or (turns and sensor.rides and not sensor.label)
        else ("z", "pitch", "roll")
    ):
        yield f"pose.{key}", "the sensor has no noise.z or noise.elevation, and so is planar"
    if not turns:
        yield "lever_arm.z", "the motion has no roll and pitch"
    for column in sensor.optional.keys() - sensor.measured:
        yield f"field_of_view.{column}", f"{column!r} is not read unless it has a noise.{column}"
    if len(sensor.classes) < 2:
        yield "confusion", "it is the chance of a mistake between `classes`"
    for key in ("anchor_bias", "anchor_noise"):
        for name in getattr(sensor, key, {}).keys() - sensor.labels.keys():
            yield f"{key}.{name}", "the map has no such anchor"
    if sensor.type == "arrival_times":
        yield "bias", "it is lost in the unknown time of sending; see anchor_bias"
    if "range_rate" not in sensor.measured:
        yield "compensated", "'range_rate' is not read unless it has a noise.range_rate"
    if not len(sensor.distance_rows):
        yield "noise_growth", "the sensor's model gives no distance"


def _observed(sensors: Sensors, states: tuple[str, ...], owner: str) -> Rules:
    """`owner` says why detections need no association, if they need none."""
    for name, sensor in sensors.items():
        for column in sensor.optional if isinstance(sensor, Observer) else ():
            if lacking := cast(Observer, sensor).for_states(states, sensors).lacks(column, states):
                cure = "; set the motion's size = true" * (lacking == "size")
                cure += "; set the motion's box = true" * (sensor.type == "box")
                yield f"sensors.{name}.*.{column}", f"the motion has no state {lacking!r}{cure}"
        if owner and isinstance(sensor, Observer):  # an angle's view still shows up degrees
            for column in set(sensor.measured) - set(sensor.angles):
                yield f"sensors.{name}.field_of_view.{column}", owner
    if owner:
        yield "|".join(f"sensors.*.{key}" for key in DETECTION), owner


def _motions(motions: Mapping[str, Motion], sensors: Sensors) -> Rules:
    """`motions` are by their keys."""
    steering = [name for name, sensor in sensors.items() if sensor.roles == Role.STEER]
    if all(m.model in MOTIONS.kinds and m.model != "unicycle" for m in motions.values()):
        for name in steering:
            yield f"sensors.{name}", "odometry steers only the motion 'unicycle', or your own"
    for key, motion in motions.items():
        if motion.model == "unicycle" and not steering:
            yield f"{key}.slip|{key}.noise.distance|{key}.noise.turn", "there is no odometry"
        if motion.model in MOTIONS.kinds and motion.noise.keys() <= {"position", "z", "size"}:
            yield f"{key}.diagonal", "no state that another integrates has any noise"
        if motion.switches:
            yield f"{key}.initial.{motion.names[-1]}", "`start` gives the probability of the mode"


def _kalman(tracker: Any, sensors: Sensors, named: bool | None) -> Rules:
    method, life = tracker.association.method, tracker.life
    many = tracker.follows_many(sensors)
    owner = "" if many else "the tracker follows one target, or those that messages name"
    joins = tracker.association.join
    if many and named and not joins:
        owner = "the messages name their targets, which need no association and end when `idle`"
        yield "association.method" + "|association.gate" * (method == "greedy"), owner
    elif many and named is False:
        yield "start.x|start.y", "unnamed targets start where they are detected"
        yield "idle", "no message names a `target`, and other tracks end by life.coast"
    if owner:
        yield "life|association.candidates|association.size_gate|association.extent|extended", owner
        yield "smoother.hindsight|smoother.min_points|smoother.min_score|clutter", owner
    if "y" not in tracker.state_space.names:
        yield "shared_error", "it is for tracks that have x and y"
    if joins:
        yield "smoother.hindsight", "names hold tracks together under association.join"
    if not tracker.clutter.cell:
        yield (
            "clutter.haunts|clutter.memory|clutter.steady",
            "there is no clutter.cell",
        )
    if not any("score" in sensor.columns for sensor in sensors.values()):
        yield "life.min_score|smoother.min_score", "no sensor has a `score`"
    elif named is False:
        yield "smoother.iterations", "it is for a single target, or those that messages name"
    states = tuple(state for motion in tracker.motions for state in motion.names)
    yield from _observed(sensors, states, owner)
    sized = any("size" in sensor.columns for sensor in sensors.values())
    if method != "greedy" or not (sized and "size" in states):
        yield "association.size_gate", "it is for the method 'greedy', where size is tracked"
    if any(Role.INITIATE in sensor.roles for sensor in sensors.values()):
        yield (
            "life.detectors",
            "tracks start where bearings cross only if no sensor gives positions",
        )
    else:
        yield "association.extent", "no sensor gives positions"
    stitches = all(Role.INITIATE in sensor.roles for sensor in sensors.values())
    if tracker.smoother.hindsight and not stitches:
        yield "smoother.hindsight", "it needs every sensor to give positions"
    if life.misses is not None and not (tracker.smoother.hindsight and stitches):
        yield "life.lifetime", "life.misses counts detections in place of weighing them"
    for name in () if owner else tracker.clouds(sensors):
        yield f"sensors.{name}.echoes", "`extended` already gives a target many returns"
    if "z" not in states:
        yield "extended.spread_z", "the motion has no state 'z'"
    if tracker.body:
        yield "smoother.iterations", "a body's smoother starts from a pass backwards instead"
    if len(tracker.modes) < 2:
        yield "dwell", "it is the time between switches of `modes`"
    modes = {f"modes.{name}": motion for name, motion in tracker.modes.items()}
    yield from _motions(modes or {"motion": tracker.motion}, sensors)
    last = {state: key for key, motion in modes.items() for state in motion.initial}
    for key, motion in modes.items():
        for state, spread in motion.initial.items():
            if spread != modes[last[state]].initial[state]:
                yield f"{key}.initial.{state}", f"all modes start alike, as {last[state]} says"


def _particle(tracker: Any, sensors: Sensors, named: bool | None) -> Rules:
    motion = tracker.motion
    yield from _observed(sensors, motion.names, "particles take every reading as their target's")
    yield from _motions({"motion": motion}, sensors)
    for angle in () if motion.switches else set(motion.angles) - tracker.start.keys():
        yield f"motion.initial.{angle}", f"without start.{angle}, it may be anything"
    observers = [sensor for sensor in sensors.values() if Role.STEER not in sensor.roles]
    riding = all(sensor.rides and sensor.label for sensor in observers)
    if riding and not {"x", "y"} & tracker.start.keys():
        yield "motion.initial.position", "without start.x and start.y, a landmark places the robot"
    if not observers:
        yield "method|resample_below|lost_after", "no sensor gives a reading to weigh particles by"


def _grid(tracker: Any, sensors: Sensors, named: bool | None) -> Rules:
    yield from _observed(sensors, ("x", "y"), "a grid takes every reading as its target's")
    yield "motion.diagonal", "no state that another integrates has any noise"
    if named is False:
        yield "targets", "no message names a `target`"
    if not (tracker.start or any(ends.start for ends in tracker.targets.values())):
        yield "motion.initial", "it is the spread about `start`, which is unset"
    if not any(Role.STEER in sensor.roles for sensor in sensors.values()):
        yield "start.heading|targets.*.start.heading", "there is no odometry"
    if tracker.end:
        yield "lost_after", "a target whose `end` is known never starts again"


def _learned(tracker: Any, sensors: Sensors, named: bool | None) -> Rules:
    if tracker.window == 1:
        yield "stride", "`window` is one sample"


_ESTIMATORS: dict[str, Callable[[Any, Sensors, bool | None], Rules]] = {
    "kalman": _kalman,
    "particle": _particle,
    "grid": _grid,
    "learned": _learned,
}
