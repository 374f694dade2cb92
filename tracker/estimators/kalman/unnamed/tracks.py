"""The state of a multi-target tracker, on which each stage of its step works."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from tracker.arrays import Indices, Matrices, Matrix, Records, Vector
from tracker.estimators.kalman.belief import Belief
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
VISIBLE, OCCLUDED, IN_VIEW = range(3)
"""What is kept of a track's visibility to a sensor. The last is as predicted, before any miss."""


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
    wander: Vector
    """The power of the motion's noise on position, velocity and acceleration."""
    onset: float
    """The rate at which occlusions begin. At 0, misses are independent."""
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


RIVAL = np.dtype(
    [("score", np.float64), ("hits", np.int64), ("misses", np.int64), ("id", np.int64)]
)


class Rivals(Bundle):
    """One sensor's guesses at targets that are faster than the prior allows."""

    t: float
    belief: Belief
    records: Annotated[Records, RIVAL, 1]
    seeds: Matrix
    """Where the last scan's doubtful detections were, and that place's variance…"""
    seeded: int
    """…and how many."""
    doubtful: Indices
    """The rows of this scan that no settled track has."""
    claims: Matrix
    """By those: the best score that a rival would have with it, and that rival."""
    pairs: Hypotheses


class Tracks(KalmanFilter):
    """Track i has a column of the belief and a record."""

    t: float
    records: Annotated[Records, TRACK, 1]
    started: int
    turned_away: int
    rules: Rules
    detectors: tuple[DetectionModel, ...]
    visibility: Matrices
    """(capacity, sensors, 3)"""
    birth_map: Matrix
    rivals: tuple[Rivals, ...]
    """By sensor. There are none if the config says how fast a new target may be."""
    fastest: float
    """The greatest speed that a rival has had to teach a track."""

    hypotheses: Hypotheses
    tree: Tree
    evidence: Vector
    """By detection: how many times likelier it is to be true than the usual one."""
    source: Indices
    holder: Indices
    """By detection: the track that has it, or −1."""
    scratch: Matrix
    """Two rows, each as long as there may be pairs or detections."""

    associate: Callable[[Scan], None]
    """Decide the hypotheses' weights."""
    discount_echoes: Callable[[Scan], None]
    expect_births: Callable[[Scan], None]
    learn_births: Callable[[Scan], None]
    challenge: Callable[[Scan], None]
