"""The rough sizes of things in a recording, from which a fit can start.

Each reading is compared with its nearest in the sensor's next message. That step holds both noise
and movement, and it is left to the filters to tell them apart.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.profile import LENGTHS
from tracker.numerics.functions import wrap
from tracker.offline.learning.revisits import MOST_ROWS, period_of, points_of, revisits
from tracker.readings.measurement import Measurement

FEWEST, MOST_PAIRS = 20, 1000
FAR = 10.0
"""A noise is never so many times its column's `fine` change, which for white noise is 0.45 σ."""


class Scales(NamedTuple):
    period: float
    """Between a target's readings."""
    step: float
    """How far apart two of them put it."""
    noise: dict[str, float]
    rows: float
    """In a message."""
    turns: float = 1.0
    """Messages in a period, which are several if targets are reported in turn."""
    fine: Mapping[str, float] = {}
    """By column: a change that a quarter of those between neighbouring readings are under."""
    resolution: Mapping[str, float] = {}
    """By column whose readings often recur: the step to which they are rounded."""


def scales_of(sensor: Observer, measurements: Sequence[Measurement]) -> Scales:
    """From one sensor's measurements, of which each run is in time order."""
    last, pairs = dict[str | None, Measurement](), []
    for measurement in measurements:
        for target, _, part in measurement.by_target() if measurement.values.size else ():
            if target in last and part.t > last[target].t:
                pairs.append((last[target], part))
            last[target] = part
    rows = float(np.mean([m.values.shape[1] for m in measurements] or [1.0]))
    period, turns = period_of(pairs), 1.0
    if in_turn := revisits(sensor, measurements):
        pairs, period, times = in_turn, period_of(in_turn), np.array([m.t for m in measurements])
        within = (np.count_nonzero((times > one.t) & (times <= other.t)) for one, other in pairs)
        turns = float(np.median([*within]))
    changes, steps = defaultdict[str, list[Floats]](list), []
    for before, after in pairs[:: len(pairs) // MOST_PAIRS + 1]:
        one, other = (points_of(sensor, part)[:MOST_ROWS] for part in (before, after))
        apart = np.linalg.norm(one[:, None] - other, axis=2)
        nearest = apart.argmin(axis=0)
        steps.append(apart.min(axis=0))
        kept = np.flatnonzero(steps[-1] == 0) if sensor.label else np.arange(len(other))
        for row, column in enumerate(sensor.measured):
            if column not in (*before.absent, *after.absent):
                change = after.values[row, kept] - before.values[row, nearest[kept]]
                changes[column].append(wrap(change) if column in sensor.angles else change)
    noise = {column: _usual(changes[column]) for column in sensor.measured}
    step = _usual(steps) if sensor.locates else noise[sensor.measured[0]]
    if sensor.locates:  # a moving sensor's readings change even where its targets stand
        distances = [np.abs(m.values[0]) for pair in pairs[:MOST_PAIRS] for m in pair]
        ranging = sensor.distance_columns > 0
        for column in sensor.required:
            most = step / _usual(distances) if column in sensor.angles and ranging else step
            noise[column] = min(noise[column], most)
    noise = {column: size / math.sqrt(2) for column, size in noise.items()}
    fine, resolution = dict[str, float](), dict[str, float]()
    for column in noise:
        sizes = np.abs(np.concatenate([[], *changes[column]]))
        if len(moved := sizes[sizes > 0]) >= FEWEST:
            fine[column] = float(np.quantile(moved, 0.25))
            resolution |= {column: float(moved.min())} if len(moved) < 0.9 * len(sizes) else {}
        elif len(sizes) >= FEWEST and not len(moved):
            # A column that never changes fits any track exactly, and must be no evidence of one.
            noise[column] = step / math.sqrt(2) if column in LENGTHS else noise[column]
            resolution[column] = noise[column] * math.sqrt(12)
    return Scales(period, step, noise, rows, turns, fine, resolution)


def _usual(parts: Sequence[Floats]) -> float:
    """The median size of those that are not zero."""
    sizes = np.abs(np.concatenate([[], *parts]))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return float(np.median(sizes)) if len(sizes) else 0.1
