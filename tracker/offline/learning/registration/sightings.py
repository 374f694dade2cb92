"""Which readings are of which target, wherever enough sensors see it to check each other."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

from tracker.arrays import Flags, Floats, Ints
from tracker.config import Config
from tracker.models.sensing.builtin import BuiltInObserver
from tracker.models.sensing.observer import Observer
from tracker.numerics.functions import wrap
from tracker.offline.learning.changes import changed
from tracker.offline.learning.sample import Window
from tracker.offline.learning.subject import Subject
from tracker.readings.measurement import Measurement

GEOMETRIC = ("x", "y", "z", "range", "bearing", "elevation")
"""The columns that depend only on where a target is in the sensor's frame."""
PRESENT = 3.0
"""A sensor sees a target for so many of its periods either side of a reading."""
FURTHEST = 0.2
"""Among many targets, how far a reading may be out: in radians, or over its distance."""
STEADY = 4.0
"""Standard deviations by which that error may change from one reading to the next."""
MOST_PAIRS = 500_000
"""Of a reading and a path. Beyond that, only some paths are used."""
SHORTEST = 6
"""The readings of a stretch that is of any use."""


class Path(NamedTuple):
    target: str | None
    t: Floats
    places: Floats
    """(3, times)"""

    def at(self, t: Floats) -> Floats:
        return np.array([np.interp(t, self.t, axis) for axis in self.places])


@dataclass
class Sightings:
    """Readings of one sensor, along the last axis of each array."""

    sensor: Observer
    t: Floats
    pose: Floats
    """(6, readings), in the order of a scan's."""
    values: Floats
    """By each of `columns`."""
    path: Ints
    """A number that is the same for all sensors' readings of one stretch of a target's path."""
    places: Floats
    """(3, readings): roughly where that target was."""

    @property
    def columns(self) -> list[str]:
        return [column for column in self.sensor.measured if column in GEOMETRIC]

    @property
    def noise(self) -> Floats:
        return np.array([[self.sensor.noise[column]] for column in self.columns])

    @property
    def distance(self) -> float:
        """The usual one of a target."""
        return float(np.median(np.linalg.norm(self.places - self.pose[[0, 1, 3]], axis=0)))

    def chosen(self, which: Ints | Flags) -> Self:
        arrays = {key: value for key, value in vars(self).items() if key != "sensor"}
        return replace(self, **{key: value[..., which] for key, value in arrays.items()})

    def expected(self, places: Floats, pose: Floats) -> Floats:
        """By the sensor's model, which is given each place in the frame of its pose."""
        sensor, count = self.sensor, len(self.t)
        attitude = Rotation.from_euler("ZYX", pose[[2, 4, 5]].T)
        local = attitude.apply((places - pose[[0, 1, 3]]).T, inverse=True).T
        state, read = np.zeros((len(sensor.reads), count)), np.zeros((len(sensor.measured), count))
        state[: 2 + sensor.spatial] = local[: 2 + sensor.spatial]
        sensor.observe(state, count, np.arange(len(state)), (0.0,) * 6, read)
        return read[[sensor.measured.index(column) for column in self.columns]]

    def difference(self, one: Floats, other: Floats) -> Floats:
        angles = np.isin(self.columns, self.sensor.angles)[:, None]
        return np.where(angles, wrap(one - other), one - other)


def comparable(config: Config, tracker: str) -> dict[str, Observer]:
    """The sensors that look at a target from a pose, or that say where it is."""
    return {
        name: sensor
        for name, sensor in config.context(tracker).sensors.items()
        if isinstance(sensor, BuiltInObserver)
        and sensor.reads[:2] == ("x", "y")
        and set(sensor.required) <= set(GEOMETRIC)
        and not (sensor.rides or sensor.lever_arm)
    }


