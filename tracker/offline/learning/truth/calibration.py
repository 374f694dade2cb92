"""Measuring sensors against truth.

A sensor's own model says what each true state should have read, so one procedure serves every
sensor, a user's included: pair readings with targets, fit a line to each column, and describe what
is left. What stays unpaired gives the detection probability and the clutter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.config import Config
from tracker.messages import CONTROLS
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Sensor
from tracker.models.sensors.arrival_times import ArrivalTimes
from tracker.models.sensors.odometry import Odometry
from tracker.models.sensors.ranges import Ranges
from tracker.numerics.functions import wrap
from tracker.offline.learning.changes import Changes, rounded, value_at
from tracker.offline.learning.parameters import clouds_of
from tracker.offline.learning.truth.anchors import calibrate_anchors, pooled
from tracker.offline.learning.truth.fitting import (
    fit_line,
    fit_noise,
    fit_score,
    persists,
    robust_spread,
)
from tracker.offline.learning.truth.paths import Paths
from tracker.offline.learning.truth.segments import Segment
from tracker.offline.metrics.matching import best_pairs
from tracker.readings.measurement import Measurement

FEWEST = 20
"""Paired readings below which a sensor is left as it is."""
MOST_CANDIDATES = 2_000_000
GATE = 5.0
"""Standard deviations beyond which a detection is not of a target."""
STRIDE = 1.0
"""Seconds over which the truth is differenced for odometry, so that its own jitter is small."""
DELAYS = np.arange(0, 0.61, 0.02)
"""Seconds that odometry may take to have its effect."""

Recordings = list[tuple[list[Measurement], Paths]]
"""For each segment, one sensor's measurements and the truth."""


def calibrate(
    config: Config, tracker: str, segments: Sequence[Segment], many: bool
) -> tuple[Changes, set[str]]:
    """What the truth says about the sensors of a tracker. The segments were read with `config`.

    Also names the sensors whose errors are independent, as the filters assume. For the others, the
    measured values are not always those that track best.
    """
    changes: Changes = {}
    ideal = set()
    segments = [segment for segment in segments if segment.truth and len(segment.truth["t"])]
    paths = [Paths(segment.truth or {}) for segment in segments]
    for name, sensor in config.context(tracker).sensors.items():
        if many and name in clouds_of(config, tracker):  # no one return is a target's reading
            continue
        heard = [[m for m in segment.run if m.sensor == name] for segment in segments]
        recordings = [pair for pair in zip(heard, paths, strict=True) if pair[0]]
        if isinstance(sensor, Observer) and not sensor.sent_noise:  # which the search weighs
            found, independent = _observer(name, sensor, recordings, many)
            ideal |= {name} if independent else set()
        elif isinstance(sensor, Odometry):
            slip = value_at(config, f"trackers.{tracker}.motion.slip") or 0.0
            found = _odometry(sensor, recordings, slip)
        else:
            continue
        changes |= {f"sensors.{name}.{key}": value for key, value in found.items()}
    return changes, ideal


@dataclass
class _Pairings:
    """Every pairing of a detection with a target that was there when it was made."""

    detection: Ints
    target: Ints
    """Numbers each target anew in each sweep."""
    expected: Floats
    """Shape (measured, pairings)."""
    readings: Floats
    """Shape (columns, detections), with NaN for an absent column."""
    distance: Floats
    """Of each detection."""
    path: Ints
    """Of each target."""
    in_view: Any
    """Whether each target could have been detected."""
    counts: Any
    """Whether each target counts. The detection of one that does not is only kept from clutter."""
    sweeps: int


def _pairings(name: str, sensor: Observer, recordings: Recordings) -> _Pairings | None:
    detection, target, expected, path, in_view = [], [], [], [], []
    readings: list[Floats] = []
    counts = []
    sweeps = targets = pairings = 0
    for measurements, paths in recordings:
        states = [state for state in sensor.reads if state in paths.states]
        optional = {state for needs in sensor.optional.values() for state in needs}
        if not states or set(sensor.reads) - optional - set(states):
            continue
        binding = Binding(name, sensor, states)
        when, who, values = paths.at(np.array([m.t for m in measurements]), [*states, "ignore"])
        edges = np.searchsorted(when, np.arange(len(measurements) + 1))
        for k, measurement in enumerate(measurements):
            there = np.arange(edges[k], edges[k + 1])
            if measurement.target in paths.names:
                there = there[who[there] == paths.names.index(measurement.target)]
            covered = paths.covers(measurement.t) if len(paths.names) > 1 else len(there)
            if not covered or pairings > MOST_CANDIDATES:
                continue
            state, count = np.ascontiguousarray(values[:-1, there]), len(there)
            known = np.full(len(sensor.columns), math.nan)
            known[binding.components(measurement)["row"]] = known[len(sensor.measured) :] = 1
            groups = groupby(sensor.looks(measurement), key=lambda look: look[1])
            views = [(pose, [row for row, _ in looks]) for pose, looks in groups]
            for pose, rows in views or [(measurement.pose, [])] * sensor.locates:
                should = np.zeros((len(sensor.measured), count))
                sensor.observe(state, count, binding.mapping, pose, should)
                detection.append(np.repeat(len(readings) + np.arange(len(rows)), count))
                target.append(np.tile(targets + np.arange(count), len(rows)))
                expected.append(np.tile(should, len(rows)))
                path.append(who[there])
                in_view.append(should * known[: len(should), None])
                counts.append(values[-1, there] == 0)
                readings += [measurement.values[:, row] * known for row in rows]
                targets, pairings = targets + count, pairings + count * len(rows)
            sweeps += 1
    if min(pairings, len(readings)) < FEWEST:
        return None
    return _Pairings(
        np.concatenate(detection),
        np.concatenate(target),
        np.hstack(expected),
        np.array(readings).T,
        np.nan_to_num([sensor.distance(reading) for reading in readings]),
        np.concatenate(path),
        _inside(sensor, np.hstack(in_view)),
        np.concatenate(counts),
        sweeps,
    )


