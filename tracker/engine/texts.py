"""The constant strings of messages, in each form that a routine needs."""

import sys
from collections.abc import Sequence

import msgpack
import numpy as np

from tracker.arrays import Bytes, IndexRows, Indices
from tracker.estimators.compiled import STATUSES
from tracker.jit.bundles import Bundle
from tracker.messages import SCALARS
from tracker.readings.scan import name_rows

ESTIMATE = ("t", "seq", "target", "run", "sensor", "sensor_seq", "id", "status", "detection")
ESTIMATE += STATUSES  # type: ignore[assignment]
T, SEQ, TARGET, RUN, SENSOR, SENSOR_SEQ, IDS, STATES, DETECTIONS, FIRST_STATUS = range(10)
TRACKER, FIRST_REAL = len(ESTIMATE), len(ESTIMATE) + 1
"""The places of a tracker's texts."""
FIRST_POSE, FIRST_COLUMN = SCALARS.index("pose_x"), len(SCALARS)
"""The places of a sensor's, which are `SCALARS`, its columns and its name."""


class Texts(Bundle):
    rows: IndexRows
    """As the names of a scan."""
    packed: Bytes
    starts: Indices
    """Text k in msgpack is `packed[starts[k] : starts[k + 1]]`."""
    objects: Indices
    """The addresses of Python's strings."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._strings = [*map(sys.intern, texts)]
        packed = [*map(msgpack.packb, texts)]
        super().__init__(
            rows=name_rows(texts, 1),
            packed=np.frombuffer(b"".join(packed), np.uint8).copy(),
            starts=np.cumsum([0, *map(len, packed)]),
            objects=np.array([*map(id, self._strings)], np.int64),
        )


class EstimateTexts(Texts):
    """`ESTIMATE`, a tracker's name, and the columns of one of its filters."""

    blank: int
    """The address of a dict with an estimate's keys in order, to be copied."""

    def __init__(self, tracker: str, columns: Sequence[str], named: bool) -> None:
        super().__init__([*ESTIMATE, tracker, *columns])
        keys = "t", "seq", "run", "sensor", "sensor_seq", *["target"] * named, "id", "status"
        self._blank = dict.fromkeys(map(sys.intern, [*keys, *columns, "detection"]))
        self.blank = id(self._blank)
