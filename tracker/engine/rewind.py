"""Out-of-sequence measurements: go back to a checkpoint, and run on with each at its own time."""

import math
from bisect import bisect_right
from contextlib import suppress

import numpy as np

from tracker.engine.clock import RETRACTABLE
from tracker.engine.snapshot import unpack_measurement
from tracker.errors import Duplicate, Refusal
from tracker.estimators.base import Context, State
from tracker.estimators.placement import Placement
from tracker.estimators.targets import Targets
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Scan
from tracker.readings.scans import NEW, SAME_NUMBER, Scans, likeness, store

# Checkpoints are a trade between the cost of taking them and the length of a rerun. Both are
# counted in work, of which a detection is 1. No result depends on where they fall.
COMPILED_WORK, PYTHON_WORK = 16, 512
"""Of a message, beside its detections."""
CALM_WORK = 16384
"""Between checkpoints, while nothing has come late…"""
WORK_A_TRACK = 8
"""…or more, for a large state."""
CHECKPOINTS_PER_WINDOW = 16
"""After something has."""


class RewindBuffer(Bundle):
    """The recent measurements of one tracker, in fusion order, with checkpoints among them."""

    recent: Scans
    window: float
    work: int
    """Since the last checkpoint…"""
    since: float
    """…which was at this time."""
    calm_work: int
    wary_until: float
    floor: float
    """The time of the last measurement that is no longer kept."""

    def __init__(self, targets: Targets, context: Context, window: float) -> None:
        super().__init__(recent=Scans(context.sensors), window=window)
        self._targets, self._limit = targets, context.limits.history
        self.start(targets.snapshot())

    def start(self, state: State) -> None:
        """Forget every measurement. The targets are in this state."""
        self._checkpoints = [(0, state)]
        """Each is the state before the measurement at its index."""
        self._placements: list[tuple[int, Placement]] = []
        """Each came before the measurement at its index, and any checkpoint there holds it."""
        self._before_leap: tuple[float, State] | None = None
        """The time and state from which the last leap started, for the ids that it may end."""
        self.recent.count, self.work, self.calm_work = 0, 0, CALM_WORK
        self.floor = self.wary_until = self.since = -math.inf

    def add(self, measurement: Measurement) -> None:
        """Fuse a measurement in its place. One that repeats an earlier one changes nothing."""
        recent, t = self.recent, measurement.t
        count = recent.count
        if not count and t < self.floor:
            raise Refusal("late", "it is from before the settings changed")
        if count and t <= recent.heads[count - 1]["t"]:
            key = t, recent.ranks[measurement.sensor], measurement.seq or 0
            index = bisect_right(range(count), key, key=self._order)
            if count - index > self._limit or (index < count and t <= self.floor):
                raise Refusal("late", f"more than limits.history ({self._limit}) messages late")
            if self._repeats(measurement):
                return
            if index < count:
                self.wary_until = recent.heads[count - 1]["t"] + 10 * self.window
                self._placements = [(i + (i > index), own) for i, own in self._placements]
                self._rewrite(index, [measurement, *recent[index:]])
                return
        elif count and t - (last := recent.heads[count - 1]["t"]) > self.window:
            self._before_leap = float(last), self._targets.snapshot()
        self._run(measurement)

    def retract(self, back_to: float) -> None:
        """Undo the measurements that are later than this time."""
        leap, index = self._leap(), self._after(back_to)
        later = [own for i, own in self._placements if i > index]
        del self._placements[len(self._placements) - len(later) :]
        self._rewrite(index, [], *(leap[1:] if leap and leap[0] >= back_to else ()))
        for placement in later:
            with suppress(Refusal):
                self.place(placement)

    def place(self, placement: Placement) -> None:
        """Tell the targets where one is, now and in any rerun."""
        self._targets.place(placement)
        self._placements.append((count := self.recent.count, placement))
        if self._checkpoints[-1][0] == count:
            self._checkpoints[-1] = count, self._targets.snapshot()

    def as_of(self, t: float, spare: Targets) -> Scans:
        """Bring other targets to the state after this time. Returns the measurements since."""
        index = self._after(t)
        start, state = next(own for own in reversed(self._checkpoints) if own[0] <= index)
        spare.restore(state)
        self._rerun(spare, start, index)
        spare.keep_ids(self._targets.snapshot())
        self.wary_until = t + 11 * self.window
        return self.after(t)

    def after(self, t: float) -> Scans:
        return self.recent.chosen(np.arange(self._after(t), self.recent.count))

    def tidy(self) -> None:
        """Take a checkpoint now if it would soon hold up a message."""
        if 2 * self.work >= self.calm_work:
            self._checkpoint()

    def snapshot(self) -> State:
        """The oldest checkpoint and what followed, and the present state with its ids."""
        return {
            "oldest": self._checkpoints[0][1],
            "recent": self.recent.snapshot(),
            "present": self._targets.snapshot(),
            "floor": self.floor,
            "leap": self._leap(),
            "placements": [*self._placements],
        }

    def restore(self, state: State) -> None:
        self.start(state["oldest"])
        self.floor, self._before_leap = state["floor"], state["leap"] and tuple(state["leap"])
        self._placements = [(i, Placement(*own)) for i, own in state.get("placements", ())]
        self.recent.restore(state["recent"])
        self._targets.restore(state["present"])

    def upgrade(self, state: State) -> State:
        """From format 1 of the snapshot."""
        recent = Scans.of(map(unpack_measurement, state["recent"]), dict(self.recent.sensors))
        states = {key: self._targets.upgrade(state[key]) for key in ("oldest", "present")}
        return state | states | {"recent": recent.snapshot(), "leap": None}

    def _leap(self) -> tuple[float, State] | None:
        """What was before the last leap, while that may still be retracted."""
        leap = self._before_leap
        return leap if leap and len(self.recent) - self._after(leap[0]) <= RETRACTABLE else None

    def _order(self, index: int) -> tuple[float, int, int]:
        t, sensor, seq, *_ = self.recent.heads[index].item()
        return t, sensor, max(seq, 0)

    def _after(self, t: float) -> int:
        """The index of the first measurement that is later."""
        return bisect_right(self.recent.used["t"], t)

    def _repeats(self, measurement: Measurement) -> bool:
        recent, end = self.recent, self._after(measurement.t)
        recent.add(measurement)
        recent.count -= 1
        found = likeness(recent, recent.count, end)
        if found == SAME_NUMBER:
            raise Duplicate(None)
        return found != NEW

    def _run(self, measurement: Measurement) -> None:
        if is_due(self, measurement.t):
            self._checkpoint()
        self.recent.add(measurement)
        own = self._targets.compiled(measurement.target is not None)
        self.work += measurement.values.shape[1] + (COMPILED_WORK if own else PYTHON_WORK)
        self._targets.step(measurement)

    def _checkpoint(self) -> None:
        recent, kept, count = self.recent, self._checkpoints, self.recent.count
        times = recent.used["t"]
        self.work, self.since = 0, times[-1]
        own = (self._targets.compiled(named) for named in (False, True))
        self.calm_work = max(CALM_WORK, WORK_A_TRACK * sum(one.size for one in own if one))
        kept.append((count, self._targets.snapshot()))
        too_old = self._after(times[max(count - RETRACTABLE - 1, 0)] - self.window - 1e-5)
        needless = max(too_old, count - self._limit - RETRACTABLE - 1)
        if cut := max(index for index, _ in kept if index <= needless):
            self.floor = times[cut - 1]
            recent.drop_first(cut)
            self._checkpoints = [(i - cut, state) for i, state in kept if i >= cut]
            self._placements = [(i - cut, own) for i, own in self._placements if i > cut]

    def _rerun(self, targets: Targets, start: int, end: int) -> None:
        for index in sorted({end, *(i for i, _ in self._placements if start < i < end)}):
            targets.run(self.recent, start, index)
            if index > start:
                self._place_again(targets, start := index)

    def _place_again(self, targets: Targets, index: int) -> None:
        for placement in (own for i, own in self._placements if i == index):
            with suppress(Refusal):  # its target has fallen idle this time
                targets.place(placement)

    def _rewrite(self, index: int, tail: list[Measurement], *earlier: State) -> None:
        """Replace the measurements from `index` on."""
        recent, before = self.recent, self._targets.snapshot()
        while self._checkpoints[-1][0] > index:
            self._checkpoints.pop()
        start, state = self._checkpoints[-1]
        self._targets.restore(state)
        self._rerun(self._targets, start, index)
        recent.count, self.since = index, recent.heads[start - 1]["t"] if start else self.floor
        self.work = COMPILED_WORK * (index - start) + int(np.sum(recent.used["rows"][start:]))
        for measurement in tail:
            self._run(measurement)
            self._place_again(self._targets, recent.count)
        self._targets.keep_ids(*earlier, before)


