"""From a file to a table: choosing its reader, and unfolding wide rows."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tracker.errors import TrackerError
from tracker.tables.anchors import anchor_columns
from tracker.tables.dialects import derive
from tracker.tables.formats import reader_of
from tracker.tables.frame import Frame
from tracker.tables.layout import Grid, read_grid
from tracker.tables.naming import headed, name_columns, rename
from tracker.tables.numbers import (
    TEXT,
    as_text,
    decimal_mark,
)
from tracker.tables.settings import TableSettings
from tracker.tables.table import Column, Table, squashed
from tracker.tables.text import read_lines
from tracker.tables.units import split_unit


def read_table(
    source: Path | bytes | Frame,
    settings: TableSettings | None = None,
    *,
    name: str | None = None,
    length_unit: str | None = None,
    anchors: Collection[str] | None = None,
) -> Table:
    """Read a file in any format, the content of a text file, or a frame. Errors start with `name`.

    Lengths whose unit is known are converted to `length_unit`, if that is given. With the names of
    `anchors`, or none where they are not known yet, a column of ranges to each is looked for.
    """
    settings, doubts, guessed = settings or TableSettings(), list[str](), False
    name = name or ("the table" if isinstance(source, bytes) else str(source))
    try:
        if isinstance(source, Frame):
            content = source.columns
        elif not isinstance(source, bytes) and (reader := _reader(Path(source), settings)):
            content = reader(Path(source), doubts)
            settings = settings.model_copy(update={"separator": "\t", "decimal": None})
        else:
            data = source if isinstance(source, bytes) else Path(source).read_bytes()
            content, guessed = read_lines(data, name, settings.encoding)  # type: ignore[assignment]
            del data
    except OSError as error:
        raise TrackerError(f"cannot read {name}: {error.strerror}") from None
    if isinstance(content, dict):
        lines, decimal = 1 + np.arange(max(map(len, content.values()), default=0)), None
        written = headed([*content], [*content.values()])
    else:
        grid = read_grid(content, name, settings)
        del content
        if settings.repeat and _is_wide(grid, settings):
            grid = _unfold(grid, name, settings)
        written, lines, doubts = (
            name_columns(grid, name, settings),
            grid.lines,
            doubts + grid.doubts,
        )
        sample = as_text(grid.cells[:: len(grid.cells) // 200 + 1, :50]).ravel().tolist()
        decimal = settings.decimal or decimal_mark(sample)
    as_written = Table(name, lines, written, settings, None, decimal, guessed, doubts)
    derived = derive({squashed(heading): heading for heading in written}, as_written.numbers)
    for heading, (values, sources) in derived.items():
        column, unit = split_unit(heading)
        written.setdefault(column, Column(values, unit, False, sources))
    table = replace(as_written, _columns=rename(written, name, settings), _length_unit=length_unit)
    ranged = settings.anchors or (anchors is not None and anchor_columns(table, anchors))
    return table.by_anchor(ranged) if ranged and "anchor" not in written else table


def _reader(path: Path, settings: TableSettings) -> Any:
    reader = reader_of(path)
    if reader is None or (settings.names and getattr(reader, "YIELDS_TO_NAMES", False)):
        return None
    given = (h for s in settings.columns.values() for h in ([s] if isinstance(s, str) else s))
    named = {split_unit(heading)[0] for heading in given}
    return partial(reader.read_named, named=named) if hasattr(reader, "read_named") else reader.read


def _is_wide(grid: Grid, settings: TableSettings) -> bool:
    """A header, if there is one, must repeat its names or stop short of the rows."""
    if grid.header is None:
        return True
    stems = [re.sub(r"[\d\W_]+", "", heading.lower()) for heading in grid.header if heading]
    group = stems[len(settings.names) :]
    repeats = len(group) > len(settings.repeat) >= len(set(group))
    short = (
        len(group) == len(settings.repeat) and (as_text(grid.cells[:, len(stems) :]) != "").any()
    )
    return repeats or (bool(short) and "sensor" not in stems)


def _unfold(grid: Grid, name: str, settings: TableSettings) -> Grid:
    """A row for each detection, and a blank one for a line that has none."""
    lead, size, rows = len(settings.names), len(settings.repeat), len(grid.cells)
    groups = max(-(-(grid.cells.shape[1] - lead) // size), 1)
    cells = np.zeros((rows, lead + groups * size), TEXT)
    cells[:, : grid.cells.shape[1]] = grid.cells
    detections = cells[:, lead:].reshape(rows, groups, size)
    written = detections != ""
    # A line that stops inside a group has another layout, unless it is the last and was cut off.
    ends_early = (written.any(axis=2) & ~written.any(axis=0)[:, -1]).any(axis=1)
    if ends_early[:-1].any():
        raise TrackerError(
            f"{name}, line {grid.lines[np.argmax(ends_early)]}: the cells after the first {lead} "
            f"do not come in whole groups of {', '.join(settings.repeat)}; see table.repeat"
        )
    for padding in ("NaN", "nan", "NA"):
        written &= detections != padding
    used = written.any(axis=2)
    used[:, 0] |= ~used.any(axis=1)
    row, group = np.nonzero(used)
    long = np.hstack([cells[row, :lead], detections[row, group]])
    return Grid([*settings.names, *settings.repeat], long, grid.lines[row], grid.doubts)
