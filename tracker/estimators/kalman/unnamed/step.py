"""One step of the multi-target tracker."""

from tracker.estimators.kalman.state import note_nis
from tracker.estimators.kalman.unnamed.detection import weigh
from tracker.estimators.kalman.unnamed.gating import gate
from tracker.estimators.kalman.unnamed.management import age, confirm, delete, initiate, keep_pace
from tracker.estimators.kalman.unnamed.tracks import Tracks
from tracker.jit import routine, subroutine
from tracker.readings.scan import Scan

TRUSTED = 0.9
"""Only tracks at least this likely to exist count in the NIS."""


@routine
def step(tracks: Tracks, scan: Scan) -> None:
    if tracks.joins and scan.naming:
        tracks.step_named(scan)
        return
    predict(tracks, scan)
    gate(tracks, scan)
    if tracks.screens:
        tracks.screen(scan)
    weigh(tracks, scan)
    if tracks.attributes.classes.size:
        tracks.weigh_classes(scan)
    tracks.associate(scan)
    update(tracks, scan)
    confirm(tracks, scan)
    if tracks.screens:
        tracks.learn_clutter(scan)
    if tracks.joins:
        tracks.vouch(scan)
    delete(tracks, scan)
    initiate(tracks, scan)
    if len(tracks.rivals):
        tracks.challenge(scan)


@subroutine
def predict(tracks: Tracks, scan: Scan) -> None:
    keep_pace(tracks, scan)
    advance(tracks, scan.t)
    if tracks.joins:
        tracks.vouch(scan)


@subroutine
def advance(tracks: Tracks, t: float) -> None:
    belief, dt = tracks.belief, t - tracks.t
    tracks.t, tracks.heard = t, True
    if dt > 0 and belief.count:
        for i in range(belief.count):
            belief.transition.dt[i] = dt
        belief.predict()
        age(tracks, dt)


@subroutine
def update(tracks: Tracks, scan: Scan) -> None:
    pairs = tracks.hypotheses
    for i in range(pairs.rows):
        if pairs.chosen[i] >= 0 and tracks.records[i]["existence"] >= TRUSTED:
            note_nis(tracks, scan, i, pairs.column[pairs.chosen[i]])
    if tracks.rules.extent:
        tracks.update_with_returns(scan)
    else:
        tracks.belief.update(tracks.sensors[scan.sensor], scan, pairs)
    for i in range(tracks.belief.count if len(tracks.attributes.blank) else 0):
        if pairs.chosen[i] >= 0:
            tracks.fuse_attributes(scan, pairs.column[pairs.chosen[i]], i, i)
