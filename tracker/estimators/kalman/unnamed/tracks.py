"""The state of a multi-target tracker, on which each stage of its step works."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from tracker.arrays import Indices, Matrix, Records, Vector
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.state import KalmanFilter
from tracker.models.sensors.scan import Scan
from tracker.numerics.bundles import Bundle
from tracker.numerics.neighbours import Tree

TRACK = np.dtype(
    [
        ("id", np.int64),  # 0 until it is first published
        ("status", np.int64),
        ("existence", np.float64),  # the probability that its target exists
        ("detection", np.int64),  # its row in the message that arrived last, or −1
        ("hits", np.int64),
        ("misses", np.int64),  # in a row
        ("serial", np.int64),  # counts every track ever started
        ("first_t", np.float64),  # its first detection…
        ("first_sensor", np.int64),
        ("first_row", np.int64),
        ("last_t", np.float64),  # …and its last
        ("last_sensor", np.int64),
        ("last_row", np.int64),
        ("lifetime", np.float64),  # the mean time for which it will stay
        ("entrance", np.int64),  # the rest are for the birth map
        ("exit", np.int64),
        ("exit_t", np.float64),
    ]
)


class DetectionModel(Bundle):
    """How one sensor detects targets, and what else it reports."""

    probability: float
    clutter: float
    echoes: float
    score_row: int
    """−1 if scores are no evidence."""
    neutral: float
    width: float
    t: float
    """The time of its last scan."""
    births: float
    """The mean number of detections in this scan that are of targets not seen before."""
    looked: bool
    """False in a second scan at the same time, whose silence about a track says nothing."""


class Rules(Bundle):
    """The settings of `association` and `life`."""

    gate: float
    size_gate: float
    candidates: int
    greedy: bool
    births: float
    lifetime: float
    confirm: float
    hide: float
    end: float
    coast: float
    hits: int
    misses: int
    """−1 unless misses are counted."""
    tentative: bool
    most: int
    zone: float
    """0 with no birth map."""


class Tracks(KalmanFilter):
    """Track i has a column of the belief and a record."""

    t: float
    records: Annotated[Records, TRACK, 1]
    started: int
    turned_away: int
    rules: Rules
    detectors: tuple[DetectionModel, ...]
    birth_map: Matrix

    hypotheses: Hypotheses
    tree: Tree
    evidence: Vector
    """By detection: how many times likelier it is to be true than the usual one."""
    source: Indices
    scratch: Matrix
    """Two rows, each as long as there may be pairs or detections."""

    associate: Callable[[Scan], None]
    """Decide the hypotheses' weights."""
    discount_echoes: Callable[[Scan], None]
    expect_births: Callable[[Scan], None]
    learn_births: Callable[[Scan], None]
