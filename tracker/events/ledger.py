"""What is remembered of each target, and the events that wait to be taken."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from tracker.arrays import IndexRows, Indices, Matrix, Records, grown
from tracker.events.boundaries import Boundaries
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.native import mixed

KINDS = ("crossed", "entered", "left", "approach")
CROSSED, ENTERED, LEFT, APPROACH = range(4)
MOST_EVENTS = 1 << 20
"""If nobody takes them, the older half is then dropped."""


def _dtype(integers: str, reals: str) -> np.dtype[np.void]:
    fields = [(name, np.int64) for name in integers.split()]
    return np.dtype([*fields, *((name, np.float64) for name in reals.split())])


TARGET = _dtype(
    "key id updates stamp", "t x y z vx vy vz xx xy yy pace seen patience travelled due"
)
"""`key` is the id, or a negative hash of the name. `t` to `yy` are of the last confirmed estimate,
of which there have been `updates`, lately one in `pace` seconds; `stamp` numbers the report that
held it. It is given up `patience` seconds after it was last `seen` in any report. `due` is the
least of its `dues`. `x` is NaN where its path is broken."""
STANDING = _dtype("pending inside", "at since doubt")
"""Of a target to a boundary. A crossing `at` some time is `pending`, with its sign, until it
is clear. It has been `inside` a zone `since` a time. `doubt` is its standard deviation when it
crossed, or −1 once it has been clear of the boundary."""
EVENT = _dtype("seq run kind index direction key id other_key other", "t duration distance time_to")
"""`index` counts among the boundaries, or among the approaches."""


class Ledger(Bundle, grows=True):
    boundaries: Boundaries
    count: int
    targets: Annotated[Records, TARGET, 1]
    standings: Annotated[Records, STANDING, 2]
    dues: Matrix
    """Both are (targets, boundaries). A target cannot have met a boundary until the length that it
    has travelled is due. That only saves work: zeros give the same events."""
    table: Indices
    """The places of targets by key: a hash table with linear probing, of which so many…"""
    filled: int
    """…entries are taken, some by keys that have since changed."""
    scratch: Indices
    totals: IndexRows
    """(boundaries, 2): crossings to the right and to the left, or entries and exits."""
    run: int
    seq: int
    waiting: int
    events: Annotated[Records, EVENT, 1]
    grow: Callable[[int], None]
    """Make room for so many targets."""
    grow_events: Callable[[], None]

    def __init__(self, boundaries: Boundaries) -> None:
        size = len(boundaries.closed)
        super().__init__(boundaries=boundaries, totals=np.zeros((size, 2), np.int64))
        self.targets, self.standings = np.zeros(0, TARGET), np.zeros((0, size), STANDING)
        self.events = np.zeros(256, EVENT)
        self.assign(grow=Ledger._grow, grow_events=Ledger._grow_events)
        self._grow(32)

    def _grow(self, count: int) -> None:
        capacity = 2 << count.bit_length()
        self.targets = grown(self.targets[: self.count], capacity)
        self.standings = grown(self.standings[: self.count], capacity)
        self.dues = np.zeros(self.standings.shape)
        self.table, self.scratch = np.zeros(4 * capacity, np.int64), np.zeros(capacity, np.int64)
        index_targets(self)

    def _grow_events(self) -> None:
        kept = self.events[: self.waiting][-MOST_EVENTS // 2 :]
        self.events, self.waiting = grown(kept, 2 * len(kept)), len(kept)


@routine
def index_targets(ledger: Ledger) -> None:
    for entry in range(len(ledger.table)):
        ledger.table[entry] = -1
    ledger.filled = 0
    for k in range(ledger.count):
        enrol(ledger, k)


@subroutine
def enrol(ledger: Ledger, k: int) -> None:
    """Let target k be found by its present key."""
    table, mask = ledger.table, len(ledger.table) - 1
    entry = mixed(0, ledger.targets[k]["key"]) & mask
    while table[entry] >= 0:
        entry = entry + 1 & mask
    table[entry] = k
    ledger.filled += 1


@subroutine
def find(ledger: Ledger, key: int) -> int:
    """The place of a target, or −1."""
    table, mask = ledger.table, len(ledger.table) - 1
    entry = mixed(0, key) & mask
    while table[entry] >= 0 and ledger.targets[table[entry]]["key"] != key:
        entry = entry + 1 & mask
    return table[entry]


@routine
def note(ledger: Ledger, k: int, kind: int, index: int, t: float) -> int:
    """Add an event of target k. Gives its place, where the caller fills in the rest."""
    if ledger.waiting == len(ledger.events):
        ledger.grow_events()
    event, target = ledger.events[ledger.waiting], ledger.targets[k]
    ledger.seq += 1
    event["seq"], event["run"], event["kind"], event["index"] = ledger.seq, ledger.run, kind, index
    event["key"], event["id"], event["t"] = target["key"], target["id"], t
    event["direction"] = event["other_key"] = event["other"] = 0
    ledger.waiting += 1
    return ledger.waiting - 1
