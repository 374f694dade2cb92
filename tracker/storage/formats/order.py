"""What the order of a table's rows says of its times.

Rows may stand in any order, and are then simply sorted. But where they follow time save for a few
leaps back, it is the times that are wrong: summer time has ended, or some rows have another date.
"""

import math
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.storage.log_file import Warn
from tracker.tables import Table
from tracker.tables.dates import DAY
from tracker.tables.times import UNIX

HOUR = 3600.0
FEWEST = 20
"""The times in order for each leap back, without which the order means nothing."""
LEAP = 5.0, 600.0
"""Seconds. A step back is a leap if it undoes `FEWEST` usual steps, kept within these bounds."""
LONGEST_STRAY = 50
"""The times in a row that may have a wrong date."""
NIGHT = (23, 0, 1, 2, 3, 4)
"""The hours from which any country's clocks go back."""


def mended_times(table: Table, t: Floats, warn: Warn = lambda text: None) -> Floats:
    """The times as the rows' order has them, with NaN for a row that belongs nowhere."""
    known = np.flatnonzero(np.isfinite(t))
    steps = np.diff(t[known])
    if np.count_nonzero(steps) < FEWEST or not (steps < -LEAP[0]).any():
        return t
    sensor, target = (table.categories_or_blank(column)[1] for column in ("sensor", "target"))
    ways = [_Order.of(t, known, stream) for stream in (0 * sensor, sensor * len(t) + target)]
    order = min(ways, key=lambda way: len(way.leaps))
    if not 0 < len(order.leaps) <= len(order.times) / FEWEST:
        return t
    mended, changes = t.copy(), dict[float, int]()

    def tell(k: int, text: str) -> None:
        warn(f"{table.name}, line {table.lines[order.rows[order.starts[k]]]}: {text}")

    untold = 3
    for k in order.leaps.tolist():
        if change := order.clock_change(k):
            after = order.rows_of(k + 1, order.span(k)[1])
            mended[after[t[after] < change]] += HOUR
            changes.setdefault(change, k + 1)
            continue
        first, end, shift = order.stray(k)
        if shift:
            mended[order.rows_of(first, end)] += shift
        if untold and (text := _words(end - first, shift, order.overlaps(k))):
            tell(first if shift else k + 1, text)
            untold -= 1
    for change, k in changes.items():
        mended[t >= change] += HOUR
        text = "an hour comes twice, as when summer time ends, so an hour is added from here on"
        tell(k, f"{text}; give the times in UTC or with their zone")
    return mended


def _words(count: int, shift: float, overlaps: bool) -> str | None:
    these = "this time" if count == 1 else f"this time and the next {count - 1}"
    if math.isnan(shift):
        return "the time is far from those of the rows around it, so the row is left out"
    if shift:
        size = f"{shift / HOUR:+g} h" if shift % DAY else f"{shift / DAY:+g} days"
        return f"{these} would fit between the rows around at {size}, and so is taken to be there"
    text = "time goes back over that of earlier rows, and the two stretches are sorted into one"
    cure = "if a clock restarted or they are different targets, split the file or name the targets"
    return f"{text}; {cure}" if overlaps else None


@dataclass
class _Order:
    """The times of one stream of rows after another, as they stand. Repeats count once."""

    rows: Ints
    starts: Ints
    """Among the rows: the first of each time, and then the number of them all."""
    times: Floats
    streams: Ints
    step: float
    """The usual one."""
    leaps: Ints
    """The times that a leap back follows."""

    @classmethod
    def of(cls, t: Floats, rows: Ints, stream: Ints) -> "_Order":
        rows = rows[np.argsort(stream[rows], kind="stable")]
        if np.sign(np.diff(t[rows])).sum() < 0:  # the newest come first
            rows = rows[::-1]
        new = (np.diff(t[rows]) != 0) | (np.diff(stream[rows]) != 0)
        starts = np.flatnonzero(np.r_[True, new, True])
        times, streams = t[rows[starts[:-1]]], stream[rows[starts[:-1]]]
        steps, within = np.diff(times), np.diff(streams) == 0
        step = float(np.median(np.abs(steps[within]))) if within.any() else 0.0
        leaps = np.flatnonzero(within & (steps < -np.clip(FEWEST * step, *LEAP)))
        return cls(rows, starts, times, streams, step, leaps)

    def rows_of(self, first: int, end: int) -> Ints:
        return self.rows[self.starts[first] : self.starts[end]]

    def span(self, k: int) -> tuple[int, int]:
        """Of the stream that a time is in."""
        same = np.flatnonzero(self.streams == self.streams[k])
        return int(same[0]), int(same[-1]) + 1

    def clock_change(self, k: int) -> float | None:
        """The hour at which clocks went back by one, if that explains a leap."""
        before, after, *later = self.times[k : min(k + 3, self.span(k)[1])].tolist()
        change = (before // HOUR + 1) * HOUR
        at_night = before > UNIX and change % DAY / HOUR in NIGHT
        lasts = not later or later[0] - after < before - after + self.step / 2
        soon = change <= after + HOUR < before + max(10 * self.step, LEAP[1])
        return change if at_night and lasts and soon else None

    def stray(self, k: int) -> tuple[int, int, float]:
        """The few times beside a leap without which all is in order, and what to add to them: whole
        days or hours if that puts them in their place, NaN if they have none, or else 0."""
        t, (begin, stop) = self.times, self.span(k)
        for count in range(1, LONGEST_STRAY):
            for first in (k + 1 - count, k + 1):
                end = first + count
                if first < begin or end > stop or end - first == stop - begin:
                    continue
                low = t[first - 1] if first > begin else t[end] - 2 * count * self.step
                high = t[end] if end < stop else t[first - 1] + 2 * count * self.step
                if low <= high and (shift := self._shift(first, end, low, high)):
                    return first, end, shift
        return k, k, 0.0

    def _shift(self, first: int, end: int, low: float, high: float) -> float:
        t, count = self.times, end - first
        if max(low - t[end - 1], t[first] - high) < max(5 * self.step, HOUR / 2):
            return 0.0
        for unit in (DAY, HOUR)[: 1 + (count == 1)]:
            shift = unit * math.ceil((low - t[first]) / unit)
            if low < t[first] + shift and t[end - 1] + shift < high < low + 0.6 * unit:
                return shift
        others = np.delete(t, slice(first, end))
        beyond = max(others.min() - t[first], t[first] - others.max()) > np.ptp(others)
        leaves_a_hole = high - low > 1.5 * self.step and self.span(first)[0] < first
        return math.nan if count == 1 and (beyond or (leaves_a_hole and end < len(t))) else 0.0

    def overlaps(self, k: int) -> bool:
        """Whether many times on both sides of a leap lie in the same stretch."""
        begin, stop = self.span(k)
        before, after = self.times[begin : k + 1], self.times[k + 1 : stop]
        low, high = max(before.min(), after.min()), min(before.max(), after.max())
        return all(((side > low) & (side < high)).sum() >= FEWEST / 2 for side in (before, after))
