"""The newest of everything that a service has said, in bounded memory."""

import itertools
from collections import deque
from collections.abc import Collection, Iterable
from typing import Any

from tracker.messages import Estimate
from tracker.view.frames import KEYS, Frame, Table, drawing, is_whole

MOST_TARGETS = 10_000
TRAIL_ESTIMATES = 600
TRAIL_ROWS = 1500
"""The page keeps the trails. This is only what it may have missed since its last frame."""


class Board:
    """One tracker's estimates. Each comes with a stamp, which rises."""

    def __init__(self) -> None:
        self.stamp = 0
        self._latest: dict[str | None, Estimate] = {}  # by target, the longest idle first
        self._recent: deque[tuple[int, Estimate]] = deque()
        self._rows = 0

    def post(self, estimate: Estimate, stamp: int, idle: float) -> None:
        """A target is dropped once it is `idle` seconds behind, as the tracker drops it."""
        latest, recent = self._latest, self._recent
        if recent and recent[-1][1]["run"] != estimate["run"]:
            latest.clear()
            recent.clear()
            self._rows = 0
        self.stamp, target = stamp, None if is_whole(estimate) else estimate.get("target")
        latest.pop(target, None)
        latest[target] = estimate
        while (oldest := next(iter(latest))) != target and (
            len(latest) > MOST_TARGETS or estimate["t"] - latest[oldest]["t"] > idle
        ):
            del latest[oldest]
        recent.append((stamp, estimate))
        self._rows += len(estimate["id"])
        while len(recent) > 1 and (self._rows > TRAIL_ROWS or len(recent) > TRAIL_ESTIMATES):
            self._rows -= len(recent.popleft()[1]["id"])

    def frame(self, since: int) -> Frame:
        """The present tracks, and the trail that came after the stamp `since`."""
        newest = self._recent[-1][1]
        present = [estimate for estimate in self._latest.values() if estimate["id"]] or [newest]
        names = _columns(present[-1]) + ["existence"] * any(map(is_whole, present))
        tracks = _table(present, [*KEYS, *names])
        kind, states = drawing(tracks)
        fresh = [estimate for stamp, estimate in self._recent if stamp > since]
        return {
            "t": newest["t"],
            "run": newest["run"],
            "kind": kind if tracks["id"] else None,
            "tracks": tracks,
            "trail": _table(fresh, [*KEYS, *["existence"] * is_whole(tracks), *states]),
        }


def _columns(estimate: Estimate) -> list[str]:
    """Those that hold a number or a word for each track, as against a matrix or a belief."""
    rows = len(estimate["id"])
    return [
        name
        for name, cells in estimate.items()
        if isinstance(cells, list)
        and len(cells) == rows
        and not (cells and isinstance(cells[0], list | dict | bytes))
    ]


def _table(estimates: Collection[Estimate], names: Iterable[str]) -> Table:
    def cells(estimate: Estimate, name: str) -> Iterable[Any]:
        value = estimate.get(name)
        return value if isinstance(value, list) else itertools.repeat(value, len(estimate["id"]))

    named = any("target" in estimate for estimate in estimates)
    return {
        name: list(itertools.chain.from_iterable(cells(e, name) for e in estimates))
        for name in names
        if named or name != "target"
    }
