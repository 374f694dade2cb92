"""Writing results: whole or not at all, never over an input, and floats that read back exactly."""

import csv
import gzip
import re
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import IO, Any

import numpy as np
import orjson
from numpy.typing import NDArray

from tracker.arrays import Columns
from tracker.errors import TrackerError
from tracker.suffixes import check_suffix
from tracker.tables.formats import WRITERS
from tracker.tables.formats.rows import as_column, library

BLOCK = 4096
"""Rows that are turned into text at once."""
NAMES = ("recording", "tracker", "sensor", "target", "class", "status")

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
_SIGNED_NUMBER = re.compile(r"[-+]\d+(\.\d+)?")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def escape(text: str) -> str:
    """A cell that no spreadsheet takes for a formula: such text gains a leading apostrophe."""
    if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        text = f"'{text}"
    # A spreadsheet that splits at semicolons or tabs would start a new cell there.
    text = re.sub(r"(?<=[;\t\r\n])(?='*[=+\-@])", "'", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def unescape(cell: str) -> str:
    """The text that `escape` was given, from a cell whose quotes are already gone."""
    if "'" not in cell:
        return cell
    cell = re.sub(r"(?<=[;\t\r\n])'(?='*[=+\-@])", "", cell)
    return cell[1:] if cell[0] == "'" and _FORMULA.match(cell) else cell


def check_outputs(
    paths: Iterable[Path], inputs: Iterable[str | Path], taken: Iterable[Path] = ()
) -> None:
    """Raise `TrackerError` if writing these files would destroy an input under any of its names,
    one another, or an output that is already `taken`."""
    sources = [Path(source) for source in inputs]
    files = [file for s in sources for file in (s.glob("*.mcap") if s.is_dir() else [s])]
    kept = {_identity(file) for file in files if file.is_file()}
    written = {path.resolve() for path in taken}
    for path in paths:
        if path.is_dir():
            raise TrackerError(f"{path} is a folder; name a file to write")
        if path.is_file() and _identity(path) in kept:
            raise TrackerError(f"{path} is an input, and would be lost; choose another output")
        if path.resolve() in written:
            raise TrackerError(f"{path} is named for two outputs; give each its own")
        written.add(path.resolve())


def _identity(path: Path) -> tuple[int, int]:
    found = path.stat()
    return found.st_dev, found.st_ino


@contextmanager
def atomic_output(path: str | Path, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """A temporary path with the same suffix. It becomes `path` only if the block succeeds."""
    path = Path(path)
    check_outputs([path], inputs)
    if path.exists() and (not path.is_file() or path.parent == Path("/dev")):
        with tempfile.TemporaryDirectory() as scratch:  # a pipe or a device is not to be replaced
            yield (whole := Path(scratch) / path.name)
            with whole.open("rb") as source, path.open("ab") as device:
                shutil.copyfileobj(source, device)
        return
    final = path.resolve()
    partial = final.with_name(f".{final.stem[:100]}.{secrets.token_hex(4)}.partial{path.suffix}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
    except OSError as error:
        raise TrackerError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield partial
        if final.exists():
            shutil.copymode(final, partial)
        partial.replace(final)
    except OSError as error:
        if error.filename not in (None, str(partial)):
            raise
        raise TrackerError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)


def check_table_name(path: Path, hint: str = "") -> None:
    if writer := WRITERS.get(path.suffix.lower()):
        library(writer.EXTRA[0], writer.EXTRA[1], path)
    else:
        check_suffix(path, "a table as CSV, Parquet or Excel", ".csv", ".gz", hint=hint)


def write_table(path: str | Path, columns: Columns, inputs: Iterable[str | Path] = ()) -> None:
    """Write the format that the name ends in, or CSV. NaN and None are blanks."""
    with table_writer(path, inputs) as write:
        write(columns)


@contextmanager
def table_writer(
    path: str | Path, inputs: Iterable[str | Path] = ()
) -> Iterator[Callable[[Columns], None]]:
    """As `write_table`, a part at a time. A column that a part lacks is blank in its rows."""
    check_table_name(Path(path))
    if writer := WRITERS.get(Path(path).suffix.lower()):
        parts: list[Columns] = []
        with atomic_output(path, inputs) as partial:
            yield parts.append
            writer.write(partial, _whole(parts))
        return
    names: dict[str, None] = {}
    in_header = 0

    def write(columns: Columns) -> None:
        nonlocal in_header
        names.update(dict.fromkeys(columns))
        if not in_header:
            in_header = len(names)
            file.write(",".join(map(escape, names)) + "\n")
        rows = max(map(len, columns.values()), default=0)
        for start in range(0, rows, BLOCK):
            part, blank = slice(start, start + BLOCK), np.broadcast_to("", min(BLOCK, rows - start))
            file.write(_lines([columns[n][part] if n in columns else blank for n in names]))

    with atomic_output(path, inputs) as partial:
        with _open(partial, "w") as file:
            yield write
        if len(names) > in_header:
            _widen(partial, list(names))


def _whole(parts: list[Columns]) -> Columns:
    """Parts end to end. Text that has come from CSV is numbers again, unless it is a name."""
    whole = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        rows = (part.get(name, [None] * max(map(len, part.values()))) for part in parts)
        whole[name] = cells = as_column([cell for row in rows for cell in np.asarray(row).tolist()])
        if cells.dtype.kind == "T" and name not in NAMES:
            for kind in (float, np.int64):
                with suppress(ValueError, OverflowError):
                    whole[name] = np.where(cells == "", "nan", cells).astype(kind)
    return whole


def _open(path: Path, mode: str) -> IO[str]:
    if path.suffix.lower() == ".gz":
        return gzip.open(path, f"{mode}t", 3, "utf-8", newline="")  # type: ignore[return-value]
    return path.open(mode, encoding="utf-8", newline="")


def _widen(path: Path, names: list[str]) -> None:
    """Give the header and the early rows the columns that came later."""
    with atomic_output(path) as wider, _open(path, "r") as old, _open(wider, "w") as new:
        rows = csv.reader(old)
        next(rows)
        new.write(",".join(map(escape, names)) + "\n")
        padded = (row + [""] * (len(names) - len(row)) for row in rows)
        csv.writer(new, lineterminator="\n").writerows(padded)


def _lines(columns: list[NDArray[Any]]) -> str:
    pieces: list[list[str]] = []
    for kind, neighbours in groupby(map(np.asarray, columns), _json_type):
        if kind is None:
            pieces += map(_cells, neighbours)
        else:
            pieces.append(_numbers(np.stack(list(neighbours), axis=1, dtype=kind)))
    return "\n".join([*map(",".join, zip(*pieces, strict=True)), ""])


def _json_type(column: NDArray[Any]) -> type | None:
    """The type as which JSON can hold a column of numbers. It has no word for infinity."""
    if column.dtype.kind == "f":
        return None if np.isinf(column).any() else np.float64
    return np.int64 if column.dtype.kind == "i" else None


def _numbers(matrix: NDArray[Any]) -> list[str]:
    """Each row as cells with commas between. orjson finds the same shortest digits as `repr`,
    in a tenth of the time."""
    text = orjson.dumps(np.ascontiguousarray(matrix), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    if "n" in text:
        text = text.replace("null", "")
    return text[2:-2].split("],[")


def _cells(column: NDArray[Any]) -> list[str]:
    if len(column) > 1 and column.strides == (0,):  # one value, broadcast
        return _cells(column[:1]) * len(column)
    values = column.tolist()
    if column.dtype.kind == "f":  # not by distinct values, since 0.0 equals -0.0
        return list(map(_cell, values))
    texts = {value: _cell(value) for value in set(values)}
    return list(map(texts.__getitem__, values))


def _cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    return escape(value) if isinstance(value, str) else str(value)
