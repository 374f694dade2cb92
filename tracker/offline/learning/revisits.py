"""Targets that are reported in turn, each at a time of its own, as by a radar that rotates.

A detection is then far nearer to one of some earlier message than to any of the last. By chance
alone, the nearest of k messages in the plane is only √k times as near as that of one.
"""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Sensor
from tracker.readings.measurement import Measurement

LOOKBACKS = (4, 16, 64, 256)
"""In messages."""
PLAIN = 3.0
"""How many times nearer than by chance it must be."""
STEADY = 2.5
"""The greatest ratio between the quartiles of the time to a revisit."""
PROBES, MOST_ROWS = 200, 300

Pair = tuple[Measurement, Measurement]


def revisits(sensor: Sensor, measurements: Sequence[Measurement]) -> list[Pair]:
    """Some of one sensor's messages, each after the last that saw its target. There are none if
    that is usually just the message before."""
    if not (isinstance(sensor, Observer) and sensor.locates):
        return []
    heard = [m for m in measurements if m.values.size and m.target is None]
    heard = heard[: 4 * LOOKBACKS[-1] + PROBES]
    if (back := min(LOOKBACKS[-1], len(heard) // 3)) < LOOKBACKS[0]:
        return []
    places = [points_of(sensor, m)[:MOST_ROWS] for m in heard]
    firsts = np.array([points[0] for points in places])
    steps, bends = (np.linalg.norm(np.diff(firsts, n, axis=0), axis=1) for n in (1, 2))
    if np.median(bends) <= np.median(steps) / 2:  # one target, though it may go round and round
        return []
    probes = np.unique(np.linspace(back, len(heard) - 1, PROBES).astype(int))
    starts, every = np.cumsum([0, *map(len, places)]), np.vstack(places)
    apart = np.empty((len(probes), back))  # from each of the messages before, the latest first
    for row, k in zip(apart, probes, strict=True):
        distances = np.linalg.norm(every[starts[k - back] : starts[k]] - firsts[k], axis=1)
        row[::-1] = np.minimum.reduceat(distances, starts[k - back : k] - starts[k - back])
    finest = apart[apart > 0].min(initial=math.inf)  # rounded readings recur exactly by chance
    nearest = {k: max(float(np.median(apart[:, :k].min(axis=1))), finest) for k in LOOKBACKS}
    back = min(nearest, key=lambda k: nearest[k] * math.sqrt(k))
    if np.median(apart[:, 0]) <= PLAIN * math.sqrt(back) * nearest[back]:
        return []
    near = apart[:, :back] <= 3 * nearest[back]
    pairs = [
        (heard[k - 1 - nearby.argmax()], heard[k])
        for k, nearby in zip(probes, near, strict=True)
        if nearby.any()
    ]
    soon, late = np.quantile([after.t - before.t for before, after in pairs], [0.25, 0.75])
    return [pair for pair in pairs if pair[0].t < pair[1].t] if 0 < late < STEADY * soon else []


def period_of(pairs: Sequence[Pair]) -> float:
    return float(np.median([after.t - before.t for before, after in pairs] or [1.0]))


def points_of(sensor: Observer, measurement: Measurement) -> Floats:
    """What tells a message's rows apart: their places in the world, labels or readings."""
    if sensor.label:
        return measurement.values[sensor.columns.index(sensor.label)][:, None]
    if not sensor.locates:
        return measurement.values[0][:, None]
    place = np.zeros((measurement.values.shape[1], 9 if sensor.spatial else 5))
    sensor.locate(measurement, place)
    return place[:, [0, 1, 5][: 2 + sensor.spatial]]
