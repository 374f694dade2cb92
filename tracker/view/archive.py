"""One run of one tracker, as a table from which any moment can be drawn."""

import math

import numpy as np

from tracker.arrays import Columns, Floats, Ints
from tracker.view.frames import KEYS, LANES, Frame, Table, drawing, is_whole

TRAIL_ROWS = 4000
TRAIL_STEPS = 200
TRAIL_SECONDS = 15.0
"""A trail on a map goes back this far, or `TRAIL_STEPS` steps if that is further."""
_NOT_STATE = ("tracker", "run", "seq", "sensor")


class Archive:
    """`times` are those of every estimate: one with no tracks has no rows, and ends the tracks.

    A named target reports alone, and so stands until its next row or for `idle` seconds.
    """

    def __init__(self, rows: Columns, times: Floats, idle: float) -> None:
        order = np.argsort(rows["t"], kind="stable")
        self._rows = {name: cells[order] for name, cells in rows.items() if name not in _NOT_STATE}
        self._t = self._rows["t"]
        whole = is_whole(rows) and np.isfinite(rows["existence"]).all()
        self._idle = idle if "target" in rows and not whole else 0.0
        self.times = np.union1d(times, self._t)
        self.kind, self._states = drawing(rows)
        self.bounds: list[list[float]] | None = None
        """The corners of a map, or the ends of lanes, that hold all but stray rows."""
        axes = ["x", "y"] if self.kind == "map" else [a for a in LANES if LANES[a] in self._states]
        if axes and len(order):
            places = np.column_stack([rows[axis] for axis in axes])
            self.bounds = np.nanquantile(places, [0.002, 0.998], axis=0).tolist()

    def at(self, t: float) -> Frame:
        """The `tracks` at a time, and their `trail`, which against time is drawn from `since`."""
        step = int(np.searchsorted(self.times, t, "right")) - 1
        if step < 0:
            return {"tracks": {}, "trail": {}}
        now = float(self.times[step])
        recent = np.arange(*self._span(now - self._idle, now))[::-1]
        present = recent[np.unique(self._rows["id"][recent], return_index=True)[1]]
        trail = np.union1d(self._trail(step, len(present)), present)
        return {
            "t": now,
            "since": float(self.times[max(step - TRAIL_STEPS * self._turns(len(present)), 0)]),
            "tracks": self._table(present, list(self._rows)),
            "trail": self._table(trail, [*KEYS, "existence", *self._states]),
        }

    def _turns(self, tracks: int) -> int:
        """The steps in which each track has had one: a named target has separate steps."""
        return max(tracks, 1) if self._idle else 1

    def _span(self, start: float, end: float) -> tuple[int, int]:
        return int(np.searchsorted(self._t, start)), int(np.searchsorted(self._t, end, "right"))

    def _trail(self, step: int, tracks: int) -> Ints:
        """The rows of evenly spaced steps before this one: fewer and nearer for more tracks."""
        points = min(TRAIL_ROWS // max(tracks, 1) + 1, TRAIL_STEPS)
        most = points * self._turns(tracks)
        first = step - most
        if self.kind == "curves":
            first = min(first, step - TRAIL_STEPS * self._turns(tracks))
        if self.kind == "map":
            seconds = TRAIL_SECONDS * math.sqrt(points / TRAIL_STEPS)
            first = min(first, int(np.searchsorted(self.times, self.times[step] - seconds)))
        stride = math.ceil((step - max(first, 0) + 1) / (most + 1))
        # Counting from step 0 keeps the same steps as the slider moves, so trails do not shimmer.
        times = self.times[max(first, 0) // stride * stride : step + 1 : stride]
        starts, ends = np.searchsorted(self._t, times), np.searchsorted(self._t, times, "right")
        sizes = ends - starts
        rows = np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        return rows[-2 * TRAIL_ROWS :]

    def _table(self, rows: Ints, names: list[str]) -> Table:
        return {name: self._rows[name][rows].tolist() for name in names if name in self._rows}
