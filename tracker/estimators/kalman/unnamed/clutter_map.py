"""The clutter map: learning where false detections gather, such as on a shore or a wall's ghosts.

The world is cut into cells, which are hashed into a table of fixed size. A track has *travelled*
once it has been two cells from its start, and then neither it nor its detections count below.

- Each sensor counts its detections in each cell. Of a count n, where even clutter would have given
  μ, the excess n − μ − 2√μ − 1 over the number of sweeps is a further intensity of clutter there
  (the spatial map of Mušicki, Suvorova, Morelande and Moran, 2005).
- Ghosts may be as sharp as targets, and form good tracks whatever that intensity. So each cell also
  counts the tracks that began in it and ended without having travelled, and those that did travel.
  Where most have stayed, and for long, a new track is hidden until it travels.

All counts fade with `clutter.memory`.
"""

import math

import numpy as np

from tracker.estimators.base import State
from tracker.estimators.kalman.belief import in_plane, start
from tracker.estimators.kalman.clutter_settings import Clutter
from tracker.estimators.kalman.unnamed.masks import hides_detection
from tracker.estimators.kalman.unnamed.tracks import CELL, GHOST, ClutterMap, Tracks
from tracker.estimators.kalman.unnamed.volume import view_volume
from tracker.estimators.report import TENTATIVE
from tracker.jit import routine, subroutine
from tracker.jit.native import mixed
from tracker.readings.scan import Scan

SLOTS = 16384
TRAVEL = 2.0
"""Cells."""
HAUNTED = 1.5, 0.1
"""What the tracks that stayed in a cell must exceed: their number, less twice that of those which
travelled from it; and their detections for each sweep."""
PLACED, TRAVELLED, ORIGIN = range(GHOST + 1, GHOST + 4)
"""The further `marks` of a track. The last is the first of three."""
MARKS = ORIGIN + 3
SWEEPS, EXCESS, TIME = range(3)
"""The columns of a sensor's totals."""
TRACKS = -1
"""In place of a sensor, for the cells that count tracks."""


def new_map(clutter: Clutter, sensors: int, axes: tuple[str, ...]) -> ClutterMap:
    found = ClutterMap(cell=clutter.cell or 0.0, totals=np.zeros((sensors, 3)))
    found.memory, found.steady = clutter.memory, clutter.steady or math.inf
    found.haunts = clutter.haunted_places(axes)
    found.cells = np.zeros(SLOTS * bool(clutter.cell), CELL)
    return found


def snapshot(chart: ClutterMap, sensors: list[str]) -> State:
    """Only the cells in use."""
    used = np.flatnonzero(chart.cells["key"])
    counts = {"used": used, "cells": chart.cells[used], "totals": chart.totals.copy()}
    return counts | {"layout": [chart.cell, *sensors]}


def restore(chart: ClutterMap, sensors: list[str], state: State | None) -> None:
    """It starts afresh with other cells or sensors."""
    chart.cells[:], chart.totals[:] = 0, 0.0
    if state and [*state["layout"]] == [chart.cell, *sensors]:
        chart.cells[state["used"]], chart.totals[:] = state["cells"], state["totals"]


@subroutine
def _key(tracks: Tracks, sensor: int, place: tuple[float, float, float], corner: int) -> int:
    """Of the cell at a place or, from a corner of 1 on, of one of those nearest to it."""
    key = sensor + 2
    for a in range(len(tracks.belief.position)):
        shift = (corner - 1 >> a & 1) - 0.5 if corner else 0.0
        key = mixed(key, math.floor(place[a] / tracks.clutter_map.cell + shift))
    return key | 1 << 62


@subroutine
def _place(tracks: Tracks, i: int) -> tuple[float, float, float]:
    x, rows = tracks.belief.mean, tracks.belief.position
    return x[rows[0], i], x[rows[min(len(rows), 2) - 1], i], x[rows[len(rows) - 1], i]


@subroutine
def _origin(tracks: Tracks, i: int) -> tuple[float, float, float]:
    return tracks.marks[i, ORIGIN], tracks.marks[i, ORIGIN + 1], tracks.marks[i, ORIGIN + 2]


@routine
def _slot(chart: ClutterMap, key: int, t: float, claim: int) -> int:
    """That of a key, with its counts faded to this time, or −1. A key may `claim` a slot from
    another that has next to nothing."""
    slot = key & SLOTS - 1
    cell = chart.cells[slot]
    kept = math.exp(-abs(t - cell["t"]) / chart.memory)
    if cell["key"] != key:
        if not claim or kept * cell["count"] > 1 or kept * cell["excess"] > 0.1:
            return -1
        cell["key"], kept = key, 0.0
    cell["t"], cell["count"], cell["excess"] = t, kept * cell["count"], kept * cell["excess"]
    cell["stays"] *= kept
    return slot


