"""When one signal reached each of several synchronised anchors, such as hydrophones.

    delayₖ = τ + |p − aₖ| / speed

for the target at p, the anchor at aₖ and an unknown time of sending τ. Each arrival but the first
is read as its difference from the mean of those before it (Helmert's contrasts),

    zₖ = (delayₖ − Σ wⱼ·delayⱼ / W) / √(1 + wₖ / W),   w = 1/σ²,   W = Σ wⱼ over j < k

These are free of τ, independent of each other, and as noisy as the delays. Together they say all
that the delays say of p, so a filter takes them one by one like any other readings.
"""

import math
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from tracker.arrays import Indices, Matrix
from tracker.jit import routine, subroutine
from tracker.models.sensing.anchors import FACTOR, TERM, Anchored, CompiledAnchors, add_term
from tracker.models.sensing.compiled import CompiledSensor
from tracker.models.sensing.noise import covariance_of
from tracker.models.sensing.profile import Profile, Span
from tracker.models.sensing.strays import Arrivals, find_strays
from tracker.readings.earth import Earth
from tracker.readings.names import same_name
from tracker.readings.scan import NAME_EACH, Scan
from tracker.readings.stage import Stage
from tracker.settings import Limits, Positive

DERIVED = ("(signal)", "(rank)", "(weight)", "(factor)")
"""The last rows of a measurement: which of its signals an arrival is of, its k or else −1, its
weight in later means, and the factor that takes its distance into z."""
_UNSEEN = -2
"""The rank of a row whose signal has not been reached yet."""


class ArrivalTimes(Anchored):
    """Columns `anchor` and `delay`: when one signal reached each anchor, in seconds after `t`. A
    message holds one signal for each target. An anchor that the map lacks is skipped, as is any
    but the earliest arrival at an anchor."""

    required = ("anchor", "delay")
    profile = Profile(
        rank=20,
        needs=("anchor", "delay"),
        map="a table of anchor, x, y and any z",
        unknowns=2,  # the time of sending, and the speed
        # Sound in air from −30 to 50 °C, sound in fresh water or the sea, and radio.
        spans={"speed": (Span(343, 312, 361), Span(1500, 1400, 1600), Span(2.998e8, 2.99e8, 3e8))},
    )

    speed: Positive
    """Of the signal, in units of length a second: for sound, about 1,480 m/s in fresh water, 1,520
    in the sea and 343 in air."""

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if len(self.points) < 2:
            raise ValueError(f"map: arrival times need at least two anchors in {self.map.name}")
        if self.noise_growth:
            raise ValueError("takes no noise_growth, since an arrival time gives no distance")
        return self

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return (*super().columns, *DERIVED)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return tuple(column for column in super().inputs if column not in DERIVED)

    def stages(self, limits: Limits, earth: Earth | None) -> list[Stage]:
        stage = _Contrasts(apply=_contrast, points=self.points, noise=self.noise_table)
        stage.assign(speed=self.speed, first_variance=self.first_variance)
        stage.arrivals = Arrivals(len(self.points), len(self.reads))
        stage.rows = np.zeros(len(self.points), np.int64)
        return [*super().stages(limits, earth), stage]

    def compiled(self) -> CompiledSensor:
        return self.summing(_look)


class _Contrasts(Stage):
    points: Matrix
    noise: Matrix
    first_variance: int
    speed: float
    arrivals: Arrivals
    rows: Indices
    """Of the scan, for each of the `arrivals`."""


@routine
def _contrast(stage: _Contrasts, scan: Scan) -> int:
    """Replace each delay by its z, and fill in the `DERIVED` rows."""
    values, first, signal = scan.values, scan.columns - len(DERIVED), 0
    for j in range(scan.rows):
        values[first, j] = values[first + 2, j] = values[first + 3, j] = 0.0
        values[first + 1, j] = _UNSEEN
    for j in range(scan.rows):
        if values[first + 1, j] == _UNSEEN:
            if _collect(stage, scan, j) > 1:
                _contrast_signal(stage, scan, signal)
            signal += 1
    return 0


@subroutine
def _collect(stage: _Contrasts, scan: Scan, first: int) -> int:
    """List in order of time the earliest arrival at each anchor, of the signal in this row."""
    rows, delay, anchor, count = stage.rows, scan.values[0], scan.values[1], 0
    for j in range(first, scan.rows):
        if scan.naming == NAME_EACH and not same_name(scan.names, first, scan.names, j):
            continue
        scan.values[scan.columns - 3, j], k = -1, 0
        while k < count and anchor[rows[k]] != anchor[j]:
            k += 1
        if anchor[j] >= 0 and (k == count or delay[j] < delay[rows[k]]):
            count += k == count
            while k and delay[rows[k - 1]] > delay[j]:
                rows[k], k = rows[k - 1], k - 1
            rows[k] = j
    stage.arrivals.count = count
    return count


@subroutine
def _contrast_signal(stage: _Contrasts, scan: Scan, signal: int) -> None:
    """Strays come last, and count in no mean."""
    values, first, arrivals = scan.values, scan.columns - len(DERIVED), stage.arrivals
    earliest, rank, total, summed = values[0, stage.rows[0]], 0, 0.0, 0.0
    for k in range(arrivals.count):
        j = stage.rows[k]
        variance = covariance_of(stage.noise, values, stage.first_variance, j, 0, 0, 0.0)
        arrivals.length[k] = stage.speed * (values[0, j] - earliest)
        arrivals.sigma[k], values[first + 2, j] = stage.speed * math.sqrt(variance), 1 / variance
        for a in range(3):
            arrivals.points[k, a] = stage.points[int(values[1, j]), a]
    find_strays(arrivals)
    for strays in range(2):
        for k in range(arrivals.count):
            if arrivals.stray[k] != strays:
                continue
            j = stage.rows[k]
            since, precision = values[0, j] - earliest, values[first + 2, j]
            if rank:
                shrink = 1 / math.sqrt(1 + precision / total)
                values[0, j] = shrink * (since - summed / total)
                values[first + 3, j] = shrink / stage.speed
            weight = 0.0 if strays else precision
            values[first, j], values[first + 1, j], values[first + 2, j] = signal, rank, weight
            rank, total, summed = rank + 1, total + weight, summed + weight * since


@routine
def _look(sensor: CompiledAnchors, scan: Scan, row: int) -> int:
    values, first = scan.values, scan.columns - 4
    signal, rank, weight = values[first], values[first + 1], values[first + 2]
    factor, total, sensor.pose_size = values[first + 3, row], 0.0, 0
    if rank[row] <= 0:
        return 0
    add_term(sensor, int(values[1, row]), factor)
    for j in range(scan.rows):
        if signal[j] == signal[row] and 0 <= rank[j] < rank[row] and weight[j] > 0:
            add_term(sensor, int(values[1, j]), -factor * weight[j])
            total += weight[j]
    for at in range(TERM, sensor.pose_size, TERM):
        sensor.pose[at + FACTOR] /= total
    return 1
