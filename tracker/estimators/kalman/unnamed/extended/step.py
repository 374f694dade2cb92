"""One step with extended targets: a sweep's returns become one detection for each target, and the
tracker takes those as it takes any others."""

import math

from tracker.estimators.kalman.unnamed import step as plain
from tracker.estimators.kalman.unnamed.extended.centroids import condense
from tracker.estimators.kalman.unnamed.extended.clouds import (
    FIRST_ROW,
    PROVEN,
    SWEEPS,
    TAKEN,
    UNPROVEN,
    ExtendedTracks,
    fewest_returns,
)
from tracker.estimators.kalman.unnamed.extended.merging import merge, split
from tracker.estimators.kalman.unnamed.extended.seeding import seed
from tracker.estimators.kalman.unnamed.extended.sharing import foresee, link, locate, share
from tracker.estimators.kalman.unnamed.management import stretch_life
from tracker.jit import routine, subroutine
from tracker.readings.scan import Scan


@routine
def step(tracks: ExtendedTracks, scan: Scan) -> None:
    if tracks.clouds.returns[scan.sensor]:
        step_with_cloud(tracks, scan)
        _refer_to_returns(tracks, scan)
    else:
        plain.step(tracks, scan)


@routine
def step_with_cloud(tracks: ExtendedTracks, scan: Scan) -> None:
    """The tracks are left referring to rows of `centroids`."""
    clouds, kept = tracks.clouds, tracks.attributes.table[:, tracks.attributes.end :]
    dt = min(scan.t - _last_sweep(tracks), clouds.memory / 2)
    stretch_life(tracks)  # no snapshot holds what this sets
    plain.advance(tracks, scan.t)
    locate(tracks, scan)
    foresee(tracks, scan)
    link(clouds)
    if merge(tracks, dt):
        foresee(tracks, scan)
        link(clouds)
    if seed(tracks, scan):
        link(clouds)
    share(tracks, scan)
    if split(tracks, scan, dt):
        link(clouds)
        share(tracks, scan)
    condense(tracks, scan)
    for i in range(tracks.belief.count):
        kept[i, TAKEN] = 0.0
    plain.step(tracks, clouds.centroids)
    for i in range(tracks.belief.count):
        if tracks.records[i]["misses"] and tracks.records[i]["last_t"] < scan.t and kept[i, SWEEPS]:
            kept[i, PROVEN] -= kept[i, PROVEN] / (kept[i, SWEEPS] + UNPROVEN + 1)


@subroutine
def _last_sweep(tracks: ExtendedTracks) -> float:
    """The time of the last of any sensor that gives many returns."""
    t = -math.inf
    for rank in range(len(tracks.detectors)):
        t = max(t, tracks.detectors[rank].t) if tracks.clouds.returns[rank] else t
    return t


@subroutine
def _refer_to_returns(tracks: ExtendedTracks, scan: Scan) -> None:
    """Give each track that took a centroid a row of the message in its place."""
    rows = tracks.clouds.centroids.values[tracks.clouds.first_added + FIRST_ROW]
    for i in range(tracks.belief.count):
        track = tracks.records[i]
        if tracks.attributes.table[i, tracks.attributes.end + TAKEN]:
            track["last_row"] = int(rows[track["last_row"]])
            track["first_row"] = track["last_row"] if track["hits"] == 1 else track["first_row"]
            track["detection"] = track["last_row"] if scan.fresh else track["detection"]


@routine
def most_groups(tracks: ExtendedTracks, scan: Scan) -> int:
    """Each track may split in two, and a new group takes at least the fewest returns."""
    clouds = tracks.clouds
    fewest = max(fewest_returns(clouds, scan), 1.0)
    return 2 * tracks.belief.count + int(scan.rows / fewest)


@routine
def fits(tracks: ExtendedTracks, scan: Scan) -> bool:
    groups, room = most_groups(tracks, scan), len(tracks.records) - tracks.belief.count
    held = min(len(tracks.evidence), len(tracks.clouds.records))
    return 2 * groups <= room and groups <= held and scan.rows <= len(tracks.clouds.points)
