"""The truth as paths, so that it can be read at the time of any measurement."""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Columns, Floats, Ints
from tracker.geometry.directions import unit_vectors
from tracker.offline.metrics.score import SAME_TIME, ignored, take

LONGEST_GAP = 4.0
"""In a path's usual steps. Across a longer gap in the truth, the target's state is unknown."""


class Paths:
    """A path for each id of a tidy truth table. Velocity and heading follow from it if absent."""

    def __init__(self, truth: Columns) -> None:
        truth = truth | {"ignore": 1.0 * ignored(truth)}
        order = np.argsort(truth["id"], kind="stable")
        starts = np.flatnonzero(np.diff(truth["id"][order])) + 1
        self._paths = [_completed(take(truth, rows)) for rows in np.split(order, starts)]
        self.names = [str(path["name"][0]) for path in self._paths]
        self.states = [name for name, cells in self._paths[0].items() if cells.dtype.kind in "fi"]
        self._span = truth["t"][0] - SAME_TIME, truth["t"][-1] + SAME_TIME

    def covers(self, t: float) -> bool:
        """Whether a time is within the truth."""
        return self._span[0] <= t <= self._span[1]

    def at(self, times: Floats, states: Sequence[str]) -> tuple[Ints, Ints, Floats]:
        """Every target that is there at each of the sorted times, in order of time.

        Returns the index of the time, that of the path, and the states as (states, targets).
        Heading is not wrapped.
        """
        when, who, values = [], [], []
        for number, path in enumerate(self._paths):
            t = path["t"]
            index = np.arange(*np.searchsorted(times, [t[0] - SAME_TIME, t[-1] + SAME_TIME]))
            if len(t) > 1:
                before = np.searchsorted(t, times[index] + SAME_TIME, side="right") - 1
                after = np.searchsorted(t, times[index] - SAME_TIME)
                gap = t[np.minimum(after, len(t) - 1)] - t[np.maximum(before, 0)]
                index = index[gap <= LONGEST_GAP * np.median(np.diff(t))]
            when.append(index)
            who.append(np.full(len(index), number))
            values.append([np.interp(times[index], t, path[state]) for state in states])
        order = np.argsort(np.concatenate(when), kind="stable")
        stacked = np.ascontiguousarray(np.hstack(values)[:, order])
        return np.concatenate(when)[order], np.concatenate(who)[order], stacked


def _completed(path: Columns) -> Columns:
    if "x" not in path or "y" not in path:
        return path | unit_vectors(path)
    t = path["t"]
    for axis in "xyz":
        if axis in path and f"v{axis}" not in path:
            path[f"v{axis}"] = np.gradient(path[axis], t) if len(t) > 1 else np.zeros(1)
    heading = path.get("heading", np.arctan2(path["vy"], path["vx"])).astype(float)
    known = np.isfinite(heading)
    heading[known] = np.unwrap(heading[known], period=math.tau)
    return path | {"heading": heading}
