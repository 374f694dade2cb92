"""From lines to a grid of cells: the separator, the header, and what is neither header nor data."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, takewhile
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Ints
from tracker.errors import TrackerError, quoted
from tracker.tables.dates import is_date
from tracker.tables.numbers import MISSING, TEXT, Cells, as_text, is_number
from tracker.tables.plain import plain_cells
from tracker.tables.settings import TableSettings
from tracker.tables.units import UNITS, split_unit

SEPARATORS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 1.0, " ": 0.7}
"""Each with the weight of its evidence: blanks also stand between the words of a note."""
COMMENTS = ("#", "%", "//", "```")
SAMPLE = 200
"""The rows from which the layout is judged."""
_END = "\0"

Row = tuple[int, list[str]]
"""A line's number and its cells."""


@dataclass
class Grid:
    header: list[str] | None
    cells: Cells
    """Shape (rows, columns), trimmed of blanks."""
    lines: Ints
    """The line on which each row starts."""
    doubts: list[str]


def read_grid(lines: list[str], name: str, settings: TableSettings) -> Grid:
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):  # as Excel takes it
        lines[0] = ""
    separator = settings.separator or (
        declared[1] if declared else _find_separator(lines, settings)
    )
    rows = _rows(lines, separator, name)
    sample = [(line, _trimmed(row)) for line, row in islice(rows, SAMPLE)]
    sample = [(line, row) for line, row in sample if any(row)]
    if not sample:
        raise TrackerError(f"{name} is empty")
    at = _find_header([row for _, row in sample], settings)
    if at is None:
        sample = _without_titles(sample)
        header = _commented_header(lines[: sample[0][0] - 1], sample, separator, settings)
    else:
        header, sample = sample[at][1], sample[at + 1 :]
    found_header = None if at is None else header
    if header and sample:
        if _has_row_numbers(header, sample):
            header = ["", *header]
        if _is_units(sample[0][1]):
            units = [cell.strip("[]()").lower() for cell in sample.pop(0)[1]] + [""] * len(header)
            header = [
                f"{h} [{u}]" if u in UNITS else h for h, u in zip(header, units, strict=False)
            ]
    cells, numbers = _body(lines, sample, separator, header) or _stack(
        chain(sample, rows), len(header or ())
    )
    keep = _holds_data(cells, found_header)
    footer = _footer(cells, np.flatnonzero(keep))
    keep[footer] = False
    doubts = [
        f"{name}, line {numbers[row]} starts with {quoted(words[0])}, and is left out"
        for row, words in zip(footer, as_text(cells[footer]), strict=True)
        if any(map(is_number, words))
    ]
    return Grid(header, cells if keep.all() else cells[keep], numbers[keep], doubts)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENTS)


