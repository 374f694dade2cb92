"""A table under its standard column names, in standard units."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from tracker.arrays import Flags, Floats, Ints
from tracker.errors import TrackerError, printable, quoted
from tracker.tables.annotated import SIDES, negative_side, without_words
from tracker.tables.dates import are_serial_days, is_date, parse_dates
from tracker.tables.numbers import (
    MISSING,
    TEXT,
    BadCell,
    Cells,
    as_text,
    parse_numbers,
    plain_numbers,
)
from tracker.tables.settings import TableSettings
from tracker.tables.units import convert_column, fits, split_unit
from tracker.tables.writing import unescape


class NoHeader(TrackerError):
    """A table of `width` columns that nothing names."""

    def __init__(self, name: str, width: int) -> None:
        super().__init__(name, width)
        self.name, self.width = name, width

    def __str__(self) -> str:
        cure = 'add one, or name them in the config, as in table.names = ["t", "x", "y"]'
        return f"{self.name} has no header for its {self.width} columns; {cure}"


@dataclass(frozen=True)
class Column:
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
    _columns: dict[str, Column]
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
        added = {"anchor": Column(anchors, None, False, (*ranged,))}
        added["range"] = Column(ranges, unit, False, (*ranged,))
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

    def _parsed(self, column: str, found: Column) -> tuple[Column, Floats]:
        try:
            return found, parse_numbers(found.cells, self._decimal)
        except BadCell:
            bare, unit = without_words(column, found.cells)
            return replace(found, unit=found.unit or unit), parse_numbers(bare, self._decimal)

    def _negative_side(self, column: str, found: Column) -> Flags | None:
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

    def _find(self, column: str) -> Column:
        if column not in self._columns:
            found = printable(", ".join(self._columns))
            raise TrackerError(
                f"{self.name} has no column {column!r}, only {found}; "
                f"rename one, or name it as table.columns.{column}, in the config or by --set"
            )
        if self._columns[column].twice:
            raise TrackerError(f"{self.name} has two columns named {column!r}; rename one")
        return self._columns[column]


def squashed(heading: str) -> str:
    """Only its letters and digits."""
    return re.sub(r"[\W_]+", "", heading)
