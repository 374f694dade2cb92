"""Fixed-lag smoothing: at each message, the tracker's own smoother over the recent ones.

A single or named target is smoothed from its filter's belief at the time that is wanted, up to
any `$set` of it. Unnamed
targets are smoothed afresh from `HISTORY` earlier, so that association is reconsidered on both
sides of that time. Such a track keeps the id under which its latest detection was last smoothed.
"""

from typing import Any

import numpy as np

from tracker.arrays import Columns
from tracker.engine.rewind import RewindBuffer
from tracker.estimators.base import Numbering, TrackerSettings
from tracker.estimators.targets import Targets, stacked
from tracker.messages import Estimate
from tracker.readings.measurement import Measurement

HISTORY = 1.5
"""In units of the lag, or of the time for which a track coasts if that is longer."""
SAME_TIME = 1e-6


def window_of(settings: TrackerSettings) -> float:
    """The seconds of measurements that a tracker has to keep."""
    lag, life = settings.lag or 0.0, getattr(settings, "life", None)
    return max(settings.late_window, lag and lag + HISTORY * max(lag, life.coast if life else 0))


class FixedLag:
    def __init__(self, lag: float, buffer: RewindBuffer, numbering: Numbering) -> None:
        self._lag, self._buffer, self._numbering = lag, buffer, numbering
        self._ids: dict[tuple[float, int], int] = {}
        """By the time and row of a detection: the id of its track."""

    def estimate(self, measurement: Measurement, spare: Targets) -> Estimate:
        """The time and the columns, for the targets that a measurement is of."""
        times = self._buffer.recent.used["t"]
        t, nearest = times[-1] - self._lag, np.abs(times - times[-1] + self._lag).argmin()
        t = float(times[nearest] if abs(times[nearest] - t) < SAME_TIME else t)
        if spare.many and measurement.target is None:
            return {"t": t} | self._of_many(t, times[-1], spare)
        window, parts = [*self._buffer.as_of(t, spare)], []
        filtered = spare.forecast(t)
        known = filtered.pop("target", [""] * len(filtered["id"]))
        for target, _, _ in measurement.by_target():
            if (target or "") in known:
                row = known.index(target or "")
                part = {name: [cells[row]] for name, cells in filtered.items()}
                unplaced = window[: self._buffer.unplaced(t, target)]
                heard = [one for m in unplaced for name, _, one in m.by_target() if name == target]
                for _, smoothed in spare.smooth(heard, np.array([t])) if heard else ():
                    found = {k: cells.tolist() for k, cells in smoothed.rows.items() if k in part}
                    part |= {name: cells for name, cells in found.items() if len(cells) == 1}
                part.pop("covariance", None)
                parts.append(part | {"target": [target or ""], "detection": [-1]})
        columns = stacked(parts)
        if isinstance(measurement.target, tuple):
            return {"t": t, "target": []} | columns
        return {"t": t} | {name: cells for name, cells in columns.items() if name != "target"}

    def snapshot(self) -> list[Any]:
        return [[*key, number] for key, number in self._ids.items()]

    def restore(self, state: list[Any]) -> None:
        self._ids = {(t, row): number for t, row, number in state}

    def _of_many(self, t: float, newest: float, spare: Targets) -> Estimate:
        window = self._buffer.after(newest - self._buffer.window)
        window = window.chosen(np.flatnonzero(window.used["naming"] == 0))
        if not len(window):
            return stacked([])
        ((_, smoothed),) = spare.smooth(window, np.union1d(window.used["t"], t))
        rows = smoothed.rows
        now = np.flatnonzero(rows["t"] == t)
        ids = self._recognise(rows, t, rows["id"][now].tolist())
        columns = {name: cells[now].tolist() for name, cells in rows.items() if name != "t"}
        return columns | {"id": ids, "detection": [-1] * len(ids)}

    def _recognise(self, rows: Columns, t: float, shown: list[int]) -> list[int]:
        """The ids of these tracks of a smoothed window."""
        past = np.flatnonzero((rows["t"] <= t) & (rows["detection"] >= 0))[::-1]
        keys = [*zip(rows["t"][past].tolist(), rows["detection"][past].tolist(), strict=True)]
        tracks, ids, taken = rows["id"][past].tolist(), dict[int, int](), set[int]()
        for key, track in zip(keys, tracks, strict=True):
            if track not in ids and (number := self._ids.get(key)) and number not in taken:
                ids[track] = number
                taken.add(number)
        ids |= {track: self._numbering.take() for track in shown if track not in ids}
        self._ids = {
            key: ids[track] for key, track in zip(keys, tracks, strict=True) if track in ids
        }
        return [ids[track] for track in shown]
