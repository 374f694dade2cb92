"""Many measurements, packed end to end, which routines and Python both read."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Self, overload

import numpy as np

from tracker.arrays import Indices, Ints, Records, grown
from tracker.jit import routine
from tracker.jit.bundles import Bundle
from tracker.jit.native import copy_words
from tracker.models.sensing.sensor import Sensor
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Scan, name_count, name_words

_COUNTS = "sensor", "seq", "absent", "columns", "rows", "naming", "width", "start", "end"
HEAD = np.dtype([("t", np.float64)] + [(name, np.int64) for name in _COUNTS])
"""A scan's numbers. Its pose, variances, values and names, which are `width` words each, lie from
`start` to `end` of the words. Snapshots store both."""
NEW, SAME_READING, SAME_NUMBER = range(3)


class Scans(Bundle, Sequence[Measurement]):
    """Measurements of these sensors, which are ranked by name. One read from here is not fresh."""

    count: int  # type: ignore[assignment]
    heads: Annotated[Records, HEAD, 1]
    words: Indices

    def __init__(self, sensors: Mapping[str, Sensor]) -> None:
        super().__init__(heads=np.zeros(4, HEAD), words=np.zeros(64, np.int64))
        self.sensors = sorted(sensors.items())
        self.ranks = {name: rank for rank, (name, _) in enumerate(self.sensors)}
        self._scan = Scan.empty(max(len(sensor.columns) for sensor in sensors.values()))

    @classmethod
    def of(cls, measurements: Iterable[Measurement], sensors: Mapping[str, Sensor]) -> Self:
        if isinstance(measurements, cls):
            return measurements
        scans = cls(sensors)
        for measurement in measurements:
            scans.add(measurement)
        return scans

    def add(self, measurement: Measurement) -> None:
        rank = self.ranks[measurement.sensor]
        self.add_scan(self._scan.fill(measurement, rank, self.sensors[rank][1]))

    def add_scan(self, scan: Scan) -> None:
        while not store(self, scan):
            if self.count == len(self.heads):
                self.heads = self._grown(self.heads, self.count * 3 // 2 + 256)
            else:
                length = len(self.words) * 3 // 2 + scan.rows * scan.columns + 4096
                self.words = self._grown(self.words, length)
        self.count += 1

    def _grown(self, array: Records, length: int) -> Records:
        return grown(array, length)

    def chosen(self, indices: Ints) -> "Scans":
        """Some of the measurements, in this order, to be read only."""
        other = Scans(dict(self.sensors))
        other.heads, other.words, other.count = self.used[indices], self.words, len(indices)
        return other

    def drop_first(self, count: int) -> None:
        kept = self.used[count:].copy()
        start, end = (kept["start"][0], kept["end"][-1]) if len(kept) else (0, 0)
        self.words[: end - start] = self.words[start:end]
        kept["start"] -= start
        kept["end"] -= start
        self.heads[: len(kept)], self.count = kept, len(kept)

    @property
    def used(self) -> Records:
        return self.heads[: self.count]

    def roomy_scan(self) -> Scan:
        """A new scan, into which any of these can be loaded."""
        scan = Scan.empty(len(self._scan.values))
        scan.reserve(*(int(self.used[key].max(initial=0)) for key in ("rows", "width")))
        return scan

    def snapshot(self) -> dict[str, Any]:
        end = self.used["end"].max(initial=0)
        return {"heads": self.used.copy(), "words": self.words[:end].copy()}

    def restore(self, state: dict[str, Any]) -> None:
        heads, words = state["heads"], state["words"]
        self.heads = grown(heads, max(len(heads), len(self.heads)))
        self.words, self.count = grown(words, max(len(words), len(self.words))), len(heads)

    def __len__(self) -> int:
        return self.count

    @overload
    def __getitem__(self, index: int) -> Measurement: ...
    @overload
    def __getitem__(self, index: slice) -> list[Measurement]: ...
    def __getitem__(self, index: int | slice) -> Measurement | list[Measurement]:
        if isinstance(index, slice):
            return [self[k] for k in range(self.count)[index]]
        scan, k = self._scan, range(self.count)[index]
        if not load(self, k, scan):
            scan.reserve(self.heads["rows"][k], self.heads["width"][k])
            load(self, k, scan)
        scan.fresh = False
        return scan.measurement(*self.sensors[scan.sensor])


@routine
def store(scans: Scans, scan: Scan) -> bool:
    """Write a scan after the last, if there is room. Raising `count` is left to the caller."""
    k, words, names = scans.count, scans.words, scan.names
    columns, rows, width = scan.columns, scan.rows, 0
    for n in range(name_count(scan)):
        width = max(width, name_words(names, n))
    at = scans.heads[k - 1]["end"] if k else 0
    end = at + len(scan.pose) + columns * (1 + rows) + width * name_count(scan)
    if k >= len(scans.heads) or end > len(words):
        return False
    head = scans.heads[k]
    head["t"], head["sensor"], head["seq"] = scan.t, scan.sensor, scan.seq
    head["absent"], head["columns"], head["rows"] = scan.absent, columns, rows
    head["naming"], head["width"], head["start"], head["end"] = scan.naming, width, at, end
    copy_words(words, at, scan.pose, 0, len(scan.pose))
    copy_words(words, at + len(scan.pose), scan.variance, 0, columns)
    at += len(scan.pose) + columns
    for c in range(columns):
        copy_words(words, at + c * rows, scan.values, c * scan.values.shape[1], rows)
    for n in range(name_count(scan)):
        copy_words(words, at + columns * rows + n * width, names, n * names.shape[1], width)
    return True


@routine
def load(scans: Scans, k: int, scan: Scan) -> bool:
    """Read the scan k, if there is room for it."""
    head, words, names = scans.heads[k], scans.words, scan.names
    columns, rows, width, at = head["columns"], head["rows"], head["width"], head["start"]
    if rows > len(names) or width > names.shape[1]:
        return False
    scan.t, scan.sensor, scan.seq = head["t"], head["sensor"], head["seq"]
    scan.absent, scan.columns, scan.rows = head["absent"], columns, rows
    scan.naming, scan.fresh = head["naming"], True
    copy_words(scan.pose, 0, words, at, len(scan.pose))
    copy_words(scan.variance, 0, words, at + len(scan.pose), columns)
    at += len(scan.pose) + columns
    for c in range(columns):
        copy_words(scan.values, c * scan.values.shape[1], words, at + c * rows, rows)
    for n in range(name_count(scan)):
        for w in range(names.shape[1]):
            names[n, w] = words[at + columns * rows + n * width + w] if w < width else 0
    return True


@routine
def likeness(scans: Scans, k: int, end: int) -> int:
    """Whether the scan k repeats one from its sensor, among those of its time just before `end`.

    A paused simulator gives the `SAME_READING`, and a client that retries the `SAME_NUMBER`.
    """
    new, words, found = scans.heads[k], scans.words, NEW
    size = new["end"] - new["start"]
    for other in range(end - 1, -1, -1):
        old = scans.heads[other]
        if old["t"] != new["t"]:
            break
        if old["sensor"] != new["sensor"]:
            continue
        if old["seq"] == new["seq"] >= 0:
            return SAME_NUMBER
        w = size if old["end"] - old["start"] == size and old["rows"] == new["rows"] else -1
        while w > 0 and words[old["start"] + w - 1] == words[new["start"] + w - 1]:
            w -= 1
        found = SAME_READING if w == 0 else found
    return found
