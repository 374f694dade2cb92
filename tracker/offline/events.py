"""The events of whole paths, smoothed or from a table, and tables of events."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.config import Config
from tracker.engine.lookouts import new_lookout
from tracker.estimators.report import CONFIRMED, ID, NAME, STATUS, TENTATIVE, Report
from tracker.events.following import COLUMNS, follow
from tracker.events.lookout import FIELDS, Event, Locator
from tracker.geometry.geodesy import DEGREES, Frame
from tracker.offline.results import constant, join
from tracker.offline.smooth import Part
from tracker.readings.earth import Earth, Origin
from tracker.readings.names import name_rows
from tracker.readings.scan import NAME_EACH, UNNAMED, Scan

NOTHING_ASKED = "the config has no [lines.NAME], [zones.NAME] or [approaches.NAME] to give events"
STRIDE = 0.5
"""Seconds each way over which a platform's velocity is measured."""
INTERVALS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
"""Round numbers of seconds. Days follow."""
MOST_INTERVALS = 12
DENSE = 10_000
"""Up to so many intervals, those in which nothing happened are listed too."""
TALLIES = {
    "lines": ("to_right", "to_left"),
    "zones": ("entered", "left"),
    "approaches": ("warnings",),
}


def asks_anything(configs: Sequence[Config]) -> bool:
    return any(config.lines or config.zones or config.approaches for config in configs)


def events_along(
    config: Config,
    tracker: str,
    rows: Columns,
    frame: Frame | None,
    platforms: Mapping[str, Locator] | None,
    *,
    run: int = 1,
    live: bool = False,
) -> list[Event]:
    """Of one run's estimates, in time order. With no `platforms`, approaches are left out.

    A grid whose x is the longitude has a column `lat`, and no `frame`.
    """
    questions = config.questions(tracker)
    questions = questions._replace(approaches={}) if platforms is None else questions
    if not (any(questions) and len(rows["t"]) and "x" in rows):
        return []
    earth = None
    if frame:
        earth = Earth(Origin(**dict(zip(DEGREES, frame.origin, strict=True))), frame.metres)
    lookout = new_lookout(config, tracker, questions, earth, live)
    columns = [name for name in (*COLUMNS, *["lat"] * (not frame)) if name in rows]
    lookout.fit(report := Report(columns))
    lookout.platforms.update(platforms or {})
    lookout.start_run(run)

    count, scan = len(rows["t"]), Scan.empty(1)
    names, name = np.unique(rows.get("target", constant("", count)), return_inverse=True)
    named = (names != "")[name]
    order = np.lexsort((named, rows["t"]))
    t, named = rows["t"][order], named[order]
    scan.names = name_rows(names.tolist(), 1).copy()
    report.reserve(count)
    report.reals[: len(columns)] = [rows[column][order] for column in columns]
    confirmed = rows.get("status", constant("confirmed", count))[order] == "confirmed"
    report.integers[[ID, NAME]] = rows["id"][order], name[order]
    report.integers[STATUS] = np.where(confirmed, CONFIRMED, TENTATIVE)
    edges = [0, *(1 + np.flatnonzero((np.diff(t) != 0) | np.diff(named))).tolist(), count]
    events = []
    for first, end in pairwise(edges):
        report.t, scan.naming = t[first], NAME_EACH if named[first] else UNNAMED
        follow(lookout, report, scan, first, end)
        events += lookout.take()
    lookout.start_run(run)
    return sorted(events + lookout.take(), key=lambda event: event["t"])


