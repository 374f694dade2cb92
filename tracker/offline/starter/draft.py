"""Writing the starter config, with a comment on where each figure came from."""

import json
import math
import re
import textwrap
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Ints
from tracker.config import Config, build_config
from tracker.config.loading import SHIPPED
from tracker.engine.runs import split_runs
from tracker.errors import TrackerError, quoted
from tracker.estimators.base import Progress, no_progress
from tracker.messages import Message
from tracker.numerics.functions import wrap
from tracker.offline.starter.headings import guess_section
from tracker.offline.starter.survey import (
    Detections,
    Survey,
    labelled_paths,
    measure,
    nearest_paths,
    staggering,
)
from tracker.storage.formats.table import TableMessages
from tracker.storage.log_file import Warn
from tracker.tables import Table

KINDS = {
    "range_bearing": (("range", "bearing"), ("size", "range_rate", "score")),
    "position": (("x", "y"), ("size", "score")),
    "bearing": (("bearing",), ()),
}
"""The sensors that need no map, with their needed and optional columns."""
SURVEYED = 30_000
"""The detections of each sensor that are measured."""
ROUNDS = 3
TRACKER = "[trackers.targets]"
PROCESS_NOISE_MARGIN = 1.6
"""Tracks break in the sharpest turns, and the survey measures the usual ones."""

Lines = list[str]


def starter_config(
    path: Path,
    overrides: Mapping[str, Any],
    warn: Warn,
    progress: Progress = no_progress,
    tell: Warn = lambda text: None,
) -> str:
    """A commented config for a table. `overrides` may set `table` keys and `length_unit`.

    `tell` hears of each unit that is assumed with good reason, and `warn` of the rest.
    """
    for key in overrides:
        if key != "length_unit" and not key.startswith("table."):
            raise TrackerError(
                f"init sets only table.KEY and length_unit; edit {key} in its result"
            )
    given = _provisional({"any": "position"}, {}, overrides)
    section, table, notes = guess_section(path, given.source.get("table", {}), given.length_unit)
    for note in notes:
        (warn if note.doubtful else tell)(note.text)
    kinds = _sensor_kinds(table, section.get("sensor"), warn)
    top = {"length_unit": given.length_unit, "table": section}
    messages: dict[str, list[Message]] = {name: [] for name in kinds}
    for name, message in TableMessages(path, _provisional(kinds, top, {}), warn).messages():
        if all(map(math.isfinite, (v for c in KINDS[kinds[name]][0] for v in message[c]))):
            messages[name].append(message)
    if silent := [name for name, own in messages.items() if not own]:
        raise TrackerError(f"{path} has no complete reading of the sensor {silent[0]!r}")

    lines = [
        f"# A starter config for {json.dumps(path.name)}, with figures estimated from its rows.",
        "# Put in any that you know better, or let `tracker tune` refine them.",
        f"length_unit = {_toml(given.length_unit)}",
    ]
    for note in notes:
        lines += [f"# {line}" for line in textwrap.wrap(f"Note: {note.text}.", 98)]
    if section:
        lines += [
            "",
            "# How the file is read. Check these guesses, the units above all.",
            "[table]",
        ]
        lines += [f"{key} = {_toml(value)}" for key, value in section.items()]
    surveys, many = [], False
    for count, (name, kind) in enumerate(kinds.items()):
        progress(count / len(kinds))
        if kind == "bearing":
            lines += _bearing_sensor(name, table)
        else:
            whole, survey, crowded = _survey(name, kind, messages[name], warn)
            lines += _sensor(name, kind, whole, survey, crowded)
            surveys.append((whole, survey))
            many |= crowded
    if len(kinds) > 1 and "pose_x" not in table.columns:
        warn("the table does not say where its sensors stand: put each one's pose in the config")
    everything = sorted((m for own in messages.values() for m in own), key=lambda m: m["t"])
    lines += ["", TRACKER, *_silences(everything)]
    lines += _tracker(surveys, many) if surveys else _bearing_tracker(everything)
    text = "\n".join(lines) + "\n"
    build_config(tomllib.loads(text), origin=f"the config for {path}")
    return text


def _provisional(
    kinds: Mapping[str, str], top: dict[str, Any], overrides: Mapping[str, Any]
) -> Config:
    """A config under which these sensors' messages hold every column that they could use."""
    sensors: dict[str, Any] = {}
    for name, kind in kinds.items():
        needed, optional = KINDS[kind]
        noise = {column: 1.0 for column in (*needed, *optional) if column != "score"}
        sensors[name] = {"type": kind, "noise": noise}
        sensors[name] |= {"score": {"neutral": 0, "width": 1}} if optional else {}
    trackers = {"any": {"estimator": "kalman", "motion": {"model": "random_walk"}}}
    return build_config(top | {"sensors": sensors, "trackers": trackers}, overrides, origin="init")


