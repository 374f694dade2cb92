"""From recordings to a config: find the sensors, draft, and let the filters learn the rest."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tracker.config import Config, build_config
from tracker.config.unused import leaves, unused_keys
from tracker.errors import TrackerError
from tracker.estimators.base import Progress, no_progress
from tracker.models.sensing.anchors import Anchored
from tracker.offline.learning.changes import changed, rounded
from tracker.offline.learning.checks import check
from tracker.offline.learning.conclusions import allowances, sensor_faults
from tracker.offline.learning.drafts import TRACKER, Drafter, provisional
from tracker.offline.learning.registration.register import registered
from tracker.offline.learning.remedies import remedied, without_ghosts
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.selection import Learned, learn
from tracker.offline.learning.subject import Subject
from tracker.offline.learning.survey.headings import Note
from tracker.offline.learning.survey.sensors import Found
from tracker.offline.learning.survey.survey import Survey
from tracker.offline.learning.thinning import Inputs
from tracker.storage.formats.logged import LoggedFrame
from tracker.storage.formats.table import TableMessages
from tracker.storage.log import is_log
from tracker.storage.log_file import Warn
from tracker.tables import Frame, Table

READING, FITTING = 0.08, 0.8
"""The shares of the progress that come before the fit, and with it."""
CHECKED = 3000, 100_000
"""The messages that are smoothed to check a config: with particles, and with a Kalman filter."""
_MODELS = ("sensors", "trackers")
_ANY = {
    "sensors": {"any": {"type": "odometry"}},
    "trackers": {"any": {"estimator": "kalman", "motion": {"model": "unicycle"}}},
}


@dataclass
class Start:
    """A config, and how it came about."""

    names: list[str]
    table: Table
    """The first recording."""
    sensors: dict[str, Found]
    learned: Learned
    share: float
    """Of the messages, how many the fit used."""
    notes: list[Note] = field(default_factory=list)

    @property
    def config(self) -> Config:
        return self.learned.config


def start(
    sources: Sequence[Path | Frame],
    maps: Sequence[Path] = (),
    overrides: Mapping[str, Any] | None = None,
    warn: Warn = lambda text: None,
    progress: Progress = no_progress,
) -> Start:
    """The recordings are of the same sensors. What `overrides` set is not learned."""
    sources = [LoggedFrame(s, warn) if isinstance(s, Path) and is_log(s) else s for s in sources]
    fixed = {k: v for k, v in (overrides or {}).items() if k.partition(".")[0] in _MODELS}
    given = build_config(
        _ANY, {k: v for k, v in (overrides or {}).items() if k not in fixed}, origin="init"
    )
    top = {key: value for key, value in given.source.items() if key not in _MODELS}
    survey = Survey(sources, maps, given, overrides or {})
    sources, sensors, notes = survey.sources, survey.sensors, survey.notes
    top = survey.origin() | top

    def built(tables: Mapping[str, Any], keys: Mapping[str, Any]) -> Config:
        given = {k: v for k, v in keys.items() if k.split(".")[1] in (*tables["sensors"], TRACKER)}
        table = {"table": survey.section_for(tables["sensors"])}
        return build_config(top | table | dict(tables), given, origin="init", folder=Path())

    for key in fixed:
        if key.partition(".")[2].partition(".")[0] not in (*sensors, TRACKER):
            known = f"the sensors are {', '.join(sensors)}, and the tracker is {TRACKER}"
            raise TrackerError(f"cannot set {key}: {known}")
    reading = built(
        provisional(sensors), {k: v for k, v in fixed.items() if k.startswith("sensors.")}
    )

    def quiet(text: str) -> None:
        if "the config has no sensor" not in text:  # a note has said why
            warn(text)

    recordings = [[*TableMessages(source, reading, quiet).messages()] for source in sources]
    recordings = survey.without_repeats(recordings)
    reading = changed(reading, silences := _silences(recordings))
    progress(READING / 2)
    sample = Sample(reading, TRACKER, recordings)
    drafts = Drafter(reading, sample).drafts(_delays(sensors, recordings))
    configs = [(words, built(tables, silences | fixed)) for words, tables in drafts]
    notes += [*_unposed(configs[-1][1], sensors), *_mirrors(configs[-1][1])]
    learned = learn(
        configs, sample, [*fixed], progress=lambda part: progress(READING + FITTING * part)
    )
    if learned.interrupted:
        raise KeyboardInterrupt
    learned, registration = registered(learned, configs, sample, [*fixed])
    if learned.interrupted:
        raise KeyboardInterrupt
    settled = [*fixed, *registration.changes]
    notes += registration.notes
    most = CHECKED[reading.trackers[TRACKER].estimator == "kalman"]
    whole = Sample(reading, TRACKER, recordings, messages=most)
    learned, checked, remedy = remedied(learned, sample, whole, settled)
    notes += [Note(remedy)] if remedy else []
    learned, hiding = without_ghosts(learned, sample, whole, settled)
    if hiding:
        notes.append(Note(hiding, True))
        checked = check(Subject(learned.config, whole), learned.fitted)
    notes += [Note(finding.text, True) for finding in checked.findings]
    notes += sensor_faults(Subject(learned.config, sample), settled)
    for allowance in allowances(Subject(learned.config, sample), whole, checked):
        if allowance.spares([*fixed]):
            learned.config = changed(learned.config, allowance.changes)
            notes += [Note(allowance.name)] * bool(allowance.name)
    keys = dict(leaves({part: learned.config.source[part] for part in _MODELS}))
    idle = unused_keys(learned.config, keys=[key for key in keys if key not in fixed])
    learned.config = learned.config.changed(dict.fromkeys(idle))
    progress(1.0)
    names = [str(getattr(source, "name", source)) for source in sources]
    return Start(names, survey.table, sensors, learned, sample.share, notes)


def _silences(recordings: Sequence[Inputs]) -> dict[str, float]:
    """Twice the longest gap in a recording, and in the messages of any one named target."""
    gap = idle = 0.0
    for messages in recordings:
        gap = max(gap, np.diff([m["t"] for _, m in messages]).max(initial=0))
        heard: dict[str, float] = {}
        for message in (message for _, message in messages if "target" in message):
            idle = max(idle, message["t"] - heard.get(message["target"], message["t"]), 1e-9)
            heard[message["target"]] = message["t"]
    found = {"max_gap": max(2 * gap, 10.0)} | ({"idle": max(2 * idle, 60.0)} if idle else {})
    return {f"trackers.{TRACKER}.{key}": rounded(value, 2) for key, value in found.items()}


def _delays(sensors: Mapping[str, Found], recordings: Sequence[Inputs]) -> dict[str, float]:
    """By sensor of arrival times: how long a signal usually takes to reach all that hear it."""
    found = {}
    for name in (name for name, sensor in sensors.items() if sensor.type == "arrival_times"):
        spans = [np.ptp(m["delay"]) for n, m in recordings[0] if n == name and len(m["delay"]) > 1]
        if not 0 < (span := float(np.nanmedian(spans or [0.0]))) < math.inf:
            raise TrackerError(
                f"no signal of {name!r} reaches two anchors; the rows of one share a 't'"
            )
        found[name] = span
    return found


def _unposed(config: Config, sensors: Mapping[str, Found]) -> Iterator[Note]:
    standing = [n for n in config.sensors if sensors[n].type in ("bearing", "range_bearing")]
    posed = [
        n
        for n in standing
        if config.source["sensors"][n].get("pose")
        or any(c.startswith("pose_") for c in sensors[n].others)
    ]
    if len(standing) > 1 and not posed:
        cure = f"--set sensors.{standing[0]}.pose.x=…, with y and heading, and so on"
        text = f"nothing says where {', '.join(standing)} stand, so all are at the origin"
        yield Note(f"{text}; add {cure}", True)


def _mirrors(config: Config) -> Iterator[Note]:
    for name, sensor in config.sensors.items():
        normal = sensor.mirror if isinstance(sensor, Anchored) else None
        if normal is not None and not config.source["trackers"][TRACKER].get("start"):
            axis = "xyz"[normal.argmin()]
            lie = f"the anchors of {name} lie {'on a line' if len(normal) == 2 else 'in a plane'}"
            cure = f"if it is not, add --set trackers.{TRACKER}.start.{axis}=…"
            yield Note(f"{lie}, so the target is taken to be at lower {axis}; {cure}", True)
