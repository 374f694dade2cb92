"""The report on a smoothed recording: each track's life and last state, and the count over time."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tracker.offline.smooth import Part
from tracker.tables import atomic_output, write_table
from tracker.tables.aligning import aligned

VERSION = 1
LAST_STATE = ("size", "x", "y", "z", "lat", "lon", "alt", "cov_xx", "cov_xy", "cov_yy")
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
    """`id`, `target` if any, the `first` and `last` time, and the state at the last."""
    count: list[tuple[float, int]] = field(default_factory=list)
    """Each time at which the number of tracks changes, and the number from then on."""
    findings: list[dict[str, Any]] = field(default_factory=list)
    recording: str | None = None
    """Given only in a report on several."""


class Report:
    """Gathers parts as they are smoothed, and keeps none of their rows."""

    def __init__(self, length_unit: str) -> None:
        self._unit = length_unit
        self._runs: dict[tuple[str, int], tuple[Section, Counter[float]]] = {}

    def add(self, part: Part) -> None:
        key = part.tracker, part.run.number
        unit = "degrees" if "lon" in part.smoothed.rows else self._unit
        section, changes = self._runs.setdefault(key, (Section(*key, unit), Counter()))
        named = {} if part.target is None else {"target": part.target}
        for number, track in sorted(_lives(part).items()):
            section.tracks.append({"id": number, **named, **track})
            changes[track["first"]] += 1
            if (gone := part.time_after(track["last"])) is not None:
                changes[gone] -= 1
        if part.smoothed.findings:
            found = {name: _plain(value) for name, value in part.smoothed.findings.items()}
            section.findings.append(named | found)

    @property
    def sections(self) -> list[Section]:
        for section, changes in self._runs.values():
            times = sorted(t for t, change in changes.items() if change)
            totals = np.cumsum([changes[t] for t in times], dtype=int).tolist()
            section.count = list(zip(times, totals, strict=True))
        return [section for section, _ in self._runs.values()]


def report_text(sections: Sequence[Section], most: int | None = SHOWN) -> str:
    """The report for people, with at most `most` lines of each list."""
    return "\n\n".join("\n".join(_section_lines(section, most)) for section in sections)


def save_report(path: Path, sections: Sequence[Section]) -> None:
    """As JSON or as a table of the tracks if the name ends in `.json` or `.csv`, else as text."""
    if path.suffix.lower() == ".csv":
        rows = [
            {"recording": s.recording, "tracker": s.tracker, "run": s.run} | track
            for s in sections
            for track in s.tracks
        ]
        names = dict.fromkeys(k for row in rows for k, value in row.items() if value is not None)
        columns = {n: np.array([row.get(n) for row in rows], object) for n in names or ["id"]}
        write_table(path, columns)
        return
    if path.suffix.lower() == ".json":
        text = json.dumps({"version": VERSION, "runs": [*map(asdict, sections)]}, indent=1)
    else:
        text = report_text(sections, most=None)
    with atomic_output(path) as partial:
        partial.write_text(text + "\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    value = np.asarray(value).item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _lives(part: Part) -> dict[int, dict[str, Any]]:
    tracks: dict[int, dict[str, Any]] = {}
    for block in part.blocks():
        ids, t = block["id"], block["t"]
        others = [name for name in block if name not in NOT_STATE][:8]
        state = [name for name in LAST_STATE if name in block] if "x" in block else others
        numbers, firsts = np.unique(ids, return_index=True)
        lasts = len(ids) - 1 - np.unique(ids[::-1], return_index=True)[1]
        for number, first, last in zip(numbers.tolist(), firsts, lasts, strict=True):
            track = tracks.setdefault(number, {"first": float(t[first])})
            track.update(last=float(t[last]), **{name: _plain(block[name][last]) for name in state})
    return tracks


def _section_lines(section: Section, most: int | None) -> Iterator[str]:
    tracks, source = section.tracks, f"{section.recording}: " if section.recording else ""
    title = f"{source}{section.tracker}, run {section.run}: {len(tracks):,} track"
    yield title + "s" * (len(tracks) != 1)
    if tracks:
        units = f", lengths in {section.length_unit}" if "x" in tracks[0] else ""
        yield f"First and last time, and the state at the last (times in s{units})"
        yield from _table(tracks, most)
        counts = [count for _, count in section.count]
        yield f"Count over time (at most {max(counts, default=0):,} at once)"
        yield from _count_lines(section.count, most)
    if section.findings:
        yield "Findings"
        yield from _table(section.findings, most)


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
    cells = [names, *([_format(name, row.get(name)) for name in names] for row in rows[:most])]
    yield from (f"  {line}" for line in aligned(cells, str.rjust))
    if most is not None and len(rows) > most:
        yield f"  and {len(rows) - most:,} more: --report FILE saves them all"


def _format(name: str, value: Any) -> str:
    if not isinstance(value, float):
        text = "" if value is None else str(value)
        return text if text.isprintable() else repr(text)
    if name in ("first", "last", "from") or "time" in name:
        return f"{value:.2f}"
    if name in ("lat", "lon"):
        return f"{value:.6f}"
    return (
        f"{value:.3g}" if name.startswith(("cov_", "var_")) and abs(value) < 100 else f"{value:.3f}"
    )