def _sensor_kinds(table: Table, constant: str | None, warn: Warn) -> dict[str, str]:
    def kind_of(rows: Any) -> str | None:
        for kind, (needed, _) in KINDS.items():
            if all(
                c in table.columns and np.isfinite(table.numbers(c)[rows]).any() for c in needed
            ):
                return kind
        return None

    if not len(table):
        raise TrackerError(f"{table.name} has a header and no rows")
    if "landmark" in table.columns:
        raise TrackerError(
            f"{table.name} sights landmarks, which need a map; start from {SHIPPED / 'robot.toml'}"
        )
    if constant or "sensor" not in table.columns:
        found = {constant or "sensor": kind_of(slice(None))}
    else:
        names = np.array(table.text("sensor"))
        found = {name or "sensor": kind_of(names == name) for name in dict.fromkeys(names.tolist())}
    kinds = {name: kind for name, kind in found.items() if kind}
    if not kinds:
        on_globe = {"lat", "latitude"} & {*table.columns}
        raise TrackerError(
            f"{table.name} needs x and y, range and bearing, or a bearing, and its columns are "
            f"{quoted(', '.join(table.columns), 200)}; say which they are, as in "
            "--set table.columns.x=NAME, or for several detections in a row, "
            """--set 'table.names=["t"]' --set 'table.repeat=["x","y"]'"""
            + ("; project latitude and longitude to metres first" if on_globe else "")
        )
    for name in found.keys() - kinds.keys():
        warn(f"the sensor {quoted(name)} has no position or bearing, and is left out")
    return kinds


def _survey(
    name: str, kind: str, messages: list[Message], warn: Warn
) -> tuple[Detections, Survey, bool]:
    """All of a sensor's detections, what they show, and whether they are of several targets."""
    needed, optional = KINDS[kind]
    columns = [*needed, *(c for c in optional if any(m.get(c) for m in messages))]
    whole = Detections.of(messages, columns)
    messages = messages[: max(int(np.searchsorted(whole.starts, SURVEYED)), 30)]
    found = Detections.of(messages, columns)
    if gap := staggering(found):
        raise TrackerError(
            f"the rows of {name!r} seem to be of several targets, each at a time of its own; "
            f"make sweeps of them with --set table.sweep={gap:.2g}"
        )
    known = labelled_paths(found)
    survey = measure(found, known or nearest_paths(found))
    if survey is None:
        warn(f"too few detections of {name!r} follow one another: its noise is only a guess")
        step = whole.extent / 100
        noise = {column: 0.03 if column == "bearing" else step for column in needed}
        survey = Survey(noise, step / whole.period**1.5, 10 * step / whole.period)
    for _ in range(0 if known else ROUNDS):
        lines = _sensor(name, kind, whole, survey, many=True)
        lines += [TRACKER, *_tracker([(whole, survey)], many=True)]
        paths = _tracked_paths(build_config(tomllib.loads("\n".join(lines))), name, messages, found)
        survey = measure(found, paths) or survey
    return whole, survey, not known


def _tracked_paths(
    config: Config, name: str, messages: Sequence[Message], found: Detections
) -> list[Ints]:
    paths, inputs = [], ((name, message) for message in messages)
    for run in split_runs(config, "targets", inputs, live=False):
        for _, smoothed in config.targets("targets").smooth(run):
            rows = smoothed.rows
            seen = np.flatnonzero(rows["detection"] >= 0)
            seen = seen[np.argsort(rows["id"][seen], kind="stable")]
            message = np.searchsorted(found.times, rows["t"][seen])
            index = np.minimum(found.starts[message] + rows["detection"][seen], len(found.t) - 1)
            paths += np.split(index, np.flatnonzero(np.diff(rows["id"][seen])) + 1)
    return paths


def _sensor(name: str, kind: str, found: Detections, survey: Survey, many: bool) -> Lines:
    lines = [
        *("", f"[sensors.{_key(name)}]", f'type = "{kind}"'),
        "pose = { x = 0.0, y = 0.0, heading = 0.0 }  # where it stands, unless the rows say",
        f"noise = {_figures(survey.noise)}  # standard deviations, from the jitter along tracks",
    ]
    if many:
        view = {c: _view(found, c, noise) for c, noise in survey.noise.items()}
        view = {column: span for column, span in view.items() if span}
        lines += [
            f"field_of_view = {_toml(view)}  # around the readings",
            f"detection_probability = {_figures(survey.detection_probability)}",
            f"clutter = {_figures(survey.clutter)}  # false detections in a sweep",
        ]
    if many and survey.score:
        lines += [f"score = {_figures(survey.score)}  # how far a score tells true from false"]
    return lines


