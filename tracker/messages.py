"""The message shape and its codec.

A message is a name and a map: a time, a few scalars, and columns of equal length. On the wire it is
two frames, the name in UTF-8 and the map in msgpack.
"""

from collections.abc import Callable
from typing import Any

import msgpack

from tracker.errors import Refusal, quoted

Message = dict[str, Any]
Estimate = dict[str, Any]

FEED = "$feed"
"""A feed's report of its counts, which is answered with the sensors."""

LISTEN = "tcp://127.0.0.1:5550"
PUBLISH = "tcp://127.0.0.1:5551"
CONTROL = "tcp://127.0.0.1:5552"

RESET = "$reset"
SET = "$set"
RELOAD = "$reload"
PREDICT = "$predict"
PREDICTED = "$predicted/"
"""Then a tracker's name: what is published at a fixed rate."""
EVENTS = "$events/"
"""Then a tracker's name: each crossing, entry, exit or approach."""
STATUS = "$status"
SCENE = "$scene"
COMMANDS = (RESET, SET)
"""The requests that change the state, and so are logged."""

CONTROLS = ("speed", "turn_rate")
POSE = ("pose_x", "pose_y", "pose_heading", "pose_vx", "pose_vy")
SPATIAL_POSE = (*POSE, "pose_z", "pose_pitch", "pose_roll")
POSE_ANGLES = ("pose_heading", "pose_pitch", "pose_roll")
GEOGRAPHIC_POSE = ("pose_lat", "pose_lon")
SCALARS = ("t", "seq", "target", *SPATIAL_POSE, *GEOGRAPHIC_POSE)
"""The keys of a measurement that are not columns."""


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a message cannot hold a {type(value).__name__}")


def encoder() -> Callable[[Any], bytes]:
    """A reusable encoder, for one thread. NumPy arrays and scalars become plain values."""
    return msgpack.Packer(default=_plain).pack


def encode(message: Message) -> bytes:
    """One message's map as a frame. A loop is faster with its own `encoder()`."""
    return encoder()(message)


def decode(frame: bytes) -> Message:
    """The map in a frame. Raises `Refusal` if the frame is anything else."""
    try:
        message = msgpack.unpackb(frame, strict_map_key=False)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        cause = str(error)[:80] or type(error).__name__
        raise Refusal("malformed", f"the second frame is not msgpack: {quoted(cause)}") from None
    if type(message) is not dict:
        raise Refusal("malformed", f"the second frame is a {type(message).__name__}, not a map")
    return message


def decode_name(frame: bytes) -> str:
    """The name in a frame. Raises `Refusal` if it is not UTF-8."""
    try:
        return frame.decode()
    except UnicodeDecodeError:
        raise Refusal("malformed", f"the name {quoted(frame)} is not UTF-8") from None