@routine
def is_due(buffer: RewindBuffer, t: float) -> bool:
    """Whether a checkpoint should come before a measurement at this time."""
    if not buffer.work:
        return False
    spaced = (t - buffer.since) * CHECKPOINTS_PER_WINDOW >= buffer.window
    if t < buffer.wary_until and spaced:
        return buffer.work * CALM_WORK >= buffer.calm_work * PYTHON_WORK
    return buffer.work >= buffer.calm_work * (1 if spaced else 8)


@subroutine
def stage(buffer: RewindBuffer, scan: Scan) -> bool:
    """Store a scan, if it is new and the next in order. It counts only after `keep`."""
    recent = buffer.recent
    if is_due(buffer, scan.t) or not store(recent, scan):
        return False
    if not recent.count:
        return scan.t >= buffer.floor
    last = recent.heads[recent.count - 1]
    if scan.t - last["t"] > buffer.window:
        return False
    if scan.t != last["t"] or scan.sensor != last["sensor"]:
        return scan.t > last["t"] or (scan.t == last["t"] and scan.sensor > last["sensor"])
    return max(scan.seq, 0) >= last["seq"] and likeness(recent, recent.count, recent.count) == NEW


@subroutine
def keep(buffer: RewindBuffer, scan: Scan) -> None:
    buffer.recent.count += 1
    buffer.work += COMPILED_WORK + scan.rows
