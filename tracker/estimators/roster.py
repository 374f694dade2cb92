"""The roster: a row for each named target, found by its name and dropped when it falls idle.

Each has a patience: the silence that ends it. If the config sets `idle`, that is all. Otherwise a
target earns `PACES` of its own intervals, and one whose pace is not yet plain has the benefit of
the doubt. Any that has been silent for `idle` gives way when there is no room for a new one.
"""

import math
from contextlib import suppress
from operator import countOf
from typing import Annotated

import numpy as np

from tracker.arrays import IndexRows, Indices, Ints, Records, grown
from tracker.errors import Refusal
from tracker.estimators.base import Context, Numbering, TrackerSettings
from tracker.jit import routine, subroutine
from tracker.jit.buffers import Buffer, append_word, append_words
from tracker.jit.bundles import Bundle
from tracker.readings.names import (
    copy_name,
    name_hash,
    name_rows,
    name_texts,
    name_words,
    same_name,
)
from tracker.readings.scan import NAME_EACH, ONE_NAME, UNNAMED, Scan, name_count

PACES = 4.0
DOUBT = 3600.0
"""Seconds: the patience with a target that has only just been heard twice…"""
FADING = 60.0
"""…and what each second of steady hearing takes off it."""
ENTRY = np.dtype(
    [
        ("t", np.float64),  # of its last measurement
        ("id", np.int64),  # 0 until it is first published
        ("patience", np.float64),  # 0 in a free row
        ("interval", np.float64),  # between its last two times, unless `idle` is set
        ("next", np.int64),  # in its bucket, or among the free rows
    ]
)
ENTRY_WORDS = ENTRY.itemsize // 8
_ENTRY_FIELDS = list(ENTRY.names or ())
LONE = 0
"""The row of the target that has no name. It is in no bucket, and never idle."""


class Roster(Bundle):
    entries: Annotated[Records, ENTRY, 1]
    names: IndexRows
    buckets: Indices
    size: int
    """How many named targets it holds."""
    used: int
    """Rows from this one on have never been used."""
    free: int
    t: float
    """Of the last scan."""
    is_new: bool
    """Whether `claim` has just given its row to a new target."""
    idle: float
    fixes_idle: bool
    most: int
    numbering: Numbering

    def __init__(self, settings: TrackerSettings, context: Context) -> None:
        super().__init__(idle=settings.idle, fixes_idle=settings.fixes_idle, used=LONE + 1, free=-1)
        self.most, self.numbering = min(context.limits.targets, 2**62), context.numbering
        self.entries, self.names = np.zeros(1, ENTRY), np.zeros((1, 2), np.int64)
        self.reserve(8, 0)

    def reserve(self, targets: int, words: int) -> None:
        """Make room for so many targets, with names of so many words."""
        if words > self.names.shape[1]:
            self.names = grown(self.names, words, axis=1)
        if targets > len(self.entries):
            capacity = 1 << targets.bit_length()
            self.entries, self.names = grown(self.entries, capacity), grown(self.names, capacity)
            self.buckets = np.zeros(2 * capacity, np.int64)
            _rehash(self)

    def make_room(self, scan: Scan, stepping: int) -> None:
        self.reserve(self.size + scan.rows + 2, scan.names.shape[1])
        with suppress(Refusal):  # a rerun passes the limit rather than lose a message
            for row in self.giving_way(scan).tolist() if stepping else ():
                drop(self, row)

    def giving_way(self, scan: Scan) -> Ints:
        """The rows of the longest silent targets that must make room for a scan's new ones.

        Raises `Refusal` if there are too few.
        """
        count = scan.rows if scan.naming == NAME_EACH else scan.naming
        if self.size + count <= self.most:
            return np.zeros(0, np.int64)
        named = {name: find(self, scan, j) for j, name in enumerate(name_texts(scan.names[:count]))}
        excess = max(self.size + countOf(named.values(), -1) - self.most, 0)
        rows = np.setdiff1d(self.in_use() if excess else [], [*named.values()]).astype(np.int64)
        heard = self.entries["t"][rows]
        oldest = np.lexsort((*self.names[rows].T[::-1], heard))[:excess]
        if np.count_nonzero(scan.t - heard[oldest] > self.idle) < excess:
            raise Refusal("too_many_targets", f"limits.targets is {self.most}, and all are in use")
        return rows[oldest]

    def in_use(self) -> Ints:
        """The rows of the named targets."""
        return in_use(self.entries[: self.used])

    def alive(self, t: float) -> int:
        """How many named targets are not overdue at this time."""
        entries = self.entries[self.in_use()]
        due = np.maximum(self.idle, PACES * entries["interval"])
        return int(np.count_nonzero(t - entries["t"] <= due))

    def lasts_to(self, row: int, t: float) -> bool:
        return row == LONE or t - self.entries["t"][row] <= self.entries["patience"][row]

    def published(self, t: float) -> Ints:
        """The rows that have an id and have not ended by this time, in the order of their ids."""
        entries = self.entries[: self.used]
        alive = (t - entries["t"] <= entries["patience"]) & (entries["patience"] > 0)
        alive[LONE] = True
        rows = np.flatnonzero(alive & (entries["id"] > 0))
        return rows[np.argsort(entries["id"][rows])]

    def row_of(self, name: str | None) -> int:
        """−1 if there is no such target."""
        if name is None:
            return LONE
        scan = Scan.empty(0)
        scan.naming, scan.names = ONE_NAME, name_rows([name], 1).copy()
        return find(self, scan, 0)

    def name_of(self, row: int) -> str | None:
        return None if row == LONE else name_texts(self.names[row : row + 1])[0]

    def load(self, entries: Records, names: Ints, free: int) -> None:
        """Become a roster of these rows. `entries` may have further fields."""
        used, words = names.shape
        self.reserve(used, words)
        self.entries[:used] = entries[_ENTRY_FIELDS]
        self.names[:used, :words], self.names[:used, words:] = names, 0
        self.used, self.free = used, free
        _rehash(self)

    def keep_ids(self, entries: Records, names: Ints) -> None:
        """Give each target that lacks one the id that its name has among these rows."""
        ids, old = self.entries["id"], entries["id"]
        ids[LONE] = ids[LONE] or old[LONE]
        if not self.size:
            return
        self.reserve(0, names.shape[1])
        present, rows = self.in_use(), in_use(entries)
        alike = np.intersect1d(present[ids[present] == 0], rows, assume_unique=True)
        same = alike[(self.names[alike, : names.shape[1]] == names[alike]).all(axis=1)]
        ids[same] = old[same]
        spare, lacking = np.setdiff1d(rows, same, assume_unique=True), present[ids[present] == 0]
        known = dict(zip(name_texts(names[spare]), old[spare], strict=True))
        ids[lacking] = [known.get(name, 0) for name in name_texts(self.names[lacking])]


