"""The report on a smoothed recording: what each track did, and the counts over time."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Columns
from tracker.config import Config
from tracker.events.lookout import Event
from tracker.offline.events import TALLIES, SmoothedEvents, counts_by_interval
from tracker.offline.smooth import Part
from tracker.offline.summary import FIGURES, summaries
from tracker.tables import atomic_output, write_table
from tracker.tables.aligning import aligned

VERSION = 1
LAST_STATE = (
    *("size", "x", "y", "z", "lat", "lon", "alt", "cov_xx", "cov_xy", "cov_yy"),
    *("bearing", "elevation", "cov_bearing", "cov_elevation"),
    *("extent_xx", "extent_xy", "extent_yy", "extent_zz"),
)
NOT_STATE = ("t", "tracker", "id", "status", "run", "target", "detection")
SHOWN = 40
"""The lines of a list that are printed. A saved report has them all."""


@dataclass
class Section:
    """One run of one tracker."""

    tracker: str
    run: int
    length_unit: str
    tracks: list[dict[str, Any]] = field(default_factory=list)
    """`id`, any `target`, the `first` and `last` time, the state at the last, and `FIGURES`."""
    count: list[tuple[float, int]] = field(default_factory=list)
    """Each time at which the number of tracks changes, and the number from then on."""
    findings: list[dict[str, Any]] = field(default_factory=list)
    recording: str | None = None
    """Given only in a report on several."""
    lines: list[dict[str, Any]] = field(default_factory=list)
    zones: list[dict[str, Any]] = field(default_factory=list)
    approaches: list[dict[str, Any]] = field(default_factory=list)
    """These three have a row for each `name` and interval, with its `TALLIES`."""


class RunReport:
    """Gathers parts as they are smoothed, and keeps only those of their rows that events need."""

    def __init__(self, configs: Sequence[Config], interval: float | None = None) -> None:
        self._unit, self._interval = configs[0].length_unit, interval
        self._paths = SmoothedEvents(configs)
        self._spans: dict[tuple[str, int], tuple[float, float]] = {}
        self._runs: dict[tuple[str, int], tuple[Section, Counter[float]]] = {}

    def add(self, part: Part) -> None:
        key = part.tracker, part.run.number
        unit = "degrees" if "lon" in part.smoothed.rows else self._unit
        section, changes = self._runs.setdefault(key, (Section(*key, unit), Counter()))
        named = {} if part.target is None else {"target": part.target}
        self._paths.add(part)
        self._spans[key], figures = (part.run[0].t, part.run[-1].t), summaries(part)
        for number, track in sorted(_lives(part).items()):
            section.tracks.append({"id": number, **named, **track, **figures[number]})
            changes[track["first"]] += 1
            if (gone := part.time_after(track["last"])) is not None:
                changes[gone] -= 1
        if part.smoothed.findings:
            found = {name: _plain(value) for name, value in part.smoothed.findings.items()}
            section.findings.append(named | found)

    @cached_property
    def events(self) -> list[Event]:
        """Once every part has been added."""
        return self._paths.events()

    @property
    def sections(self) -> list[Section]:
        for key, (section, changes) in self._runs.items():
            events = [event for event in self.events if (event["tracker"], event["run"]) == key]
            config, span = self._paths.configs[section.tracker], self._spans[key]
            counts = counts_by_interval(config, section.tracker, events, span, self._interval)
            vars(section).update(counts)
            times = sorted(t for t, change in changes.items() if change)
            totals = np.cumsum([changes[t] for t in times], dtype=int).tolist()
            section.count = list(zip(times, totals, strict=True))
        return [section for section, _ in self._runs.values()]


def report_text(sections: Sequence[Section], most: int | None = SHOWN) -> str:
    """The report for people, with at most `most` lines of each list."""
    return "\n\n".join("\n".join(_section_lines(section, most)) for section in sections)


def track_table(sections: Sequence[Section]) -> Columns:
    """A row for each track. What one lacks is None."""
    rows = [
        {"recording": s.recording, "tracker": s.tracker, "run": s.run} | track
        for s in sections
        for track in s.tracks
    ]
    names = dict.fromkeys(k for row in rows for k, value in row.items() if value is not None)
    return {n: np.array([row.get(n) for row in rows], object) for n in names or ["id"]}


def save_report(path: Path, sections: Sequence[Section]) -> None:
    """As JSON or as a table of the tracks if the name ends in `.json` or `.csv`, else as text."""
    if path.suffix.lower() == ".csv":
        write_table(path, track_table(sections))
        return
    if path.suffix.lower() == ".json":
        runs = [{k: v for k, v in asdict(s).items() if v or k not in TALLIES} for s in sections]
        text = json.dumps({"version": VERSION, "runs": runs}, indent=1)
    else:
        text = report_text(sections, most=None)
    with atomic_output(path) as partial:
        partial.write_text(text + "\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    value = np.asarray(value).item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _lives(part: Part) -> dict[int, dict[str, Any]]:
    tracks: dict[int, dict[str, Any]] = {}
    names: dict[int, dict[str, Any]] = {}  # an unnamed track may gain one part-way
    for block in part.blocks():
        ids, t = block["id"], block["t"]
        others = [name for name in block if name not in NOT_STATE][:8]
        placed = "x" in block or "cov_bearing" in block
        state = [name for name in LAST_STATE if name in block] if placed else others
        numbers, firsts = np.unique(ids, return_index=True)
        lasts = len(ids) - 1 - np.unique(ids[::-1], return_index=True)[1]
        for number, first, last in zip(numbers.tolist(), firsts, lasts, strict=True):
            track = tracks.setdefault(number, {"first": float(t[first])})
            track.update(last=float(t[last]), **{name: _plain(block[name][last]) for name in state})
        for row in np.flatnonzero(block["target"] != "") if "target" in part.smoothed.rows else ():
            names[int(ids[row])] = {"target": str(block["target"][row])}
    return {number: names.get(number, {}) | track for number, track in tracks.items()}


def _section_lines(section: Section, most: int | None) -> Iterator[str]:
    tracks, source = section.tracks, f"{section.recording}: " if section.recording else ""
    title = f"{source}{section.tracker}, run {section.run}: {len(tracks):,} track"
    yield title + "s" * (len(tracks) != 1)
    if tracks:
        units = f", lengths in {section.length_unit}" if "y" in tracks[0] else ""
        units += ", angles in radians" * ("cov_bearing" in tracks[0])
        yield f"First and last time, and the state at the last (times in s{units})"
        yield from _table([{k: t[k] for k in t if k not in FIGURES} for t in tracks], most)
        yield from _figure_lines(section, most)
        counts = [count for _, count in section.count]
        yield f"Count over time (at most {max(counts, default=0):,} at once)"
        yield from _count_lines(section.count, most)
    for table, tallies in TALLIES.items():
        if rows := getattr(section, table):
            yield f"{table.capitalize()}, in all and by interval"
            totals = {row["name"]: Counter[str]() for row in rows}
            for row in rows:
                totals[row["name"]].update({tally: row[tally] for tally in tallies})
            yield from _table([{"name": name, **total} for name, total in totals.items()], most)
            yield from _table(rows, most)
    if section.findings:
        yield "Findings"
        yield from _table(section.findings, most)


def _figure_lines(section: Section, most: int | None) -> Iterator[str]:
    first, shown = section.tracks[0], ("id", "target", *FIGURES)
    if "length" in first:
        units = ["course in radians from x"] * ("course" in first)
        units += ["compass in degrees"] * ("compass" in first)
        units += ["lengths are arcs, in radians"] * ("cov_bearing" in first)
        units += ["lengths in m"] * (section.length_unit == "degrees")
        yield "What each did" + f" ({', '.join(units)})" * bool(units)
        yield from _table([{k: t[k] for k in shown if k in t} for t in section.tracks], most)


def _count_lines(count: list[tuple[float, int]], most: int | None) -> Iterator[str]:
    if most is None or len(count) <= most // 2:
        yield from _table([{"from": t, "count": number} for t, number in count], None)
        return
    times, numbers = np.array(count).T
    edges = np.linspace(times[0], times[-1], most // 4 + 1)
    starts = np.searchsorted(times, edges, "right")
    spans = [
        {"from": t, "fewest": int(within.min()), "most": int(within.max())}
        for t, start, end in zip(edges.tolist(), starts, starts[1:], strict=False)
        for within in [numbers[start - 1 : end]]
    ]
    yield from _table(spans, None)


def _table(rows: list[dict[str, Any]], most: int | None) -> Iterator[str]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    names.sort(key=lambda name: name not in ("id", "target"))
    cells = [names, *([_format(name, row.get(name)) for name in names] for row in rows[:most])]
    yield from (f"  {line}" for line in aligned(cells, str.rjust))
    if most is not None and len(rows) > most:
        yield f"  and {len(rows) - most:,} more: --report FILE saves them all"


def _format(name: str, value: Any) -> str:
    if not isinstance(value, float):
        text = "" if value is None else str(value)
        return text if text.isprintable() else repr(text)
    if name in ("first", "last", "from", "to", "duration") or "time" in name:
        return f"{value:.2f}"
    if name in ("lat", "lon"):
        return f"{value:.6f}"
    return (
        f"{value:.3g}"
        if name.startswith(("cov_", "var_", "extent_")) and abs(value) < 100
        else f"{value:.3f}"
    )
