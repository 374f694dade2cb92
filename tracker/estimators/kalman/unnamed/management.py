"""Track management: whether each track's target exists, its status, and its id."""

import math

from tracker.estimators.kalman.belief import DIVERGED, start
from tracker.estimators.kalman.ekf import mahalanobis
from tracker.estimators.kalman.unnamed import visibility
from tracker.estimators.kalman.unnamed.attributes import SCORE
from tracker.estimators.kalman.unnamed.tracks import GHOST, VOUCHED, Tracks, copy_record
from tracker.estimators.report import COASTING, CONFIRMED, DETECTION, ID, STATUS, TENTATIVE
from tracker.jit import routine, subroutine
from tracker.jit.lanes import groups, lanes, magnitude
from tracker.readings.scan import Scan

FAINTEST = 1e-30
"""An existence of 0 marks a track that is to end."""
NEAR = 4.0
"""Standard deviations within which a hidden track is recognised."""


@subroutine
def keep_pace(tracks: Tracks, scan: Scan) -> None:
    """The defaults of `life` suit a scan a second or more. Stretch them for a slower sensor."""
    detector = tracks.detectors[scan.sensor]
    if scan.t > detector.t > -math.inf:  # one long silence is no pace
        interval = scan.t - detector.t
        detector.pace, detector.interval = min(interval, detector.interval), interval
    stretch_life(tracks)


@subroutine
def stretch_life(tracks: Tracks) -> None:
    rules, pace = tracks.rules, 0.0
    for other in tracks.detectors:
        pace = max(pace, other.pace)
    rules.stretch = max(pace, 1.0) if rules.stretches else 1.0
    rules.coast = rules.stated_coast * rules.stretch + (rules.stretch > 1) * pace / 2


@subroutine
def age(tracks: Tracks, dt: float) -> None:
    """Allow for targets having left in the last `dt` seconds."""
    rules, lifetime, survival = tracks.rules, 0.0, 1.0
    for i in range(tracks.belief.count):
        track = tracks.records[i]
        if track["lifetime"] != lifetime and rules.misses < 0:
            lifetime = track["lifetime"]
            survival = max(math.exp(-dt / (lifetime * rules.stretch)), 1e-9)
        track["existence"] *= survival if tracks.t - track["last_t"] <= rules.coast + 1e-9 else 0.0


@subroutine
def least_existence(tracks: Tracks, scan: Scan) -> float:
    detector = tracks.detectors[scan.sensor]
    return tracks.rules.end * detector.births / (detector.births + detector.clutter)


@routine
def confirm(tracks: Tracks, scan: Scan) -> None:
    """Judge each track by what the scan said of it: its existence, visibility and status."""
    rules, pairs, holder = tracks.rules, tracks.hypotheses, tracks.holder
    looked, newcomers = tracks.detectors[scan.sensor].looked, False
    for j in range(scan.rows):
        holder[j] = -1
    for i in range(tracks.belief.count):
        track = tracks.records[i]
        r, row = track["existence"], pairs.column[pairs.chosen[i]] if pairs.chosen[i] >= 0 else -1
        if r == 0:  # it coasted for too long
            if row >= 0:
                pairs.unassigned[row] = 1.0
            continue
        if rules.misses < 0:
            if_missed = pairs.existence_if_missed[i] if looked else r
            r = max(pairs.detected[i] + (1 - pairs.detected[i]) * if_missed, FAINTEST)
            track["existence"] = r
            if looked or row >= 0:
                visibility.update(tracks, i, scan.sensor, min(pairs.detected[i] / r, 1.0))
        if row >= 0:
            track["hits"], track["misses"] = track["hits"] + 1, 0
            track["last_t"], track["last_sensor"], track["last_row"] = scan.t, scan.sensor, row
            if track["status"] != TENTATIVE:
                track["status"] = CONFIRMED
            elif track["hits"] >= rules.hits and r >= rules.confirm:
                track["status"], holder[row], newcomers = CONFIRMED, i, True
        elif looked:
            in_view = pairs.in_view[i] > 0.5
            track["misses"] += in_view
            if track["status"] == CONFIRMED and track["last_t"] < scan.t:
                missed = in_view or track["last_sensor"] == scan.sensor
                track["status"] = COASTING if missed else CONFIRMED
        if scan.fresh:
            track["detection"] = row
    if newcomers and rules.onset:
        _recognise(tracks, scan)


