"""The tokens of a msgpack frame, by the specification at msgpack.org."""

from typing import Self

import msgpack
import numpy as np

from tracker.arrays import Bytes
from tracker.jit import routine, subroutine
from tracker.jit.buffers import Buffer
from tracker.jit.native import real_of, single_of, store_word
from tracker.messages import Message
from tracker.readings.tokens import (
    END,
    FLAG,
    INTEGER,
    LIST,
    LONGEST_TEXT,
    MAP,
    NOTHING,
    REAL,
    SINGLE,
    TEXT,
    UNUSUAL,
    Tokens,
)

FIXMAP, FIXARRAY, FIXSTR, NIL, FALSE, TRUE = 0x80, 0x90, 0xA0, 0xC0, 0xC2, 0xC3
FLOAT32, FLOAT64, UINT8, INT8, STR8, ARRAY16, MAP16 = 0xCA, 0xCB, 0xCC, 0xD0, 0xD9, 0xDC, 0xDE


class Packed(Tokens):
    """The bytes from `start` to `end` of a buffer."""

    buffer: Buffer
    start: int
    end: int
    at: int

    def __init__(self, buffer: Buffer) -> None:
        super().__init__(buffer=buffer, begin=_begin, next=_next, reals=_reals)


class Repacked(Packed):
    """A message that Python has tidied."""

    def __init__(self) -> None:
        super().__init__(Buffer())
        self.tidy, self._pack = True, msgpack.Packer(unicode_errors="surrogatepass").pack

    def of(self, message: Message) -> Self:
        self.buffer.data = np.frombuffer(self._pack(message), np.uint8)
        self.end = len(self.buffer.data)
        return self


@routine
def _begin(frame: Packed) -> None:
    frame.at = frame.start


@subroutine
def _big_endian(data: Bytes, size: int) -> int:
    value = np.int64(0)
    for k in range(size):
        value = value << 8 | np.int64(data[1 + k])
    return value  # type: ignore[return-value]


@routine
def _reals(frame: Packed, length: int, to: int) -> int:
    data, j = frame.buffer.data[frame.at : frame.end], 0
    while j < min(length, len(data) // 9) and data[9 * j] == FLOAT64:
        store_word(to + 8 * j, _big_endian(data[9 * j :], 8))
        j += 1
    frame.at += 9 * j
    return j


@routine
def _next(frame: Packed) -> int:
    data = frame.buffer.data[frame.at : frame.end]
    if not len(data):
        return END
    code, size, kind = int(np.int64(data[0])), 0, INTEGER
    if code == FLOAT64 and len(data) > 8:
        frame.real, frame.at = real_of(_big_endian(data, 8)), frame.at + 9
        return REAL
    value = code - 256 if code >= 0xE0 else code
    if FIXMAP <= code < NIL:
        kind = MAP if code < FIXARRAY else LIST if code < FIXSTR else TEXT
        value &= 31 if kind == TEXT else 15
    elif code in (NIL, FALSE, TRUE):
        kind = NOTHING if code == NIL else FLAG
    elif code == FLOAT32:
        kind, size = SINGLE, 4
    elif UINT8 <= code < INT8 + 4:
        size = 1 << (code & 3)
    elif STR8 <= code < ARRAY16:
        kind, size = TEXT, 1 << (code - STR8)
    elif ARRAY16 <= code < 0xE0:
        kind, size = LIST if code < MAP16 else MAP, 2 << (code & 1)
    elif NIL <= code < 0xE0:
        return UNUSUAL
    if size >= len(data):
        return UNUSUAL
    if size:
        value, spare = _big_endian(data, size), 64 - 8 * size
        if INT8 <= code < STR8:
            value = value << spare >> spare
        elif value < 0:
            return UNUSUAL
    if kind == LIST and value >= len(data):  # no memory is spent on cells that are not there
        return UNUSUAL
    frame.integer, frame.real = value, single_of(value) if kind == SINGLE else float(value)
    frame.at += 1 + size
    return _take_text(frame, data[1 + size :], value) if kind == TEXT else kind


@subroutine
def _take_text(frame: Packed, data: Bytes, size: int) -> int:
    if size > min(len(data), LONGEST_TEXT):
        return UNUSUAL
    frame.text[0, 0], frame.text[0, 1 + size // 8], bits = size, 0, 0
    for k in range(size):
        frame.letters[k] = data[k]
        bits |= data[k]
    frame.at += size
    return TEXT if bits < 128 or frame.tidy or _is_utf8(frame) else UNUSUAL


@routine
def _is_utf8(frame: Packed) -> bool:
    """By table 3-7 of the Unicode Standard, which rules out overlong forms and surrogates."""
    waiting, low, high = 0, 0x80, 0xBF
    for byte in frame.letters[: frame.text[0, 0]]:
        if waiting:
            if not low <= byte <= high:
                return False
            waiting, low, high = waiting - 1, 0x80, 0xBF
        elif byte >= 0x80:
            if not 0xC2 <= byte <= 0xF4:
                return False
            waiting = 1 if byte < 0xE0 else 2 if byte < 0xF0 else 3
            low = 0xA0 if byte == 0xE0 else 0x90 if byte == 0xF0 else 0x80
            high = 0x9F if byte == 0xED else 0x8F if byte == 0xF4 else 0xBF
    return not waiting
