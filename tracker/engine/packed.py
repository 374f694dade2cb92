"""The usual message from a msgpack frame, and its estimates into one.

The format is that of msgpack.org's specification. What is written is byte for byte what the msgpack
library would write.
"""

from tracker.arrays import Bytes
from tracker.engine import texts as keys
from tracker.engine.route import Route, fuse
from tracker.engine.stream import count
from tracker.engine.texts import Texts
from tracker.engine.tracker import Tracker, filter_of, texts_of
from tracker.estimators.compiled import DETECTION, ID, NAME, STATUS
from tracker.jit import routine, subroutine
from tracker.jit.buffers import Buffer, reserve
from tracker.jit.native import (
    address_of,
    bits_of,
    move_bytes,
    real_of,
    single_of,
    store_big_endian,
)
from tracker.readings.checks import LONGEST_TARGET
from tracker.readings.scan import NAME_EACH, Scan
from tracker.readings.tokens import (
    END,
    FLAG,
    INTEGER,
    LIST,
    MAP,
    NOTHING,
    REAL,
    SINGLE,
    TEXT,
    UNUSUAL,
    Tokens,
)

_FIXMAP, _FIXARRAY, _FIXSTR, _NIL, _FALSE, _TRUE = 0x80, 0x90, 0xA0, 0xC0, 0xC2, 0xC3
_FLOAT32 = 0xCA
_FLOAT64 = 0xCB
_UINT8 = 0xCC
_INT8 = 0xD0
_STR8 = 0xD9
_ARRAY16 = 0xDC
_MAP16 = 0xDE
_REPLY = tuple(b"\x81\xa9estimates")


class Frame(Tokens):
    """The bytes from `at` to `end` of a buffer."""

    buffer: Buffer
    at: int
    end: int

    def __init__(self, buffer: Buffer) -> None:
        super().__init__(buffer=buffer, next=_next)


@routine
def fuse_frame(route: Route, frame: Frame) -> int:
    """Returns the slot of the stream's replies that holds `{"estimates": …}`, or −1 for a frame
    that is left to Python."""
    if not (route.usable and fuse(route, frame)):
        return -1
    return pack_reply(route)


@subroutine
def _big_endian(data: Bytes, size: int) -> int:
    value = 0
    for k in range(size):
        value = value << 8 | data[1 + k]
    return value


@routine
def _next(frame: Frame) -> int:
    data = frame.buffer.data[frame.at : frame.end]
    if not len(data):
        return END
    code, size, kind = int(data[0]), 0, INTEGER
    if code == _FLOAT64 and len(data) > 8:
        frame.real, frame.at = real_of(_big_endian(data, 8)), frame.at + 9
        return REAL
    value = code - 256 if code >= 0xE0 else code
    if _FIXMAP <= code < _NIL:
        kind = MAP if code < _FIXARRAY else LIST if code < _FIXSTR else TEXT
        value &= 31 if kind == TEXT else 15
    elif code in (_NIL, _FALSE, _TRUE):
        kind = NOTHING if code == _NIL else FLAG
    elif code == _FLOAT32:
        kind, size = SINGLE, 4
    elif _UINT8 <= code < _INT8 + 4:
        size = 1 << (code & 3)
    elif _STR8 <= code < _ARRAY16:
        kind, size = TEXT, 1 << (code - _STR8)
    elif _ARRAY16 <= code < 0xE0:
        kind, size = LIST if code < _MAP16 else MAP, 2 << (code & 1)
    elif _NIL <= code < 0xE0:
        return UNUSUAL
    if size >= len(data):
        return UNUSUAL
    if size:
        value, spare = _big_endian(data, size), 64 - 8 * size
        if _INT8 <= code < _STR8:
            value = value << spare >> spare
        elif value < 0:
            return UNUSUAL
    frame.integer, frame.real = value, single_of(value) if kind == SINGLE else float(value)
    frame.at += 1 + size
    return _take_text(frame, data[1 + size :], value) if kind == TEXT else kind


