"""The bank: a row for each named target, found by its name and dropped when it falls idle."""

from typing import Annotated

import numpy as np

from tracker.arrays import IndexRows, Indices, Matrices, Matrix, Records
from tracker.estimators.idle import first_patience, next_patience, sweep_is_due
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.state import KalmanFilter
from tracker.jit import routine, subroutine
from tracker.readings.scan import NAME_EACH, UNNAMED, Scan, name_words

TARGET = np.dtype(
    [
        ("t", np.float64),  # of its last measurement
        ("id", np.int64),  # 0 until it is first published
        ("detection", np.int64),  # its row in the message that arrived last, or −1
        ("coasting", np.int64),
        ("hits", np.int64),  # readings that its belief has foreseen, and 1 for its start
        ("starts", np.int64),  # 0 while it has no belief
        ("untested", np.int64),  # 1 until a rival has been set against the prior
        ("rival_hits", np.int64),  # 0 with no rival
        ("rival_score", np.float64),  # the log of how much likelier it is
        ("rival_t", np.float64),  # of its first reading
        ("rival_learning", np.int64),  # 1 until it has found its velocity or heading
        ("origin", np.float64, 4),  # where its first reading was, and that place's variance
        ("aligning", np.int64, 2),  # by side: 1 while it is finding its heading
        ("alignment", np.float64, (2, 10)),
        ("patience", np.float64),  # the silence that ends it; 0 in a free row
        ("interval", np.float64),  # between its last two times, unless `idle` is set
        ("next", np.int64),  # in its bucket, or among the free rows
        ("column", np.int64),  # in the belief, during a step; or else −1
    ]
)
LONE = 0
"""The row of the target that has no name. It is in no bucket, and never idle."""
INCUMBENT, RIVAL = range(2)
REJECTED, SURPRISING, FORESEEN = range(3)


class Bank(KalmanFilter):
    """Its belief is only a workplace, to which a step brings the targets that it needs."""

    targets: Annotated[Records, TARGET, 1]
    beliefs: Matrices
    """(rows, 2, …): the incumbent's and the rival's column of a belief's table."""
    names: IndexRows
    buckets: Indices
    used: int
    """Rows from this one on have never been used."""
    free: int
    t: float
    """Of the last scan."""
    outliers: int
    recoveries: int

    idle: float
    fixes_idle: bool
    most: int
    gate: float
    given: Indices
    """By state: 1 if the config's `start` names it."""
    heading: int
    """Its row, or −1."""
    unsure: bool
    """Whether the config leaves a start's velocity or heading open."""
    aligns: bool
    """Whether a heading has to be found by `alignment`."""
    places: Matrix
    """Of the sensors, by rank. It is empty if any of them locates."""

    control: Matrix
    """By row of the scan: speed, turn rate, and the belief's `drift`."""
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


@subroutine
def _bucket(bank: Bank, names: IndexRows, k: int) -> int:
    mixed = np.uint64(0)
    for w in range(name_words(names, k)):
        mixed = (mixed ^ np.uint64(names[k, w])) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return np.int64(mixed & np.uint64(len(bank.buckets) - 1))  # type: ignore[return-value]


@routine
def find(bank: Bank, scan: Scan, j: int) -> int:
    """The target that a row of the scan names, or −1."""
    if scan.naming == UNNAMED:
        return LONE
    k = j if scan.naming == NAME_EACH else 0
    words, row = name_words(scan.names, k), bank.buckets[_bucket(bank, scan.names, k)]
    while row >= 0:
        w = 0
        while w < words and bank.names[row, w] == scan.names[k, w]:
            w += 1
        if w == words:
            break
        row = bank.targets[row]["next"]
    return row


@routine
def claim(bank: Bank, scan: Scan, j: int) -> int:
    """As `find`, with a new target if there is none or it has fallen idle."""
    row = find(bank, scan, j)
    if row == LONE:
        return row
    if row > LONE:
        target = bank.targets[row]
        silence = scan.t - target["t"]
        if silence <= target["patience"]:
            if silence > 0 and not bank.fixes_idle:
                target["patience"] = next_patience(target["patience"], silence, bank.idle)
                target["interval"] = silence
            return row
        drop(bank, row)
    if bank.free >= 0:
        row, bank.free = bank.free, bank.targets[bank.free]["next"]
    else:
        row, bank.used = bank.used, bank.used + 1
    k, new = j if scan.naming == NAME_EACH else 0, bank.targets[row]
    for w in range(bank.names.shape[1]):
        bank.names[row, w] = scan.names[k, w] if w < name_words(scan.names, k) else 0
    bucket = _bucket(bank, scan.names, k)
    new["next"], bank.buckets[bucket] = bank.buckets[bucket], row
    new["t"], new["id"], new["detection"], new["column"] = scan.t, 0, -1, -1
    new["coasting"] = new["hits"] = new["starts"] = new["rival_hits"] = 0
    new["patience"], new["interval"] = first_patience(bank.idle, bank.fixes_idle), 0.0
    bank.size += 1
    return row


@routine
def drop(bank: Bank, row: int) -> None:
    targets, bucket = bank.targets, _bucket(bank, bank.names, row)
    before = bank.buckets[bucket]
    if before == row:
        bank.buckets[bucket] = targets[row]["next"]
    else:
        while targets[before]["next"] != row:
            before = targets[before]["next"]
        targets[before]["next"] = targets[row]["next"]
    targets[row]["patience"], targets[row]["next"], bank.free = 0.0, bank.free, row
    bank.size -= 1


@subroutine
def drop_idle(bank: Bank, t: float) -> None:
    for row in range(LONE + 1, bank.used if sweep_is_due(bank.t, t, bank.idle) else 0):
        if 0 < bank.targets[row]["patience"] < t - bank.targets[row]["t"]:
            drop(bank, row)
    bank.t = t


@routine
def rehash(bank: Bank) -> None:
    """Fill buckets that are empty."""
    for row in range(LONE + 1, bank.used):
        if bank.targets[row]["patience"]:
            bucket = _bucket(bank, bank.names, row)
            bank.targets[row]["next"], bank.buckets[bucket] = bank.buckets[bucket], row
