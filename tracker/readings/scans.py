"""Many measurements, packed end to end, which routines and Python both read."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, Self, overload

import numpy as np

from tracker.arrays import Indices, Ints, Records, grown
from tracker.jit import routine
from tracker.jit.bundles import Bundle
from tracker.jit.native import copy_words
from tracker.readings.measurement import Measurement
from tracker.readings.names import name_words
from tracker.readings.scan import Loader, Scan, ScanSource, name_count

_COUNTS = "sensor", "seq", "absent", "columns", "rows", "naming", "width", "start", "end"
HEAD = np.dtype([("t", np.float64)] + [(name, np.int64) for name in _COUNTS])
"""A scan's numbers. Its pose, variances, values and names, which are `width` words each, lie from
`start` to `end` of the words. Snapshots store both."""
HEAD_WORDS = HEAD.itemsize // 8
NEW, SAME_READING, SAME_NUMBER = range(3)


class Scans(Bundle, Sequence[Measurement], grows=True):
    """Measurements of these sensors, which are ranked by name. One read from here is not fresh."""

    count: int  # type: ignore[assignment]
    heads: Annotated[Records, HEAD, 1]
    words: Indices
    grow: Callable[[int], None]
    """Make room for one more head, and for so many words in all."""
    widen: Callable[[int, Scan], None]
    """Make room in a scan for the one at this index."""

    def __init__(self, sensors: Mapping[str, ScanSource]) -> None:
        super().__init__(heads=np.zeros(4, HEAD), words=np.zeros(64, np.int64))
        self.assign(grow=Scans._grow, widen=Scans._widen)
        self.loader = Loader(sensors)
        self.sensors, self.ranks = self.loader.sensors, self.loader.ranks

    @classmethod
    def of(cls, measurements: Iterable[Measurement], sensors: Mapping[str, ScanSource]) -> Self:
        if isinstance(measurements, cls):
            return measurements
        scans = cls(sensors)
        for measurement in measurements:
            scans.add(measurement)
        return scans

    def add(self, measurement: Measurement) -> None:
        append(self, self.loader.load(measurement))

    def reserve(self, count: int, words: int) -> None:
        """Make room for so many scans, of so many words in all."""
        if count > len(self.heads):
            self.heads = self._grown(self.heads, 2 * count)
        if words > len(self.words):
            self.words = self._grown(self.words, 2 * words)

    def _grow(self, words: int) -> None:
        self.reserve(self.count + 2, words)

    def _widen(self, k: int, scan: Scan) -> None:
        scan.reserve(self.heads["rows"][k], self.heads["width"][k])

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
        """A new scan, into which any of these can be loaded with no array replaced."""
        scan = Scan.empty(len(self.loader.scan.values))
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
        load(self, range(self.count)[index], self.loader.scan)
        self.loader.scan.fresh = False
        return self.loader.measurement(self.loader.scan)


@routine
def append(scans: Scans, scan: Scan) -> None:
    store(scans, scan)
    scans.count += 1


@routine
def store(scans: Scans, scan: Scan) -> None:
    """Write a scan after the last. Raising `count` is left to the caller."""
    k, names, columns, rows, width = scans.count, scan.names, scan.columns, scan.rows, 0
    for n in range(name_count(scan)):
        width = max(width, name_words(names, n))
    at = scans.heads[k - 1]["end"] if k else 0
    end = at + len(scan.pose) + columns * (1 + rows) + width * name_count(scan)
    if k >= len(scans.heads) or end > len(scans.words):
        scans.grow(end)
    head, words = scans.heads[k], scans.words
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


@routine
def insert(scans: Scans, index: int) -> None:
    """Count the scan that was just stored, as the one at this index."""
    k, end = scans.count, scans.heads[scans.count]["end"]
    start, size = scans.heads[index]["start"], end - scans.heads[k]["start"]
    scans.count += 1
    if index == k:
        return
    if k + 2 > len(scans.heads) or end + size > len(scans.words):
        scans.grow(end + size)
    heads, words = scans.heads, scans.words
    copy_words(words, start + size, words, start, end - start)
    copy_words(words, start, words, end, size)
    copy_words(
        heads, (index + 1) * HEAD_WORDS, heads, index * HEAD_WORDS, (k + 1 - index) * HEAD_WORDS
    )
    copy_words(heads, index * HEAD_WORDS, heads, (k + 1) * HEAD_WORDS, HEAD_WORDS)
    heads[index]["start"], heads[index]["end"] = start, start + size
    for later in range(index + 1, k + 1):
        heads[later]["start"] += size
        heads[later]["end"] += size


@routine
def load(scans: Scans, k: int, scan: Scan) -> None:
    """Read the scan k, as a fresh one. This may replace the arrays of `scan`."""
    while not _load(scans, k, scan):
        scans.widen(k, scan)


@routine
def _load(scans: Scans, k: int, scan: Scan) -> bool:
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
