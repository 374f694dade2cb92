"""Out-of-sequence measurements: go back to a checkpoint, and run on with each at its own time."""

import math
from bisect import bisect_right, insort
from collections.abc import Callable, Collection
from contextlib import suppress
from operator import itemgetter

import numpy as np

from tracker.arrays import Flags
from tracker.engine.clock import RETRACTABLE
from tracker.engine.snapshot import unpack_measurement
from tracker.errors import Duplicate, Refusal
from tracker.estimators.base import State
from tracker.estimators.placement import Placement
from tracker.estimators.targets import Targets, filter_of, step
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.models.sensing.sensor import Role
from tracker.readings.scan import Scan
from tracker.readings.scans import NEW, SAME_NUMBER, Scans, insert, likeness, store

# Checkpoints are a trade between the cost of taking them and the length of a rerun. Both are
# counted in work, of which a detection is 1. No result depends on where they fall.
CALM_WORK = 8192
"""Between checkpoints, if there is a quiet moment for them…"""
WORK_A_TRACK = 4
"""…or more, for a large state."""
BUSY_MESSAGES, BUSY_WORK = 400, 262_144
"""With no quiet moment, one comes after twice that, and then once either of these has passed."""
RERUN = 16
"""A rerun leaves a checkpoint behind if it has taken over 1 / RERUN of the calm work."""

STEPPED, REVISED, REPEATED_NUMBER, TOO_LATE, TOO_EARLY = range(5)
"""What became of a scan. After `REVISED`, the filter's last step was not the scan's own."""


