"""Smoothing many targets: decide who made each detection, then smooth each target's own."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Columns, Flags, Floats, Indices, Matrix, Vector
from tracker.estimators.base import Progress
from tracker.estimators.kalman.belief import VARIANCE, copy_track, start
from tracker.estimators.kalman.smoothing.ownership import Owners, Ownership
from tracker.estimators.kalman.smoothing.rts import History, RtsSmoother, finish, record
from tracker.estimators.kalman.smoothing.stitching import stitch
from tracker.estimators.kalman.unnamed.attributes import SCORE, add_columns
from tracker.estimators.kalman.unnamed.filter import MultiTargetFilter
from tracker.estimators.kalman.unnamed.returns import to_centroids
from tracker.estimators.kalman.unnamed.tracks import HEIR, Tracks
from tracker.estimators.report import STATUSES, TENTATIVE
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.models.calibration import OFFSET
from tracker.models.sensing.compiled import select
from tracker.readings.scan import Scan
from tracker.readings.scans import Scans, load

STRIDE = 4096
"""Scans between reports of progress."""
VAGUE = 100.0
"""A track that bearings alone started begins with so many times the variance that it had there."""


class _Pass(Bundle):
    """A way through the scans, which a routine leaves off whenever Python has something to do."""

    tracks: Tracks
    scans: Scans
    scan: Scan
    done: int
    first: Indices
    owner: Owners
    leader: Indices
    places: Matrix
    """By detection, with bearings alone: the position of the track that took it, then its
    variance."""


class Filtering(_Pass):
    condenses: bool
    """Whether a scan's rows are not its detections. If so…"""
    condense: Callable[[], int]
    """…this takes the step with `scan`, and returns their number, which is at most twice theirs."""
    existence: Vector
    """By serial: the highest that it had once it was confirmed, or 0."""
    heir: Indices
    """By serial, if the tracker joins names: that of the track that carried it on."""
    surplus: Vector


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
    ownership, places = follow(tracks, scans, lambda done: progress(0.2 * done))
    reconsider(tracks, scans, ownership, progress)
    return smooth_owned(tracks, scans, ownership, places, times, progress)


def reconsider(
    tracks: MultiTargetFilter, scans: Scans, ownership: Ownership, progress: Progress
) -> None:
    """Change the filter's association by what hindsight shows."""
    for row in tracks.velocity:  # with hindsight, a start need not be surprised by its speed
        tracks.belief.prior[VARIANCE, row] += tracks.fastest**2
    hindsight = tracks.settings.smoother.hindsight and not tracks.joins
    # Stitching places each detection by the config's pose, and not by one that is learned.
    hindsight &= not any(error.kind == OFFSET for error in tracks.settings.errors)
    if hindsight and all(sensor.locates for sensor in tracks.sensors):
        stitch(tracks, scans, ownership, lambda done: progress(0.2 + 0.6 * done))


def smooth_owned(
    tracks: MultiTargetFilter,
    scans: Scans,
    ownership: Ownership,
    places: Floats,
    times: Floats | None,
    progress: Progress,
    revise: Callable[[Columns], Flags | bool] = lambda rows: True,
) -> Columns:
    """With the association known. `revise` may change the rows, and says which tracks to keep."""
    numbers, born, died = ownership.spans()
    order = np.argsort(born, kind="stable")
    order = order[(died - born + 1)[order] >= tracks.settings.smoother.min_points]
    ownership.keep(numbers[order])
    starts, ends = ownership.times[born[order]], ownership.times[died[order]]
    alive = np.arange(1, len(starts) + 1) - np.searchsorted(np.sort(ends), starts)
    tracks.belief.count = 0
    tracks.reserve(int(alive.max(initial=1)), 0)

    attributes = tracks.attributes
    attributes.table = np.tile(attributes.blank, (len(ends), 1))
    rts = RtsSmoother(tracks.belief, tracks.settings.columns, len(ends))
    job = _Smoothing(tracks=tracks, scans=scans, scan=scans.roomy_scan(), history=rts.history)
    job.first, job.owner, job.ends = ownership.first, ownership.owner, ends
    job.leader, job.places = ownership.leader, places
    job.column, job.now, job.every_scan = np.full(len(ends), -1), -math.inf, times is None
    job.asked = np.array([*(() if times is None else times), math.inf], float)
    while not _smooth(job):
        rts.make_room()
        progress(0.8 + 0.2 * job.done / len(scans))
    rows = rts.rewind()
    detection, track = rows.pop("detection"), rows["id"] - 1
    rows["existence"] = ownership.existence[track]
    add_columns(attributes, rows, track)
    rows["detection"] = detection
    kept = _well_scored(tracks) & revise(rows)
    names = _names(tracks, scans, ownership) if tracks.joins else np.full(len(kept), "")
    if tracks.joins:
        rows = {"target": names[track]} | rows
    if (clutter := tracks.settings.clutter).cell:
        from tracker.estimators.kalman.smoothing.ghosts import ghosts  # it needs SciPy

        kept &= ~ghosts(rows, tracks.belief.space.axes, clutter, len(kept))
    kept |= names != ""
    if not kept.all():
        rows = {name: column[kept[track]] for name, column in rows.items()}
        rows["id"] = np.cumsum(kept)[rows["id"] - 1]
    missed = rows["detection"] < 0 if times is None else np.zeros(len(rows["t"]), bool)
    statuses = np.array(STATUSES[1:], object)[missed.view(np.int8)]
    return {"t": rows["t"], "id": rows["id"], "status": statuses} | rows


