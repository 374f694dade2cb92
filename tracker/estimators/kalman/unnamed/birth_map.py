"""The birth map: learning where targets come and go.

Doors and the edges of a scene are where tracks start and end. Counting that as it happens lets a
track near an entrance be confirmed sooner, and one that is missed near an exit be dropped sooner.
The world is cut into square zones, which are hashed into a table of fixed size.
"""

import math

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.base import State
from tracker.estimators.kalman.belief import in_plane, start
from tracker.estimators.kalman.unnamed.tracks import Tracks
from tracker.jit import routine, subroutine
from tracker.readings.scan import Scan

SLOTS = 4096
SOLID = 4
"""A track with this many detections is taken to have been a target."""
PRIOR = 0.5
"""The settings count as much as this many starts or exits seen in a zone."""
MEMORY = 200.0
"""A zone's counts are halved when one passes this, so that the map follows a change."""

# The table's columns. Targets leave in a direction, so each zone has four slots for exits.
STARTS, EXPECTED, EXITS, SECONDS = range(4)


def new_table(wanted: bool) -> Floats:
    return np.zeros((SLOTS * wanted, 4))


def snapshot(table: Floats) -> State:
    """Only the entries in use, which are few."""
    if not len(table):
        return {}
    used = np.flatnonzero(table != 0)
    return {"used": used, "counts": table.flat[used]}


def restore(table: Floats, state: State) -> None:
    if state:
        table[:] = 0.0
        table.flat[state["used"]] = state["counts"]


@subroutine
def _slot(place: tuple[float, float], direction: int, zone: float) -> int:
    column, row = math.floor(place[0] / zone), math.floor(place[1] / zone)
    return (4 * (column + 39 * row) + direction) % SLOTS


@subroutine
def _fade(table: Floats, slot: int, count: int, exposure: int, scale: float) -> None:
    if max(table[slot, count], table[slot, exposure] / scale) > MEMORY:
        table[slot, count] /= 2
        table[slot, exposure] /= 2


@routine
def expect_births(tracks: Tracks, scan: Scan) -> None:
    """Scale each detection's `novelty` by how often those before it in its zone were real."""
    table, belief, pairs = tracks.birth_map, tracks.belief, tracks.hypotheses
    for j in range(scan.rows):
        belief.births.detection[belief.count + j] = j
    start(belief, tracks.sensors[scan.sensor], scan, belief.count, belief.count + scan.rows)
    for j in range(scan.rows):
        i, novelty = belief.count + j, pairs.novelty[j]
        slot = _slot(in_plane(belief, i), 0, tracks.rules.zone)
        factor = (table[slot, STARTS] + PRIOR) / (table[slot, EXPECTED] + PRIOR)
        table[slot, EXPECTED] += pairs.unassigned[j] * novelty
        pairs.novelty[j] = min(novelty * factor, max(novelty, 0.9))
        _fade(table, slot, STARTS, EXPECTED, 1.0)


@routine
def learn_births(tracks: Tracks, scan: Scan) -> None:
    """Note the tracks that the scan detected, and set how long each is now expected to stay.

    Every solid track counts as an exit from where it was last detected, until it is detected again.
    """
    table, mean, t = tracks.birth_map, tracks.belief.mean, scan.t
    zone, lifetime, velocity = tracks.rules.zone, tracks.rules.lifetime, tracks.velocity
    for i in range(tracks.belief.count):
        track = tracks.records[i]
        if track["last_t"] != t or track["last_sensor"] != scan.sensor:
            continue
        if track["hits"] == 1:
            track["entrance"] = _slot(in_plane(tracks.belief, i), 0, zone)
        if track["hits"] < SOLID:
            continue
        if track["exit"] < 0:
            table[track["entrance"], STARTS] += 1
        else:
            table[track["exit"], EXITS] = max(table[track["exit"], EXITS] - 1, 0.0)
            table[track["exit"], SECONDS] += t - track["exit_t"]
        vx = mean[velocity[0], i] if len(velocity) else 0.0
        vy = mean[velocity[1], i] if len(velocity) > 1 else 0.0
        slot = _slot(in_plane(tracks.belief, i), 2 * (vx > vy) + (vx > -vy), zone)
        _fade(table, slot, EXITS, SECONDS, lifetime)
        # A zone is crossed in seconds, so a prior of whole lifetimes would never be outweighed.
        seconds = table[slot, SECONDS] + min(PRIOR * lifetime, 1.0)
        track["lifetime"] = seconds / (table[slot, EXITS] + min(PRIOR, 1 / lifetime))
        track["exit"], track["exit_t"] = slot, t
        table[slot, EXITS] += 1
