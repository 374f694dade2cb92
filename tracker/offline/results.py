"""What replay and smoothing share: the form of a table of estimates, and news of refusals."""

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Columns
from tracker.errors import Refusal, TrackerError, quoted
from tracker.messages import Message
from tracker.storage.recordings import Recording

LEADING = ("t", "tracker", "id", "status")


def constant(value: Any, rows: int) -> NDArray[Any]:
    """A column of one value, which takes no memory."""
    return np.broadcast_to(np.array(value), rows)


def standard_form(columns: Columns, **constants: Any) -> Columns:
    """The leading columns first, and a matrix such as `covariance` as `covariance_I_J`.

    `constants` fill the columns that are absent.
    """
    rows = len(columns["t"])
    filled = {name: constant(value, rows) for name, value in constants.items()}
    table = {}
    for name in dict.fromkeys([*LEADING, *columns, *filled]):
        cells = columns[name] if name in columns else filled[name]
        for index in np.ndindex(cells.shape[1:]):
            table["_".join([name, *map(str, index)])] = cells[:, *index]
    return table


def join(parts: Iterable[Columns]) -> Columns:
    """Tables end to end. Where one lacks a column, it has NaN, or "" for text."""
    parts = list(parts)
    parts = [part for part in parts if len(part["t"])] or parts[:1]
    if not parts:
        return {name: np.zeros(0) for name in LEADING}
    table = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        pieces = [part[name] for part in parts if name in part]
        blank = "" if any(cells.dtype.kind in "OUT" for cells in pieces) else np.nan
        columns = [part.get(name, constant(blank, len(part["t"]))) for part in parts]
        if blank == "":
            columns = [cells.astype(str) for cells in columns]
        table[name] = np.concatenate(columns)
    return table


def refusal_text(name: str, message: Message, refusal: Refusal) -> str:
    return f"{quoted(name)} at t = {quoted(message.get('t'))}: {refusal}"


def warn_of_refusals(
    recording: Recording, refused: Mapping[str, int], examples: Mapping[str, str]
) -> None:
    for code, count in refused.items():
        first = f"; the first was from {examples[code]}" if code in examples else ""
        recording.warn(f"{recording.path}: messages refused as {code}: {count:,}{first}")


def refuse_empty(recording: Recording, examples: Mapping[str, str]) -> NoReturn:
    first = next(iter(examples.values()), None)
    reason = f"; the first was from {first}" if first else ""
    raise TrackerError(f"{recording.path} has no message that a tracker accepts{reason}")
