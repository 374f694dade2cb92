"""From a frame to a map, within the limits: a request, or a message to be tidied or refused."""

import gc
import struct
from typing import Any

import msgpack

from tracker.errors import Refusal
from tracker.messages import Message, decode
from tracker.readings.parser import COARSE_TIME
from tracker.settings import Limits

_SMALL = 4096


def read_frame(frame: bytes | None, limits: Limits) -> Message:
    """Decode a frame from the wire, or raise `Refusal`."""
    if frame is None:
        raise Refusal("malformed", "a message is two frames: a name, then a msgpack map")
    if len(frame) > limits.message_bytes:
        text = f"{len(frame)} bytes, and limits.message_bytes is {limits.message_bytes}"
        raise Refusal("too_large", f"the message has {text}")
    if len(frame) > _SMALL:
        _check_whole(frame)
    message = decode(frame)
    # Nearly every message is flat lists in a map, which the collector can show at C speed.
    flat = not gc.get_referents(*gc.get_referents(*message.values()))
    if not (flat and limits.nesting > 2) and _deeper(message, limits.nesting):
        raise Refusal("too_deep", f"lists and maps nest beyond limits.nesting ({limits.nesting})")
    t = message.get("t")
    coarse = type(t) is float and COARSE_TIME <= abs(t) < 1e38
    if coarse and b"t\xca" + struct.pack(">f", t) in frame:
        text = "'t' is a 32-bit float, which rounds Unix time so far that many sweeps become one"
        raise Refusal("malformed", f"{text}; send it as a 64-bit float")
    return message


def _check_whole(frame: bytes) -> None:
    """Decoding would reserve memory for each list that a frame declares, there or not."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(frame))
    unpacker.feed(frame)
    try:
        unpacker.skip()
    except (ValueError, msgpack.UnpackException):
        raise Refusal("malformed", "the second frame is not whole msgpack") from None


def _deeper(message: Message, limit: int) -> bool:
    level: list[Any] = [message]
    for _ in range(limit):
        values = (v for item in level for v in (item.values() if type(item) is dict else item))
        if not (level := [value for value in values if type(value) in (list, dict)]):
            return False
    return True