@subroutine
def _take_text(frame: Frame, data: Bytes, size: int) -> int:
    """Only ASCII, which needs no checking as UTF-8."""
    if size > min(len(data), LONGEST_TARGET):
        return UNUSUAL
    frame.text[0, 0], frame.text[0, 1 + size // 8], bits = size, 0, 0
    for k in range(size):
        frame.letters[k] = data[k]
        bits |= data[k]
    frame.at += size
    return TEXT if bits < 128 else UNUSUAL


@routine
def pack_reply(route: Route) -> int:
    """Write the estimates into the stream's next slot, and count the message. Returns the slot."""
    stream, slot, trackers = route.stream, route.stream.slot, route.trackers
    out = stream.replies[slot]
    out.used = 0
    reserve(out, 32)
    for byte in _REPLY:
        _put(out, byte, 0, 0)
    _length(out, _FIXMAP, _MAP16, len(trackers))
    for k in range(len(trackers)):
        _pack_estimate(route, trackers[k], out, k)
    route.spans[2 * len(trackers)] = out.used
    count(stream, route.scan.seq, route.scan.t)
    return slot


@routine
def _pack_estimate(route: Route, tracker: Tracker, out: Buffer, k: int) -> None:
    scan, texts = route.scan, texts_of(tracker, route.scan)
    report = filter_of(tracker, scan).report
    rows, columns, integers = report.count, len(report.reals), report.integers
    each = 9 * columns + 40 + 8 * scan.names.shape[1] * (scan.naming > 0)
    reserve(
        out, len(texts.packed) + len(route.texts.packed) + 5 * columns + 128 + (rows + 1) * each
    )
    route.spans[2 * k] = out.used
    _text(out, texts, keys.TRACKER)
    route.spans[2 * k + 1] = out.used
    _length(out, _FIXMAP, _MAP16, 8 + columns + (scan.naming > 0))
    _text(out, texts, keys.T)
    _put(out, _FLOAT64, bits_of(report.t), 8)
    for key, number in ((keys.SEQ, tracker.seq), (keys.RUN, tracker.run)):
        _text(out, texts, key)
        _integer(out, number)
    _text(out, texts, keys.SENSOR)
    _text(out, route.texts, len(route.texts.objects) - 1)
    _text(out, texts, keys.SENSOR_SEQ)
    if scan.seq >= 0:
        _integer(out, scan.seq)
    else:
        _put(out, _NIL, 0, 0)
    if scan.naming == NAME_EACH:
        _column(out, texts, keys.TARGET, rows)
        for i in range(rows):
            _name(out, scan, integers[NAME, i])
    elif scan.naming:
        _text(out, texts, keys.TARGET)
        _name(out, scan, 0)
    _column(out, texts, keys.IDS, rows)
    for i in range(rows):
        _integer(out, integers[ID, i])
    _column(out, texts, keys.STATES, rows)
    for i in range(rows):
        _text(out, texts, keys.FIRST_STATUS + integers[STATUS, i])
    for c in range(columns):
        _column(out, texts, keys.FIRST_REAL + c, rows)
        data, reals = out.data[out.used :], report.reals[c]
        for i in range(rows):
            data[9 * i] = _FLOAT64
            store_big_endian(address_of(data) + 9 * i + 1, bits_of(reals[i]))
        out.used += 9 * rows
    _column(out, texts, keys.DETECTIONS, rows)
    for i in range(rows):
        _integer(out, integers[DETECTION, i])


@subroutine
def _put(out: Buffer, code: int, value: int, size: int) -> None:
    """A code and then the low bytes of a value. It writes nine, of which the rest do not count."""
    out.data[out.used] = code
    store_big_endian(address_of(out.data) + out.used + 1, value << (64 - 8 * size & 63))
    out.used += 1 + size


@routine
def _integer(out: Buffer, number: int) -> None:
    """From −32 up."""
    power = (number >= 2**8) + (number >= 2**16) + (number >= 2**32)
    _put(out, number & 255 if number < 128 else _UINT8 + power, number, (number >= 128) << power)


@routine
def _length(out: Buffer, short: int, long: int, length: int) -> None:
    wide = length >= 2**16
    _put(out, short + length if length < 16 else long + wide, length, (length >= 16) * (2 << wide))


@routine
def _text(out: Buffer, texts: Texts, k: int) -> None:
    start, size = texts.starts[k], texts.starts[k + 1] - texts.starts[k]
    move_bytes(address_of(out.data) + out.used, address_of(texts.packed) + start, size)
    out.used += size


@subroutine
def _column(out: Buffer, texts: Texts, key: int, rows: int) -> None:
    _text(out, texts, key)
    _length(out, _FIXARRAY, _ARRAY16, rows)


@subroutine
def _name(out: Buffer, scan: Scan, j: int) -> None:
    size = scan.names[j, 0]
    wide = (size >= 32) + (size >= 256)
    _put(out, _STR8 + wide - 1 if wide else _FIXSTR + size, size, wide)
    move_bytes(address_of(out.data) + out.used, address_of(scan.names[j]) + 8, size)
    out.used += size
