"""MOTChallenge's text (Milan et al. 2016): frame, id, left, top, width, height, score, and more."""

from pathlib import Path

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.errors import TrackerError
from tracker.tables.formats.decoding import unpacked_head
from tracker.tables.text import read_lines

YIELDS_TO_NAMES = True
"""It has no header, so a config's `table.names` says more of such a file than its values do."""


def claims(path: Path, head: bytes) -> bool:
    lines = (head := unpacked_head(head)).decode("latin-1").splitlines()
    try:
        rows = _numbers(lines[:-1] if len(head) > 4000 else lines)
    except ValueError:
        return False
    if len(rows) < 2 or rows.shape[1] not in (7, 9, 10):
        return False
    frames, ids = rows[:, 0], rows[:, 1]
    counted = (rows[:, :2] % 1 == 0).all() and (frames >= 0).all() and (rows[:, 4:6] > 0).all()
    unset = (ids == -1).all() or (rows.shape[1] == 10 and (rows[:, 7:] == -1).all())
    flagged = rows.shape[1] > 7 and np.isin(rows[:, 6], (0, 1)).all() and (ids > 0).all()
    return bool(counted and (unset or (flagged and (rows[:, 4:6] > 2).all())))


def read(path: Path, doubts: list[str]) -> Columns:
    try:
        rows = _numbers(read_lines(path.read_bytes(), str(path), None)[0])
    except ValueError as error:
        raise TrackerError(f"{path} starts as MOTChallenge's text, but: {error}") from None
    if (rows[:, 1] > 0).all() and np.isin(rows[:, 6], (0, 1)).all() and rows[:, 6].any():
        rows = rows[rows[:, 6] == 1]  # a truth's flag for what counts
    frame, identity, left, top, width, height, score = rows[:, :7].T
    doubts.append(
        f"{path} is read as MOTChallenge's text: time is in frames, and x and y are the pixels "
        "of each box's centre, with y down"
    )
    columns = {"t [s]": frame, "x": left + width / 2, "y": top + height / 2, "size": height}
    return columns | {"score": score} | ({"id": identity} if (identity >= 0).all() else {})


def _numbers(lines: list[str]) -> Floats:
    if not (filled := [line for line in lines if line.strip()]):
        raise ValueError("it is empty")
    return np.loadtxt(filled, delimiter=",", ndmin=2, comments=None)
