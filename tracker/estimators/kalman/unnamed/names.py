"""Named reports among unnamed tracks, such as AIS beside a radar (Habtemariam et al., 2015).

A track has at most one name from each sensor, since two trackers number their targets apart. A
named scan is no sweep: it misses nobody, and holds no clutter.

- A name that a track has goes to it. If it is outside the gate twice running, the two part.
- A new name joins the track that best predicts it, if that beats a new target anywhere in view.
  Otherwise it starts a track.
- Two tracks that no sensor tells apart, and whose positions and velocities agree, are one.
- A track lasts for as long as its name does, whatever the sweeps miss.
"""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import grown
from tracker.estimators.base import State
from tracker.estimators.kalman.belief import start
from tracker.estimators.kalman.ekf import mahalanobis
from tracker.estimators.kalman.state import note_nis
from tracker.estimators.kalman.unnamed import visibility
from tracker.estimators.kalman.unnamed.management import add_track, delete, succeed
from tracker.estimators.kalman.unnamed.step import predict
from tracker.estimators.kalman.unnamed.tracks import HEIR, VOUCHED, Names, Tracks
from tracker.estimators.report import CONFIRMED, NAME, TENTATIVE
from tracker.jit import routine, subroutine
from tracker.jit.native import copy_words
from tracker.models.sensing.compiled import select
from tracker.models.sensing.noise import log_peak
from tracker.readings.names import copy_name, same_name
from tracker.readings.scan import NAME_EACH, Scan

HEARD, TIME, INTERVAL, STRAYS = range(4)
"""The columns of what each sensor has said of a track."""
JOINING = 4.0
"""Standard deviations within which a new name joins a track."""
SILENCES = 3.5
"""Intervals without a report, after which a sensor no longer vouches for a track."""


def new_names(precedence: Sequence[int], idle: float, stretches: bool) -> Names:
    names = Names(precedence=np.array(precedence, np.int64), idle=idle, stretches=stretches)
    names.texts, names.heard = np.zeros((0, 1), np.int64), np.zeros((0, len(precedence), 4))
    return names


def reserve(names: Names, tracks: int, words: int) -> None:
    """Make room for so many tracks, with names of so many words."""
    if tracks > len(names.heard) or words > names.texts.shape[1]:
        names.heard = grown(names.heard, max(tracks, len(names.heard)))
        texts = grown(names.texts, len(names.heard) * len(names.precedence))
        names.texts = grown(texts, max(words, texts.shape[1]), 1)


def snapshot(names: Names, count: int, sensors: list[str]) -> State:
    texts = names.texts.reshape(len(names.heard), len(sensors), -1)[:count]
    return {n: [texts[:, k].copy(), names.heard[:count, k].copy()] for k, n in enumerate(sensors)}


def restore(names: Names, count: int, sensors: list[str], state: State) -> None:
    reserve(names, count, max((texts.shape[1] for texts, _ in state.values()), default=0))
    names.texts[: count * len(sensors)], names.heard[:count] = 0, 0.0
    for k, (texts, heard) in ((k, state[n]) for k, n in enumerate(sensors) if n in state):
        names.texts[k :: len(sensors)][:count, : texts.shape[1]] = texts
        names.heard[:count, k] = heard


@subroutine
def _row(tracks: Tracks, i: int, sensor: int) -> int:
    return i * len(tracks.detectors) + sensor


@subroutine
def _is_named(tracks: Tracks, i: int, sensor: int) -> bool:
    return tracks.names.texts[_row(tracks, i, sensor), 0] > 0


@subroutine
def _is_live(tracks: Tracks, i: int, sensor: int) -> bool:
    """Whether the sensor still reports track i."""
    heard, pace = tracks.names.heard[i, sensor], tracks.detectors[sensor].pace
    if _is_named(tracks, i, sensor):
        pace = heard[INTERVAL] if heard[INTERVAL] else tracks.names.idle / SILENCES
    return heard[HEARD] > 0 and tracks.t - heard[TIME] <= SILENCES * pace


@routine
def forget(tracks: Tracks, i: int) -> None:
    tracks.marks[i, VOUCHED] = 0.0
    for sensor in range(len(tracks.detectors)):
        tracks.names.texts[_row(tracks, i, sensor), 0] = 0
        for k in range(tracks.names.heard.shape[2]):
            tracks.names.heard[i, sensor, k] = 0.0


@routine
def copy(tracks: Tracks, to: int, source: int) -> None:
    for sensor in range(len(tracks.detectors)):
        _copy_one(tracks, to, source, sensor)


@subroutine
def _copy_one(tracks: Tracks, to: int, source: int, sensor: int) -> None:
    names, size = tracks.names, tracks.names.heard.shape[2]
    row, other = _row(tracks, to, sensor), _row(tracks, source, sensor)
    copy_name(names.texts, row, names.texts, other)
    copy_words(names.heard, row * size, names.heard, other * size, size)