def shared_sightings(tracked: Subject, config: Config) -> dict[str, Sightings]:
    """By sensor, as `config` reads them. The config of `tracked` follows targets roughly."""
    sample, sensors = tracked.sample, comparable(config, tracked.sample.tracker)
    dimensions = 2 + any(sensor.spatial for sensor in sensors.values())
    paths, stretches = [*_paths(tracked)], list[dict[str, Sightings]]()
    for window, run in sample.read(config):
        heard = [m for m in sample.measurements(run) if m.values.size]
        readings = {
            name: _readings(sensor, messages)
            for name, sensor in sensors.items()
            if name in sample.periods and (messages := [m for m in heard if m.sensor == name])
        }
        claimed = {name: np.zeros(len(seen.t), bool) for name, (seen, _) in readings.items()}
        for source, found in ((s, found) for w, s, found in paths if w is window and found):
            paired = {
                name: _nearest(seen, found) if tracked.many else _named(seen, names, found)
                for name, (seen, names) in readings.items()
            }
            for number, path in enumerate(found):
                rows = {name: np.flatnonzero(owners == number) for name, owners in paired.items()}
                if source in rows and 2 * claimed[source][rows[source]].sum() > len(rows[source]):
                    continue  # another sensor's track of the same target
                track = {}
                for name, chosen in rows.items():
                    track[name] = seen = readings[name][0].chosen(chosen[~claimed[name][chosen]])
                    seen.places, claimed[name][chosen] = path.at(seen.t), True
                stretches += _overlaps(track, sample.periods, dimensions)
    return _joined(stretches)


def _paths(tracked: Subject) -> Iterator[tuple[Window, str, list[Path]]]:
    """Sensors that disagree would split or drag tracks that have to share out detections. So each
    that can follows those by itself, and is named."""
    config, sample, key = tracked.config, tracked.sample, tracked.key
    configs = {"": config}
    if tracked.many:
        sensors = comparable(config, sample.tracker)
        configs = {
            name: changed(config, {f"{key}.sensors": [name], f"{key}.smoother.hindsight": False})
            for name in sorted(sample.periods, key=sample.periods.__getitem__)
            if name in sensors and sensors[name].locates
        } or configs
    for source, config in configs.items():
        for window, run in sample.read(config):
            paths = []
            for target, smoothed in config.targets(sample.tracker).smooth(run):
                rows = smoothed.rows
                if not {"x", "y"} <= rows.keys():
                    continue
                places = np.array([rows.get(axis, 0 * rows["t"]) for axis in "xyz"])
                ids = rows.get("id", 0 * rows["t"])
                for number in np.unique(ids):
                    chosen = np.flatnonzero((ids == number) & np.isfinite(places).all(axis=0))
                    chosen = chosen[np.argsort(rows["t"][chosen], kind="stable")]
                    if len(chosen) >= SHORTEST:
                        paths.append(Path(target, rows["t"][chosen], places[:, chosen]))
            yield window, source, paths


def _readings(sensor: Observer, messages: Sequence[Measurement]) -> tuple[Sightings, Any]:
    """Every row of some messages, with the number of its message as `path`, and their targets."""
    parts = [(name, part) for m in messages for name, _, part in m.by_target()]
    counts = [part.values.shape[1] for _, part in parts]
    t = np.repeat([part.t for _, part in parts], counts)
    pose = np.repeat([(*part.pose, 0.0, 0.0, 0.0)[:6] for _, part in parts], counts, axis=0).T
    rows = [k for k, column in enumerate(sensor.measured) if column in GEOMETRIC]
    values = np.hstack([part.values[rows] for _, part in parts])
    names = np.repeat(np.array([name for name, _ in parts], object), counts)
    message = np.unique(t, return_inverse=True)[1]
    return Sightings(sensor, t, pose, values, message, np.zeros((3, len(t)))), names


def _named(seen: Sightings, names: Any, paths: Sequence[Path]) -> Ints:
    """For each reading: the index of the path that has its name, or −1."""
    numbers = {path.target: number for number, path in enumerate(paths)}
    return np.array([numbers.get(name, -1) for name in names])


