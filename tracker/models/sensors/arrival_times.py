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

from tracker.arrays import Flags, Floats
from tracker.jit import routine
from tracker.models.sensing.anchors import FACTOR, TERM, Anchored, CompiledAnchors, add_term
from tracker.models.sensing.compiled import CompiledSensor
from tracker.readings.earth import Earth
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Scan
from tracker.readings.stage import Stage
from tracker.settings import Limits, Positive

DERIVED = ("(signal)", "(rank)", "(weight)", "(factor)")
"""The last rows of a measurement: which of its signals an arrival is of, its k or else −1, its
weight in later means, and the factor that takes its distance into z."""
STRAY = 4.0
"""An arrival this many standard deviations from the others' fix is kept out of their means."""
ITERATIONS = 20


class ArrivalTimes(Anchored):
    """Columns `anchor` and `delay`: when one signal reached each anchor, in seconds after `t`. A
    message holds one signal for each target. An anchor that the map lacks is skipped, as is any
    but the earliest arrival at an anchor."""

    required = ("anchor", "delay")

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
        return [*super().stages(limits, earth), Stage(apply=self._contrast)]

    def _contrast(self, _: Stage, scan: Scan) -> int:
        self._derive(measurement := scan.measurement("", self))
        scan.values[: scan.columns, : scan.rows] = measurement.values
        return 0

    def _derive(self, measurement: Measurement) -> None:
        values = measurement.values
        signal, rank, weight, factor = values[-len(DERIVED) :]
        delay, anchor, rank[:] = values[0], values[1].astype(int), -1
        for signal_number, (_, own, _) in enumerate(measurement.by_target()):
            rows = np.arange(len(delay)) if own is None else np.array(own)
            rows = rows[anchor[rows] >= 0]
            rows = rows[np.argsort(delay[rows], kind="stable")]
            rows = rows[np.sort(np.unique(anchor[rows], return_index=True)[1])]
            if len(rows) < 2:
                continue
            precision, since = 1 / self._variances(values[:, rows]), delay[rows] - delay[rows[0]]
            stray = self._strays(self.points[anchor[rows]], since, precision**-0.5)
            order = np.argsort(stray, kind="stable")
            rows, since, precision = rows[order], since[order], precision[order]
            signal[rows], rank[rows] = signal_number, np.arange(len(rows))
            weight[rows] = counted = precision * ~stray[order]
            total, summed = np.cumsum(counted)[:-1], np.cumsum(counted * since)[:-1]
            shrink = (1 + precision[1:] / total) ** -0.5
            delay[rows[1:]] = shrink * (since[1:] - summed / total)
            factor[rows[1:]] = shrink / self.speed

    def _variances(self, values: Floats) -> Floats:
        if not self.first_variance:
            return np.full(values.shape[1], self.noise["delay"] ** 2)
        return np.array([self.covariance(reading)[0, 0] for reading in values.T])

    def _strays(self, points: Floats, delays: Floats, deviations: Floats) -> Flags:
        """Which arrivals disagree with the rest, if there are enough to tell.

        They are judged at a fix by Gauss-Newton with Cauchy's weights, from amid the first anchors.
        """
        axes, lengths, sigma = len(self.reads), self.speed * delays, self.speed * deviations
        if len(points) < axes + 3:
            return np.zeros(len(points), bool)
        position, jacobian = np.zeros(3), np.ones((len(points), axes + 1))
        position[:axes] = points[: axes + 1, :axes].mean(axis=0) - sigma[0]
        for _ in range(ITERATIONS):
            offsets = position - points
            distances = np.sqrt((offsets * offsets).sum(axis=1)) + 1e-9 * sigma
            residuals = lengths - distances
            residuals -= np.sort(residuals)[(len(points) - 1) // 2]
            spread = np.maximum(sigma, 1.5 * np.sort(np.abs(residuals))[len(points) // 2])
            jacobian[:, :axes] = offsets[:, :axes] / distances[:, None]
            weighted = jacobian.T / (spread**2 + residuals**2 / 4)
            normal = weighted @ jacobian
            normal += 1e-4 * normal[-1, -1] * np.eye(axes + 1)
            step = np.linalg.solve(normal, weighted @ residuals)[:axes]
            position[:axes] += step
            if not math.hypot(*step) > 2 * sigma[0]:
                break
        return _snoop(jacobian / sigma[:, None], residuals / sigma)

    def compiled(self) -> CompiledSensor:
        return self.summing(_look)


def _snoop(jacobian: Floats, residuals: Floats) -> Flags:
    """Set aside the row with the largest standardised residual of a least-squares fit, while one is
    too large (Baarda's data snooping). At most half of the rows that the fit can spare may go."""
    (count, unknowns), stray = jacobian.shape, np.zeros(len(residuals), bool)
    basis = np.linalg.qr(jacobian)[0]
    left = np.eye(count) - basis @ basis.T  # takes readings to what a fit leaves of them
    for _ in range((count - unknowns) // 2):
        scores = np.abs(left @ residuals) / np.sqrt(np.abs(left.diagonal()) + 1e-9) * ~stray
        worst = scores.argmax()
        if not scores[worst] > STRAY:
            break
        stray[worst] = True
        left -= np.outer(left[worst], left[worst]) / (left[worst, worst] + 1e-12)
    return stray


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
