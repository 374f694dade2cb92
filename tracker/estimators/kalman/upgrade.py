"""A Kalman tracker's state as format 1 of the snapshot held it, with a filter for each target."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.base import State
from tracker.estimators.kalman.named.filter import STORED, NamedTargetFilter
from tracker.estimators.kalman.state import KalmanFilter
from tracker.estimators.kalman.unnamed.filter import MultiTargetFilter
from tracker.estimators.kalman.unnamed.tracks import TRACK
from tracker.estimators.roster import LONE
from tracker.readings.names import name_rows

FOUNDED = 1000
"""The hits of a belief whose history is not known."""


def upgrade(
    state: State,
    tracks: Callable[[], MultiTargetFilter],
    bank: Callable[[], NamedTargetFilter],
    many: bool,
) -> State:
    """The same in the present format. The filters are asked for only if the state has need."""
    new, owners = {}, []
    for slot in state["targets"]:
        if many and slot[0] is None:
            new["tracks"] = _tracks(tracks(), slot[3])
        else:
            owners.append(slot)
    if owners or state["retired"]["counters"]:
        new["bank"] = _bank(bank(), owners, state["retired"])
    return new


def _nis(kalman: KalmanFilter, states: list[State]) -> Floats:
    total, names = np.zeros_like(kalman.nis), sorted(kalman.context.sensors)
    for saved in states:
        for name, sums in saved["fit"].items():
            total[names.index(name), : len(sums)] += sums
    return total


def _tracks(tracks: MultiTargetFilter, saved: State) -> State:
    ledger = saved["ledger"]
    records = np.zeros(len(ledger["tracks"]), TRACK)
    for name in ledger["tracks"].dtype.names:
        records[name] = ledger["tracks"][name]
    records["existence"] = ledger["existence"]
    return {
        "t": -math.inf if saved["t"] is None else saved["t"],
        "log_likelihood": saved["log_likelihood"],
        "nis": _nis(tracks, [saved]),
        "belief": tracks.belief.from_release(saved["belief"]),
        "tracks": records,
        "counts": ledger["counts"].tolist(),
        "visibility": np.array([1.0, 0.0, 1.0]),
        "attributes": tracks.attributes.blank,
        "rivals": [],
        "crossings": [],
        "birth_map": saved["habits"],
        "detectors": [[*saved["sights"][name], 0.0, 0.0] for name in sorted(saved["sights"])],
    }


def _bank(bank: NamedTargetFilter, slots: list[Any], retired: State) -> State:
    """Named slots become the rows after `LONE`."""
    names = [slot[0] for slot in slots if slot[0] is not None]
    rows, used = {None: LONE} | {name: LONE + 1 + k for k, name in enumerate(names)}, len(names) + 1
    targets, beliefs = np.zeros(used, STORED), np.zeros((used, len(bank.belief.table)))
    targets["column"] = targets["detection"] = -1
    targets["patience"][LONE + 1 :] = bank.roster.idle
    for name, t, number, saved in slots:
        target, columns = targets[rows[name]], bank.belief.from_release(saved["belief"])
        target["t"] = t
        target["id"] = number
        target["detection"], target["coasting"] = saved["latest"]
        if columns.shape[1]:
            beliefs[rows[name]], target["starts"], target["hits"] = columns[:, 0], 1, FOUNDED
    states = [slot[3] for slot in slots]
    outliers = retired["counters"].get("outliers", 0) + sum(saved["counts"][0] for saved in states)
    return {
        "log_likelihood": retired["log_likelihood"] + sum(s["log_likelihood"] for s in states),
        "nis": _nis(bank, states),
        "counts": [
            len(names),
            used,
            -1,
            max((slot[1] for slot in slots), default=0.0),
            outliers,
            0,
        ],
        "targets": targets,
        "names": name_rows(["", *names], 1),
        "beliefs": beliefs,
        "rivals": beliefs[:0],
        "steering": [[name, t, saved["steering"]] for name, t, _, saved in slots],
    }
