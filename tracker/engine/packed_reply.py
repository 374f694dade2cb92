"""A message's estimates as msgpack: byte for byte what the msgpack library would write."""

from typing import Any

from tracker.engine.route import FUSED, Route, fuse
from tracker.engine.stream import count
from tracker.engine.tracker import Tracker, report_of
from tracker.estimators import report as r
from tracker.estimators.report import Report, fields_shown, names_of
from tracker.jit import routine, subroutine
from tracker.jit.buffers import Buffer, reserve
from tracker.jit.native import address_of, bits_of, move_bytes, store_big_endian, word_at
from tracker.readings.packed import (
    ARRAY16,
    FIXARRAY,
    FIXMAP,
    FIXSTR,
    FLOAT64,
    MAP16,
    NIL,
    STR8,
    UINT8,
)
from tracker.readings.scan import NAME_EACH, Scan
from tracker.readings.texts import Texts
from tracker.readings.tokens import Tokens

_REPLY = tuple(b"\x81\xa9estimates")


@routine
def fuse_to_bytes(route: Route, tokens: Tokens) -> int:
    """If it is `FUSED`, the stream's `last_reply` holds `{"estimates": …}`."""
    outcome = fuse(route, tokens)
    if outcome == FUSED:
        pack_reply(route)
    return outcome


@routine
def pack_reply(route: Route) -> None:
    """Write the estimates into the stream's next slot, and count the message."""
    stream, k = route.stream, 0
    out = stream.replies[stream.slot]
    out.used = 0
    reserve(out, 32)
    for byte in _REPLY:
        put(out, byte, 0, 0)
    _length(out, FIXMAP, MAP16, route.took)
    for tracker in route.trackers:
        if tracker.took:
            _pack_estimate(route, tracker, out, k)
            k += 1
    route.spans[2 * k] = out.used
    count(stream)


@routine
def _pack_estimate(route: Route, tracker: Tracker, out: Buffer, k: int) -> None:
    scan = route.stream.reader.scan
    report = report_of(tracker, scan)
    texts, rows = report.texts, report.count
    names, shown = names_of(report, scan), fields_shown(report, scan, route.stream.earth.anchored)
    each = 14 * len(report.reals) + len(texts.packed) + 32 + 8 * names.names.shape[1]
    reserve(
        out,
        len(route.name.packed)
        + len(tracker.title.packed)
        + 128
        + 9 * report.sample.size
        + (rows + 1) * each,
    )
    route.spans[2 * k] = out.used
    _text(out, tracker.title, 0)
    route.spans[2 * k + 1] = out.used
    _length(out, FIXMAP, MAP16, r.TARGET + (names.naming > 0) + shown)
    _text(out, texts, r.T)
    put(out, FLOAT64, bits_of(report.t), 8)
    for key, number in ((r.SEQ, tracker.seq), (r.RUN, tracker.run)):
        _text(out, texts, key)
        _integer(out, number)
    _text(out, texts, r.SENSOR)
    _text(out, route.name, 0)
    _text(out, texts, r.SENSOR_SEQ)
    if scan.seq >= 0:
        _integer(out, scan.seq)
    else:
        put(out, NIL, 0, 0)
    if names.naming:
        _text(out, texts, r.TARGET)
        if names.naming == NAME_EACH:
            _length(out, FIXARRAY, ARRAY16, rows)
        for i in range(rows if names.naming == NAME_EACH else 1):
            _name(out, names, report.integers[r.NAME, i] if names.naming == NAME_EACH else 0)
    for f in range(len(report.fields)):
        if report.fields[f]["shown"]:
            _field(out, report, report.fields[f])


@subroutine
def _field(out: Buffer, report: Report, field: Any) -> None:
    kind, key, row, size = field["kind"], field["key"], field["row"], field["size"]
    texts, reals, rows = report.texts, report.reals, report.count
    _text(out, texts, key)
    if kind == r.SAMPLE:
        _length(out, FIXMAP, MAP16, len(report.sample))
        for a in range(len(report.sample)):
            _text(out, texts, key + 1 + a)
            _reals(out, address_of(report.sample[a]), report.sample.shape[1], 8)
        return
    if kind == r.REALS:
        _reals(out, address_of(reals[row]), rows, 8)
        return
    _length(out, FIXARRAY, ARRAY16, rows)
    for i in range(rows):
        if kind == r.INTEGERS:
            _integer(out, report.integers[row, i])
        elif kind <= r.CLASS_TEXTS:
            _text(out, texts, r.choice(report, field, i))
        else:
            if kind == r.MATRICES:
                _length(out, FIXARRAY, ARRAY16, size)
            for a in range(size if kind == r.MATRICES else 1):
                _reals(out, address_of(reals[row + a * size]) + 8 * i, size, 8 * reals.shape[1])


@routine
def _reals(out: Buffer, address: int, length: int, stride: int) -> None:
    """A list of the floats that lie so many bytes apart."""
    _length(out, FIXARRAY, ARRAY16, length)
    data = out.data[out.used :]
    for i in range(length):
        data[9 * i] = FLOAT64
        store_big_endian(address_of(data) + 9 * i + 1, word_at(address + i * stride))
    out.used += 9 * length


@subroutine
def put(out: Buffer, code: int, value: int, size: int) -> None:
    """A code and then the low bytes of a value. It writes nine, of which the rest do not count."""
    out.data[out.used] = code
    store_big_endian(address_of(out.data) + out.used + 1, value << (64 - 8 * size & 63))
    out.used += 1 + size


@routine
def _integer(out: Buffer, number: int) -> None:
    """From −32 up."""
    power = 0 if number < 2**8 else 1 if number < 2**16 else 2 if number < 2**32 else 3
    code, size = (number & 255, 0) if number < 128 else (UINT8 + power, 1 << power)
    put(out, code, number, size)


@routine
def _length(out: Buffer, short: int, long: int, length: int) -> None:
    wide = 1 if length >= 2**16 else 0
    put(out, short + length if length < 16 else long + wide, length, (length >= 16) * (2 << wide))


@routine
def _text(out: Buffer, texts: Texts, k: int) -> None:
    start, size = texts.starts[k], texts.starts[k + 1] - texts.starts[k]
    move_bytes(address_of(out.data) + out.used, address_of(texts.packed) + start, size)
    out.used += size


@subroutine
def _name(out: Buffer, scan: Scan, j: int) -> None:
    size = scan.names[j, 0]
    wide = 0 if size < 32 else 1 if size < 256 else 2
    put(out, STR8 + wide - 1 if wide else FIXSTR + size, size, wide)
    move_bytes(address_of(out.data) + out.used, address_of(scan.names[j]) + 8, size)
    out.used += size
