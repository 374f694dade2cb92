"""From the headings of a file to the standard names of its columns."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from tracker.errors import TrackerError, suggestion
from tracker.tables.dates import with_clocks
from tracker.tables.layout import Grid
from tracker.tables.numbers import (
    as_text,
)
from tracker.tables.settings import TableSettings
from tracker.tables.table import Column, NoHeader
from tracker.tables.units import split_unit
from tracker.tables.writing import unescape

SPELLINGS: dict[str, list[tuple[str, ...]]] = {
    "t": [
        ("date", "time"),
        ("time",),
        ("timestamp",),
        ("datetime",),
        ("date time",),
        ("date",),
        ("ping_date", "ping_time"),
        ("loc. date",),
        ("date_time",),
    ],
    "pose_x": [("detector x",), ("detector_x",)],
    "pose_y": [("detector y",), ("detector_y",)],
    "lat": [("latitude",), ("latitude_degrees",), ("location-lat",)],
    "lon": [("longitude",), ("longitude_degrees",), ("location-long",), ("lng",)],
    "alt": [("altitude",)],
    "range_rate": [("range rate",)],
    "turn_rate": [("turn rate",)],
    "unit_x": [("unit x",)],
    "unit_y": [("unit y",)],
}
"""Headings that stand for a standard column which the file lacks, the likeliest first."""
FAMILIES = ("pose ", "cov ", "noise ")
"""A heading that starts so stands for the column with underscores for its blanks."""


def name_columns(grid: Grid, name: str, settings: TableSettings) -> dict[str, Column]:
    header = grid.header or list(settings.names)
    if not header:
        raise NoHeader(name, int(np.flatnonzero((as_text(grid.cells) != "").any(axis=0))[-1]) + 1)
    if (extra := (as_text(grid.cells[:, len(header) :]) != "").any(axis=1)).any():
        whose = "the header" if grid.header else "table.names"
        raise TrackerError(
            f"{name}, line {grid.lines[np.argmax(extra)]}: there are more cells than the "
            f"{len(header)} that {whose} names; put a cell that holds the separator in quotes, "
            "or describe wide rows with table.repeat"
        )
    if grid.cells.shape[1] < len(header):
        found = grid.cells.shape[1]
        raise TrackerError(f"{name} has {found} columns, and table.names has {len(header)}")
    return headed(header, grid.cells.T)


def headed(header: list[str], columns: Any) -> dict[str, Column]:
    headings = [split_unit(unescape(heading)) for heading in header]
    counts = Counter(heading for heading, _ in headings)
    return {
        heading: Column(columns[index], unit, counts[heading] > 1, (heading,))
        for index, (heading, unit) in enumerate(headings)
        if heading
    }


def rename(written: dict[str, Column], name: str, settings: TableSettings) -> dict[str, Column]:
    """Add the standard names. A file with none of the mapped columns is taken to be standard."""
    mapping = {
        key.lower(): tuple(split_unit(s)[0] for s in ([given] if isinstance(given, str) else given))
        for key, given in settings.columns.items()
    }
    foreign = {source for key, sources in mapping.items() for source in sources if source != key}
    columns = dict(written)
    described = not foreign or not foreign.isdisjoint(written) or "t" not in written
    for key, sources in mapping.items() if described else ():
        lacking = [source for source in sources if source not in written]
        if not lacking:
            columns[key] = _joined([written[source] for source in sources])
        elif key not in written:
            hint = suggestion(lacking[0], written)
            raise TrackerError(f"{name} has no column {lacking[0]!r} for {key!r}; {hint}")
    for heading in (heading for heading in written if heading.startswith(FAMILIES)):
        columns.setdefault(heading.replace(" ", "_"), written[heading])
    for key, spellings in SPELLINGS.items():
        for sources in spellings:
            if key not in columns and all(source in written for source in sources):
                columns[key] = _joined([written[source] for source in sources])
    for axis, degrees in (("x", "lon"), ("y", "lat")):
        if (
            mapping.get(degrees) == (axis,)
            and not {axis, "sensor"} & {*mapping}
            and "sensor" not in columns
        ):
            columns.pop(axis, None)
    for key, unit in settings.units.items() if described else ():
        if key in columns:
            columns[key] = replace(columns[key], unit=unit)
    return columns


def _joined(parts: list[Column]) -> Column:
    first, *rest = parts
    cells = first.written
    if len(rest) == 1 and (whole := with_clocks(first.cells, rest[0].cells)) is not None:
        cells, rest = whole, []
    for part in rest:
        cells = np.strings.strip(as_text(cells) + " " + part.cells)
    sources = tuple(source for part in parts for source in part.sources)
    return Column(cells, first.unit, any(part.twice for part in parts), sources)
