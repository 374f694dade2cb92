"""A table under its standard column names, in standard units."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Flags, Floats, Ints
from tracker.errors import TrackerError, printable, quoted, suggestion
from tracker.tables.annotated import SIDES, negative_side, without_words
from tracker.tables.dates import are_serial_days, is_date, parse_dates, with_clocks
from tracker.tables.dialects import derive
from tracker.tables.formats import reader_of
from tracker.tables.frame import Frame
from tracker.tables.layout import Grid, read_grid
from tracker.tables.numbers import (
    MISSING,
    TEXT,
    BadCell,
    Cells,
    as_text,
    decimal_mark,
    parse_numbers,
    plain_numbers,
)
from tracker.tables.settings import TableSettings
from tracker.tables.text import read_lines
from tracker.tables.units import convert_column, fits, split_unit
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


class NoHeader(TrackerError):
    """A table of `width` columns that nothing names."""

    def __init__(self, name: str, width: int) -> None:
        super().__init__(name, width)
        self.name, self.width = name, width

    def __str__(self) -> str:
        cure = 'add one, or name them in the config, as in table.names = ["t", "x", "y"]'
        return f"{self.name} has no header for its {self.width} columns; {cure}"


@dataclass(frozen=True)
class _Column:
    written: Cells
    unit: str | None = None
    twice: bool = False
    sources: tuple[str, ...] = ()
    """The file's headings that it comes from."""

    @cached_property
    def cells(self) -> Cells:
        return as_text(self.written)


@dataclass
class Table:
    """Columns of cells, which become numbers or text when they are asked for."""

    name: str
    lines: Ints
    """The line of the file that each row came from."""
    _columns: dict[str, _Column]
    _settings: TableSettings
    _length_unit: str | None
    _decimal: str | None
    _guessed_encoding: bool
    doubts: list[str]
    """What had to be guessed in the columns read so far, for a warning."""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def columns(self) -> list[str]:
        """The names, in lower case."""
        return [*self._columns, *(["bearing"] if self._has_unit_vectors else [])]

    @property
    def world_bearings(self) -> bool:
        """Whether `bearing` counts from the world's +x, whichever way the sensor faces."""
        return self._has_unit_vectors or self.unit("bearing") == "compass"

    @property
    def counts_bare_time(self) -> bool:
        """Whether `t` holds numbers whose unit nothing gives."""
        return not (self.unit("t") or self._holds_dates(self._find("t").written))

    def repeated(self, times: int) -> "Table":
        """With each row so many times running."""
        columns = {
            name: replace(column, written=np.repeat(column.written, times))
            for name, column in self._columns.items()
        }
        return replace(self, lines=np.repeat(self.lines, times), _columns=columns)

    def by_anchor(self, headings: Mapping[str, str]) -> "Table":
        """With a row for each anchor, whose `range` is in the column of this heading."""
        ranged = [split_unit(heading)[0] for heading in headings.values()]
        ranges = np.stack([self.numbers(heading) for heading in ranged], axis=1).ravel()
        anchors = np.where(np.isnan(ranges), "", np.tile([*headings], len(self))).astype(TEXT)
        unit = None if self.unit(ranged[0]) else self._settings.units.get("range")
        table = self.repeated(len(headings))
        added = {"anchor": _Column(anchors), "range": _Column(ranges, unit, False, (*ranged,))}
        return replace(table, _columns=table._columns | added)

    def with_units(self, units: Mapping[str, str]) -> "Table":
        """As if `table.units` had given these too."""
        changed = {name: replace(self._find(name), unit=unit) for name, unit in units.items()}
        return replace(self, _columns=self._columns | changed)

    def sources(self, column: str) -> tuple[str, ...]:
        """The file's own headings that a column comes from."""
        if column == "bearing" and self._has_unit_vectors:
            return self.sources("unit_x") + self.sources("unit_y")
        return self._find(column).sources

    def unit(self, column: str) -> str | None:
        """The unit that the file or the config gives a column, if any."""
        return self._columns[column].unit if column in self._columns else None

    def numbers(self, column: str) -> Floats:
        """A column in standard units, with NaN for blanks. Dates in `t` become seconds."""
        column = column.lower()
        if column == "bearing" and self._has_unit_vectors:
            x, y = self.numbers("unit_x"), self.numbers("unit_y")
            return np.where((x == 0) & (y == 0), np.nan, np.arctan2(y, x))
        found = self._find(column)
        try:
            if column == "t" and self._holds_dates(found.written):
                return parse_dates(found.cells, self._settings.dates)
            values = plain_numbers(found.written) if self._decimal != "," else None
            if found.written.dtype.kind in "fiu":
                values = found.written.astype(float)
            if values is None:
                found, values = self._parsed(column, found)
            if column in SIDES and (negative := self._negative_side(column, found)) is not None:
                values = np.where(negative, -np.abs(values), values)
            if column == "t" and not found.unit and are_serial_days(found.written, values):
                cure = 'if so, set table.units.t = "days"'
                self.doubts.append(
                    f"{self.name}: the times look like a spreadsheet's dates; {cure}"
                )
            if found.unit and not fits(found.unit, column):
                raise ValueError(f"it cannot be in {found.unit}")
            return convert_column(column, values, found.unit, self._length_unit)
        except BadCell as fault:
            line = self.lines[np.argmax(found.cells == fault.cell)]
            raise TrackerError(f"{self.name}, line {line}, column {column!r}: {fault}") from None
        except ValueError as fault:
            raise TrackerError(f"{self.name}, column {column!r}: {fault}") from None

    def _parsed(self, column: str, found: _Column) -> tuple[_Column, Floats]:
        try:
            return found, parse_numbers(found.cells, self._decimal)
        except BadCell:
            bare, unit = without_words(column, found.cells)
            return replace(found, unit=found.unit or unit), parse_numbers(bare, self._decimal)

    def _negative_side(self, column: str, found: _Column) -> Flags | None:
        pairs = pairwise([("", found), *self._columns.items()])
        others = ((name, c.written, before in found.sources) for (before, _), (name, c) in pairs)
        return negative_side(column, others) if len(self) else None

    def text(self, column: str) -> list[str]:
        """A column as it is written, without the blanks around each cell."""
        texts, codes = self.categories(column)
        return np.array(texts, object)[codes].tolist()

    def categories(self, column: str) -> tuple[list[str], Ints]:
        """A column's distinct texts in sorted order, and each row's index among them."""
        cells = self._find(column.lower()).written
        starts = np.flatnonzero(np.r_[True, cells[1:] != cells[:-1]][: len(cells)])
        runs = as_text(cells[starts]).tolist()  # equal names mostly come together
        meant = {cell: unescape(cell).replace("\xa0", " ") for cell in dict.fromkeys(runs)}
        texts = {text: code for code, text in enumerate(sorted(set(meant.values())))}
        if self._guessed_encoding and (odd := [text for text in texts if not text.isascii()]):
            self.doubts.append(
                f"{self.name} is not UTF-8, so it is read as Windows-1252: "
                f"if {quoted(odd[0])} is wrong, set table.encoding"
            )
        codes = np.array([texts[meant[cell]] for cell in runs], int)
        return list(texts), np.repeat(codes, np.diff(starts, append=len(cells)))

    def categories_or_blank(self, column: str) -> tuple[list[str], Ints]:
        """As `categories`, where a column that the table lacks is blank."""
        return (
            self.categories(column) if column in self._columns else ([""], np.zeros(len(self), int))
        )

    @property
    def _has_unit_vectors(self) -> bool:
        return self._columns.keys() & {"bearing", "unit_x", "unit_y"} == {"unit_x", "unit_y"}

    def _holds_dates(self, cells: Cells) -> bool:
        if cells.dtype.kind in "fiu":
            return False
        texts = (cell.decode() if isinstance(cell, bytes) else cell for cell in cells)
        first = next((text for text in texts if text.lower() not in MISSING), "")
        pattern = self._settings.dates or ""
        return is_date(first) or ("%" in pattern and ("." in pattern or "." not in first))

    def _find(self, column: str) -> _Column:
        if column not in self._columns:
            found = printable(", ".join(self._columns))
            raise TrackerError(
                f"{self.name} has no column {column!r}, only {found}; "
                f"rename one, or name it as table.columns.{column}, in the config or by --set"
            )
        if self._columns[column].twice:
            raise TrackerError(f"{self.name} has two columns named {column!r}; rename one")
        return self._columns[column]


