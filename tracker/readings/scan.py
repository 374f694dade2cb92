"""A measurement as routines see it."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from tracker.arrays import IndexRows, Ints, Matrix, Vector
from tracker.jit import subroutine
from tracker.jit.bundles import Bundle
from tracker.models.sensing.sensor import Sensor
from tracker.readings.measurement import Measurement

UNNAMED, ONE_NAME, NAME_EACH = range(3)
"""Whether a message has no `target`, one for all its rows, or a column of them."""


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

    def fill(self, measurement: Measurement, rank: int, sensor: Sensor) -> Self:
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

    def measurement(self, name: str, sensor: Sensor) -> Measurement:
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


@subroutine
def name_words(names: Ints, k: int) -> int:
    """How much of its row name k fills."""
    return 1 + (names[k, 0] + 7) // 8


def name_rows(texts: Sequence[str], width: int) -> Ints:
    """Names as rows of at least `width` words."""
    encoded = [text.encode(errors="surrogatepass") for text in texts]
    size = 8 * max(width - 1, -(-max(map(len, encoded), default=0) // 8))
    rows = (len(text).to_bytes(8, "little") + text.ljust(size, b"\0") for text in encoded)
    return np.frombuffer(b"".join(rows), np.int64).reshape(len(texts), size // 8 + 1)


def name_texts(rows: Ints) -> list[str]:
    data, step = rows.tobytes(), 8 * rows.shape[1]
    places = zip(range(8, len(data) + 1, step), rows[:, 0].tolist(), strict=True)
    return [data[at : at + size].decode(errors="surrogatepass") for at, size in places]
