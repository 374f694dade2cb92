"""What detections say of a track beside its state: a score, a class, and which way a box faces.

A class is fused by Bayes's rule (Blackman and Popoli, 1999, chapter 8). Among K classes, a sensor
reports the right one with probability 1 − e, and each other with e / (K − 1). So for a track with
the class probabilities p, a detection labelled c is

    K · (p(c)·(1 − e) + (1 − p(c))·e / (K − 1))

times as likely as one whose label means nothing, and that multiplies the odds of the pair.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from tracker.arrays import Columns, Ints
from tracker.estimators.kalman.unnamed.tracks import Attributes, Tracks, score_of
from tracker.jit import routine, subroutine
from tracker.models.sensing.observer import Observer
from tracker.numerics.functions import wrap
from tracker.readings.scan import Scan

SCORE, SCORED, FACING, CLASS, CERTAINTY, FIRST_CLASS = range(6)
"""The columns of a track's attributes: its mean score, and of how many; the votes for its heading
less those for the opposite; its likeliest class, and how likely; and the probability of each."""
PUBLISHED = {"score": SCORE, "class": CLASS, "class_probability": CERTAINTY}
LEAST_LIKELY = 1e-4
"""No class is ruled out, since a classifier's mistakes persist."""


def new_attributes(
    sensors: Sequence[Observer],
    states: Sequence[str],
    more: Iterable[float] = (),
    shown: Mapping[str, int] = {},
) -> Attributes:
    """For sensors in order of rank. If they report no attribute, its table has no columns. Some
    `more` may follow theirs, with these first values, and those that are `shown` by name."""
    names = sorted({name for sensor in sensors for name in sensor.classes})
    neutral = [sensor.score.neutral for sensor in sensors if sensor.score]
    flips = "heading" in states and any(
        "heading" in s.folded and "heading" in s.measured for s in sensors
    )
    attributes = Attributes(heading=states.index("heading") if flips else -1)
    attributes.names = names
    attributes.columns = ("score",) * bool(neutral) + ("class", "class_probability") * bool(names)
    published = [PUBLISHED[column] for column in attributes.columns]
    attributes.end = FIRST_CLASS + len(names)
    attributes.published = np.array(published + [attributes.end + k for k in shown.values()], int)
    attributes.columns += tuple(shown)
    even = [1 / len(names) for _ in names]
    blank = [*(neutral or [0.0])[:1], 0.0, 0.0, -1.0, max(even, default=0.0), *even, *more]
    attributes.blank = np.array(blank if attributes.columns or flips else [])
    attributes.table = np.zeros((0, len(attributes.blank)))
    attributes.class_row = np.array(
        [s.columns.index("class") if s.classes else -1 for s in sensors]
    )
    attributes.heading_row = np.array(
        [row_of(sensor, "heading") if flips else -1 for sensor in sensors]
    )
    attributes.confusion = np.array([sensor.confusion for sensor in sensors])
    attributes.classes = np.zeros((len(sensors), len(names)), np.int64)
    for row, sensor in zip(attributes.classes, sensors, strict=True):
        row[: len(sensor.classes)] = [names.index(name) for name in sensor.classes]
    return attributes


def row_of(sensor: Observer, column: str) -> int:
    return sensor.measured.index(column) if column in sensor.measured else -1


def add_columns(attributes: Attributes, rows: Columns, track: Ints) -> None:
    """Give rows the attributes of their tracks, as `describe` does for a report."""
    for column, source in zip(attributes.columns, attributes.published, strict=True):
        rows[column] = attributes.table[track, source]
    if attributes.names:
        rows["class"] = np.array([*attributes.names, ""], object)[rows["class"].astype(int)]
    if attributes.heading >= 0:
        backwards = attributes.table[track, FACING] < 0
        rows["heading"] = np.where(backwards, wrap(rows["heading"] + math.pi), rows["heading"])


@subroutine
def class_of(attributes: Attributes, scan: Scan, j: int) -> int:
    """Of detection j, or −1."""
    row = attributes.class_row[scan.sensor]
    if row < 0 or scan.absent >> row & 1 or scan.values[row, j] < 0:
        return -1
    return attributes.classes[scan.sensor, int(scan.values[row, j])]


@subroutine
def _rates(attributes: Attributes, scan: Scan) -> tuple[float, float]:
    """The chances of reporting the right class, and any one other."""
    confusion, others = attributes.confusion[scan.sensor], attributes.classes.shape[1] - 1
    return (1 - confusion, confusion / others) if others else (1.0, 0.0)


@routine
def weigh_classes(tracks: Tracks, scan: Scan) -> None:
    attributes, pairs = tracks.attributes, tracks.hypotheses
    right, wrong = _rates(attributes, scan)
    for i in range(pairs.rows):
        for e in range(pairs.start[i], pairs.start[i + 1]):
            c = class_of(attributes, scan, pairs.column[e])
            if c >= 0:
                p = attributes.table[i, FIRST_CLASS + c]
                pairs.odds[e] *= attributes.classes.shape[1] * (p * right + (1 - p) * wrong)


@routine
def fuse(tracks: Tracks, scan: Scan, j: int, i: int, row: int) -> None:
    """Add detection j, which the belief's column i has taken, to a row of the attributes."""
    attributes, score_row = tracks.attributes, tracks.detectors[scan.sensor].score_row
    record, heading_row = attributes.table[row], attributes.heading_row[scan.sensor]
    if score_row >= 0 and not scan.absent >> score_row & 1:
        record[SCORED] += 1
        record[SCORE] += (
            score_of(tracks.detectors[scan.sensor], scan, j) - record[SCORE]
        ) / record[SCORED]
    if heading_row >= 0 and not scan.absent >> heading_row & 1:
        seen = scan.values[heading_row, j] + scan.pose[2]
        record[FACING] += math.cos(seen - tracks.belief.mean[attributes.heading, i])
    label, total = class_of(attributes, scan, j), 0.0
    if label < 0:
        return
    right, wrong = _rates(attributes, scan)
    for k in range(FIRST_CLASS, attributes.end):
        record[k] = max(record[k], LEAST_LIKELY) * (right if k == FIRST_CLASS + label else wrong)
        total += record[k]
    record[CERTAINTY] = 0.0
    for k in range(FIRST_CLASS, attributes.end):
        record[k] /= total
        if record[k] > record[CERTAINTY]:
            record[CLASS], record[CERTAINTY] = k - FIRST_CLASS, record[k]


@routine
def describe(tracks: Tracks) -> None:
    """Add their attributes to the reported tracks, which `source` lists."""
    attributes, reals = tracks.attributes, tracks.report.reals
    first = tracks.existence_column + 1
    for i in range(tracks.report.count):
        record = attributes.table[tracks.source[i]]
        for k in range(len(attributes.published)):
            reals[first + k, i] = record[attributes.published[k]]
        if record[FACING] < 0:
            reals[attributes.heading, i] = wrap(reals[attributes.heading, i] + math.pi)