@routine
def screen(tracks: Tracks, scan: Scan) -> None:
    """Find each detection's `surplus`, and take the masked ones out of their pairs."""
    belief, chart, pairs = tracks.belief, tracks.clutter_map, tracks.hypotheses
    sensor, totals, first = tracks.sensors[scan.sensor], chart.totals[scan.sensor], belief.count
    for j in range(scan.rows):
        belief.births.detection[first + j] = j
    if sensor.locates:
        start(belief, sensor, scan, first, first + scan.rows)
    kept = math.exp(-abs(scan.t - totals[TIME]) / chart.memory)
    totals[SWEEPS], totals[EXCESS] = kept * totals[SWEEPS], kept * totals[EXCESS]
    totals[TIME], sweeps = scan.t, max(totals[SWEEPS], 1.0)
    tracks.log_likelihood -= totals[EXCESS] / sweeps
    size = chart.cell ** min(len(belief.position), sensor.size)
    for j in range(scan.rows):
        x, y = in_plane(belief, first + j)
        tracks.surplus[j] = math.inf if hides_detection(tracks, scan, j, x, y) else 0.0
        chart.keys[j] = 0
        if chart.cell and sensor.locates and not tracks.surplus[j]:
            chart.keys[j] = _key(tracks, scan.sensor, _place(tracks, first + j), 0)
            share = size / view_volume(tracks, scan, j, first + j)
            chart.even[j] = tracks.detectors[scan.sensor].clutter * share
            slot = _slot(chart, chart.keys[j], scan.t, 0)
            if slot >= 0:
                tracks.surplus[j] = chart.cells[slot]["excess"] / sweeps / chart.even[j]
    e = 0
    for i in range(pairs.rows):
        begin, pairs.start[i] = pairs.start[i], e
        for old in range(begin, pairs.start[i + 1]):
            pairs.column[e] = pairs.column[old]
            e += tracks.surplus[pairs.column[old]] < math.inf
    pairs.start[pairs.rows] = e


@routine
def learn(tracks: Tracks, scan: Scan) -> None:
    """After association: mark the tracks, and count the detections of those that have not
    travelled, or of none."""
    chart, totals = tracks.clutter_map, tracks.clutter_map.totals[scan.sensor]
    pairs = tracks.hypotheses
    for j in range(scan.rows):
        pairs.unassigned[j] *= tracks.surplus[j] < math.inf
    for i in range(tracks.belief.count if chart.cell else 0):
        if pairs.chosen[i] >= 0 and tracks.records[i]["existence"]:
            _mark(tracks, i)
            chart.keys[pairs.column[pairs.chosen[i]]] *= not tracks.marks[i, TRAVELLED]
    totals[SWEEPS] += 1
    for j in range(scan.rows):
        slot = _slot(chart, chart.keys[j], scan.t, 1) if chart.keys[j] else -1
        if slot >= 0:
            cell, even = chart.cells[slot], chart.even[j] * totals[SWEEPS]
            cell["count"] += 1
            excess = max(cell["count"] - even - 2 * math.sqrt(even) - 1, 0.0)
            totals[EXCESS], cell["excess"] = totals[EXCESS] + excess - cell["excess"], excess


@routine
def _mark(tracks: Tracks, i: int) -> None:
    chart, marks, track = tracks.clutter_map, tracks.marks[i], tracks.records[i]
    place, gone = _place(tracks, i), 0.0
    if not marks[PLACED]:
        marks[PLACED] = 1.0
        marks[ORIGIN], marks[ORIGIN + 1], marks[ORIGIN + 2] = place
    for a in range(len(tracks.belief.position)):
        gone += (place[a] - marks[ORIGIN + a]) ** 2
    if marks[TRAVELLED]:
        return
    if gone > (TRAVEL * chart.cell) ** 2 and track["status"] != TENTATIVE:
        marks[TRAVELLED], marks[GHOST] = 1.0, 0.0
        _count_track(tracks, i, 1)
        return
    slot = _slot(chart, _key(tracks, TRACKS, _origin(tracks, i), 0), tracks.t, 0)
    cell, sweeps = chart.cells[max(slot, 0)], chart.totals[track["last_sensor"], SWEEPS]
    haunted = slot >= 0 and cell["stays"] > HAUNTED[0] and cell["count"] > HAUNTED[1] * sweeps
    for k in range(len(chart.haunts)):
        apart = 0.0
        for a in range(chart.haunts.shape[1]):
            apart += (chart.haunts[k, a] - marks[ORIGIN + a]) ** 2
        haunted |= apart < chart.cell**2
    marks[GHOST] = haunted or tracks.t - track["first_t"] > chart.steady


@routine
def bury(tracks: Tracks, i: int) -> None:
    """Count a track that is ending, unless another carries it on."""
    track, marks = tracks.records[i], tracks.marks[i]
    if marks[PLACED] and not marks[TRAVELLED] and track["status"] != TENTATIVE:
        _count_track(tracks, i, 0)


@routine
def _count_track(tracks: Tracks, i: int, travelled: int) -> None:
    """In the cells about its start."""
    for corner in range(1, 1 + (1 << len(tracks.belief.position))):
        key = _key(tracks, TRACKS, _origin(tracks, i), corner)
        slot = _slot(tracks.clutter_map, key, tracks.t, 1)
        if slot >= 0:
            cell = tracks.clutter_map.cells[slot]
            cell["count"] += (1 - travelled) * tracks.records[i]["hits"]
            cell["stays"] += 1 - 3 * travelled
