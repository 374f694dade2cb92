"""A Kalman tracker's snapshot for other settings and sensors, but the same states."""

import math

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.base import State
from tracker.estimators.kalman.state import KalmanFilter
from tracker.estimators.kalman.unnamed import birth_map, crossing
from tracker.estimators.kalman.unnamed.attributes import CLASS
from tracker.estimators.kalman.unnamed.filter import MultiTargetFilter
from tracker.estimators.kalman.unnamed.tracks import IN_VIEW, VISIBLE


def retuned_bank(state: State, old: KalmanFilter, new: KalmanFilter) -> State:
    return state | {"nis": _nis(state, old, new)}


def retuned_tracks(state: State, old: MultiTargetFilter, new: MultiTargetFilter) -> State:
    """What is kept by sensor follows its name. A new sensor has seen and missed nothing."""
    before, after = sorted(old.context.sensors), sorted(new.context.sensors)
    records, same_zones = state["tracks"].copy(), old.rules.zone == new.rules.zone
    ranks = np.array([after.index(n) if n in after else -1 - k for k, n in enumerate(before)])
    for key in ("first_sensor", "last_sensor"):
        records[key] = np.where(records[key] < 0, records[key], ranks[np.maximum(records[key], 0)])
    if not (same_zones and new.rules.zone):
        records["lifetime"], records["entrance"], records["exit"] = new.rules.lifetime, 0, -1

    visibility = np.zeros((len(records), *new.visibility.shape[1:]))
    visibility[..., [VISIBLE, IN_VIEW]], width = (
        1.0,
        min(visibility.shape[2], old.visibility.shape[2]),
    )
    detectors = [[-math.inf, 0.0, 0.0, 0.0] for _ in after]
    pools = [*new.no_rivals]
    for was, rank in enumerate(ranks.tolist()):
        if rank >= 0:
            visibility[:, rank, :width] = state["visibility"][:, was, :width]
            detectors[rank] = state["detectors"][was]
            if pools and state["rivals"]:
                pools[rank] = state["rivals"][was]

    same_rays = before == after and len(old.crossings.detectors) == len(new.crossings.detectors)
    no_rays = crossing.snapshot(crossing.new_crossings(len(new.crossings.detectors)))
    no_births = birth_map.snapshot(birth_map.new_table(bool(new.rules.zone)))
    if old.settings.clutter.cell != new.settings.clutter.cell:
        state = {key: part for key, part in state.items() if key != "marks"}
    return state | {
        "nis": _nis(state, old, new),
        "tracks": records,
        "visibility": visibility,
        "attributes": _attributes(state["attributes"], old, new),
        "rivals": pools,
        "crossings": state["crossings"] if same_rays else no_rays,
        "birth_map": state["birth_map"] if same_zones else no_births,
        "detectors": detectors,
    }


def _nis(state: State, old: KalmanFilter, new: KalmanFilter) -> Floats:
    """It judges a sensor's noise, so it starts afresh for a sensor whose settings have changed."""
    found, before = np.zeros_like(new.nis), sorted(old.context.sensors)
    for rank, (name, sensor) in enumerate(sorted(new.context.sensors.items())):
        if name in before and sensor.model_dump() == old.context.sensors[name].model_dump():
            columns = min(found.shape[1], state["nis"].shape[1])
            found[rank, :columns] = state["nis"][before.index(name), :columns]
    return found


def _attributes(table: Floats, old: MultiTargetFilter, new: MultiTargetFilter) -> Floats:
    """Classes start afresh if their names have changed."""
    found = np.tile(new.attributes.blank, (len(table), 1))
    alike = table.shape[1] if old.attributes.names == new.attributes.names else CLASS
    kept = min(alike, table.shape[1], found.shape[1])
    found[:, :kept] = table[:, :kept]
    return found