def read_table(
    source: Path | bytes | Frame,
    settings: TableSettings | None = None,
    *,
    name: str | None = None,
    length_unit: str | None = None,
) -> Table:
    """Read a file in any format, the content of a text file, or a frame. Errors start with `name`.

    Lengths whose unit is known are converted to `length_unit`, if that is given.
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
        written = _headed([*content], [*content.values()])
    else:
        grid = read_grid(content, name, settings)
        del content
        if settings.repeat and _is_wide(grid, settings):
            grid = _unfold(grid, name, settings)
        written, lines, doubts = (
            _name_columns(grid, name, settings),
            grid.lines,
            doubts + grid.doubts,
        )
        sample = as_text(grid.cells[:: len(grid.cells) // 200 + 1, :50]).ravel().tolist()
        decimal = settings.decimal or decimal_mark(sample)
    as_written = Table(name, lines, written, settings, None, decimal, guessed, doubts)
    derived = derive({squashed(heading): heading for heading in written}, as_written.numbers)
    for heading, (values, sources) in derived.items():
        column, unit = split_unit(heading)
        written.setdefault(column, _Column(values, unit, False, sources))
    table = replace(as_written, _columns=_rename(written, name, settings), _length_unit=length_unit)
    return (
        table.by_anchor(settings.anchors) if settings.anchors and "anchor" not in written else table
    )


def _reader(path: Path, settings: TableSettings) -> Any:
    reader = reader_of(path)
    if reader is None or (settings.names and getattr(reader, "YIELDS_TO_NAMES", False)):
        return None
    given = (h for s in settings.columns.values() for h in ([s] if isinstance(s, str) else s))
    named = {split_unit(heading)[0] for heading in given}
    return partial(reader.read_named, named=named) if hasattr(reader, "read_named") else reader.read


def squashed(heading: str) -> str:
    """Only its letters and digits."""
    return re.sub(r"[\W_]+", "", heading)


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


def _name_columns(grid: Grid, name: str, settings: TableSettings) -> dict[str, _Column]:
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
    return _headed(header, grid.cells.T)


def _headed(header: list[str], columns: Any) -> dict[str, _Column]:
    headings = [split_unit(unescape(heading)) for heading in header]
    counts = Counter(heading for heading, _ in headings)
    return {
        heading: _Column(columns[index], unit, counts[heading] > 1, (heading,))
        for index, (heading, unit) in enumerate(headings)
        if heading
    }


def _rename(written: dict[str, _Column], name: str, settings: TableSettings) -> dict[str, _Column]:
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


def _joined(parts: list[_Column]) -> _Column:
    first, *rest = parts
    cells = first.written
    if len(rest) == 1 and (whole := with_clocks(first.cells, rest[0].cells)) is not None:
        cells, rest = whole, []
    for part in rest:
        cells = np.strings.strip(as_text(cells) + " " + part.cells)
    sources = tuple(source for part in parts for source in part.sources)
    return _Column(cells, first.unit, any(part.twice for part in parts), sources)
