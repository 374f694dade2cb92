"""A tracker's `shared_error`, added to the covariance that it publishes.

An error that all readings share moves the whole path, and no number of readings averages it away.
It needs no state, since it changes no estimate: its variance is added along each axis on the way
out, as in a consider covariance (Tapley, Schutz and Born, Statistical Orbit Determination, 2004,
chapter 6).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tracker.estimators.report import Report
from tracker.geometry.geodesy import is_placeable
from tracker.geometry.state_space import AXES
from tracker.jit import subroutine


@subroutine
def widen(report: Report, error: float) -> None:
    for a in range(len(report.position)):
        for i in range(report.count if report.spread[a, a] >= 0 else 0):
            report.reals[report.spread[a, a], i] += error * error


def widened(columns: Mapping[str, Any], error: float) -> dict[str, Any]:
    """As `widen`, for columns that are lists or arrays. Gives those that change."""
    names = [f"cov_{axis}{axis}" for axis in AXES] if error and is_placeable(columns) else []
    wide = {name: np.add(columns[name], error * error) for name in names if name in columns}
    return {
        n: cells.tolist() if isinstance(columns[n], list) else cells for n, cells in wide.items()
    }