def _nearest(seen: Sightings, paths: Sequence[Path]) -> Ints:
    """For each reading: the index of its path, or −1. Each is the other's nearest, and the error
    between them, which may be large, is steady. A lone target has all readings that come singly."""
    if len(paths) == 1 and seen.path[-1] + 1 == len(seen.t):
        return np.zeros(len(seen.t), int)
    spans = [np.flatnonzero((seen.t >= path.t[0]) & (seen.t <= path.t[-1])) for path in paths]
    stride = sum(map(len, spans)) // MOST_PAIRS + 1
    spans = [span[:0] if k % stride else span for k, span in enumerate(spans)]
    reading, owners = np.concatenate(spans), np.full(len(seen.t), -1)
    if not len(reading):
        return owners
    pairs, path = seen.chosen(reading), np.repeat(np.arange(len(paths)), [*map(len, spans)])
    pairs.places = np.hstack([one.at(seen.t[span]) for one, span in zip(paths, spans, strict=True)])
    errors = pairs.difference(pairs.values, pairs.expected(pairs.places, pairs.pose))
    reach = np.where(np.isin(seen.columns, seen.sensor.angles), 1.0, pairs.distance)[:, None]
    apart = np.linalg.norm(errors / seen.noise, axis=0)
    best = np.asarray((abs(errors) < FURTHEST * reach + STEADY * seen.noise).all(axis=0))
    for rivals in (reading, path * len(seen.t) + pairs.path):
        order = np.lexsort((apart, rivals))
        best[order[1:][np.diff(rivals[order]) == 0]] = False
    reading, path, errors = reading[best], path[best], errors[:, best]
    steady = (abs(np.diff(errors)) < STEADY * seen.noise).all(axis=0) & (np.diff(path) == 0)
    steady = np.r_[False, steady] | np.r_[steady, False] if len(path) else steady
    mostly = np.bincount(path, steady, len(paths)) > np.bincount(path, minlength=len(paths)) / 2
    owners[reading[steady & mostly[path]]] = path[steady & mostly[path]]
    return owners


def _overlaps(
    track: Mapping[str, Sightings], periods: Mapping[str, float], dimensions: int
) -> Iterator[dict[str, Sightings]]:
    """The stretches of one target's readings in which they measure more than its place."""
    track = {name: seen for name, seen in track.items() if len(seen.t)}
    if len(track) < 2:
        return
    t = np.unique(np.concatenate([seen.t for seen in track.values()]))
    measured = np.zeros(len(t), int)
    for name, seen in track.items():
        reach = PRESENT * periods[name]
        present = np.searchsorted(seen.t, t + reach, "right") > np.searchsorted(seen.t, t - reach)
        measured += len(seen.columns) * present
    t = t[measured > dimensions]
    longest = PRESENT * min(periods[name] for name in track)
    for times in np.split(t, np.flatnonzero(np.diff(t) > 2 * longest) + 1):
        stretch = {name: seen.chosen(np.isin(seen.t, times)) for name, seen in track.items()}
        if sum(len(seen.t) for seen in stretch.values()) >= 2 * SHORTEST and len(times) > 2:
            yield stretch


def _joined(stretches: Sequence[Mapping[str, Sightings]]) -> dict[str, Sightings]:
    parts: dict[str, list[Sightings]] = {}
    for number, stretch in enumerate(stretches):
        for name, seen in stretch.items():
            parts.setdefault(name, []).append(replace(seen, path=np.full(len(seen.t), number)))
    joined = {}
    for name, each in sorted(parts.items()):
        arrays = (key for key in vars(each[0]) if key != "sensor")
        whole: dict[str, Any] = {
            key: np.hstack([getattr(seen, key) for seen in each]) for key in arrays
        }
        if len(whole["t"]) >= SHORTEST:
            joined[name] = replace(each[0], **whole)
    return joined
