"""Measuring a sensor's noise and its targets' motion from unlabelled detections.

Detections are first strung into paths by nearness, and later by the tracker itself. Along a path,
a point misses the line between its neighbours by the sensor's noise when they are close in time,
and by the target's own swerving when they are far apart. That separates the two.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.messages import Message

SHORTEST = 5
"""The points of a path that counts. Clutter forms shorter ones by chance."""


@dataclass
class Detections:
    """One sensor's detections in time order, with a value for each in every array."""

    times: Floats
    """Of each message, empty ones included."""
    starts: Ints
    """The first detection of each message, and then the number of them all."""
    t: Floats
    readings: dict[str, Floats]
    place: Floats
    """Shape (detections, 2), in the world's frame."""
    axis: Floats
    """The direction, in the world, along which the first reading (range or x) errs."""
    target: list[str | None]

    @classmethod
    def of(cls, messages: Sequence[Message], columns: Sequence[str]) -> "Detections":
        counts = [len(message[columns[0]]) for message in messages]

        def each(key: str) -> Floats:
            return np.repeat([message.get(key, 0.0) for message in messages], counts)

        readings = {
            c: np.concatenate(
                [m.get(c, [np.nan] * n) for m, n in zip(messages, counts, strict=True)]
            )
            for c in columns
        }
        axis = each("pose_heading") + readings.get("bearing", 0.0)
        ahead, left = readings[columns[0]], readings.get("y", 0.0)
        offset = (ahead + 1j * left) * np.exp(1j * axis)
        place = np.column_stack([each("pose_x") + offset.real, each("pose_y") + offset.imag])
        target = [m.get("target") for m, n in zip(messages, counts, strict=True) for _ in range(n)]
        times = np.array([message["t"] for message in messages])
        return cls(times, np.cumsum([0, *counts]), each("t"), readings, place, axis, target)

    @property
    def period(self) -> float:
        steps = np.diff(np.unique(self.times))
        return float(np.median(steps)) if len(steps) else 1.0

    @property
    def extent(self) -> float:
        return float(np.ptp(self.place, axis=0).max()) or 1.0


@dataclass
class Survey:
    noise: dict[str, float]
    process_noise: float
    """The drift of velocity over one second."""
    speed: float
    """The root mean square of one component of velocity."""
    detection_probability: float = 0.9
    clutter: float = 1.0
    births: float = 0.5
    lifetime: float = 30.0
    score: dict[str, float] = field(default_factory=dict)


def labelled_paths(found: Detections) -> list[Ints] | None:
    """The paths, if messages name their targets or the detections are plainly of only one."""
    if any(found.target):
        _, codes = np.unique([name or "" for name in found.target], return_inverse=True)
        return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    if np.diff(found.starts).max() > 1:
        return None
    steps = np.hypot(*np.diff(found.place, axis=0).T)
    leaps = len(steps) >= SHORTEST and steps.max() > 6 * np.quantile(steps, 0.75)
    return None if leaps else [np.arange(len(found.t))]


def staggering(found: Detections) -> float | None:
    """If several targets take turns, each row at its own time: a gap that parts their sweeps."""
    if any(found.target) or np.diff(found.starts).max() > 1 or len(found.t) < 30:
        return None
    place, gaps = found.place @ [1, 1j], np.diff(found.t)
    apart = [np.abs(place[10 - lag : -lag] - place[10:]) for lag in range(1, 11)]
    short, long = np.quantile(gaps, [0.3, 0.95])
    in_turn = np.median(apart[0]) > 10 * np.median(np.min(apart, axis=0)) and long > 3 * short
    return math.sqrt(short * long) if in_turn else None


def nearest_paths(found: Detections) -> list[Ints]:
    """Detections of successive messages that are each other's nearest, and by a clear margin."""
    from scipy.spatial import KDTree

    path = np.arange(len(found.t))
    for begin, middle, end in zip(found.starts, found.starts[1:], found.starts[2:], strict=False):
        if begin < middle < end:
            before, after = found.place[begin:middle], found.place[middle:end]
            distance, back = KDTree(before).query(after, 2)
            forward = KDTree(after).query(before)[1]
            mutual = forward[back[:, 0]] == np.arange(len(after))
            linked = np.flatnonzero(mutual & (2 * distance[:, 0] <= distance[:, 1]))
            path[middle + linked] = path[begin + back[linked, 0]]
    order = np.argsort(path, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(path[order])) + 1)


