"""A message's estimates as dicts, by CPython's stable interface. An object is its address."""

from typing import Any

import numpy as np

from tracker.arrays import Bytes
from tracker.engine.packed_reply import pack_reply
from tracker.engine.route import FUSED, Route, fuse
from tracker.engine.stream import count
from tracker.engine.tracker import Tracker, report_of
from tracker.estimators import report as r
from tracker.estimators.report import Report, fields_shown, names_of
from tracker.jit import routine, subroutine
from tracker.jit.native import address_of, c_function, real_of, store_word, word_at
from tracker.jit.routines import routine_on_objects
from tracker.readings.objects import LIST_ITEMS, Objects
from tracker.readings.scan import NAME_EACH, Scan
from tracker.readings.texts import Texts
from tracker.readings.tokens import Tokens

_keep, _release = c_function("Py_IncRef", "v", "p"), c_function("Py_DecRef", "v", "p")
_new_float = c_function("PyFloat_FromDouble", "p", "d")
_new_int = c_function("PyLong_FromLongLong", "p", "p")
_new_text = c_function("PyUnicode_DecodeUTF8", "p", "ppp")
_new_list = c_function("PyList_New", "p", "p")
_new_dict, _copy_dict = c_function("PyDict_New", "p", ""), c_function("PyDict_Copy", "p", "p")
_set_entry = c_function("PyDict_SetItem", "i", "ppp")


class Dicts(Objects):
    """Reads a dict, and has what is needed to write them."""

    none: int
    lenient: Bytes
    """The name of the error handler that lets a name hold a lone surrogate."""

    def __init__(self) -> None:
        super().__init__()
        self.none, self.lenient = id(None), np.frombuffer(b"surrogatepass\0", np.uint8)


@routine_on_objects
def fuse_dict(route: Route, dicts: Dicts, message: int, estimates: int) -> int:
    """If the message is `FUSED`, fill the dict `estimates`."""
    dicts.message = message
    return fuse_to_dicts(route, dicts, dicts, estimates)


@routine_on_objects
def fuse_to_dicts(route: Route, tokens: Tokens, dicts: Dicts, estimates: int) -> int:
    outcome = fuse(route, tokens)
    if outcome != FUSED:
        return outcome
    for tracker in route.trackers:
        if tracker.took:
            _enter(estimates, tracker.title, 0, _estimate(route, dicts, tracker))
    if route.stream.reader.scan.seq >= 0:
        pack_reply(route)  # for a retry
    else:
        count(route.stream)
    return FUSED


@routine
def _estimate(route: Route, dicts: Dicts, tracker: Tracker) -> int:
    scan = route.stream.reader.scan
    report = report_of(tracker, scan)
    texts, names = report.texts, names_of(report, scan)
    estimate = _made(_copy_dict(report.named_blank if names.naming else report.blank))
    _enter(estimate, texts, r.T, _new_float(report.t))
    _enter(estimate, texts, r.SEQ, _new_int(tracker.seq))
    _enter(estimate, texts, r.RUN, _new_int(tracker.run))
    _enter(estimate, texts, r.SENSOR, _shared(route.name.objects[0]))
    _enter(
        estimate, texts, r.SENSOR_SEQ, _new_int(scan.seq) if scan.seq >= 0 else _shared(dicts.none)
    )
    if names.naming == NAME_EACH:
        cells = _made(_new_list(report.count))
        for i in range(report.count):
            _set_item(cells, i, _made(_name(dicts, names, report.integers[r.NAME, i])))
        _enter(estimate, texts, r.TARGET, cells)
    elif names.naming:
        _enter(estimate, texts, r.TARGET, _name(dicts, names, 0))
    fields_shown(report, scan, route.stream.earth.anchored)
    for f in range(len(report.fields)):
        if report.fields[f]["shown"]:
            _enter(estimate, texts, report.fields[f]["key"], _field(report, report.fields[f]))
    return estimate


@subroutine
def _field(report: Report, field: Any) -> int:
    kind, row, size, reals = field["kind"], field["row"], field["size"], report.reals
    if kind == r.REALS:
        return _reals(address_of(reals[row]), report.count, 8)
    if kind == r.SAMPLE:
        sample = _made(_new_dict())
        for a in range(len(report.sample)):
            states = _reals(address_of(report.sample[a]), report.sample.shape[1], 8)
            _enter(sample, report.texts, field["key"] + 1 + a, states)
        return sample
    cells, stride = _made(_new_list(report.count)), 8 * reals.shape[1]
    for i in range(report.count):
        if kind == r.INTEGERS:
            cell = _new_int(report.integers[row, i])
        elif kind <= r.CLASS_TEXTS:
            cell = _shared(report.texts.objects[r.choice(report, field, i)])
        elif kind == r.LISTS:
            cell = _reals(address_of(reals[row]) + 8 * i, size, stride)
        else:
            cell = _made(_new_list(size))
            for a in range(size):
                _set_item(cell, a, _reals(address_of(reals[row + a * size]) + 8 * i, size, stride))
        _set_item(cells, i, _made(cell))
    return cells


@routine
def _reals(address: int, length: int, stride: int) -> int:
    """A list of the floats that lie so many bytes apart."""
    cells = _made(_new_list(length))
    for i in range(length):
        _set_item(cells, i, _made(_new_float(real_of(word_at(address + i * stride)))))
    return cells


@routine
def _enter(table: int, texts: Texts, key: int, value: int) -> None:
    """Give a new reference away to a dict, under one of the texts."""
    failed = _set_entry(table, texts.objects[key], _made(value))
    _release(value)
    if failed:
        raise MemoryError


@subroutine
def _name(dicts: Dicts, scan: Scan, j: int) -> int:
    return _new_text(address_of(scan.names[j]) + 8, scan.names[j, 0], address_of(dicts.lenient))


@subroutine
def _set_item(cells: int, i: int, value: int) -> None:
    """Give a reference away to a new list, as `PyList_SET_ITEM` does."""
    store_word(word_at(cells + LIST_ITEMS) + 8 * i, value)


@subroutine
def _made(value: int) -> int:
    if not value:
        raise MemoryError
    return value


@subroutine
def _shared(value: int) -> int:
    _keep(value)
    return value
