"""The clutter map's rule for tracks, with hindsight: see `unnamed/clutter_map.py`."""

import numpy as np
from scipy.spatial import KDTree

from tracker.arrays import Columns, Flags, Floats
from tracker.estimators.kalman.clutter_settings import Clutter
from tracker.estimators.kalman.unnamed.clutter_map import HAUNTED, TRAVEL


def travels(rows: Columns, axes: tuple[str, ...], count: int) -> tuple[Floats, ...]:
    """By track, from the id 1 on: its first place, how far from that it got, and its first and last
    time. The rows are in order of time."""
    track = rows["id"] - 1
    places, first = np.column_stack([rows[axis] for axis in axes]), np.zeros(count, int)
    present, earliest = np.unique(track, return_index=True)
    first[present], gone, last = earliest, np.zeros(count), np.full(count, -np.inf)
    np.maximum.at(gone, track, np.linalg.norm(places - places[first[track]], axis=1))
    np.maximum.at(last, track, rows["t"])
    return places[first], gone, rows["t"][first], last


def ghosts(rows: Columns, axes: tuple[str, ...], clutter: Clutter, count: int) -> Flags:
    """By track: whether it stayed where the others mostly did, or for longer than is `steady`."""
    if not (clutter.cell and len(rows["id"])):
        return np.zeros(count, bool)
    origins, gone, first, last = travels(rows, axes, count)
    stayed = (gone <= TRAVEL * clutter.cell) & (last >= first)
    found = stayed & (last - first > (clutter.steady or np.inf))
    for place in clutter.haunted_places(axes):
        found |= stayed & (np.linalg.norm(origins - place, axis=1) < clutter.cell)
    span = min(np.ptp(rows["t"]), 2 * clutter.memory)
    tree = KDTree(np.column_stack([origins / clutter.cell, first / clutter.memory]))
    for k in np.flatnonzero(stayed):
        near = np.array(tree.query_ball_point(tree.data[k], 1.0, p=np.inf))
        others = near[stayed[near] & (near != k)]
        stays = len(others) - 2 * np.sum(gone[near] > TRAVEL * clutter.cell)
        found[k] |= stays > HAUNTED[0] and np.sum((last - first)[others]) > HAUNTED[1] * span
    return found
