"""What one sensor's sweeps say about targets that have no track yet."""

import math

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.kalman.settings import Life
from tracker.models.binding import Binding
from tracker.models.sensor import Measurement

STRONGEST_SCORE = 6.0
"""The most that a score adds to or takes from the log odds: detectors are sometimes sure and wrong."""


class Sight:
    def __init__(self, index: int, binding: Binding, life: Life) -> None:
        sensor = binding.sensor
        self.index, self.binding, self.locates = index, binding, sensor.locates
        # Certainties would make a miss, or a stray detection, infinitely costly.
        self.detects = min(sensor.detection_probability, 0.9999)
        self.clutter = max(sensor.clutter, 1e-6)
        self._births, self._score = life.births, sensor.score
        self._neutral = np.ones(64)
        self.t = -math.inf
        """The time of its last sweep."""
        self.newcomers = 0.0
        """The mean number of detections in this sweep that are of targets not seen before."""

    def look(self, t: float) -> bool:
        """Begin a sweep. Returns false for a second one at the same time, which misses nothing."""
        if t == self.t:
            return False
        # Those that slipped past the last sweep, and those that have come since.
        arrivals = self._births * min(t - self.t, max(1.0, 1 / self._births))
        self.newcomers = max(self.newcomers * (1 - self.detects) + self.detects * arrivals, 1e-12)
        self.t = t
        return True

    def evidence(self, sweep: Measurement) -> Floats:
        """For each detection, how many times likelier its score is if it is true than if false."""
        score = self._score
        if score and "score" not in sweep.absent:
            log_odds = (sweep.values[-1] - score.neutral) / score.width
            return np.exp(np.clip(log_odds, -STRONGEST_SCORE, STRONGEST_SCORE))
        if sweep.values.shape[1] > len(self._neutral):
            self._neutral = np.ones(2 * sweep.values.shape[1])
        return self._neutral