def _inside(sensor: Observer, expected: Floats) -> Any:
    inside = np.ones(expected.shape[1], bool)
    for column, row in zip(sensor.measured, expected, strict=True):
        middle, width = sensor.extent(column)
        off = wrap(row - middle) if column in sensor.angles else row - middle
        inside &= ~(abs(off) > width / 2)
    return inside


def residuals(name: str, sensor: Observer, recordings: Recordings) -> tuple[Floats, Floats] | None:
    """Of readings against the paths of lone targets, and those readings. None if they are few."""
    found = _pairings(name, sensor, [pair for pair in recordings if pair[0]])
    return (_errors(sensor, found), found.readings[:, found.detection]) if found else None


def _errors(sensor: Observer, candidates: _Pairings) -> Floats:
    errors = candidates.readings[: len(sensor.measured), candidates.detection] - candidates.expected
    for row, column in enumerate(sensor.measured):
        folds = 1 + (column in sensor.folded)
        errors[row] = wrap(folds * errors[row]) / folds if column in sensor.angles else errors[row]
    return errors


def _observer(
    name: str, sensor: Observer, recordings: Recordings, many: bool
) -> tuple[Changes, bool]:
    candidates = _pairings(name, sensor, recordings)
    if candidates is None:
        return {}, False
    read = candidates.readings[: len(sensor.measured), candidates.detection]
    errors = _errors(sensor, candidates)
    paired = np.arange(len(candidates.detection))
    if many or len(np.unique(candidates.detection)) < len(paired):
        paired = _pair(candidates, errors, np.array([sensor.noise[c] for c in sensor.measured]))
    paired = paired[np.argsort(candidates.path[candidates.target[paired]], kind="stable")]

    changes: Changes = {}
    remaining = {}
    for row, column in enumerate(sensor.measured):
        usable = paired[
            np.isfinite(errors[row, paired]) & candidates.counts[candidates.target[paired]]
        ]
        if len(usable) >= FEWEST:
            reading, true = read[row, usable], read[row, usable] - errors[row, usable]
            clear = _clear_of_wrap(true, reading) if column in sensor.angles else slice(None)
            if isinstance(sensor, Ranges):
                anchors = candidates.readings[1, candidates.detection[usable]]
                scale, bias = fit_line(*pooled(anchors, true, reading))
            else:
                scale, bias = fit_line(true[clear], reading[clear])
            bias *= not isinstance(sensor, ArrivalTimes)  # whose differences have none
            changes |= _corrected(sensor, column, scale, bias)
            distance = candidates.distance[candidates.detection[usable]]
            remaining[column] = (reading - bias) / scale - true, distance
    if not remaining:
        return {}, False
    noises, tails = fit_noise(list(remaining.values()))
    for column, noise in zip(remaining, noises, strict=True):
        changes[f"noise.{column}"] = rounded(noise.base)
        changes[f"noise_growth.{column}"] = rounded(noise.growth) or None
    changes["tails"] = tails
    if isinstance(sensor, Ranges):
        changes |= calibrate_anchors(sensor, anchors, remaining["range"][0], noises[0].base)
    changes |= _detector(sensor, candidates, paired) if many else {}
    return changes, not any(persists(error) for error, _ in remaining.values())


def _clear_of_wrap(true: Floats, reading: Floats) -> Any:
    """Where an angle wraps, its error decides which end it lands at, and that would tilt a line."""
    margin = 4 * robust_spread(reading - true)
    clear = (true > reading.max() - math.tau + margin) & (true < reading.min() + math.tau - margin)
    return clear if clear.sum() >= FEWEST else slice(None)


