"""Noise that comes with each detection, as `noise_COLUMN` or as `cov_xx`, `cov_xy`, ….

A measurement holds the covariance C as it was sent. A column for which it has nothing, or zero,
takes the sensor's own `noise`, and is independent of the others.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from tracker.arrays import Floats
from tracker.errors import Refusal
from tracker.geometry.state_space import AXES
from tracker.messages import Message
from tracker.readings.checks import checked_number
from tracker.settings import NonNegative, Positive, Settings

ROUNDING = 0.02
"""By how much a correlation may pass 1, as in a thin ellipse that was printed with few digits."""
THINNEST = 1e-6
"""The least eigenvalue of a matrix of correlations."""
SMALLEST = 1e-30
"""A variance below this counts as zero."""

Entries = dict[str, tuple[int, int]]
"""By a message's column: the row and column of R that it gives."""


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


def read_covariances(
    message: Message, entries: Entries, shape: tuple[int, int], most: float
) -> Floats:
    """C, (detections, measured, measured), for a `shape` of the first two. Raises `Refusal`.

    `most` is the largest standard deviation.
    """
    sent = np.zeros((*shape, shape[1]))
    for column, (a, b) in entries.items():
        if message.get(column) is not None:
            squared = column.startswith("cov_")
            cells = _cells(column, message[column], len(sent), most * most if squared else most)
            if a == b and (cells < 0).any():
                raise Refusal(
                    "out_of_range", f"{column!r} holds {cells.min():g}, which is negative"
                )
            cells = np.where(cells == 0, sent[:, a, b], cells if squared else cells * cells)
            sent[:, a, b] = sent[:, b, a] = cells
    return _made_definite(sent)


def _cells(column: str, cells: Any, rows: int, largest: float) -> Floats:
    """One value stands for every row. A blank is 0."""
    cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
    if not isinstance(cells, list | tuple):
        return np.full(rows, checked_number(column, cells, largest))
    if len(cells) != rows:
        raise Refusal("malformed", f"{column!r} has {len(cells)} values, for {rows} rows")
    return np.array([0.0 if c is None else checked_number(column, c, largest) for c in cells])


def _made_definite(sent: Floats) -> Floats:
    variances, identity = np.einsum("jaa->ja", sent), np.eye(sent.shape[1])
    deviations = np.sqrt(np.where(variances < SMALLEST, 0.0, variances))
    scales = deviations[:, :, None] * deviations[:, None]
    correlations = sent / np.where(scales > 0, scales, math.inf) * (1 - identity)
    if correlations.any():
        least = np.linalg.eigvalsh(correlations)[:, :1, None]
        if least.min() < -1 - ROUNDING:
            text = (
                f"row {least.argmin()} has no valid covariance: an entry such as 'cov_xy' is too "
            )
            raise Refusal("out_of_range", text + "large for the variances 'cov_xx' and 'cov_yy'")
        correlations /= np.maximum(-least / (1 - THINNEST), 1.0)
    return scales * (correlations + identity)
