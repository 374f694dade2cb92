"""Snapshots as bytes: msgpack, with NumPy arrays as an extension type. Never a pickle."""

import io
from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np

from tracker.errors import TrackerError
from tracker.estimators.base import State
from tracker.readings.measurement import Measurement

VERSION = 3
"""Format 2 kept one reply for each sensor, and no tokens or seams. In format 1, a tracker's recent
measurements were a list, and each target had its own filter."""
_ARRAY = 1


def dump(state: State) -> bytes:
    """In pieces, so that a thread that dumps a large state holds up no other for long."""
    packer = msgpack.Packer(default=_pack_array)

    def pieces(value: Any) -> Iterator[bytes]:
        if type(value) is not dict:
            yield packer.pack(value)
            return
        yield packer.pack_map_header(len(value))
        for key, inner in value.items():
            yield packer.pack(key)
            yield from pieces(inner)

    return b"".join(pieces({"version": VERSION, "state": state}))


def load(data: bytes) -> tuple[int, State]:
    """The format and the state."""
    try:
        stored = msgpack.unpackb(data, ext_hook=_unpack_array)
        version, state = stored["version"], stored["state"]
    except (ValueError, TypeError, KeyError, EOFError, msgpack.UnpackException) as error:
        raise TrackerError("the snapshot is damaged, or is not a snapshot") from error
    if version not in range(1, VERSION + 1):
        raise TrackerError(
            f"the snapshot has format {version} and this release reads up to {VERSION}: upgrade"
        )
    return version, state


def pack_measurement(m: Measurement) -> list[Any]:
    values = len(m.values), m.values.tobytes()
    return [m.sensor, m.t, m.seq, m.target, m.pose, *values, m.absent, m.variance]


def unpack_measurement(packed: list[Any]) -> Measurement:
    sensor, t, seq, target, pose, columns, data, absent, *variance = packed  # none in format 1
    values = np.frombuffer(data).reshape(columns, len(data) // (8 * columns)).copy()
    target = tuple(target) if isinstance(target, list) else target
    return Measurement(sensor, t, seq, target, tuple(pose), values, tuple(absent), False, *variance)


def _pack_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    buffer = io.BytesIO()
    np.lib.format.write_array(buffer, value, allow_pickle=False)
    return msgpack.ExtType(_ARRAY, buffer.getvalue())


def _unpack_array(code: int, data: bytes) -> Any:
    return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
