"""Rivals: finding the targets that are too fast for a new track's prior.

Such a target leaves a trail of detections that no settled track has. Each pair of those from two
scans in a row starts a rival, with the velocity between them. A rival's score is the log of how
much better it foresees later detections than the tracks and clutter do (Sittler, 1964). One that
scores well, at a speed that the prior rules out, hands its belief to the track at its detection.

The work is bounded: a scan looks at `DOUBTFUL` detections and keeps `MOST` rivals.
"""

import math

import numpy as np

from tracker.estimators.base import State
from tracker.estimators.kalman.belief import VARIANCE, Belief, copy_track
from tracker.estimators.kalman.ekf import mahalanobis
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.two_point import SPREAD, difference, start_one
from tracker.estimators.kalman.unnamed.management import succeed
from tracker.estimators.kalman.unnamed.tracks import RIVAL, Rivals, Tracks
from tracker.estimators.report import CONFIRMED, TENTATIVE
from tracker.estimators.rival import SUSPECT, prevails
from tracker.jit import routine, subroutine
from tracker.models.sensing.noise import log_peak
from tracker.readings.scan import Scan

DOUBTFUL, MOST = 32, 192
FEWEST_HITS = 4
GATE = 4.0
LEAD = 8.0
"""The score that wins. It is less than a jump costs, since a score starts below zero."""
LONGEST = 5000
"""Hits."""
SCORE, CLAIMANT, EXPLAINED = range(3)


def new_rivals(belief: Belief) -> Rivals:
    belief.reserve(MOST + 1)
    rivals = Rivals(t=-math.inf, belief=belief, records=np.zeros(MOST, RIVAL), pairs=Hypotheses())
    rivals.seeds, rivals.claims = np.zeros((2 * DOUBTFUL, SPREAD + 1)), np.zeros((DOUBTFUL, 3))
    rivals.doubtful = np.zeros(DOUBTFUL, np.int64)
    rivals.pairs.reserve(MOST, 0, MOST)
    return rivals


def snapshot(rivals: Rivals) -> State:
    count = rivals.belief.count
    return {
        "belief": rivals.belief.table[:, :count].copy(),
        "records": rivals.records[:count].copy(),
        "t": rivals.t,
        "seeds": rivals.seeds[: rivals.seeded].copy(),
    }


def restore(rivals: Rivals, state: State) -> None:
    rivals.belief.count = count = len(state["records"])
    rivals.belief.table[:, :count], rivals.records[:count] = state["belief"], state["records"]
    rivals.t, rivals.seeded = state["t"], len(state["seeds"])
    rivals.seeds[: rivals.seeded] = state["seeds"]


@routine
def challenge(tracks: Tracks, scan: Scan) -> None:
    rivals = tracks.rivals[scan.sensor]
    dt, rivals.t = scan.t - rivals.t, scan.t
    if dt <= 0 or not tracks.sensors[scan.sensor].locates:
        return
    count = _find_doubtful(tracks, scan)
    if rivals.belief.count:
        for i in range(rivals.belief.count):
            rivals.belief.transition.dt[i] = dt
        rivals.belief.predict()
        _claim(tracks, scan, count)
        _settle(tracks, scan, count)
    _seed(tracks, scan, count, dt)


@routine
def _find_doubtful(tracks: Tracks, scan: Scan) -> int:
    """The detections of tracks that are too young to have learned their velocity. Of too many,
    those with the lowest readings, which are much the same targets from scan to scan."""
    rivals, belief, holder = tracks.rivals[scan.sensor], tracks.belief, tracks.holder
    doubtful, count, highest = rivals.doubtful, 0, 0
    for i in range(belief.count):
        track, age = tracks.records[i], scan.t - tracks.records[i]["first_t"]
        reach = age * age * belief.prior[VARIANCE, tracks.velocity[0]]
        young = track["hits"] <= FEWEST_HITS or reach < GATE**2 * belief.covariance[0, 0, i]
        if young and track["last_t"] == scan.t and track["last_sensor"] == scan.sensor:
            j = track["last_row"]
            if count < DOUBTFUL or scan.values[0, j] < scan.values[0, doubtful[highest]]:
                doubtful[count if count < DOUBTFUL else highest], holder[j] = j, i
                count = min(count + 1, DOUBTFUL)
                for k in range(count if count == DOUBTFUL else 0):
                    if scan.values[0, doubtful[k]] > scan.values[0, doubtful[highest]]:
                        highest = k
    pairs = tracks.hypotheses
    for k in range(count):
        claim = rivals.claims[k]
        claim[SCORE], claim[CLAIMANT], claim[EXPLAINED] = -math.inf, -1, 0.0
    for i in range(pairs.rows if rivals.belief.count else 0):
        e = pairs.chosen[i]
        for k in range(count if e >= 0 else 0):
            if doubtful[k] == pairs.column[e]:
                rivals.claims[k, EXPLAINED] = pairs.odds[e] * (1 - pairs.expected[i])
    return count