def _view(found: Detections, column: str, noise: float) -> list[float] | None:
    values = found.readings[column]
    values, digits = values[np.isfinite(values)], 1 - math.floor(math.log10(noise))
    low, high = values.min() - 2 * noise, values.max() + 2 * noise
    if column == "bearing":  # everything but the widest sector with no reading
        around = np.sort(wrap(values))
        gaps = np.diff(around, append=around[0] + math.tau)
        if gaps.max() < 0.5 + 4 * noise:
            return None
        widest = int(np.argmax(gaps))
        low, high = around[(widest + 1) % len(around)] - 2 * noise, around[widest] + 2 * noise
    if column == "range":
        low = max(low, 0.0)
    return [round(float(low), digits), round(float(high), digits)]


def _bearing_sensor(name: str, table: Table) -> Lines:
    return [
        *("", f"[sensors.{_key(name)}]", 'type = "bearing"'),
        "pose = { x = 0.0, y = 0.0, heading = 0.0 }  # where it stands, unless the rows say",
        f"noise = {{ bearing = {0.3 if table.unit('bearing') == 'compass' else 0.1} }}"
        "  # radians: a guess, which bearings alone cannot check",
    ]


def _tracker(surveys: list[tuple[Detections, Survey]], many: bool) -> Lines:
    # The sensor with the least noise sees the motion best.
    found, best = min(surveys, key=lambda pair: next(iter(pair[1].noise.values())))
    lines = ['estimator = "kalman"']
    if many:
        life = {"births": best.births, "lifetime": best.lifetime, "coast": 20 * found.period}
        lines += [f"life = {_figures(life)}  # new targets a second; seconds; seconds unseen"]
    else:
        lines += ['association = { method = "none" }  # each detection is of its one target']
    noise, initial = (
        {"velocity": best.process_noise * (PROCESS_NOISE_MARGIN if many else 1)},
        {"velocity": best.speed},
    )
    sizes = [(f, s.noise["size"]) for f, s in surveys if "size" in s.noise]
    if sizes:
        noise["size"] = 0.05 * sizes[0][1] / math.sqrt(found.period)
        initial["size"] = float(np.nanmax(np.abs(sizes[0][0].readings["size"]))) + sizes[0][1]
    return lines + _motion(noise, initial)


def _bearing_tracker(messages: list[Message]) -> Lines:
    places = np.array([(m.get("pose_x", 0.0), m.get("pose_y", 0.0)) for m in messages])
    spreads, durations = [], []
    for target in {message.get("target") for message in messages}:
        own = [k for k, message in enumerate(messages) if message.get("target") == target]
        spreads.append(np.ptp(places[own], axis=0).max())
        durations.append(messages[own[-1]]["t"] - messages[own[0]]["t"])
    reach, duration = float(np.median(spreads)) or 10.0, float(np.median(durations)) or 1.0
    speed = 2 * reach / duration
    lines = ['estimator = "particle"  # a bearing does not fix a place']
    noise = {"velocity": speed / math.sqrt(duration / 10)}
    return lines + _motion(noise, {"position": reach, "velocity": speed})


def _motion(noise: dict[str, float], initial: dict[str, float]) -> Lines:
    size = "\nsize = true" * ("size" in noise)
    return [
        *("", "[trackers.targets.motion]", f'model = "constant_velocity"{size}'),
        f"noise = {_figures(noise)}  # drift over one second: raise it if tracks break in turns",
        f"initial = {_figures(initial)}  # the spread of a new track",
    ]


def _silences(messages: list[Message]) -> Lines:
    """The longest gap in the whole table, and in the messages of any one named target."""
    gap = float(np.diff([message["t"] for message in messages]).max(initial=0))
    lines = [f"max_gap = {_figures(max(2 * gap, 10.0))}  # the longest silence to expect, seconds"]
    heard, idle = dict[str, float](), 0.0
    for message in (message for message in messages if "target" in message):
        idle = max(idle, message["t"] - heard.get(message["target"], message["t"]))
        heard[message["target"]] = message["t"]
    if heard:
        lines += [f"idle = {_figures(max(2 * idle, 60.0))}  # after this, a target is dropped"]
    return lines


def _figures(value: float | Mapping[str, float]) -> str:
    """As TOML, to three significant digits."""
    if isinstance(value, Mapping):
        return _toml({key: float(f"{number:.3g}") for key, number in value.items()})
    return _toml(float(f"{value:.3g}"))


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
