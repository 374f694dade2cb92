"""The bank: the belief of each target of a roster."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from tracker.arrays import Flags, Indices, Matrices, Matrix, Records
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.state import KalmanFilter
from tracker.estimators.roster import Roster
from tracker.models.sensing.steering import Steering
from tracker.readings.scan import Scan

TARGET = np.dtype(
    [
        ("detection", np.int64),  # its row in the message that arrived last, or −1
        ("coasting", np.int64),
        ("hits", np.int64),  # readings that its belief has foreseen, and 1 for its start
        ("starts", np.int64),  # 0 while it has no belief
        ("untested", np.int64),  # 1 until a rival has been set against the prior
        ("rival_hits", np.int64),  # 0 with no rival
        ("rival_score", np.float64),  # the log of how much likelier it is
        ("rival_t", np.float64),  # of its first reading
        ("rival_learning", np.int64),  # 1 until it has found its velocity or heading
        ("origin", np.float64, 4),  # its first reading: a place and its variance, or a ray
        ("aligning", np.int64, 2),  # by side: above 0 while it is finding its heading
        ("alignment", np.float64, (2, 10)),
        ("column", np.int64),  # in the belief, during a step; or else −1
    ]
)
INCUMBENT, RIVAL = range(2)
REJECTED, SURPRISING, FORESEEN = range(3)


class Bank(KalmanFilter):
    """Its belief is only a workplace, to which a step brings the targets that it needs."""

    targets: Annotated[Records, TARGET, 1]
    """By row of the roster."""
    beliefs: Matrices
    """(rows, 2, …): the incumbent's and the rival's column of a belief's table."""
    roster: Roster
    steering: Steering
    steer: Callable[[Scan, int], None]
    """Set the `control` that takes a row's target on to the scan, and hear any odometry."""
    steered: bool
    outliers: int
    recoveries: int

    gate: float
    given: Indices
    """By state: 1 if the config's `start` names it."""
    heading: int
    """Its row, or −1."""
    unsure: bool
    """Whether the config leaves a start's velocity or heading open."""
    aligns: bool
    """Whether a heading has to be found by `alignment`."""
    sights: Flags
    """By rank: whether a sensor gives bare bearings, while none locates."""
    slips: bool
    """Whether fixes can show that the odometry is wrong."""
    has_slipped: Callable[[Scan, int, int], bool]
    cross: Callable[[Scan, int, int], bool]
    keep_ray: Callable[[Scan, int], None]
    loosen: Callable[[Scan, int, int], None]
    widen: Callable[[int, int], None]
    """These five are set by `rivals.equip`."""
    places: Matrix
    """Of the sensors, by rank. It is empty if any of them locates."""

    control: Matrix
    """By row of the scan: speed, turn rate, speed to the left, and the belief's `drift`."""
    row_of: Indices
    """By row of the scan: its target."""
    verdict: Indices
    """By row of the scan: `REJECTED`, `SURPRISING` or `FORESEEN`."""
    owner: Indices
    """By column of the belief: its target…"""
    reading: Indices
    """…its row of the scan, or −1…"""
    rival: Indices
    """…the column of its rival, or −1…"""
    fit: Matrix
    """…and its reading's squared distance and log density."""
    hypotheses: Hypotheses