class RewindBuffer(Bundle):
    """The recent measurements of one tracker, in fusion order, with checkpoints among them."""

    targets: Targets
    recent: Scans
    steers: Flags
    """By the rank of a sensor."""
    window: float
    limit: int
    work: int
    """Since the last checkpoint."""
    calm_work: int
    settled: int
    """The index of the last checkpoint or placement."""
    floor: float
    """The time of the last measurement that is no longer kept."""
    leap: float
    """The time from which the last leap started…"""
    leap_noted: bool
    """…and whether the filters have noted the ids that it may have ended."""
    newcomer: int
    """The place of the scan in hand, counted from 1 at the end; or 0 while it has none."""
    checkpoint: Callable[[], None]
    revise: Callable[[int], None]
    """Run again, now that a late scan has been put at this index."""

    def __init__(self, targets: Targets, window: float) -> None:
        sensors = targets.context.sensors
        super().__init__(targets=targets, recent=Scans(sensors), window=window)
        self.steers = np.array([Role.STEER in sensors[name].roles for name in sorted(sensors)])
        self.limit = min(targets.context.limits.history, 2**62)
        self.assign(checkpoint=RewindBuffer._checkpoint, revise=RewindBuffer._revise)
        self.start(targets.snapshot())

    def start(self, state: State) -> None:
        """Forget every measurement. The targets are in this state."""
        self._checkpoints = [(0, state)]
        """Each is the state before the measurement at its index."""
        self._placements: list[tuple[int, Placement]] = []
        """Each came before the measurement at its index, and any checkpoint there holds it."""
        self._restored_leap: State | None = None
        self._true_ids: tuple[State, ...] = ()
        """While a rerun is under way: the ids that it has to give back."""
        self._seam = 0
        """Where the settings changed. The checkpoint there is not what a rerun would give."""
        self.recent.count = self.work = self.settled = 0
        self.calm_work, self.floor, self.leap_noted = CALM_WORK, -math.inf, False

    def refusal(self, outcome: int) -> Refusal:
        if outcome == REPEATED_NUMBER:
            return Duplicate(None)
        if outcome == TOO_EARLY:
            return Refusal("late", "it is from before the settings changed")
        return Refusal("late", f"more than limits.history ({self.limit}) messages late")

    def retract(self, back_to: float) -> None:
        """Undo the measurements that are later than this time."""
        leap, index = self._leap(), self._after(back_to)
        later = [placement for i, placement in self._placements if i > index]
        del self._placements[len(self._placements) - len(later) :]
        self.recent.count = index
        self._rewrite(index, *(leap[1:] if leap and leap[0] >= back_to else ()))
        for placement in later:
            with suppress(Refusal):
                self.place(placement)

    def roll_back(self) -> None:
        """After an exception: go back to a checkpoint, and run on without the scan in hand."""
        index = self.recent.count - self.newcomer
        if self.newcomer:
            later = self.recent[index + 1 :]
            self.recent.count = index
            for measurement in later:
                self.recent.add(measurement)
            self._placements = [(i - (i > index), told) for i, told in self._placements]
        self._rewrite(index, *self._true_ids)

    def place(self, placement: Placement) -> None:
        """Tell the targets where one is, now and in any rerun."""
        self.targets.place(placement)
        self._placements.append((count := self.recent.count, placement))
        if self._checkpoints[-1][0] == count:
            self._checkpoints[-1] = count, self.targets.snapshot()
        self._settle()

    def as_of(self, t: float, spare: Targets) -> Scans:
        """Bring other targets to the state after this time. Returns the measurements since.

        A placement comes just after the time of the measurement before it.
        """
        index, kept = self._after(t), len(self._checkpoints)
        placed = any(i == index > 0 for i, _ in self._placements)
        if placed and self.recent.heads["t"][index - 1] == t:
            self._go_back(spare, index - 1)
            spare.run(self.recent, index - 1, index)
        else:
            self._go_back(spare, index)
        spare.keep_ids(self.targets.ids())
        if len(self._checkpoints) > kept:
            self._trim()
        return self.after(t)

    def placed_before(self, t: float) -> list[tuple[float, Placement]]:
        """Each placement that `as_of` this time holds, with its time."""
        times = self.recent.used["t"]
        return [(times[i - 1], told) for i, told in self._placements if i and times[i - 1] < t]

    def unplaced(self, t: float, target: str | None) -> int:
        """How many of the measurements after this time come before that target is next placed."""
        index, times = self._after(t), self.recent.used["t"]
        later = (
            i
            for i, told in self._placements
            if told.target == target and i > 0 and times[i - 1] >= t
        )
        return max(next(later, self.recent.count) - index, 0)

    def after(self, t: float) -> Scans:
        return self.recent.chosen(np.arange(self._after(t), self.recent.count))

    def tidy(self) -> None:
        """Take any checkpoint that is due, at a moment when it holds up no message. A reading of
        the same time often follows odometry, and has to be put before it."""
        if self.work >= self.calm_work * (1 + self._ends_with_steering()):
            self._checkpoint()

    def snapshot(self) -> State:
        """The oldest checkpoint and what followed, and the present state with its ids."""
        return {
            "oldest": self._checkpoints[0][1],
            "recent": self.recent.snapshot(),
            "present": self.targets.snapshot(),
            "floor": self.floor,
            "leap": self._leap(),
            "placements": [*self._placements],
            "seam": next((kept for kept in self._checkpoints[1:] if kept[0] == self._seam), None),
        }

    def restore(self, state: State) -> None:
        self.start(state["oldest"])
        self.floor, (self.leap, self._restored_leap) = state["floor"], state["leap"] or (0.0, None)
        self._placements = [(i, Placement(*told)) for i, told in state.get("placements", ())]
        if seam := state.get("seam"):
            self._seam = seam[0]
            self._checkpoints.append((seam[0], seam[1]))
        self.recent.restore(state["recent"])
        self.targets.restore(state["present"])
        self._settle()

    def handed_over(self, heir: Targets, sensors: Collection[str], spare: Targets) -> State:
        """A snapshot for the buffer of other targets, which can read the scans of these sensors.

        A late message from before now is fused with their settings, and so is the window about it.
        What that window holds depends on the messages alone, and not on where checkpoints fell.
        """
        recent, count = self.recent, self.recent.count
        newest = recent.heads["t"][count - 1] if count else -math.inf
        first = max(self._after(newest - self.window - 1e-5), count - self.limit)
        ranks = np.array([heir.loader.ranks[n] if n in sensors else -1 for n, _ in recent.sensors])
        kept = first + np.flatnonzero(ranks[recent.used["sensor"][first:]] >= 0)
        self._go_back(spare, first := int(kept[0]) if len(kept) else count)
        scans = recent.chosen(kept)
        scans.heads["sensor"] = ranks[scans.heads["sensor"]]
        present = heir.retuned(self.targets.snapshot(), self.targets)
        placements = [
            (int(kept.searchsorted(i)), told) for i, told in self._placements if i > first
        ]
        return {
            "oldest": heir.retuned(spare.snapshot(), self.targets) if len(kept) else present,
            "recent": scans.snapshot(),
            "present": present,
            "floor": recent.heads["t"][first - 1] if first else self.floor,
            "leap": None,
            "placements": placements,
            "seam": (len(kept), present) if len(kept) else None,
        }

    def upgrade(self, state: State) -> State:
        """From format 1 of the snapshot."""
        recent = Scans.of(map(unpack_measurement, state["recent"]), dict(self.recent.sensors))
        states = {key: self.targets.upgrade(state[key]) for key in ("oldest", "present")}
        return state | states | {"recent": recent.snapshot(), "leap": None}

    def _ends_with_steering(self) -> bool:
        recent = self.recent
        return bool(recent.count and self.steers[recent.heads["sensor"][recent.count - 1]])

    def _leap(self) -> tuple[float, State] | None:
        """The time and ids before the last leap, while that may still be retracted."""
        if not (self.leap_noted or self._restored_leap is not None):
            return None
        if len(self.recent) - self._after(self.leap) > RETRACTABLE:
            return None
        return self.leap, self.targets.ids(
            noted=True
        ) if self.leap_noted else self._restored_leap or {}

    def _after(self, t: float) -> int:
        """The index of the first measurement that is later."""
        return bisect_right(self.recent.used["t"], t)

    def _settle(self) -> None:
        self.settled = max(
            self._checkpoints[-1][0], self._placements[-1][0] if self._placements else 0
        )

    def _checkpoint(self) -> None:
        self._checkpoints.append((self.recent.count, self.targets.snapshot()))
        self.work, self.calm_work = 0, max(CALM_WORK, WORK_A_TRACK * self.targets.population())
        self._trim()

    def _trim(self) -> None:
        """Forget what no late message or retraction can reach."""
        recent, kept, count = self.recent, self._checkpoints, self.recent.count
        times = recent.used["t"]
        too_old = self._after(times[max(count - RETRACTABLE - 1, 0)] - self.window - 1e-5)
        needless = max(too_old, count - self.limit - RETRACTABLE - 1)
        if cut := max(index for index, _ in kept if index <= needless):
            self.floor, self._seam = times[cut - 1], max(self._seam - cut, 0)
            recent.drop_first(cut)
            self._checkpoints = [(i - cut, state) for i, state in kept if i >= cut]
            self._placements = [(i - cut, told) for i, told in self._placements if i > cut]
        self._settle()

    def _go_back(self, targets: Targets, index: int) -> int:
        """Bring targets to the state before this index. Returns the work since a checkpoint."""
        start, state = self._checkpoints[
            bisect_right(self._checkpoints, index, key=itemgetter(0)) - 1
        ]
        targets.restore(state)
        work = self._rerun(targets, start, index)
        if work * RERUN < self.calm_work:
            return work
        insort(self._checkpoints, (index, targets.snapshot()), key=itemgetter(0))
        return 0

    def _rerun(self, targets: Targets, start: int, end: int, fresh: int = -1) -> int:
        work = 0
        for index, placement in self._placements:
            if start < index <= end:
                work += targets.run(self.recent, start, index, fresh)
                with suppress(Refusal):  # its target has fallen idle this time
                    targets.place(placement)
                start = index
        return work + targets.run(self.recent, start, end, fresh)

    def _revise(self, index: int) -> None:
        self._placements = [(i + (i > index), told) for i, told in self._placements]
        self._rewrite(index)

    def _rewrite(self, index: int, *earlier: State) -> None:
        """Fuse again the measurements from `index` on, of which the first is fresh."""
        self._true_ids = *earlier, self.targets.ids()
        while self._checkpoints[-1][0] > index:
            self._checkpoints.pop()
        self._seam *= self._seam <= index
        behind = self._go_back(self.targets, index)
        self.work = behind + self._rerun(self.targets, index, self.recent.count, fresh=index)
        self.targets.keep_ids(*self._true_ids)
        self._true_ids = ()
        if self._checkpoints[-1][0] == index > 0:
            self._trim()
        self._settle()


