"""The one form of a message, once it has been read."""

from collections.abc import Mapping
from typing import Any, Protocol, Self

import numpy as np

from tracker.arrays import IndexRows, Matrix, Vector
from tracker.jit import subroutine
from tracker.jit.bundles import Bundle
from tracker.readings.measurement import Measurement, Place
from tracker.readings.names import name_rows, name_texts

UNNAMED, ONE_NAME, NAME_EACH = range(3)
"""Whether a message has no `target`, one for all its rows, or a column of them."""


class ScanSource(Protocol):
    """What a scan needs of its sensor."""

    @property
    def columns(self) -> tuple[str, ...]: ...

    @property
    def place(self) -> Place: ...


class Scan(Bundle):
    """The fields of a `Measurement`, in arrays that grow on demand."""

    sensor: int
    """The rank of its name among the tracker's sensors."""
    t: float
    seq: int
    """−1 if it has none."""
    fresh: bool
    absent: int
    """A bit for each column."""
    columns: int
    rows: int
    pose: Vector
    """Six numbers, of which a planar sensor's last three are zero."""
    values: Matrix
    variance: Vector
    naming: int
    names: IndexRows
    """A row for each name: its length in bytes, then its UTF-8, padded with zeros."""

    @classmethod
    def empty(cls, columns: int) -> Self:
        arrays = {"values": np.zeros((columns, 16)), "names": np.zeros((16, 5), np.int64)}
        return cls(columns=columns, pose=np.zeros(6), variance=np.zeros(columns), **arrays)

    def reserve(self, rows: int, words: int = 0) -> None:
        """Make room for so many rows, with names of so many words. What it held is lost."""
        capacity, width = self.names.shape
        if rows > capacity or words > width:
            capacity = capacity if rows <= capacity else rows + rows // 2
            self.values = np.zeros((len(self.values), capacity))
            self.names = np.zeros((capacity, max(words, width)), np.int64)

    def fill(self, measurement: Measurement, rank: int, sensor: ScanSource) -> Self:
        m, target = measurement, measurement.target
        columns, rows = m.values.shape
        if target is None:
            self.naming = UNNAMED
            self.reserve(rows)
        else:
            self.naming = ONE_NAME if isinstance(target, str) else NAME_EACH
            names = name_rows([target] if isinstance(target, str) else target, self.names.shape[1])
            self.reserve(rows, names.shape[1])
            self.names[: len(names)] = names
        self.sensor, self.t, self.seq = rank, m.t, -1 if m.seq is None else m.seq
        self.fresh, self.columns, self.rows = m.fresh, columns, rows
        self.absent = sum(1 << sensor.columns.index(c) for c in m.absent) if m.absent else 0
        self.pose[:], self.values[:columns, :rows] = (*m.pose, 0.0, 0.0, 0.0)[:6], m.values
        self.variance[:columns] = 0.0 if m.variance is None else m.variance
        return self

    def measurement(self, name: str, sensor: ScanSource) -> Measurement:
        columns, rows, absent, seq = self.columns, self.rows, self.absent, self.seq
        target: Any = None
        if (naming := self.naming) != UNNAMED:
            names = name_texts(self.names[: 1 if naming == ONE_NAME else rows])
            target = names[0] if naming == ONE_NAME else tuple(names)
        variance = self.variance[:columns].tolist()
        return Measurement(
            name,
            self.t,
            None if seq < 0 else seq,
            target,
            tuple(self.pose[: len(sensor.place)].tolist()),
            self.values[:columns, :rows].copy(),
            tuple(c for k, c in enumerate(sensor.columns) if absent >> k & 1) if absent else (),
            self.fresh,
            np.array(variance) if any(variance) else None,
        )


@subroutine
def name_count(scan: Scan) -> int:
    return scan.rows if scan.naming == NAME_EACH else scan.naming


class Loader:
    """Puts measurements of some sensors, which are ranked by name, into one scan."""

    def __init__(self, sensors: Mapping[str, ScanSource]) -> None:
        self.sensors = sorted(sensors.items())
        self.ranks = {name: rank for rank, (name, _) in enumerate(self.sensors)}
        self.scan = Scan.empty(max(len(sensor.columns) for sensor in sensors.values()))

    def load(self, measurement: Measurement) -> Scan:
        rank = self.ranks[measurement.sensor]
        return self.scan.fill(measurement, rank, self.sensors[rank][1])

    def measurement(self, scan: Scan) -> Measurement:
        """A copy of any scan of these sensors."""
        return scan.measurement(*self.sensors[scan.sensor])
