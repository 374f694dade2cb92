"""Headings that only hint at a standard column, and count where their values bear that out."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress

import numpy as np

from tracker.errors import TrackerError
from tracker.tables.dates import is_date
from tracker.tables.table import Table

WORDS = {
    "t": r"\b(timestamp|datetime|time|stamp|utc|epoch)\b",
    "lat": r"\blat(itude)?\b",
    "lon": r"\b(lon|lng|long|longitude)\b",
    "target": r"\b(mmsi|icao24|(traj|trajectory|track|trip|ship|vessel|device|user|agent) ?id)\b",
}
FRAMES = r"frame( ?(no|nr|num|number|index|idx|id))?"
UNIX = 1e8
FASTEST = 0.003
"""Degrees a second, as an aircraft flies. As many metres would be a crawl."""


def hinted_columns(table: Table, known: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """By the standard names that are not `known`: the heading. Also what is doubtful in that."""
    words = {name: re.sub(r"[\W_]+", " ", name).strip() for name in table.columns}
    found, doubts = dict[str, str](), []
    placed = {"x", "y"} <= {*known} or "range" in known
    for key, bears_out in _TESTS.items():
        if key not in known and len(table) and not (placed and key in ("lat", "lon")):
            hinting = (name for name in words if re.search(WORDS[key], words[name]))
            for name in (name for name in hinting if key not in found):
                with suppress(TrackerError):
                    found |= {key: name} if bears_out(table, name) else {}
    if "t" not in {*known, *found}:
        for name in [name for name in words if re.fullmatch(FRAMES, words[name])][:1]:
            found["t"] = name
            doubts.append(f"time is in frames, as {name!r} counts them, and so are all rates")
    return found, doubts


def holds_degrees(table: Table) -> bool:
    """Whether `x` and `y`, of no stated unit, are longitude and latitude: they fit, lie far from 0
    beside their extent, and on a calendar's time move too slowly to be lengths."""
    if table.unit("x") or table.unit("y") or len(table) < 5:
        return False
    t, x, y = (table.numbers(column) for column in ("t", "x", "y"))
    order = np.lexsort((t, table.categories_or_blank("target")[1]))
    order = order[np.isfinite((t + x + y)[order])]
    t, places = t[order], (x + 1j * y)[order]
    if len(t) < 5 or t.min() < UNIX or (abs(places.real) > 180).any() or (abs(y[order]) > 90).any():
        return False
    steps, seconds = np.abs(np.diff(places)), np.diff(t)
    if not (moved := (seconds > 0) & (steps > 0)).any():
        return False
    slow = np.quantile(steps[moved] / seconds[moved], 0.9) < FASTEST
    middle = complex(np.median(places.real), np.median(places.imag))
    return bool(slow and np.median(np.abs(places - middle)) < 0.1 * abs(middle))


def _is_time(table: Table, name: str) -> bool:
    if is_date(next((cell for cell in table.text(name) if cell), "")):
        return True
    values = table.numbers(name)
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    return bool(steps.any() and (values.min() > UNIX or (steps >= 0).mean() > 0.95))


def _is_within(largest: float) -> Callable[[Table, str], bool]:
    def test(table: Table, name: str) -> bool:
        values = np.abs(table.numbers(name))
        return bool(np.isfinite(values).any() and (values > largest).mean() < 0.05)

    return test


def _recurs(table: Table, name: str) -> bool:
    return len(table.categories(name)[0]) <= len(table) / 3


_TESTS = {"t": _is_time, "lat": _is_within(90), "lon": _is_within(360), "target": _recurs}
