"""Degrees or radians? What a table's bare bearings show, even if all are under 2π."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.offline.learning.survey.paths import Detections, labelled_paths, nearest_paths
from tracker.offline.learning.survey.sensors import is_a_fan
from tracker.tables import Table

MOST_ROWS = 20_000
STRETCH = 8, 24
"""The fewest and the most detections to which one velocity is fitted."""


class AngleUnit(NamedTuple):
    unit: str | None
    """None if the table does not show."""
    reason: str


def bearing_unit(table: Table) -> AngleUnit:
    bearings = table.numbers("bearing")
    known = bearings[np.isfinite(bearings)]
    low, high = np.quantile(known, [0.01, 0.99]) if len(known) else (0.0, 0.0)
    span = f"they run from {low:.3g} to {high:.3g}"
    if len(known) and np.quantile(np.abs(known), 0.95) > 2.2 * math.pi:
        return AngleUnit("degrees", f"{span}, beyond a full turn in radians")
    if high - low > 2.2 * math.pi:
        return AngleUnit("degrees", f"{span}, more than a full turn in radians")
    if high - low > 1 and is_a_fan(table, np.isfinite(bearings)):
        return AngleUnit("radians", f"{span}, and a scanner sweeps more than a few degrees")
    by_motion = _by_motion(table, bearings) if "range" in table.columns and high > low else None
    ends = min(max(abs(low - start), abs(high - start - math.tau)) for start in (-math.pi, 0.0))
    if by_motion is None and ends < 0.25:
        return AngleUnit("radians", f"{span}, just one turn in radians")
    if by_motion is None and low < -1.1 * math.pi and high > 0:
        return AngleUnit("degrees", f"{span}, and radians lie within ±π, or from 0 to 2π")
    return by_motion or AngleUnit(None, f"{span}, and no movement shows their unit")


def _by_motion(table: Table, bearings: Floats) -> AngleUnit | None:
    """Degrees that are read as radians make all movement across the beam 57 times too fast."""
    found = _detections(table, bearings)
    if found is None:
        return None
    paths = labelled_paths(found) or nearest_paths(found)
    stretches = [
        part
        for path in paths
        for part in np.array_split(path, max(-(-len(path) // STRETCH[1]), 1))
        if len(part) >= STRETCH[0] and np.ptp(found.t[part]) > 0
    ]
    if len(stretches) < 3:
        return None
    speeds, errors = np.median([_speeds(found, rows) for rows in stretches], axis=0)
    if (speeds < 2 * errors).any():  # one that stands, or circles the sensor, shows nothing
        return None
    ratio = float(speeds[1] / speeds[0])
    if ratio > 15:
        too_fast = f"{ratio:.0f} times as fast across the beam as along it"
        return AngleUnit("degrees", f"in radians, targets would move {too_fast}")
    if 0.3 < ratio < 3:
        return AngleUnit("radians", "targets then move about as fast across the beam as along it")
    return None


def _detections(table: Table, bearings: Floats) -> Detections | None:
    """The first sensor's, placed by range and bearing over their spreads, so in no unit."""
    t, ranges = table.numbers("t"), table.numbers("range")
    rows = np.flatnonzero(np.isfinite(t + ranges + bearings))
    if "sensor" in table.columns and len(rows):
        sensors = table.categories("sensor")[1]
        rows = rows[sensors[rows] == sensors[rows[0]]]
    rows = rows[np.argsort(t[rows], kind="stable")][:MOST_ROWS]
    if len(rows) < STRETCH[0]:
        return None
    if "pose_heading" in table.columns and np.ptp(table.numbers("pose_heading")[rows]) > 0:
        return None  # a sensor that turns adds its own movement
    _, starts = np.unique(t[rows], return_index=True)
    readings = {"range": ranges[rows], "bearing": bearings[rows]}
    place = np.column_stack([cells / (cells.std() or 1.0) for cells in readings.values()])
    found = Detections(np.r_[starts, len(rows)], t[rows], readings, place, [])
    if "target" in table.columns:
        return replace(found, target=np.array(table.text("target"))[rows].tolist())
    return found


def _speeds(found: Detections, rows: Ints) -> Floats:
    """[[along, across], [their standard errors]], with bearings taken as radians."""
    t, ranges = found.t[rows] - found.t[rows].mean(), found.readings["range"][rows]
    places = np.array([ranges, ranges.mean() * np.unwrap(found.readings["bearing"][rows])])
    slopes = places @ t / (t @ t)
    scatter = (places - np.outer(slopes, t)).std(axis=1, ddof=2)
    return np.array([np.abs(slopes), scatter / math.sqrt(t @ t)])
