"""The state of a multi-target tracker, on which each stage of its step works."""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np

from tracker.arrays import IndexRows, Indices, Matrices, Matrix, Records, Vector
from tracker.estimators.kalman.belief import Belief
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.state import KalmanFilter
from tracker.jit import subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.native import copy_words
from tracker.numerics.neighbours import Tree
from tracker.readings.scan import Scan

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
VISIBLE, OCCLUDED, IN_VIEW, MISSED, BIAS = range(5)
"""What is kept of a track's visibility to a sensor. `IN_VIEW` is as predicted, before any miss.
Only a tracker of bearings alone has the rest: its misses in a row, and the fading mean of its
residuals in standard deviations."""


class DetectionModel(Bundle):
    """How one sensor detects targets, and what else it reports."""

    probability: float
    clutter: float
    echoes: float
    score_row: int
    """−1 if scores are no evidence."""
    evidence_row: int
    """Of a further factor on each detection's odds, or 0."""
    neutral: float
    width: float
    falloff: float
    distance_columns: int
    t: float
    """The time of its last scan."""
    interval: float
    pace: float
    """The shorter of its last two intervals."""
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
    stated_coast: float
    stretches: bool
    """Whether `coast` is unset. Then time is stretched, for a slow sensor, by this factor:"""
    stretch: float
    hits: int
    misses: int
    """−1 unless misses are counted."""
    tentative: bool
    min_score: float
    weakest: float
    """An extended target is hidden while this attribute of it is lower:"""
    strength: int
    extent: float
    """0 if a target gives one return."""
    detectors: int
    """0 unless tracks start where bearings cross."""
    most: int
    zone: float
    """0 with no birth map."""


