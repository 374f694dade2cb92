"""Workbooks: Excel's, old and new, and OpenDocument's. The first sheet with rows is read."""

import math
import re
import zipfile
import zlib
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from tracker.arrays import Columns
from tracker.bounds import check_unpacked
from tracker.errors import TrackerError
from tracker.tables.formats.rows import library

EXTRA = "openpyxl", "tables"
MOST_ROWS = 1_048_575
MOST_BLANKS = 5_000_000
"""Cells in the rectangle of a sheet that is nearly all blank, each of which would take memory."""
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')


def claims(path: Path, head: bytes) -> bool:
    named = path.suffix.lower() in (".xlsx", ".xlsm", ".xlsb", ".ods")
    zipped = head.startswith(b"PK\x03\x04") and (
        named or b"xl/" in head or b"Content_Types" in head
    )
    return zipped or head.startswith(b"\xd0\xcf\x11\xe0")


def read(path: Path, doubts: list[str]) -> list[str]:
    calamine = library("python_calamine", "tables", path)
    with suppress(zipfile.BadZipFile, zlib.error, EOFError):  # another kind, or calamine says why
        _check_size(path)
    try:
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
            sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
            filled = [name for name, sheet in sheets.items() if sheet.height > 1]
            rows = sheets[filled[0]].to_python(skip_empty_area=False) if filled else []
    except calamine.CalamineError as error:
        raise TrackerError(f"{path} cannot be read as a workbook: {error}") from None
    if len(filled) > 1:
        doubts.append(
            f"{path}: only the sheet {filled[0]!r} is read, and not {', '.join(filled[1:])}"
        )
    return ["\t".join(map(_text, row)) for row in rows] or [""]


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as book:
        check_unpacked(str(path), path.stat().st_size, sum(m.file_size for m in book.infolist()))
        for member in (name for name in book.namelist() if name.startswith("xl/worksheets/")):
            count, row, column = 0, 0, b""
            for found in _FILLED.finditer(book.read(member)):
                count, row = count + 1, max(row, int(found[2]))
                column = max(column, found[1].rjust(3))
            width = sum((letter - 64) * 26**k for k, letter in enumerate(column.strip()[::-1]))
            if width * row > max(MOST_BLANKS, 10 * count):
                raise TrackerError(
                    f"{path} has a sheet that reaches {column.strip().decode()}{row}, with over "
                    f"{MOST_BLANKS:,} cells that are nearly all blank; delete its stray cells"
                )


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    text = " ".join(str(cell).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def write(path: Path, columns: Columns) -> None:
    openpyxl = library(*EXTRA, path)
    if (count := max(map(len, columns.values()), default=0)) > MOST_ROWS:
        raise TrackerError(f"{count:,} rows do not fit a sheet; write .parquet or .csv instead")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("tracks")

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value if value is not None and math.isfinite(value) else None
        text = openpyxl.cell.WriteOnlyCell(sheet, "".join(filter(str.isprintable, value)))
        text.data_type = "s"  # never a formula
        return text

    sheet.append([*map(cell, columns)])
    for row in zip(*(cells.tolist() for cells in columns.values()), strict=True):
        sheet.append([*map(cell, row)])
    book.save(path)