def _names(tracks: MultiTargetFilter, scans: Scans, ownership: Ownership) -> NDArray[Any]:
    """By track: the name that its first sensor gave it most often, or an empty one."""
    votes = Counter[tuple[int, int, str]]()
    precedence = [*tracks.context.sensors]
    for k in np.flatnonzero(scans.used["naming"]).tolist():
        heard, owners = scans[k], ownership.owner[ownership.first[k] : ownership.first[k + 1]]
        each = [heard.target] * len(owners) if isinstance(heard.target, str) else heard.target
        rank = precedence.index(heard.sensor)
        votes.update(
            (track, rank, name) for track, name in zip(owners.tolist(), each or (), strict=True)
        )
    names = np.full(len(ownership.existence) + 1, "", object)
    for track, _, name in sorted(votes, key=lambda vote: (-vote[1], votes[vote])):
        names[track] = name
    return names[:-1]


def _well_scored(tracks: MultiTargetFilter) -> Flags:
    """By track: whether its mean score, over its whole life, is high enough."""
    least = tracks.settings.smoother.min_score
    least = tracks.rules.min_score if least is None else least
    if "score" not in tracks.attributes.columns:
        return np.ones(len(tracks.attributes.table), bool)
    return tracks.attributes.table[:, SCORE] >= least


def follow(
    tracks: MultiTargetFilter, scans: Scans, progress: Progress, job: Filtering | None = None
) -> tuple[Ownership, Floats]:
    """Run the filter, and keep the tracks that it ever confirmed, from their first detection."""
    first = np.concatenate([[0], np.cumsum(scans.used["rows"])])
    job = job or Filtering()
    job.assign(tracks=tracks, scans=scans, scan=scans.roomy_scan(), first=first)
    most = first[-1] * (1 + job.condenses)
    job.owner = np.full(most, -1, np.int32)
    job.leader = np.full(first[-1] * bool(tracks.rules.extent), -1)
    job.places = np.zeros(
        (first[-1] * bool(tracks.rules.detectors), len(tracks.belief.position) + 1)
    )
    job.existence = np.zeros(2 * most + 1)  # a detection may start a track and a branch
    job.heir = np.arange(len(job.existence) * tracks.joins)
    job.surplus = np.zeros(most * tracks.screens)
    while not _filter(job):
        tracks.make_room(job.scan, 1)
        progress(job.done / len(scans))
    owner, heir, surplus = job.owner[: first[-1]], job.heir, job.surplus[: first[-1]]
    while len(heir) and (heir[heir] != heir).any():
        heir = heir[heir]
    if len(heir):
        owner[owner >= 0] = heir[owner[owner >= 0]]
    owner[job.existence[owner] == 0] = -1
    times = scans.used["t"].copy()
    return Ownership(times, first, owner, job.existence, job.leader, surplus), job.places


@routine
def _filter(job: Filtering) -> bool:
    """Returns whether it has finished."""
    tracks, scan, owner, belief = job.tracks, job.scan, job.owner, job.tracks.belief
    for k in range(job.done, min(job.done + STRIDE, job.scans.count)):
        load(job.scans, k, scan)
        if not tracks.fits(scan):
            break
        if job.condenses:
            job.first[k + 1] = job.first[k] + job.condense()
        else:
            tracks.step(scan)
        for i in range(tracks.belief.count):
            track = tracks.records[i]
            at = job.first[k] + track["detection"]
            if track["detection"] >= 0 and (track["hits"] > 1 or owner[at] < 0):
                owner[at] = track["serial"]
                for a in range(len(belief.position) if len(job.places) else 0):
                    row = belief.position[a]
                    job.places[at, a] = belief.mean[row, i]
                    job.places[at, -1] += belief.covariance[row, row, i]
            if tracks.joins and tracks.marks[i, HEIR]:
                job.heir[track["serial"]] = int(tracks.marks[i, HEIR]) - 1
            if track["status"] != TENTATIVE:
                job.existence[track["serial"]] = max(
                    job.existence[track["serial"]], track["existence"]
                )
        for j in range(scan.rows if len(job.leader) else 0):
            job.leader[job.first[k] + j] = tracks.leader[j]
        for j in range(job.first[k + 1] - job.first[k] if tracks.screens else 0):
            job.surplus[job.first[k] + j] = tracks.surplus[j]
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
    if len(job.leader):
        to_centroids(sensor, scan, job.leader[job.first[job.done] :], tracks.holder)
    belief.expect(sensor, scan)
    belief.update(sensor, scan, pairs)
    if count > old:
        start(belief, sensor, scan, old, count)
    for i in range(old, count if len(job.places) else old):
        place = job.places[job.first[job.done] + belief.births.detection[i]]
        for a in range(len(belief.position)):
            row = belief.position[a]
            belief.mean[row, i], belief.covariance[row, row, i] = place[a], VAGUE * place[-1]
        belief.adopt(i, i + 1)
    belief.count = count
    for i in range(count if len(tracks.attributes.blank) else 0):
        if pairs.weight[i]:
            tracks.fuse_attributes(scan, pairs.column[i], i, history.track[i])