RIVAL = np.dtype(
    [
        ("score", np.float64),
        ("hits", np.int64),
        ("misses", np.int64),
        ("serial", np.int64),  # of the first confirmed track that shared a detection, or −1
    ]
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


class Crossings(Bundle):
    """The bearings that no track has taken, and the search for where they cross."""

    detectors: Matrix
    rays: Matrices
    """(sensors, rays, 7)"""
    speed: float
    """The variance of a new target's velocity."""
    place: Vector
    members: IndexRows
    """By sensor: its ray, or −1, in the crossing in hand and in the best so far."""
    total: float


class Attributes(Bundle):
    """What detections say of each track beside its state."""

    table: Matrix
    """A row for each track…"""
    blank: Vector
    """…and that of a track with no detection."""
    published: Indices
    end: int
    """Where the classes end. What is kept of an extended target follows."""
    heading: int
    """The state that a sensor may read flipped by π, or −1."""
    heading_row: Indices
    """By sensor: the row of its scans, or −1."""
    class_row: Indices
    confusion: Vector
    classes: IndexRows
    """By sensor, and by its own number for a class: the tracker's."""

    def __init__(self, heading: int) -> None:
        super().__init__(heading=heading)
        self.names: list[str] = []
        self.columns: tuple[str, ...] = ()


class Masks(Bundle):
    corners: Matrix
    starts: Indices
    """Polygon k has the corners from `starts[k]` up to `starts[k + 1]`."""
    limits: Matrices
    """By sensor and mask: for each measured column its lowest reading, and then its width. That is
    infinite for a column that does not count, and negative for a sensor that is not masked."""


CELL = np.dtype(
    [
        ("key", np.int64),
        ("t", np.float64),  # to which the rest have faded
        ("count", np.float64),  # of a sensor's detections, or of those of the tracks that stayed
        ("excess", np.float64),  # of a sensor's over even clutter
        ("stays", np.float64),  # the tracks that stayed, less twice those that travelled
    ]
)


class ClutterMap(Bundle):
    cell: float
    """0 if nothing is learned."""
    memory: float
    steady: float
    haunts: Matrix
    cells: Annotated[Records, CELL, 1]
    totals: Matrix
    """By sensor."""
    keys: Indices
    """By detection: its cell, or 0 if it does not count…"""
    even: Vector
    """…and the false detections that a sweep would have there, if they spread evenly."""


class Names(Bundle, grows=True):
    texts: IndexRows
    """A row for each track and sensor."""
    heard: Matrices
    """(capacity, sensors, 4)"""
    precedence: Indices
    """The sensors, of which the first that has named a track gives its `target`."""
    idle: float
    stretches: bool
    """Whether a name that is reported slowly lasts longer than `idle`."""


HEIR, VOUCHED, GHOST = range(3)
"""The first of a track's `marks`: 1 + the serial of a track that carries it on, whether a name
keeps it, and whether the clutter map hides it."""


class Tracks(KalmanFilter):
    """Track i has a column of the belief, a record, and a row of attributes."""

    t: float
    records: Annotated[Records, TRACK, 1]
    started: int
    turned_away: int
    rules: Rules
    detectors: tuple[DetectionModel, ...]
    visibility: Matrices
    """(capacity, sensors, 3 or 5)"""
    attributes: Attributes
    existence_column: int
    """In the report, where the attributes follow it."""
    birth_map: Matrix
    crossings: Crossings
    rivals: tuple[Rivals, ...]
    """By sensor. There are none if the config says how fast a new target may be."""
    fastest: float
    """The greatest speed that a rival has had to teach a track."""

    marks: Matrix
    """A row for each track. It has no columns unless the tracker `screens` or `joins`."""
    screens: bool
    """Whether clutter has a place."""
    masks: Masks
    clutter_map: ClutterMap
    joins: bool
    """Whether it takes named reports too."""
    names: Names

    hypotheses: Hypotheses
    tree: Tree
    evidence: Vector
    """By detection: how many times likelier it is to be true than the usual one."""
    surplus: Vector
    """By detection: the further clutter there, in units of the even one. Infinite under a mask."""
    source: Indices
    holder: Indices
    """By detection: the track that has it, or −1."""
    leader: Indices
    """By detection: the return of the same large target that stands for it, or −1."""
    readings: Matrix
    scratch: Matrix
    """Two rows, each as long as there may be pairs or detections."""

    associate: Callable[[Scan], None]
    """Decide the hypotheses' weights."""
    discount_echoes: Callable[[Scan], None]
    expect_births: Callable[[Scan], None]
    learn_births: Callable[[Scan], None]
    challenge: Callable[[Scan], None]
    weigh_classes: Callable[[Scan], None]
    fuse_attributes: Callable[[Scan, int, int, int], None]
    describe: Callable[[], None]
    update_with_returns: Callable[[Scan], None]
    cross: Callable[[Scan], None]
    screen: Callable[[Scan], None]
    is_masked: Callable[[Scan, int], bool]
    masks_point: Callable[[Scan, int, float, float], bool]
    learn_clutter: Callable[[Scan], None]
    bury: Callable[[int], None]
    step_named: Callable[[Scan], None]
    vouch: Callable[[Scan], None]
    widen_names: Callable[[Scan], None]
    forget_names: Callable[[int], None]
    copy_names: Callable[[int, int], None]
    inherit_names: Callable[[int, int], None]
    describe_names: Callable[[], None]


@subroutine
def score_of(detector: DetectionModel, scan: Scan, j: int) -> float:
    """Of detection j, with what distance took from it added back."""
    squared = 0.0
    for row in range(detector.distance_columns):
        squared += scan.values[row, j] ** 2
    return scan.values[detector.score_row, j] + detector.falloff * math.sqrt(squared)


@subroutine
def copy_record(tracks: Tracks, to: int, source: int) -> None:
    """Copy all that is kept of a track but its belief."""
    size, table = tracks.visibility[source].size, tracks.attributes.table
    tracks.records[to] = tracks.records[source]
    copy_words(tracks.visibility, to * size, tracks.visibility, source * size, size)
    for k in range(table.shape[1]):
        table[to, k] = table[source, k]
    for k in range(tracks.marks.shape[1]):
        tracks.marks[to, k] = tracks.marks[source, k]
    if tracks.joins:
        tracks.copy_names(to, source)
