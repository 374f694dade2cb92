"""Noise that comes with each detection, as `noise_COLUMN` or as `cov_xx`, `cov_xy`, ….

A scan holds the covariance C as it was sent. A column for which it has nothing, or zero, takes the
sensor's own `noise`, and is independent of the others.
"""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from tracker.arrays import IndexRows, Indices, Ints
from tracker.errors import Refusal
from tracker.geometry.state_space import AXES
from tracker.jit import routine, subroutine
from tracker.messages import Message
from tracker.readings.scan import Scan
from tracker.readings.stage import Stage
from tracker.settings import NonNegative, Positive, Settings

ROUNDING = 0.02
"""By how much a correlation may pass 1, as in a thin ellipse that was printed with few digits."""
THINNEST = 1e-6
"""The least eigenvalue of a matrix of correlations."""
SMALLEST = 1e-30
"""A variance below this counts as zero."""

Entries = dict[str, tuple[int, int]]
"""By a message's column: the row and column of R that it gives."""
_ROW, _IS_VARIANCE, _IS_SQUARED = range(3)
_NEGATIVE, _INDEFINITE = 1, 2


class SentNoise(Settings):
    """How far to believe the noise that detections state."""

    factor: Positive = 1.0
    """Multiplies each standard deviation that is sent."""
    floor: dict[str, NonNegative] = Field(default={})
    """By column: a standard deviation that is added to that, in quadrature."""


def entries_of(measured: Sequence[str]) -> Entries:
    """Of two columns that give the same entry, the later counts."""
    axes = [(axis, measured.index(axis)) for axis in AXES if axis in measured]
    pairs = {f"cov_{a}{b}": (j, i) for k, (b, j) in enumerate(axes) for a, i in axes[: k + 1]}
    return {f"noise_{column}": (k, k) for k, column in enumerate(measured)} | pairs


class Covariances(Stage):
    """Makes each detection's C of the columns that state its noise."""

    entries: IndexRows
    """By such a column: its `_ROW` of the values, and what it holds."""
    rows: IndexRows
    """The row of the values for each entry of C."""
    axes: Indices
    """The measured columns between which there may be a covariance."""
    entry: int
    detection: int
    """Of a fault."""

    def __init__(self, entries: Entries, rows: Ints, measured: Sequence[str]) -> None:
        table = [(rows[a, b], a == b, name.startswith("cov_")) for name, (a, b) in entries.items()]
        super().__init__(entries=np.array(table, np.int64), rows=rows, apply=_gather)
        self.axes = np.array([measured.index(a) for a in AXES if a in measured], np.int64)
        self._names = [*entries]

    def refusal(self, fault: int, scan: Scan, message: Message) -> Refusal:
        if fault == _NEGATIVE:
            least = scan.values[scan.columns + self.entry, : scan.rows].min()
            text = f"{self._names[self.entry]!r} holds {least:g}, which is negative"
            return Refusal("out_of_range", text)
        text = f"row {self.detection} has no valid covariance: an entry such as 'cov_xy' is too "
        return Refusal("out_of_range", text + "large for the variances 'cov_xx' and 'cov_yy'")


@routine
def _gather(stage: Covariances, scan: Scan) -> int:
    values, rows = scan.values, stage.rows
    for k in range(len(stage.entries)):
        entry = stage.entries[k]
        for j in range(scan.rows):
            stated = values[scan.columns + k, j]
            if stated < 0 and entry[_IS_VARIANCE]:
                stage.entry = k
                return _NEGATIVE
            if stated:
                values[entry[_ROW], j] = stated if entry[_IS_SQUARED] else stated * stated
    for j in range(scan.rows):
        for a in range(len(rows)):
            values[rows[a, a], j] *= values[rows[a, a], j] >= SMALLEST
        least = _least_eigenvalue(stage, scan, j)
        if least < -1 - ROUNDING:
            stage.detection = j
            return _INDEFINITE
        for a in range(len(rows)):
            for b in range(a):
                values[rows[a, b], j] /= max(-least / (1 - THINNEST), 1.0)
    return 0


@subroutine
def _least_eigenvalue(stage: Covariances, scan: Scan, j: int) -> float:
    """Of the correlations less the identity, by Viète's solution of λ³ − p·λ − q = 0. A covariance
    with an axis that has no variance is dropped."""
    values, rows, p, q = scan.values, stage.rows, 0.0, 2.0 * (len(stage.axes) == 3)
    for k in range(len(stage.axes)):
        for other in range(k):
            a, b = stage.axes[k], stage.axes[other]
            scale = math.sqrt(values[rows[a, a], j]) * math.sqrt(values[rows[b, b], j])
            values[rows[a, b], j] *= scale > 0
            correlation = values[rows[a, b], j] / scale if scale > 0 else 0.0
            p, q = p + correlation * correlation, q * correlation
    if p < 1e-30 or not q:
        return -math.sqrt(p)
    angle = math.acos(min(max(q / 2 * (3 / p) ** 1.5, -1.0), 1.0))
    return 2 * math.sqrt(p / 3) * math.cos((angle + math.tau) / 3)