def in_use(entries: Records) -> Ints:
    return LONE + 1 + np.flatnonzero(entries["patience"][LONE + 1 :])


def noted_rows(noted: Buffer) -> tuple[Records, Ints]:
    """The entries and names that `note_rows` has copied."""
    words = noted.words[: noted.used // 8].copy()
    end = 1 + words[0] * ENTRY_WORDS
    return words[1:end].view(ENTRY), words[end:].reshape(words[0], -1)


@subroutine
def note_rows(roster: Roster, noted: Buffer) -> None:
    noted.used = 0
    append_word(noted, roster.used)
    append_words(noted, roster.entries, roster.used * ENTRY_WORDS)
    append_words(noted, roster.names, roster.used * roster.names.shape[1])


@subroutine
def _bucket(roster: Roster, names: IndexRows, k: int) -> int:
    return name_hash(names, k) & len(roster.buckets) - 1


@routine
def has_room(roster: Roster, scan: Scan) -> bool:
    room = min(len(roster.entries) - 1, roster.most) - roster.size
    short = name_count(scan) > room
    for j in range(name_count(scan)):
        if name_words(scan.names, j) > roster.names.shape[1]:
            return False
        room -= short and find(roster, scan, j) < 0
    return room >= 0


@routine
def find(roster: Roster, scan: Scan, j: int) -> int:
    """The target that a row of the scan names, or −1."""
    if scan.naming == UNNAMED:
        return LONE
    k = j if scan.naming == NAME_EACH else 0
    row = roster.buckets[_bucket(roster, scan.names, k)]
    while row >= 0 and not same_name(scan.names, k, roster.names, row):
        row = roster.entries[row]["next"]
    return row


@routine
def claim(roster: Roster, scan: Scan, j: int) -> int:
    """As `find`, with a new target if there is none or it has fallen idle."""
    row, roster.is_new = find(roster, scan, j), False
    if row == LONE:
        return row
    if row > LONE:
        entry = roster.entries[row]
        silence, patience = scan.t - entry["t"], entry["patience"]
        if silence <= patience:
            if silence > 0 and not roster.fixes_idle:
                earned = DOUBT if patience == math.inf else patience - FADING * min(silence, 1.0)
                entry["patience"], entry["interval"] = (
                    max(roster.idle, PACES * silence, earned),
                    silence,
                )
            return row
        drop(roster, row)
    if roster.free >= 0:
        row, roster.free = roster.free, roster.entries[roster.free]["next"]
    else:
        row, roster.used = roster.used, roster.used + 1
    copy_name(roster.names, row, scan.names, j if scan.naming == NAME_EACH else 0)
    new, bucket = roster.entries[row], _bucket(roster, roster.names, row)
    new["next"], roster.buckets[bucket] = roster.buckets[bucket], row
    new["t"], new["id"], new["interval"] = scan.t, 0, 0.0
    new["patience"] = roster.idle if roster.fixes_idle else math.inf
    roster.size, roster.is_new = roster.size + 1, True
    return row


@routine
def drop(roster: Roster, row: int) -> None:
    entries, bucket = roster.entries, _bucket(roster, roster.names, row)
    before = roster.buckets[bucket]
    if before == row:
        roster.buckets[bucket] = entries[row]["next"]
    else:
        while entries[before]["next"] != row:
            before = entries[before]["next"]
        entries[before]["next"] = entries[row]["next"]
    entries[row]["patience"], entries[row]["next"], roster.free = 0.0, roster.free, row
    roster.size -= 1


@subroutine
def drop_idle(roster: Roster, t: float) -> None:
    """Idle targets are cleared away at fixed times. In between, they are noticed when named."""
    due = roster.size and t // roster.idle != roster.t // roster.idle
    for row in range(LONE + 1, roster.used if due else 0):
        if 0 < roster.entries[row]["patience"] < t - roster.entries[row]["t"]:
            drop(roster, row)
    roster.t = t


@subroutine
def identify(roster: Roster, row: int) -> int:
    """A target's id, which it gets when that is first asked for."""
    entry, numbering = roster.entries[row], roster.numbering
    if entry["id"] == 0:
        entry["id"] = numbering.last = numbering.last + 1
    return entry["id"]


@routine
def _rehash(roster: Roster) -> None:
    roster.size = 0
    for bucket in range(len(roster.buckets)):
        roster.buckets[bucket] = -1
    for row in range(LONE + 1, roster.used):
        if roster.entries[row]["patience"]:
            bucket, roster.size = _bucket(roster, roster.names, row), roster.size + 1
            roster.entries[row]["next"], roster.buckets[bucket] = roster.buckets[bucket], row