def _trimmed(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row]


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip(" ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(line: str, separator: str) -> list[str]:
    return _trimmed(next(_reader([line[:100_000]], separator), []))


def _find_separator(lines: list[str], settings: TableSettings) -> str:
    """The one that leaves the most text in cells that are values."""
    useful = (line[:2000] for line in lines if line.strip() and not _is_comment(line))
    sample = list(islice(useful, SAMPLE // 2))

    def evidence(separator: str) -> tuple[float, float]:
        rows = [_split(line, separator) for line in sample if separator in line]
        cells = [cell for row in rows if len(row) > 1 for cell in row]
        values = sum(len(c) for c in cells if is_number(c) or _is_lone_date(c, separator))
        return SEPARATORS[separator] * values, len(cells) * (separator != " ")

    spaced_dates = " " in (settings.dates or "")
    best = max((each for each in SEPARATORS if each != " " or not spaced_dates), key=evidence)
    if best == " " and all(is_date(line) and ":" in line for line in sample[1:]):
        return best if len(sample[0].split()) > 2 else "\t"  # one column of dates with times
    return best


def _is_lone_date(cell: str, separator: str) -> bool:
    return is_date(cell) and not any(other in cell for other in "\t;|," if other != separator)


def _rows(lines: list[str], separator: str, name: str) -> Iterator[Row]:
    """Every row but the comments."""
    start, previous = 0, [""]

    def feed() -> Iterator[str]:
        nonlocal start
        for number, line in enumerate(lines, 1):
            if start:  # inside a quoted cell
                yield f"{line}\n"
            elif line and not (_is_comment(line) and not is_data(line)):
                start = number
                yield f"{line}\n" if '"' in line and separator != " " else line
        yield _END

    def is_data(line: str) -> bool:
        """A name such as #3 may stand in a first column of names."""
        row = _split(line, separator)
        named = not _is_value(previous[0].strip()) and " " not in row[0]
        return named and len(row) == len(previous) > 1 and any(map(_is_value, row[1:]))

    try:
        for row in _reader(feed(), separator):
            if row == [_END]:
                return
            if row and row[-1].endswith(_END):
                break
            line, start, previous = start, 0, row or previous
            yield line, row
    except csv.Error:
        pass
    raise TrackerError(f"{name}, line {start}: a quotation mark opens a cell and none closes it")


def _find_header(rows: list[list[str]], settings: TableSettings) -> int | None:
    """The fullest row of words, if it is wide enough to be more than a title."""
    is_data = [any(map(_is_value, row)) and "t" not in map(str.lower, row) for row in rows]
    data = [index for index, found in enumerate(is_data) if found]
    worded = [index for index in range(data[-1] if data else len(rows)) if not is_data[index]]
    if not worded:
        return None
    at = max(worded, key=lambda index: _filled(rows[index]))
    width = median_low([_filled(rows[index]) for index in data if index > at] or [1])
    if data and _filled(rows[at]) == 1:  # a title, unless it heads a table of one column
        return data[0] - 1 if data[0] and width == 1 else None
    if settings.repeat:
        width = min(width, len(settings.names) + len(settings.repeat))
    # Where `names` can stand in, a short row of words is a title; elsewhere it is all there is.
    return at if len(rows[at]) >= width or not settings.names else None


def _without_titles(sample: list[Row]) -> list[Row]:
    for index, (_, row) in enumerate(sample):
        timed = is_number(row[0]) or (is_date(row[0]) and row[0][0].isdigit())
        if timed or sum(map(is_number, row)) > 1:
            return sample[index:]
    return sample


def _commented_header(
    above: list[str], sample: list[Row], separator: str, settings: TableSettings
) -> list[str] | None:
    """The last comment before the data, if it has a word for each column and no better is given."""
    comments = [line for line in above if _is_comment(line) and line.strip(" \t#%/-=")]
    if not comments:
        return None
    text, width = comments[-1].lstrip(" \t#%/"), max(len(row) for _, row in sample)
    for header in (_split(text, separator), re.split(r"\s{2,}|\t", text.strip()), text.split()):
        if len(header) == width and not any(map(is_number, header)):
            found = {split_unit(heading)[0] for heading in header}
            given = {split_unit(heading)[0] for heading in settings.names}
            return header if given - {"t"} <= found or "sensor" in found else None
    return None


def _has_row_numbers(header: list[str], sample: list[Row]) -> bool:
    """R writes them with no heading."""
    return all(
        len(row) == len(header) + 1 and row[0] == str(number) and row[-1]
        for number, (_, row) in enumerate(sample, 1)
    )


def _is_units(row: list[str]) -> bool:
    known = [cell.lower() in (*UNITS, "-") or cell.startswith(("[", "(")) for cell in row]
    return any(known) and not any(map(_is_value, row))


def _body(
    lines: list[str],
    sample: list[Row],
    separator: str,
    header: list[str] | None,
) -> tuple[Cells, Ints] | None:
    """The rows from the first of the sample on, if they are plain."""
    if not sample:
        return None
    first, row = sample[0]
    last = next(number for number in range(len(lines), 0, -1) if lines[number - 1])
    cells = plain_cells(lines[first - 1 : last], separator, max(len(header or ()), len(row)))
    return None if cells is None else (cells, np.arange(first, last + 1))


def _holds_data(cells: Cells, header: list[str] | None) -> NDArray[np.bool_]:
    """False for blank rows, and for the header again where files were joined end to end."""
    keep = np.ones(len(cells), bool)
    if not cells.size:
        return keep
    firsts = ["", header[0] if header else ""]
    blank, heading = (text.encode() if cells.dtype.kind == "S" else text for text in firsts)
    rows = np.flatnonzero((cells[:, 0] == blank) | (cells[:, 0] == heading))
    doubtful = as_text(cells[rows])
    keep[rows] = (doubtful != "").any(axis=1)
    if header:
        keep[rows] &= ~(doubtful[:, : len(header)] == np.array(header, TEXT)).all(axis=1)
    return keep


def _stack(rows: Iterator[Row], width: int) -> tuple[Cells, Ints]:
    """Rows as one array, padded with blanks. In blocks, since Python's strings are far larger."""
    blocks, lines = [], array("q")
    while block := list(islice(rows, 10_000)):
        lines.extend(line for line, _ in block)
        width = max(width, *(len(row) for _, row in block))
        padded = [row if len(row) == width else row + [""] * (width - len(row)) for _, row in block]
        blocks.append(np.strings.strip(np.array(padded, TEXT)))
    cells, end = np.zeros((len(lines), width), TEXT), len(lines)
    while blocks:
        last = blocks.pop()
        cells[end - len(last) : end, : last.shape[1]] = last
        end -= len(last)
    return cells, np.array(lines)


def _footer(cells: Cells, rows: Ints) -> list[int]:
    """The closing rows, such as totals, that have words under a first column of values."""
    if len(rows) < 3 or not all(map(_is_value, as_text(cells[rows[:2], 0]))):
        return []

    def is_worded(row: int) -> bool:
        first = as_text(cells[row])[0]
        return first.lower() not in (*MISSING, "inf") and not _is_value(first)

    return list(takewhile(is_worded, rows[:-6:-1].tolist()))