@routine
def _recognise(tracks: Tracks, scan: Scan) -> None:
    """A newly confirmed track, which `holder` names, may be a hidden one that has come out again.

    If it is where that one should be, and began after that was last seen, it takes over its id.
    """
    pairs, records, holder = tracks.hypotheses, tracks.records, tracks.holder
    best, forebear = pairs.price, pairs.links[0]
    for j in range(scan.rows):
        best[j], forebear[j] = 0.0, -1
    for i in range(pairs.rows):
        old, heir = records[i], -1
        for e in range(pairs.start[i], pairs.start[i + 1] if old["status"] == COASTING else 0):
            j = pairs.column[e]
            later = holder[j] >= 0 and _follows_on(tracks, holder[j], i)
            if later and pairs.odds[e] > best[j]:
                near = mahalanobis(tracks.belief, tracks.sensors[scan.sensor], scan, i, j) < NEAR**2
                heir = e if near and (heir < 0 or pairs.odds[e] > pairs.odds[heir]) else heir
        if heir >= 0:
            best[pairs.column[heir]], forebear[pairs.column[heir]] = pairs.odds[heir], i
    for j in range(scan.rows):
        if forebear[j] >= 0:
            succeed(tracks, holder[j], forebear[j])


@subroutine
def _follows_on(tracks: Tracks, heir: int, forebear: int) -> bool:
    """Whether a track began after another's last detection, or at it: a doubtful track leaves its
    detection free to start another."""
    new, old = tracks.records[heir], tracks.records[forebear]
    same = new["first_sensor"] == old["last_sensor"] and new["first_row"] == old["last_row"]
    return new["first_t"] > old["last_t"] or (same and new["first_t"] == old["last_t"])


@routine
def succeed(tracks: Tracks, heir: int, forebear: int) -> None:
    """End a track, and give another its id, with the first detection by which a rerun knows it."""
    new, old = tracks.records[heir], tracks.records[forebear]
    new["id"], new["first_t"] = old["id"] if old["id"] else new["id"], old["first_t"]
    new["first_sensor"], new["first_row"] = old["first_sensor"], old["first_row"]
    old["id"], old["existence"], old["first_row"] = 0, 0.0, -1
    for k in range(tracks.marks.shape[1]):
        tracks.marks[heir, k], tracks.marks[forebear, k] = tracks.marks[forebear, k], 0.0
    if tracks.joins:
        tracks.inherit_names(heir, forebear)


@routine
def delete(tracks: Tracks, scan: Scan) -> None:
    """End the tracks that are gone. One that may be hidden stays until it has coasted too long."""
    rules, records, source = tracks.rules, tracks.records, tracks.source
    least, kept, unmoved, sizes = least_existence(tracks, scan), 0, 0, tracks.scratch[0]
    x, p = lanes(tracks.belief.mean), lanes(tracks.belief.covariance)
    for i in range(groups(tracks.belief.count)):  # as `has_diverged`, for all at once
        total = magnitude(x[0, i]) + magnitude(p[0, 0, i])
        for a in range(1, len(x)):
            total += magnitude(x[a, i]) + magnitude(p[a, a, i])
        lanes(sizes)[i] = total
    for i in range(tracks.belief.count):
        track = records[i]
        if not sizes[i] < DIVERGED:
            track["existence"], tracks.diverged = 0.0, tracks.diverged + 1
        lives = track["existence"] >= least or (rules.onset > 0 and track["status"] != TENTATIVE)
        if track["existence"] and (track["misses"] <= rules.misses if rules.misses >= 0 else lives):
            if kept < i:
                copy_record(tracks, kept, i)
            source[kept], kept, unmoved = i, kept + 1, unmoved + (kept == i)
        elif tracks.screens:
            tracks.bury(i)
    table, tracks.belief.count = tracks.belief.table, kept
    for row in range(len(table)):
        for i in range(unmoved, kept):
            table[row, i] = table[row, source[i]]


