"""Detections strung into paths by nearness alone, which is enough to judge a table's units."""

from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints

SHORTEST = 5
"""The points of a path that counts. Clutter forms shorter ones by chance."""


@dataclass
class Detections:
    """One sensor's detections in time order, with a value for each in every array."""

    starts: Ints
    """The first detection of each message, and then the number of them all."""
    t: Floats
    readings: dict[str, Floats]
    place: Floats
    """Shape (detections, 2), in any frame."""
    target: list[str | None]


def labelled_paths(found: Detections) -> list[Ints] | None:
    """The paths, if messages name their targets or the detections are plainly of only one."""
    if any(found.target):
        _, codes = np.unique([name or "" for name in found.target], return_inverse=True)
        return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    if np.diff(found.starts).max() > 1:
        return None
    steps = np.hypot(*np.diff(found.place, axis=0).T)
    leaps = len(steps) >= SHORTEST and steps.max() > 6 * np.quantile(steps, 0.75)
    return None if leaps else [np.arange(len(found.t))]


def nearest_paths(found: Detections) -> list[Ints]:
    """Detections of successive messages that are each other's nearest, and by a clear margin."""
    from scipy.spatial import KDTree

    path = np.arange(len(found.t))
    for begin, middle, end in zip(found.starts, found.starts[1:], found.starts[2:], strict=False):
        if begin < middle < end:
            before, after = found.place[begin:middle], found.place[middle:end]
            distance, back = KDTree(before).query(after, 2)
            forward = KDTree(after).query(before)[1]
            mutual = forward[back[:, 0]] == np.arange(len(after))
            linked = np.flatnonzero(mutual & (2 * distance[:, 0] <= distance[:, 1]))
            path[middle + linked] = path[begin + back[linked, 0]]
    order = np.argsort(path, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(path[order])) + 1)