@routine
def vouch(tracks: Tracks, scan: Scan) -> None:
    """Note a sweep's detections, and keep the tracks whose names have not fallen idle."""
    names = tracks.names
    for i in range(tracks.belief.count):
        track, tracks.marks[i, VOUCHED] = tracks.records[i], 0.0
        if not scan.naming and track["last_t"] == scan.t and track["last_sensor"] == scan.sensor:
            names.heard[i, scan.sensor, HEARD], names.heard[i, scan.sensor, TIME] = 1.0, scan.t
        for sensor in range(len(tracks.detectors)):
            heard = names.heard[i, sensor]
            idle = max(names.idle, 4 * heard[INTERVAL] * names.stretches)
            if _is_named(tracks, i, sensor) and scan.t - heard[TIME] <= idle:
                track["existence"], track["misses"], tracks.marks[i, VOUCHED] = 1.0, 0, 1.0


@routine
def step_named(tracks: Tracks, scan: Scan) -> None:
    belief, sensor, pairs = tracks.belief, tracks.sensors[scan.sensor], tracks.hypotheses
    if scan.names.shape[1] > tracks.names.texts.shape[1]:
        tracks.widen_names(scan)
    predict(tracks, scan)
    delete(tracks, scan)
    select(sensor, scan)
    belief.expect(sensor, scan)
    old = pairs.rows = belief.count
    for i in range(old):
        pairs.start[i], pairs.start[i + 1], pairs.weight[i] = i, i + 1, 0.0
        tracks.records[i]["detection"] = -1 if scan.fresh else tracks.records[i]["detection"]
    for j in range(scan.rows):
        tracks.leader[j], tracks.surplus[j] = -1, 0.0
        _assign(tracks, scan, j, old)
    count, belief.count = belief.count, old
    belief.update(sensor, scan, pairs)
    belief.count = count
    start(belief, sensor, scan, old, count)
    for i in range(count):
        if i >= old or pairs.weight[i]:
            if len(tracks.attributes.blank):
                tracks.fuse_attributes(scan, tracks.records[i]["last_row"], i, i)
            _merge_twin(tracks, i)


@routine
def _assign(tracks: Tracks, scan: Scan, j: int, old: int) -> None:
    """Give row j to its track, which is a new one if it is not among the first `old`."""
    belief, sensor, pairs = tracks.belief, tracks.sensors[scan.sensor], tracks.hypotheses
    names, name, former = tracks.names, j if scan.naming == NAME_EACH else 0, -1
    for i in range(belief.count if scan.names[name, 0] else 0):  # an empty name is none
        if same_name(scan.names, name, names.texts, _row(tracks, i, scan.sensor)):
            former = i
    if former >= old or (former >= 0 and pairs.weight[former]):  # it is named twice
        return
    i = former
    if i >= 0 and mahalanobis(belief, sensor, scan, i, j) > tracks.rules.gate**2:
        names.heard[i, scan.sensor, STRAYS] += 1
        tracks.log_likelihood += _log_density(tracks, scan, i, tracks.rules.gate**2)
        if names.heard[i, scan.sensor, STRAYS] < 2:
            return
        i = -1
    i = _likeliest(tracks, scan, j, old) if i < 0 else i
    if i >= 0:
        squared = mahalanobis(belief, sensor, scan, i, j)
        tracks.log_likelihood += _log_density(tracks, scan, i, squared) * (i == former)
        note_nis(tracks, scan, i, j)
        pairs.column[i], pairs.weight[i] = j, 1.0
        tracks.records[i]["hits"] += 1
    elif sensor.locates and belief.count < tracks.rules.most:
        i = belief.count
        add_track(tracks, scan, j, 1.0)
    else:
        return
    if former >= 0 and former != i:
        _part(tracks, former, scan.sensor, i if i >= old else -1)
    track, heard = tracks.records[i], names.heard[i, scan.sensor]
    track["existence"], track["status"], track["misses"] = 1.0, CONFIRMED, 0
    track["last_t"], track["last_sensor"], track["last_row"] = scan.t, scan.sensor, j
    track["detection"] = j if scan.fresh else track["detection"]
    interval = (scan.t - heard[TIME]) * (i == former)
    heard[INTERVAL] = max(interval, heard[INTERVAL] / 2)
    heard[HEARD], heard[TIME], heard[STRAYS], tracks.marks[i, VOUCHED] = 1.0, scan.t, 0.0, 1.0
    copy_name(names.texts, _row(tracks, i, scan.sensor), scan.names, name)


