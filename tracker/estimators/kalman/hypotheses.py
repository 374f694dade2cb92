"""The hypotheses of one scan: which detections may be which tracks', and how probably."""

import numpy as np

from tracker.arrays import Vector
from tracker.numerics.assignment import Graph


class Hypotheses(Graph):
    """A graph whose rows are tracks and whose columns are detections. An edge is a pair, and a
    track's `chosen` edge, if it has one, is the pair that it is reported to have made."""

    weight: Vector
    """By pair: its share in the track's update. A track's shares sum to at most 1."""
    odds: Vector
    """By pair: against the track being missed, and the detection being new or false."""

    in_view: Vector
    """By track: the probability that the sensor could see it."""
    expected: Vector
    """By track: the probability, before the scan, that it would be detected."""
    detected: Vector
    """By track: the probability that it has a detection."""
    existence_if_missed: Vector
    """By track."""

    novelty: Vector
    """By detection: the probability that it is a new target, if it is no track's."""
    unassigned: Vector
    """By detection: the probability that it is no track's."""

    def reserve(self, rows: int, columns: int, edges: int) -> None:
        super().reserve(rows, columns, edges)
        self.weight, self.odds = np.zeros((2, edges))
        self.in_view, self.expected, self.detected, self.existence_if_missed = np.zeros((4, rows))
        self.novelty, self.unassigned = np.zeros((2, columns))
