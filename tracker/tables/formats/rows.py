"""What the formats share: messages as the rows of a table, and libraries that are extras."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Columns
from tracker.errors import TrackerError

Named = Mapping[str, Any]
"""A message with `t`, any `sensor`, and columns that are single values or lists of one length."""


def library(module: str, extra: str, path: Path) -> Any:
    try:
        return import_module(module)
    except ImportError:
        cure = f"pip install 'streamtracker[{extra}]'"
        raise TrackerError(f"{path} needs the package {module.split('.')[0]}: {cure}") from None


def tabulate(messages: Iterable[Named]) -> Columns:
    """A row for each detection, and one for a message that has none. What a row lacks is None."""
    cells: dict[str, list[Any]] = {}
    total = 0
    for message in messages:
        rows = (
            max((len(value) for value in message.values() if isinstance(value, list)), default=1)
            or 1
        )
        for name, value in message.items():
            column = cells.setdefault(name, [])
            column += [None] * (total - len(column))
            column += value if isinstance(value, list) else [value] * rows
        total += rows
    return {name: as_column(value + [None] * (total - len(value))) for name, value in cells.items()}


def as_column(values: Any) -> Any:
    """Numbers as an array of them, and anything else as text. Blanks are NaN, or empty."""
    array = np.asarray(values, object if isinstance(values, list) else None)
    if array.dtype.kind in "Mm":  # to seconds, by way of whole nanoseconds
        whole, rest = np.divmod(array.astype(f"{array.dtype.kind}8[ns]").astype(np.int64), 10**9)
        return np.where(np.isnat(array), np.nan, whole + rest / 1e9)
    if array.dtype.kind in "fiu":
        return array
    cells = array.tolist()
    kinds = set(map(type, cells))
    largest = (
        max((abs(cell) for cell in cells if type(cell) is int), default=0) if int in kinds else 0
    )
    if kinds == {int} and largest < 2**63:
        return np.array(cells, np.int64)
    if kinds <= {int, float, type(None)} and largest <= 2**53:  # a float would merge larger ids
        return np.array(cells, float)
    texts = ["" if _is_blank(cell) else str(cell).strip() for cell in cells]
    return np.array(texts, np.dtypes.StringDType())


def _is_blank(cell: Any) -> bool:
    return cell is None or (not isinstance(cell, str) and str(cell) in ("nan", "NaT", "<NA>"))
