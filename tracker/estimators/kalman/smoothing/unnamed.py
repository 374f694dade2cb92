"""Smoothing many targets: decide who made each detection, then smooth each target's own."""

import math

import numpy as np

from tracker.arrays import Columns, Flags, Floats, Indices, Vector
from tracker.estimators.base import Progress
from tracker.estimators.compiled import STATUSES, TENTATIVE
from tracker.estimators.kalman.belief import VARIANCE, copy_track, start
from tracker.estimators.kalman.smoothing.ownership import Owners, Ownership
from tracker.estimators.kalman.smoothing.rts import History, RtsSmoother, finish, record
from tracker.estimators.kalman.smoothing.stitching import stitch
from tracker.estimators.kalman.unnamed.filter import MultiTargetFilter
from tracker.estimators.kalman.unnamed.tracks import Tracks
from tracker.models.sensors.compiled import select
from tracker.models.sensors.scan import Scan
from tracker.models.sensors.scans import Scans, load
from tracker.numerics import routine, subroutine
from tracker.numerics.bundles import Bundle

STRIDE = 4096
"""Scans between reports of progress."""


class _Pass(Bundle):
    """A way through the scans, which a routine leaves off whenever Python has something to do."""

    tracks: Tracks
    scans: Scans
    scan: Scan
    done: int
    first: Indices
    owner: Owners


class _Filtering(_Pass):
    confirmed: Flags


class _Smoothing(_Pass):
    history: History
    ends: Vector
    """By track: the time of its last detection."""
    column: Indices
    """By track: its column of the belief, or −1."""
    asked: Vector
    answered: int
    every_scan: bool
    now: float
    shown: bool


def smooth_unnamed(
    tracks: MultiTargetFilter, scans: Scans, times: Floats | None, progress: Progress
) -> Columns:
    smoother = tracks.settings.smoother
    ownership = _follow(tracks, scans, lambda done: progress(0.2 * done))
    for row in tracks.velocity:  # with hindsight, a start need not be surprised by its speed
        tracks.belief.prior[VARIANCE, row] += tracks.fastest**2
    if smoother.hindsight and all(sensor.locates for sensor in tracks.sensors):
        stitch(tracks, scans, ownership, lambda done: progress(0.2 + 0.6 * done))
    numbers, born, died = ownership.spans()
    order = np.argsort(born, kind="stable")
    order = order[(died - born + 1)[order] >= smoother.min_points]
    ownership.keep(numbers[order])
    starts, ends = ownership.times[born[order]], ownership.times[died[order]]
    alive = np.arange(1, len(starts) + 1) - np.searchsorted(np.sort(ends), starts)
    tracks.belief.count = 0
    tracks.reserve(int(alive.max(initial=1)), 0)

    rts = RtsSmoother(tracks.belief, tracks.settings.columns, len(ends))
    job = _Smoothing(tracks=tracks, scans=scans, scan=scans.roomy_scan(), history=rts.history)
    job.first, job.owner, job.ends = ownership.first, ownership.owner, ends
    job.column, job.now, job.every_scan = np.full(len(ends), -1), -math.inf, times is None
    job.asked = np.array([*(() if times is None else times), math.inf], float)
    while not _smooth(job):
        rts.make_room()
        progress(0.8 + 0.2 * job.done / len(scans))
    rows = rts.rewind()
    missed = rows["detection"] < 0 if times is None else np.zeros(len(rows["t"]), bool)
    statuses = np.array(STATUSES[1:], object)[missed.view(np.int8)]
    return {"t": rows["t"], "id": rows["id"], "status": statuses} | rows


def _follow(tracks: MultiTargetFilter, scans: Scans, progress: Progress) -> Ownership:
    """Run the filter, and keep the tracks that it ever confirmed, from their first detection."""
    first = np.concatenate([[0], np.cumsum(scans.used["rows"])])
    job = _Filtering(tracks=tracks, scans=scans, scan=scans.roomy_scan(), first=first)
    job.owner = np.full(first[-1], -1, np.int32)
    job.confirmed = np.zeros(2 * first[-1] + 1, bool)  # a detection may start a track and a branch
    while not _filter(job):
        tracks.make_room(job.scan)
        progress(job.done / len(scans))
    job.owner[~job.confirmed[job.owner]] = -1
    return Ownership(scans.used["t"].copy(), first, job.owner)


@routine
def _filter(job: _Filtering) -> bool:
    """Returns whether it has finished."""
    tracks, scan, owner = job.tracks, job.scan, job.owner
    for k in range(job.done, min(job.done + STRIDE, job.scans.count)):
        load(job.scans, k, scan)
        if not tracks.fits(scan):
            break
        tracks.step(scan)
        for i in range(tracks.belief.count):
            track = tracks.records[i]
            at = job.first[k] + track["detection"]
            if track["detection"] >= 0 and (track["hits"] > 1 or owner[at] < 0):
                owner[at] = track["serial"]
            if track["status"] != TENTATIVE:
                job.confirmed[track["serial"]] = True
        job.done = k + 1
    return job.done == job.scans.count


@routine
def _smooth(job: _Smoothing) -> bool:
    """Filter again with the association known, and record it. Returns whether it has finished."""
    history, belief = job.history, job.tracks.belief
    while history.used + belief.count <= len(history.steps):
        t = job.scans.heads[job.done]["t"] if job.done < job.scans.count else math.inf
        asked = job.asked[job.answered] < t
        t = job.asked[job.answered] if asked else t
        if t > job.now:
            _end_tracks(job)
            if t == math.inf:
                return True
            for i in range(belief.count):
                belief.transition.dt[i] = t - job.now
            if belief.count:
                record(history, job.now, job.shown)
            job.shown = False
        job.now, job.shown = t, job.shown or asked or job.every_scan
        if asked:
            job.answered += 1
        else:
            _fuse(job)
            job.done += 1
    return False


@subroutine
def _end_tracks(job: _Smoothing) -> None:
    """Finish the tracks that have had their last detection."""
    history, belief, kept = job.history, job.tracks.belief, 0
    for i in range(belief.count):
        track = history.track[i]
        if job.ends[track] <= job.now:
            finish(history, i, job.now, job.shown)
            continue
        if kept < i:
            copy_track(belief, kept, i)
            history.track[kept], history.detection[kept] = track, history.detection[i]
        job.column[track], kept = kept, kept + 1
    belief.count = kept


@subroutine
def _fuse(job: _Smoothing) -> None:
    """Give each detection to its owner, and start one that is new."""
    tracks, scan, history = job.tracks, job.scan, job.history
    load(job.scans, job.done, scan)
    belief, sensor, pairs = tracks.belief, tracks.sensors[scan.sensor], tracks.hypotheses
    count = old = belief.count
    for i in range(old):
        pairs.start[i], pairs.start[i + 1], pairs.weight[i] = i, i + 1, 0.0
    for j in range(scan.rows):
        track = job.owner[job.first[job.done] + j]
        if track >= 0:
            i = job.column[track]
            if i < 0:
                i = job.column[track] = count
                history.track[i], belief.births.detection[i], count = track, j, count + 1
            pairs.column[i], pairs.weight[i], history.detection[i] = j, 1.0, j
    select(sensor, scan)
    belief.expect(sensor, scan)
    belief.update(sensor, scan, pairs)
    if count > old:
        start(belief, sensor, scan, old, count)
    belief.count = count