def _pair(candidates: _Pairings, errors: Floats, noise: Floats) -> Ints:
    """The pairings that are real. The errors set their own scale, since `noise` may be far off."""
    centred = np.nan_to_num(errors)
    for _ in range(4):
        squares = ((centred / noise[:, None]) ** 2).sum(axis=0)
        # Those that are each other's nearest are mostly real, whatever the share of clutter.
        mutual = _nearest(candidates.target, squares) & _nearest(candidates.detection, squares)
        for row, error in enumerate(errors):
            if len(known := error[mutual & np.isfinite(error)]):
                centred[row] = np.nan_to_num(error - np.median(known))
                noise[row] = robust_spread(known - np.median(known))
    gain = GATE**2 - ((centred / noise[:, None]) ** 2).sum(axis=0)
    near = np.flatnonzero(gain > 0)
    return near[best_pairs(candidates.target[near], candidates.detection[near], gain[near])]


def _nearest(group: Ints, squares: Floats) -> Any:
    least = np.full(group.max() + 1, math.inf)
    np.minimum.at(least, group, squares)
    return squares == least[group]


def _detector(sensor: Observer, candidates: _Pairings, paired: Ints) -> Changes:
    real = np.zeros(candidates.readings.shape[1], bool)
    real[candidates.detection[paired]] = True
    due = candidates.in_view & candidates.counts
    seen = due[candidates.target[paired]].sum()
    # One of each kind is added, so that a short recording rules nothing out.
    changes: Changes = {
        "detection_probability": rounded(min((seen + 1) / (due.sum() + 2), 0.999)),
        "clutter": rounded(((~real).sum() + 1) / candidates.sweeps),
    }
    if sensor.score:
        scores = candidates.readings[sensor.columns.index("score")]
        scores = scores + sensor.score.falloff * candidates.distance
        fit = fit_score(scores[real], scores[~real])
        changes["score"] = fit and {"neutral": rounded(fit[0]), "width": rounded(fit[1])}
        if fit and sensor.score.falloff:
            changes["score"]["falloff"] = sensor.score.falloff
    return changes


def _odometry(sensor: Odometry, recordings: Recordings, slip: float) -> Changes:
    """Compare how far the wheels say that it went and turned in each stride with how far it did.

    The motion already allows for `slip`, the distance lost in turning a radian.
    """
    said, did = [], []
    for measurements, paths in recordings:
        full = [m for m in measurements if m.values.shape[1]]
        if len(paths.names) > 1 or len(full) < FEWEST or "heading" not in paths.states:
            continue
        t, held = np.array([m.t for m in full]), np.array([m.values[:2, -1] for m in full]).T
        totals = np.cumsum(np.insert(held[:, :-1] * np.diff(t), 0, 0, axis=1), axis=1)
        marks = np.arange(t[0], t[-1], max(STRIDE, (t[-1] - t[0]) / len(t)))
        when, _, (x, y, heading) = paths.at(marks, ["x", "y", "heading"])
        turned, facing = np.diff(heading), (heading[1:] + heading[:-1]) / 2
        chord = np.diff(x) * np.cos(facing) + np.diff(y) * np.sin(facing)
        arc, seconds = chord / np.sinc(turned / math.tau), np.diff(marks[when])
        arc += np.sign(arc) * slip * abs(turned)
        whole = (np.diff(when) == 1) & (abs(turned) < math.pi)
        reported = np.diff([np.interp(marks[when] - DELAYS[:, None], t, sum_) for sum_ in totals])
        said.append((reported / seconds)[..., whole])
        did.append((np.array([arc, turned]) / seconds)[:, whole])
    if sum(part.shape[1] for part in did) < FEWEST:
        return {}
    readings, true = np.concatenate(said, axis=2), np.hstack(did)
    misfit = np.log(abs(readings - true[:, None]).mean(axis=2) + 1e-9).sum(axis=0)
    best = misfit.argmin() if misfit.min() < misfit[0] - 0.05 else 0
    changes: Changes = {"delay": rounded(DELAYS[best])}
    for row, column in enumerate(CONTROLS):
        # The filter predicts the motion from the reading, so that is the way to regress.
        gain, offset = fit_line(readings[row, best], true[row])
        changes |= _corrected(sensor, column, 1 / gain, -offset / gain)
    return changes


def _corrected(sensor: Sensor, column: str, scale: float, bias: float) -> Changes:
    """The sensor's present calibration, followed by one that was measured on top of it."""
    old_scale, old_bias = sensor.scale.get(column, 1.0), sensor.bias.get(column, 0.0)
    changes: Changes = {}
    if column not in sensor.inputs:  # as for x and y that were made from degrees
        return changes
    if scale != 1:
        changes[f"scale.{column}"] = rounded(old_scale * scale, 5)
    if bias:
        changes[f"bias.{column}"] = rounded(old_scale * bias + old_bias, 4)
    return changes