@routine
def _claim(tracks: Tracks, scan: Scan, count: int) -> None:
    """Each rival asks for its nearest doubtful detection, which goes to the best that asks."""
    rivals, sensor = tracks.rivals[scan.sensor], tracks.sensors[scan.sensor]
    belief, detector = rivals.belief, tracks.detectors[scan.sensor]
    belief.expect(sensor, scan)
    base = log_peak(0.0, sensor.size) + math.log(
        detector.probability / (detector.clutter + detector.births)
    )
    for c in range(sensor.size):
        base += math.log(sensor.components[c]["span"])
    for i in range(belief.count):
        nearest, least = -1, GATE**2
        for k in range(count):
            squared = mahalanobis(belief, sensor, scan, i, rivals.doubtful[k])
            nearest, least = (k, squared) if squared < least else (nearest, least)
        if nearest >= 0:
            claim = rivals.claims[nearest]
            mahalanobis(belief, sensor, scan, i, rivals.doubtful[nearest])  # for that pair's S
            gain = (
                base + math.log(belief.innovation.sharpness[i] / (1 + claim[EXPLAINED])) - least / 2
            )
            # An older rival has the surer velocity, which is what it takes to outdo a young track.
            score = max(rivals.records[i]["score"] + gain, -2 * LEAD)
            other = rivals.records[int(claim[CLAIMANT])]["hits"] if claim[CLAIMANT] >= 0 else 0
            hits = rivals.records[i]["hits"]
            if hits > other or (hits == other and score > claim[SCORE]):
                claim[SCORE], claim[CLAIMANT] = score, i


@routine
def _settle(tracks: Tracks, scan: Scan, count: int) -> None:
    """Update the rivals that got a detection, promote any that has won, and drop the failed."""
    rivals, detector = tracks.rivals[scan.sensor], tracks.detectors[scan.sensor]
    belief, records, pairs = rivals.belief, rivals.records, rivals.pairs
    for i in range(belief.count):
        pairs.start[i], pairs.start[i + 1], pairs.weight[i] = i, i + 1, 0.0
        records[i]["misses"] += 1
        records[i]["score"] += math.log(1 - detector.probability)
    for k in range(count):
        i = int(rivals.claims[k, CLAIMANT])
        if i >= 0:
            rival, pairs.column[i], pairs.weight[i] = records[i], rivals.doubtful[k], 1.0
            rival["score"], rival["hits"], rival["misses"] = (
                rivals.claims[k, SCORE],
                rival["hits"] + 1,
                0,
            )
    belief.update(tracks.sensors[scan.sensor], scan, pairs)
    kept = 0
    for i in range(belief.count):
        rival = records[i]
        if pairs.weight[i] and _promote(tracks, rivals, i, tracks.holder[pairs.column[i]]):
            continue
        if rival["misses"] <= min(rival["hits"] - 2, 2) and rival["hits"] < LONGEST:
            records[kept] = rival
            copy_track(belief, kept, i)
            kept += 1
    belief.count = kept


@subroutine
def _promote(tracks: Tracks, rivals: Rivals, i: int, holder: int) -> bool:
    rival, track, belief = rivals.records[i], tracks.records[holder], rivals.belief
    surprise = speed = 0.0
    if rival["serial"] < 0 and track["status"] != TENTATIVE:
        rival["serial"] = track["serial"]
    for v in tracks.velocity:
        speed += belief.mean[v, i] ** 2
        surprise += belief.mean[v, i] ** 2 / (
            belief.prior[VARIANCE, v] + belief.covariance[v, v, i]
        )
    if surprise < SUSPECT**2 or not prevails(rival["score"], rival["hits"], FEWEST_HITS, LEAD):
        return False
    for other in range(tracks.belief.count):
        if tracks.records[other]["serial"] == rival["serial"] and other != holder:  # it fell behind
            succeed(tracks, holder, other)
    for row in range(len(belief.table)):
        tracks.belief.table[row, holder] = belief.table[row, i]
    track["existence"] = max(track["existence"], 1 - math.exp(-LEAD))
    track["hits"] = max(track["hits"], rival["hits"])
    track["status"] = CONFIRMED if track["hits"] >= tracks.rules.hits else track["status"]
    tracks.fastest = max(tracks.fastest, math.sqrt(speed))
    return True


@routine
def _seed(tracks: Tracks, scan: Scan, count: int, dt: float) -> None:
    """Pair each doubtful detection that no proven rival has with the nearest seeds, and keep it as
    a seed. A pair starts the lower, the more pairs there could be and the longer it is."""
    rivals, sensor = tracks.rivals[scan.sensor], tracks.sensors[scan.sensor]
    belief, seeds, old, new = rivals.belief, rivals.seeds, rivals.seeded, 0
    for k in range(count):
        if rivals.claims[k, CLAIMANT] >= 0 and rivals.claims[k, SCORE] > 0:
            continue
        j, place, beyond = rivals.doubtful[k], seeds[old + new], -1.0
        place[SPREAD], new = start_one(belief, sensor, scan, MOST, j), new + 1
        for axis in range(len(belief.position)):
            place[axis] = belief.mean[belief.position[axis], MOST]
        for _ in range(min(old, (MOST - belief.count) // (count - k))):
            nearest, least = 0, math.inf
            for s in range(old):
                squared = 0.0
                for axis in range(len(belief.position)):
                    squared += (place[axis] - seeds[s, axis]) ** 2
                nearest, least = (s, squared) if beyond < squared < least else (nearest, least)
            if least < math.inf:
                i, beyond, belief.count = belief.count, least, belief.count + 1
                copy_track(belief, i, MOST)
                difference(tracks, belief, i, seeds[nearest], dt)
                rival = rivals.records[i]
                rival["score"] = -math.log(count * old) - math.log1p(least / place[SPREAD]) / 4
                rival["hits"], rival["misses"], rival["serial"] = 2, 0, -1
    for s in range(new):
        for a in range(SPREAD + 1):
            seeds[s, a] = seeds[old + s, a]
    rivals.seeded = new