def measure(found: Detections, paths: list[Ints]) -> Survey | None:
    """What these paths show, or None if there are too few points on them."""
    paths = [path for path in paths if len(path) >= SHORTEST]
    if len(_triples(found, paths, 1)[0]) < 3:
        return None
    misses, noisy, bent = _misses(found, paths, 1)
    middle = _triples(found, paths, 1)[1]
    total = _capped_mean(np.abs(misses) ** 2 / (2 * noisy))
    power = 0.0
    for lag in (2, 3, 4, 6, 8, 12, 16, 24, 32):
        far, far_noisy, far_bent = _misses(found, paths, lag)
        if len(far) < 10 and power:
            break
        if len(far):
            seen = _capped_mean(np.abs(far) ** 2) / 2
            near = _capped_mean(np.abs(misses) ** 2) / 2
            longer = float(np.median(far_bent) - np.median(bent))
            power = max(seen - near, 0.1 * near) / longer if longer > 0 else power
            if seen > 4 * total * np.median(far_noisy):
                break
    # What the swerving leaves of the misses at the shortest lag is the sensor's.
    share = max(1 - power * np.median(bent / noisy) / total, 0.25) if total else 1.0
    errors = misses * np.exp(-1j * found.axis[middle]) * np.sqrt(share / noisy)
    floor, (first, second, *others) = 1e-4 * found.extent, found.readings
    ranges = np.maximum(np.abs(found.readings[first][middle]), floor) if first == "range" else 1.0
    noise = {
        first: max(_spread(errors.real), floor),
        second: max(_spread(errors.imag / ranges), floor / float(np.median(ranges))),
    }
    for column in (column for column in others if column != "score"):
        steps = np.concatenate([np.diff(found.readings[column][path]) for path in paths])
        if np.isfinite(steps).any():
            least = 1e-2 * float(np.nanstd(found.readings[column])) or 1e-3
            noise[column] = max(_spread(steps[np.isfinite(steps)]) / math.sqrt(2), least)

    before, _, after = _triples(found, paths, 2)
    velocity = (found.place[after] - found.place[before]).T / (found.t[after] - found.t[before])
    speed = math.sqrt(_capped_mean(velocity.ravel() ** 2)) if len(before) else 0.0
    speed = max(speed, floor / found.period)
    process_noise = max(math.sqrt(power), 0.02 * speed / math.sqrt(found.period))
    return _with_population(Survey(noise, process_noise, speed), found, paths)


def _with_population(survey: Survey, found: Detections, paths: list[Ints]) -> Survey:
    """Add how often targets are missed, come and go, and what is left over as clutter."""
    tracked = np.zeros(len(found.t), bool)
    tracked[np.concatenate(paths)] = True
    first, last = found.t[[path[0] for path in paths]], found.t[[path[-1] for path in paths]]
    looks = np.searchsorted(found.times, last, "right") - np.searchsorted(found.times, first)
    survey.detection_probability = float(np.clip(tracked.sum() / looks.sum(), 0.3, 0.95))
    survey.clutter = max(float((~tracked).sum()) / len(found.times), 0.05)
    survey.births = len(paths) / float(np.ptp(found.times))
    survey.lifetime = max(float(np.mean(last - first)), 20 * found.period)
    score = found.readings.get("score")
    if score is not None and (~tracked).sum() >= 20 and np.isfinite(score).all():
        true, false = score[tracked], score[~tracked]
        variance, gap = (true.var() + false.var()) / 2, true.mean() - false.mean()
        if gap > 0.5 * math.sqrt(variance) > 0:  # the log odds between two like Gaussians
            survey.score = {"neutral": (true.mean() + false.mean()) / 2, "width": variance / gap}
    return survey


def _triples(found: Detections, paths: list[Ints], lag: int) -> Ints:
    """Shape (3, count): detections of one path that are `lag` apart, at three different times."""
    parts = [[p[: -2 * lag], p[lag:-lag], p[2 * lag :]] for p in paths if len(p) > 2 * lag]
    triples = np.hstack([np.zeros((3, 0), int), *parts])
    return triples[:, (np.diff(found.t[triples], axis=0) > 0).all(axis=0)]


def _misses(found: Detections, paths: list[Ints], lag: int) -> tuple[Floats, Floats, Floats]:
    """By how much each point misses the line between its neighbours, as x + iy; and the variance
    that this has along one axis for a unit of the sensor's noise, and for one of swerving."""
    triples = _triples(found, paths, lag)
    before, middle, after = (found.place @ [1, 1j])[triples]
    early, late = np.diff(found.t[triples], axis=0)
    weight = early / (early + late)
    misses = middle - (1 - weight) * before - weight * after
    return misses, 1 + weight**2 + (1 - weight) ** 2, (early * late) ** 2 / (3 * (early + late))


def _spread(errors: Floats) -> float:
    """A standard deviation that covers heavy tails, but that a few wrong links do not move."""
    return float(np.quantile(np.abs(errors), 0.95)) / 1.96


def _capped_mean(squares: Floats) -> float:
    return float(np.minimum(squares, np.quantile(squares, 0.95)).mean())