@routine
def add(buffer: RewindBuffer, scan: Scan) -> int:
    """Fuse a scan in its place. One that repeats an earlier one changes nothing."""
    recent, targets, buffer.newcomer = buffer.recent, buffer.targets, 0
    last = recent.heads[recent.count - 1]["t"] if recent.count else -math.inf
    if not recent.count and scan.t < buffer.floor:
        return TOO_EARLY
    overdue = recent.count - buffer.settled >= BUSY_MESSAGES or buffer.work >= BUSY_WORK
    if scan.t > last and overdue and buffer.work >= 2 * buffer.calm_work:
        buffer.checkpoint()
    store(recent, scan)
    index = recent.count
    if scan.t <= last:
        index = _place_of(recent, scan)
        if recent.count - index > buffer.limit or (index < recent.count and scan.t <= buffer.floor):
            return TOO_LATE
        end = index
        while end < recent.count and recent.heads[end]["t"] == scan.t:
            end += 1
        found = likeness(recent, recent.count, end)
        if found != NEW:
            return REPEATED_NUMBER if found == SAME_NUMBER else REVISED
        if index < recent.count and not (scan.t == last and _commutes(buffer, scan, index)):
            insert(recent, index)
            buffer.newcomer = recent.count - index
            buffer.revise(index)
            return REVISED
    elif recent.count and scan.t - last > buffer.window:
        buffer.leap, buffer.leap_noted = last, True
        for either in (targets.unnamed, targets.named):
            if either.ready:
                either.note_ids()
    buffer.work += step(targets, scan)
    insert(recent, index)
    buffer.newcomer = recent.count - index
    return STEPPED


@subroutine
def _place_of(recent: Scans, scan: Scan) -> int:
    """The index of the first that is to be fused after it: by time, then sensor, then number."""
    low, high = 0, recent.count
    while low < high:
        head = recent.heads[(low + high) // 2]
        later = head["t"] > scan.t if head["t"] != scan.t else head["sensor"] > scan.sensor
        if head["t"] == scan.t and head["sensor"] == scan.sensor:
            later = max(head["seq"], 0) > max(scan.seq, 0)
        low, high = (low, (low + high) // 2) if later else ((low + high) // 2 + 1, high)
    return low


@subroutine
def _commutes(buffer: RewindBuffer, scan: Scan, index: int) -> bool:
    """Whether a scan can be fused now, though others of its time belong after it. Odometry acts
    only from its time on, so a filter may take it before or after a reading."""
    if index < buffer.settled or not filter_of(buffer.targets, scan).commutes:
        return False
    for k in range(index, buffer.recent.count):
        if buffer.steers[buffer.recent.heads[k]["sensor"]] == buffer.steers[scan.sensor]:
            return False
    return True