class SmoothedEvents:
    """Gathers parts as they are smoothed, and keeps only the rows that events need.

    Of a log whose config was reloaded, each tracker answers the questions that it had last.
    """

    def __init__(self, configs: Sequence[Config]) -> None:
        self.configs = {name: config for config in configs for name in config.trackers}
        approaches = (approach for config in configs for approach in config.approaches.values())
        self._platforms = {approach.platform for approach in approaches if approach.platform}
        self._rows = defaultdict[tuple[str, int], list[Columns]](list)
        self._frames: dict[tuple[str, int], Frame | None] = {}
        self._poses: dict[tuple[str, int], Floats] = {}

    def add(self, part: Part) -> None:
        key, run = (part.tracker, part.run.number), part.run
        questions = self.configs[part.tracker].questions(part.tracker)
        if not (any(questions) or part.tracker in self._platforms):
            return
        rows = part.smoothed.rows
        kept = {name: rows[name] for name in ("t", "status", "lat", *COLUMNS) if name in rows}
        kept.setdefault("t", np.zeros(0))
        kept.setdefault("status", constant("confirmed", len(part)))
        kept["id"] = rows.get("id", constant(1, len(part))) + part.id_offset
        name = constant(part.target or "", len(part))
        self._rows[key].append(kept | {"target": rows.get("target", name)})
        if key not in self._frames:
            self._frames[key] = None if "lat" in rows else run.frame
            for sensor in self._platforms & (run.ranks.keys() - self.configs.keys()):
                heard = np.flatnonzero(run.used["sensor"] == run.ranks[sensor]).tolist()
                poses = [(m.t, *m.pose[:2], (*m.pose, 0.0)[3]) for m in map(run.__getitem__, heard)]
                self._poses[sensor, run.number] = np.reshape(poses, (-1, 4))

    def events(self) -> list[Event]:
        """In order of tracker, run and time."""
        found = []
        for (tracker, run), parts in self._rows.items():
            platforms: dict[str, Locator] = {
                name: partial(_locate, self._path(name, run)) for name in self._platforms
            }
            config, frame = self.configs[tracker], self._frames[tracker, run]
            found += events_along(config, tracker, join(parts), frame, platforms, run=run)
        return [event | {"seq": seq} for seq, event in enumerate(found, 1)]

    def _path(self, platform: str, run: int) -> Floats:
        """(times, 4): t, x, y and z. A tracker is a platform only if it has one target."""
        if (platform, run) not in self._rows:
            return self._poses.get((platform, run), np.zeros((0, 4)))
        rows = join(self._rows[platform, run])
        path = np.column_stack([rows.get(name, 0 * rows["t"]) for name in "txyz"])
        _, first, repeats = np.unique(rows["t"], return_index=True, return_counts=True)
        return path[first[repeats == 1]]


def _locate(path: Floats, t: float) -> Floats | None:
    if len(path) < 2 or not path[0, 0] - STRIDE <= t <= path[-1, 0] + STRIDE:
        return None
    times = np.clip([t - STRIDE, t, t + STRIDE], path[0, 0], path[-1, 0])
    before, now, after = np.transpose([np.interp(times, path[:, 0], axis) for axis in path.T[1:]])
    return np.concatenate([now, (after - before) / max(times[2] - times[0], 1e-9)])


def event_table(events: Sequence[Event]) -> Columns:
    """What an event lacks is None."""
    names = [*FIELDS, *["recording"] * any("recording" in event for event in events)]
    return {name: np.array([event.get(name) for event in events], object) for name in names}


def tally_of(event: Event) -> tuple[str, str]:
    """The table of the config that an event is of, and the count that it raises."""
    if event["event"] == "crossed":
        return "lines", "to_right" if event["direction"] > 0 else "to_left"
    return ("approaches", "warnings") if event["event"] == "approach" else ("zones", event["event"])


def counts_by_interval(
    config: Config,
    tracker: str,
    events: Sequence[Event],
    span: tuple[float, float],
    interval: float | None,
) -> dict[str, list[dict[str, Any]]]:
    """For `lines`, `zones` and `approaches`: a row for each name and interval of a span of time.

    Intervals start at whole multiples of their length, which if it is not given is a round one.
    """
    least = (span[1] - span[0]) / MOST_INTERVALS
    step = interval or next((s for s in INTERVALS if s >= least), 86400 * math.ceil(least / 86400))
    tallies = Counter((*tally_of(e), e["name"], math.floor(e["t"] / step)) for e in events)
    first, last = (math.floor(t / step) for t in span)
    numbers = {key[-1] for key in tallies}
    numbers.update(range(first, last + 1) if last - first < DENSE else ())
    return {
        table: [
            {"name": name, "from": float(k * step), "to": float((k + 1) * step)}
            | {tally: tallies[table, tally, name, k] for tally in TALLIES[table]}
            for name in names
            for k in sorted(numbers)
        ]
        for table, names in config.questions(tracker)._asdict().items()
        if names
    }
