"""Reconsidering the filter's association with the whole run in hand.

This turns sweeps into points in the world's frame and has `chains` improve the links between them,
forwards and backwards in turn. A long run is taken in overlapping windows, to bound memory.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tracker.arrays import Floats, Ints, Records
from tracker.estimators.base import Progress
from tracker.estimators.kalman import chains
from tracker.estimators.kalman.trails import Owners, Trails
from tracker.models.sensors.base import Measurement
from tracker.numerics import kernel

if TYPE_CHECKING:
    from tracker.estimators.kalman.many import ManyTargets

WINDOW = 100_000
"""Detections."""
PASSES = 6
AGILITIES = (1, 3, 10, 30, 100)
"""Multiples of the velocity noise to try, since the tracker's motion may turn or accelerate."""


def reconsider(
    tracker: "ManyTargets", sweeps: Sequence[Measurement], trails: Trails, progress: Progress
) -> None:
    """Change `trails.owner` to the likeliest association that is within reach of it."""
    times, first = trails.times, trails.first
    if not len(trails.owner):
        return
    periods = {name: _period(times[trails.sensor == s.index]) for name, s in tracker.sights.items()}
    model, after = _model(tracker, min(periods.values())), _links(trails.owner)
    real = np.zeros(len(after), bool)
    margin, since = 2 * model["reach"], 0
    while since < len(times):
        until = min(max(int(np.searchsorted(first, first[since] + WINDOW)), since + 1), len(times))
        low = int(np.searchsorted(times, times[since] - margin))
        high = int(np.searchsorted(times, times[until - 1] + margin, "right"))
        start, end = first[low], first[high]
        points = _points(tracker, sweeps, range(low, high), end - start, periods)
        outward = after[start:end] >= end
        links = np.where(outward | (after[start:end] < 0), -1, after[start:end] - start)
        window = first[low : high + 1] - start
        if since == 0:
            model = _most_agile_needed(points, window, links, model)
        score = _improve(points, window, links, since - low, until - low, model)
        after[start:end][~outward] = np.where(links < 0, -1, links + start)[~outward]
        real[first[since] : first[until]] = score[first[since] - start : first[until] - start] > 0
        since = until
        progress(since / len(times))
    trails.owner = _owners(after)
    trails.keep(np.unique(trails.owner[real]))


def _improve(
    points: Records, first: Ints, after: Ints, since: int, until: int, model: np.void
) -> Floats:
    """Improve `after` in place, until it settles. Returns the score of each point's chain."""
    score, sweeps = np.zeros(len(points)), len(first) - 1
    mirrored, backwards = points[::-1].copy(), len(points) - first[::-1]
    mirrored["t"] *= -1
    for _ in range(PASSES // 2):
        was, reverse = after.copy(), _reversed(after)
        chains.improve(mirrored, backwards, reverse, sweeps - until, sweeps - since, model, score)
        after[:] = _reversed(reverse)
        chains.improve(points, first, after, since, until, model, score)
        if np.array_equal(was, after):
            break
    return score


def _reversed(after: Ints) -> Ints:
    """The same links, for the points in the opposite order."""
    last, linked = len(after) - 1, np.flatnonzero(after >= 0)
    reverse = np.full(len(after), -1)
    reverse[last - after[linked]] = last - linked
    return reverse


def _most_agile_needed(points: Records, first: Ints, after: Ints, model: np.void) -> np.void:
    """The model under which the filter's own chains are likeliest."""

    def likelihood(candidate: np.void) -> float:
        score = np.zeros(len(points))
        chains.improve(points, first, after, 0, 0, candidate, score)
        return float(score[after < 0].sum())

    candidates = np.repeat(model, len(AGILITIES))
    candidates["velocity"] *= AGILITIES
    return max(candidates, key=likelihood)


def _model(tracker: "ManyTargets", period: float) -> np.void:
    settings, names = tracker.settings, tracker.settings.names
    powers: dict[str, float] = {}
    for motion in settings.motions:
        for key, noise in motion.noise.items():
            powers[key] = max(powers.get(key, 0.0), noise**2)
    speed = tracker.belief.prior[1, names.index("vx")] if "vx" in names else 1e-6
    velocity = powers.get("velocity", 0.0) + powers.get("acceleration", 0.0)
    velocity = velocity or speed / 100
    sensors = [binding.sensor for binding in tracker.bindings.values()]
    sizes = max((s.span("size") for s in sensors if "size" in s.measured), default=1.0)
    death = math.log(min(period / settings.life.lifetime, 0.5))
    noises = powers.get("position", 0.0), velocity, powers.get("size", 0.0)
    return np.array([(*noises, speed, sizes, death, settings.life.coast + 1e-6)], chains.MODEL)[0]


def _period(times: Floats) -> float:
    steps = np.diff(np.unique(times))
    return float(np.median(steps)) if len(steps) else 1.0


def _points(
    tracker: "ManyTargets",
    sweeps: Sequence[Measurement],
    window: range,
    count: int,
    periods: dict[str, float],
) -> Records:
    points, at = np.zeros(count, chains.POINT), 0
    for sweep in map(sweeps.__getitem__, window):
        sight, period, rows = (
            tracker.sights[sweep.sensor],
            periods[sweep.sensor],
            len(sweep.values.T),
        )
        sight.binding.sensor.locate(sweep, tracker.pairs.place)
        _describe(
            points[at : at + rows],
            sweep.t,
            sweep.pose[0],
            sweep.pose[1],
            tracker.pairs.place,
            sweep.values,
            sight.binding.channels(sweep),
            *tracker.size_in(sweep),
            sight.evidence(sweep),
            sight.detects,
            sight.clutter,
            tracker.settings.life.births * period,
            period,
        )
        at += rows
    return points


@kernel
def _describe(
    points: Records,
    t: float,
    x: float,
    y: float,
    place: Floats,
    values: Floats,
    channels: Records,
    size_row: int,
    size_noise: float,
    evidence: Floats,
    detects: float,
    clutter: float,
    newcomers: float,
    period: float,
) -> None:
    for j in range(len(points)):
        point = points[j]
        point.t, point.x, point.y = t, place[j, 0], place[j, 1]
        point.xx, point.xy, point.yy = place[j, 2], place[j, 3], place[j, 4]
        point.size = values[size_row, j] if size_row >= 0 else 0.0
        point.size_variance = size_noise**2 if size_row >= 0 else math.inf
        # The field of view holds as many patches of noise in the world as in the sensor's columns.
        area = math.sqrt(point.xx * point.yy - point.xy**2)
        distance = math.sqrt((point.x - x) ** 2 + (point.y - y) ** 2)
        for channel in channels[:2]:
            area *= channel.span / (channel.noise + channel.growth * distance)
        point.odds = math.log(detects * evidence[j] * area / clutter)
        point.birth = math.log(newcomers / (detects * area))
        point.period, point.miss = period, math.log(1 - detects)


@kernel
def _links(owner: Owners) -> Ints:
    """For each detection, the next of the same track, or −1."""
    after, coming = np.full(len(owner), -1), np.full(len(owner), -1, np.int32)
    for d in range(len(owner) - 1, -1, -1):
        if owner[d] >= 0:
            after[d], coming[owner[d]] = coming[owner[d]], d
    return after


@kernel
def _owners(after: Ints) -> Owners:
    owner, chains_found = np.full(len(after), -1, np.int32), 0
    for d in range(len(after)):
        if owner[d] < 0:
            owner[d] = chains_found
            chains_found += 1
        if after[d] >= 0:
            owner[after[d]] = owner[d]
    return owner
