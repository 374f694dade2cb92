"""Fusing a late measurement at its own time: go back to a checkpoint and run on from there."""

import math
from bisect import bisect_left, bisect_right
from operator import attrgetter

import numpy as np

from tracker.engine.clock import order
from tracker.engine.state import pack_measurement, unpack_measurement
from tracker.errors import Duplicate, Refusal
from tracker.estimators.base import State
from tracker.estimators.targets import Targets
from tracker.models.sensors.base import Measurement

# Checkpoints are a trade between the cost of taking them and the length of a rerun.
CALM_SPACING = 32
"""Messages between checkpoints, while nothing has come late."""
WIDEST_SPACING = 256
CHECKPOINTS_PER_WINDOW = 16

_time = attrgetter("t")


class History:
    """The recent measurements of one tracker, in fusion order, with checkpoints among them."""

    def __init__(self, targets: Targets, window: float, limit: int) -> None:
        self._targets, self._window, self._limit = targets, window, limit
        self._recent: list[Measurement] = []
        self._checkpoints: list[tuple[int, State]] = [(0, targets.snapshot())]
        """Each is the state before the measurement at its index."""
        self._floor = -math.inf
        """The time of the last measurement that is no longer kept."""
        self._wary_until = -math.inf

    def add(self, measurement: Measurement) -> None:
        """Fuse a measurement in its place. One that repeats an earlier one changes nothing."""
        recent = self._recent
        if not recent or measurement.t > recent[-1].t:
            self._run(measurement)
        elif not self._repeats(measurement):
            index = bisect_right(recent, order(measurement), key=order)
            if index == len(recent):
                self._run(measurement)
            elif measurement.t <= self._floor:
                raise Refusal("late", f"more than limits.history ({self._limit}) messages late")
            else:
                self._wary_until = recent[-1].t + 10 * self._window
                self._rewrite(index, [measurement, *recent[index:]])

    def retract_newest(self) -> None:
        """Undo the newest measurement."""
        self._rewrite(len(self._recent) - 1, [])

    def snapshot(self) -> State:
        """The oldest checkpoint and what followed, and the present state with its ids."""
        return {
            "oldest": self._checkpoints[0][1],
            "recent": [pack_measurement(measurement) for measurement in self._recent],
            "present": self._targets.snapshot(),
            "floor": self._floor,
        }

    def restore(self, state: State) -> None:
        self._recent = [unpack_measurement(packed) for packed in state["recent"]]
        for measurement in self._recent:
            measurement.fresh = False
        self._checkpoints = [(0, state["oldest"])]
        self._floor, self._wary_until = state["floor"], -math.inf
        self._targets.restore(state["present"])

    def _repeats(self, new: Measurement) -> bool:
        """Whether the sensor said the same at the same time, as a paused simulator does."""
        recent, repeated = self._recent, False
        start = bisect_left(recent, new.t, key=_time)
        for old in recent[start : bisect_right(recent, new.t, key=_time)]:
            if old.sensor == new.sensor:
                if same_number(old, new):
                    raise Duplicate(None)
                repeated = repeated or same_reading(old, new)
        return repeated

    def _run(self, measurement: Measurement) -> None:
        recent = self._recent
        since = len(recent) - self._checkpoints[-1][0]
        if since and measurement.t - recent[-1].t > self._window:
            self._checkpoint()  # a leap may end every track, and may yet be retracted
        elif since >= CALM_SPACING or (since and measurement.t < self._wary_until):
            elapsed = measurement.t - recent[-since].t
            if elapsed * CHECKPOINTS_PER_WINDOW >= self._window or since >= WIDEST_SPACING:
                self._checkpoint()
        self._recent.append(measurement)
        self._targets.step(measurement)

    def _checkpoint(self) -> None:
        recent, checkpoints = self._recent, self._checkpoints
        checkpoints.append((len(recent), self._targets.snapshot()))
        too_old = bisect_left(recent, recent[-1].t - self._window - 1e-5, key=_time)
        needless = max(too_old, len(recent) - self._limit)
        cut = max(index for index, _ in checkpoints if index <= needless)
        if cut:
            self._floor = recent[cut - 1].t
            del recent[:cut]
            self._checkpoints = [(i - cut, state) for i, state in checkpoints if i >= cut]

    def _rewrite(self, index: int, tail: list[Measurement]) -> None:
        """Replace the measurements from `index` on."""
        before = self._targets.snapshot()
        while self._checkpoints[-1][0] > index:
            self._checkpoints.pop()
        start, state = self._checkpoints[-1]
        again = self._recent[start:index] + tail
        del self._recent[start:]
        self._targets.restore(state)
        for measurement in again:
            self._run(measurement)
        self._targets.keep_ids(before)


def same_number(one: Measurement, other: Measurement) -> bool:
    """Whether two measurements of one sensor and time are duplicates."""
    return one.seq is not None and one.seq == other.seq


def same_reading(one: Measurement, other: Measurement) -> bool:
    """Whether two measurements of one sensor and time say the same."""
    alike = one.target == other.target and one.pose == other.pose
    return alike and np.array_equal(one.values, other.values)
