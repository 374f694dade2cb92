"""Which row of one table of positions goes with which row of another, frame by frame."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from tracker.arrays import Floats, Ints
from tracker.offline.metrics.places import arc


@dataclass(frozen=True)
class Located:
    """Rows of a table that are up for matching, in order of frame."""

    frame: Ints
    track: Ints
    """Numbered from 0."""
    place: Floats
    """Shape (rows, dimensions)."""
    angular: bool = False
    """Whether places are unit vectors, and distances the angles between them."""


@dataclass(frozen=True)
class Candidates:
    """Each true point and found point of one frame that are near, in order of the true point."""

    true: Ints
    found: Ints
    frame: Ints
    distance: Floats


def near_pairs(truth: Located, found: Located, within: float) -> Candidates:
    """All pairs no further apart than `within`."""
    if truth.angular:
        within = 2 * math.sin(within / 2) if within < math.pi else 3.0
    # With the frame as one more axis, a single search covers the whole recording.
    ours, theirs = (
        KDTree(np.column_stack([p.place, 3.0 * within * p.frame]), balanced_tree=False)
        for p in (truth, found)
    )
    near = ours.sparse_distance_matrix(theirs, within, output_type="ndarray")
    near = near[np.lexsort((near["j"], near["i"]))]
    distance = arc(near["v"]) if truth.angular else near["v"]
    return Candidates(near["i"], near["j"], truth.frame[near["i"]], distance)


def best_pairs(rows: Ints, columns: Ints, gain: Floats) -> Ints:
    """The indices of the pairs with the most total gain that use no row or column twice."""
    if not len(rows):
        return np.zeros(0, int)
    alone = (np.bincount(rows)[rows] == 1) & (np.bincount(columns)[columns] == 1)
    chosen, contested = [np.flatnonzero(alone)], np.flatnonzero(~alone)
    nodes = rows.max() + columns.max() + 2
    graph = coo_array((np.ones(len(rows)), (rows, rows.max() + 1 + columns)), (nodes, nodes))
    cluster = connected_components(graph, directed=False)[1][rows]
    contested = contested[np.argsort(cluster[contested], kind="stable")]
    starts = np.flatnonzero(np.diff(cluster[contested], prepend=-1, append=-1))
    # Clusters are independent, so a batch of small ones is solved in one call.
    cuts = np.append(starts[:-1][np.diff(starts[:-1] // 128, prepend=-1) > 0], len(contested))
    for start, end in pairwise(cuts):
        batch = contested[start:end]
        i, j = (np.unique(side[batch], return_inverse=True)[1] for side in (rows, columns))
        chosen.append(batch[_assign(i, j, gain[batch])])
    return np.sort(np.concatenate(chosen))


def follow(truth: Located, found: Located, pairs: Candidates) -> tuple[Ints, int]:
    """The indices of the pairs that CLEAR MOT matches, and the number of identity switches.

    A target keeps the track that it last had while that stays near. Of the rest, as many as
    possible are matched, at the least squared distance (Bernardin and Stiefelhagen, 2008).
    """
    target, track = truth.track[pairs.true].tolist(), found.track[pairs.found].tolist()
    last: dict[int, int] = {}
    matched: list[int] = []
    switches = 0
    edges = np.flatnonzero(np.diff(pairs.frame, prepend=-1, append=-1)).tolist()
    for start, end in pairwise(edges):
        targets, tracks = set(), set()
        for k in range(start, end):
            if last.get(target[k]) == track[k] and track[k] not in tracks:
                targets.add(target[k])
                tracks.add(track[k])
                matched.append(k)
        free = [k for k in range(start, end) if target[k] not in targets and track[k] not in tracks]
        if len(free) > 1:
            free = _most_pairs(pairs, np.array(free)).tolist()
        for k in free:
            switches += last.get(target[k], track[k]) != track[k]
            last[target[k]] = track[k]
        matched += free
    return np.sort(np.array(matched, int)), switches


def _most_pairs(pairs: Candidates, free: Ints) -> Ints:
    i, j = (side[free] - side[free].min() for side in (pairs.true, pairs.found))
    squares = pairs.distance[free] ** 2
    return free[_assign(i, j, 1 + squares.sum() - squares)]


def _assign(rows: Ints, columns: Ints, gain: Floats) -> Ints:
    """The indices of the pairs that gain most, by way of a dense table."""
    shape = rows.max() + 1, columns.max() + 1
    gains, index = np.zeros(shape), np.full(shape, -1)
    gains[rows, columns], index[rows, columns] = gain, np.arange(len(gain))
    picked = index[linear_sum_assignment(gains, maximize=True)]
    return picked[picked >= 0]


def identity_matches(truth: Located, found: Located, pairs: Candidates) -> int:
    """The most points that are matched if each target may have one track for its whole life."""
    if not len(pairs.true):
        return 0
    width = found.track.max() + 1
    both = truth.track[pairs.true] * width + found.track[pairs.found]
    both, shared = np.unique(both, return_counts=True)
    return int(shared[best_pairs(both // width, both % width, shared.astype(float))].sum())