@subroutine
def add_track(tracks: Tracks, scan: Scan, j: int, r: float) -> None:
    """Open the record of a track at detection j, with the existence r, if there may be one more."""
    belief, rules, attributes = tracks.belief, tracks.rules, tracks.attributes
    if belief.count >= rules.most:
        tracks.turned_away += 1
        return
    for k in range(len(attributes.blank)):
        attributes.table[belief.count, k] = attributes.blank[k]
    for k in range(tracks.marks.shape[1]):
        tracks.marks[belief.count, k] = 0.0
    if tracks.joins:
        tracks.forget_names(belief.count)
    track = tracks.records[belief.count]
    track["status"] = CONFIRMED if rules.hits <= 1 and r >= rules.confirm else TENTATIVE
    track["id"], track["existence"], track["serial"] = 0, r, tracks.started
    track["hits"], track["misses"], track["detection"] = 1, 0, j if scan.fresh else -1
    track["lifetime"], track["entrance"], track["exit"] = rules.lifetime, 0, -1
    track["first_t"] = track["last_t"] = track["exit_t"] = scan.t
    track["first_sensor"] = track["last_sensor"] = scan.sensor
    track["first_row"] = track["last_row"] = belief.births.detection[belief.count] = j
    visibility.begin(tracks, belief.count, scan.sensor)
    tracks.started += 1
    belief.count += 1


@routine
def initiate(tracks: Tracks, scan: Scan) -> None:
    """Start a track at each detection that is left over."""
    belief = tracks.belief
    rules = tracks.rules
    pairs = tracks.hypotheses
    sensor = tracks.sensors[scan.sensor]
    first, least = belief.count, least_existence(tracks, scan)
    if rules.zone and sensor.locates:
        tracks.expect_births(scan)
    for j in range(scan.rows if sensor.locates else 0):
        r = pairs.unassigned[j] * (1.0 if rules.misses >= 0 else pairs.novelty[j])
        if r >= least:
            add_track(tracks, scan, j, r)
    if belief.count > first:
        start(belief, sensor, scan, first, belief.count)
    if rules.detectors:
        tracks.cross(scan)
    for i in range(first, belief.count if len(tracks.attributes.blank) else first):
        tracks.fuse_attributes(scan, belief.births.detection[i], i, i)
    if rules.zone:
        tracks.learn_births(scan)


@routine
def estimate(tracks: Tracks, scan: Scan) -> None:
    """Report the tracks that are fit to publish. A track gets its id when it first is."""
    report, rules, numbering, shown = tracks.report, tracks.rules, tracks.numbering, 0
    integers = report.integers
    reals = report.reals
    source = tracks.source
    table = tracks.belief.table
    for i in range(tracks.belief.count):
        track = tracks.records[i]
        status = track["status"] if track["existence"] >= rules.hide else TENTATIVE
        if rules.min_score > -math.inf and tracks.attributes.table[i, SCORE] < rules.min_score:
            status = TENTATIVE
        if rules.weakest and tracks.attributes.table[i, rules.strength] < rules.weakest:
            status = TENTATIVE
        if tracks.screens and tracks.marks[i, GHOST]:
            status = TENTATIVE
        if tracks.joins and tracks.marks[i, VOUCHED]:
            status = track["status"]
        if status != TENTATIVE or (rules.tentative and (track["existence"] or not tracks.joins)):
            if track["id"] == 0:
                track["id"] = numbering.last = numbering.last + 1
            integers[ID, shown], integers[STATUS, shown] = track["id"], status
            integers[DETECTION, shown], source[shown] = track["detection"], i
            reals[tracks.existence_column, shown] = track["existence"]
            shown += 1
    for k in range(len(tracks.entries)):
        row = tracks.entries[k]
        for i in range(shown if row >= 0 else 0):
            reals[k, i] = table[row, source[i]]
    report.t, report.count = tracks.t, shown
    if len(tracks.attributes.blank):
        tracks.describe()
    if tracks.joins:
        tracks.describe_names()
