"""Snapshots as bytes: msgpack, with NumPy arrays as an extension type. Never a pickle."""

import io
from typing import Any

import msgpack
import numpy as np

from tracker.errors import TrackerError
from tracker.estimators.base import State
from tracker.models.sensors.base import Measurement

VERSION = 1
_ARRAY = 1


def dump(state: State) -> bytes:
    return msgpack.packb({"version": VERSION, "state": state}, default=_pack_array)


def load(data: bytes) -> State:
    try:
        stored = msgpack.unpackb(data, ext_hook=_unpack_array)
        version, state = stored["version"], stored["state"]
    except (ValueError, TypeError, KeyError, EOFError, msgpack.UnpackException) as error:
        raise TrackerError("the snapshot is damaged, or is not a snapshot") from error
    if version != VERSION:
        raise TrackerError(
            f"the snapshot has format {version} and this release reads {VERSION}: upgrade"
        )
    return state


def pack_measurement(m: Measurement) -> list[Any]:
    return [m.sensor, m.t, m.seq, m.target, m.pose, len(m.values), m.values.tobytes(), m.absent]


def unpack_measurement(packed: list[Any]) -> Measurement:
    sensor, t, seq, target, pose, columns, data, absent = packed
    values = np.frombuffer(data).reshape(columns, len(data) // (8 * columns)).copy()
    return Measurement(sensor, t, seq, target, tuple(pose), values, tuple(absent))


def _pack_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    buffer = io.BytesIO()
    np.lib.format.write_array(buffer, value, allow_pickle=False)
    return msgpack.ExtType(_ARRAY, buffer.getvalue())


def _unpack_array(code: int, data: bytes) -> Any:
    return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