@subroutine
def _log_density(tracks: Tracks, scan: Scan, i: int, squared: float) -> float:
    peak = log_peak(0.0, tracks.sensors[scan.sensor].size)
    return peak + math.log(tracks.belief.innovation.sharpness[i]) - squared / 2


@routine
def _likeliest(tracks: Tracks, scan: Scan, j: int, old: int) -> int:
    """The track that a new name joins, or −1. One that has it from another sensor comes first."""
    sensor, name = tracks.sensors[scan.sensor], j if scan.naming == NAME_EACH else 0
    best, most = -1, 0.0
    for c in range(sensor.size):
        most -= math.log(sensor.components[c]["span"])
    for i in range(old):
        taken = _is_named(tracks, i, scan.sensor) and _is_live(tracks, i, scan.sensor)
        if taken or tracks.hypotheses.weight[i]:
            continue
        squared = mahalanobis(tracks.belief, sensor, scan, i, j)
        known = scan.names[name, 0] > 0 and squared <= tracks.rules.gate**2
        for other in range(len(tracks.detectors) if known else 0):
            if same_name(scan.names, name, tracks.names.texts, _row(tracks, i, other)):
                return i
        if squared <= JOINING**2:
            score = _log_density(tracks, scan, i, squared) + math.log(
                tracks.records[i]["existence"]
            )
            best, most = (i, score) if score > most else (best, most)
    return best


@routine
def _part(tracks: Tracks, i: int, sensor: int, heir: int) -> None:
    """Take a sensor's name from track i. If nothing else reports it, a new `heir` takes its id."""
    tracks.names.texts[_row(tracks, i, sensor), 0], tracks.names.heard[i, sensor, HEARD] = 0, 0.0
    for other in range(len(tracks.detectors)):
        if _is_live(tracks, i, other):
            return
    if heir >= 0:
        succeed(tracks, heir, i)
    tracks.records[i]["existence"] = 0.0
    forget(tracks, i)


@routine
def _merge_twin(tracks: Tracks, i: int) -> None:
    """Track i, which has just been reported, absorbs one that is the same target."""
    records = tracks.records
    for k in range(tracks.belief.count if records[i]["existence"] else 0):
        settled = records[k]["existence"] > 0 and records[k]["status"] != TENTATIVE
        if k == i or not (settled and _agree(tracks, i, k)) or _are_told_apart(tracks, i, k):
            continue
        if records[k]["first_t"] < records[i]["first_t"]:
            succeed(tracks, i, k)
        else:
            inherit(tracks, i, k)
        records[k]["existence"] = 0.0
        visibility.begin(tracks, i, records[i]["last_sensor"])
        return


@routine
def inherit(tracks: Tracks, heir: int, forebear: int) -> None:
    """Take over what each sensor has said of another track more lately."""
    for sensor in range(len(tracks.detectors)):
        new, old = tracks.names.heard[heir, sensor], tracks.names.heard[forebear, sensor]
        if old[HEARD] and (not new[HEARD] or old[TIME] > new[TIME]):
            _copy_one(tracks, heir, forebear, sensor)
        if _is_named(tracks, heir, sensor) and _is_live(tracks, heir, sensor):
            tracks.marks[heir, VOUCHED] = 1.0
    tracks.marks[forebear, HEIR] = tracks.records[heir]["serial"] + 1
    forget(tracks, forebear)


@subroutine
def _agree(tracks: Tracks, i: int, k: int) -> bool:
    """Each axis is taken by itself. Neither may be so vague that it would agree with anything."""
    x, p, squared, rows = tracks.belief.mean, tracks.belief.covariance, 0.0, 0
    for a in tracks.belief.position:
        squared, rows = squared + (x[a, i] - x[a, k]) ** 2 / (p[a, a, i] + p[a, a, k]), rows + 1
        squared += math.inf if p[a, a, k] > 100 * p[a, a, i] else 0.0
    for a in tracks.velocity:
        squared, rows = squared + (x[a, i] - x[a, k]) ** 2 / (p[a, a, i] + p[a, a, k]), rows + 1
    return squared < rows + 3 * math.sqrt(2 * rows)


@subroutine
def _are_told_apart(tracks: Tracks, i: int, k: int) -> bool:
    apart = False
    for sensor in range(len(tracks.detectors)):
        apart |= _is_live(tracks, i, sensor) and _is_live(tracks, k, sensor)
    return apart


@routine
def describe(tracks: Tracks) -> None:
    """Give the reported tracks, which `source` lists, their names."""
    report, names, shown = tracks.report, tracks.names, tracks.report.names.names
    for k in range(report.count):
        report.integers[NAME, k], shown[k, 0] = k, 0
        for sensor in names.precedence:
            if not shown[k, 0]:
                copy_name(shown, k, names.texts, _row(tracks, tracks.source[k], sensor))
