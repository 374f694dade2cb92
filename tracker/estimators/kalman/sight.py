"""What one sensor's sweeps say about targets that have no track yet."""

import math

import numpy as np

from tracker.arrays import Floats, Records
from tracker.estimators.kalman.settings import Life
from tracker.models.sensors.base import Measurement
from tracker.models.sensors.binding import Binding
from tracker.numerics import kernel
from tracker.numerics.functions import wrap

STRONGEST_SCORE = 6.0
"""The most that a score moves the log odds: detectors are sometimes sure and wrong."""
ECHO_SPREAD = 2.0
"""Standard deviations of noise."""


class Sight:
    def __init__(self, index: int, binding: Binding, life: Life) -> None:
        sensor = binding.sensor
        self.index, self.binding, self.locates = index, binding, sensor.locates
        # Certainties would make a miss, or a stray detection, infinitely costly.
        self.detects = min(sensor.detection_probability, 0.9999)
        self.clutter = max(sensor.clutter, 1e-6)
        self._births, self._score, self._echoes = life.births, sensor.score, sensor.echoes
        self._longest = max(1.0, 1 / life.births)
        self._neutral = np.ones(64)
        self.t = -math.inf
        """The time of its last sweep."""
        self.newcomers = 0.0
        """The mean number of detections in this sweep that are of targets not seen before."""
        self.looked = True
        """False in a second sweep at the same time, whose silence about a track says nothing."""

    @property
    def arguments(self) -> tuple[object, ...]:
        """For `sweep.fuse`."""
        return self.index, self.locates, self.detects, self.clutter

    def look(self, t: float) -> None:
        """Begin a sweep."""
        self.looked = t != self.t
        if not self.looked:
            return
        # Those that slipped past the last sweep, and those that have come since.
        since = t - self.t
        arrivals = self._births * (since if since < self._longest else self._longest)
        self.newcomers = self.newcomers * (1 - self.detects) + self.detects * arrivals + 1e-12
        self.t = t

    def evidence(self, sweep: Measurement) -> Floats:
        """For each detection, how many times likelier it is to be true than the usual one."""
        rows, score = sweep.values.shape[1], self._score
        scored = score is not None and "score" not in sweep.absent
        if rows > len(self._neutral):
            self._neutral = np.ones(2 * rows)
        if not (scored or self._echoes):
            return self._neutral
        evidence, rank = np.ones(rows), sweep.values[-1] if scored else np.zeros(rows)
        if score and scored:
            log_odds = (rank - score.neutral) / score.width
            evidence = np.exp(np.clip(log_odds, -STRONGEST_SCORE, STRONGEST_SCORE))
        if self._echoes:
            channels, share = self.binding.channels(sweep), self._echoes / self.clutter
            _discount_echoes(sweep.values, channels, rank, share, evidence)
        return evidence


@kernel
def _discount_echoes(
    values: Floats, channels: Records, rank: Floats, share: float, evidence: Floats
) -> None:
    """Add the density of duplicates of stronger detections to that of clutter.

    `share` is the number of duplicates of one detection, over the number of false ones in a sweep.
    """
    peak = share
    for channel in channels:
        peak *= channel.span / (ECHO_SPREAD * channel.noise * math.sqrt(2 * math.pi))
    for j in range(len(rank)):
        duplicates = 0.0
        for k in range(len(rank)):
            if rank[k] > rank[j] or (rank[k] == rank[j] and k < j):
                squared = 0.0
                for channel in channels:
                    offset = values[channel.row, j] - values[channel.row, k]
                    offset = wrap(offset) if channel.angle else offset
                    squared += (offset / (ECHO_SPREAD * channel.noise)) ** 2
                duplicates += peak * math.exp(-squared / 2) if squared < 60 else 0.0
        evidence[j] = 1 / (1 / evidence[j] + duplicates)
