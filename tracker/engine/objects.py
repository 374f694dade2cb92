"""The usual message from a dict, and its estimates into dicts, by CPython's stable interface.

An object is its address. Exact types alone count, so no Python code can run while one is read.
"""

import numpy as np

from tracker.arrays import Indices
from tracker.engine import texts as keys
from tracker.engine.packed import pack_reply
from tracker.engine.route import Route, fuse
from tracker.engine.stream import count
from tracker.engine.texts import Texts
from tracker.engine.tracker import Tracker, filter_of, texts_of
from tracker.estimators.compiled import DETECTION, ID, NAME, STATUS
from tracker.jit import routine, subroutine
from tracker.jit.native import address_of, c_function, move_bytes, word_at
from tracker.jit.routines import routine_on_objects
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
    TEXT,
    UNUSUAL,
    Tokens,
)

_keep, _release = c_function("Py_IncRef", "v", "p"), c_function("Py_DecRef", "v", "p")
_clear_error = c_function("PyErr_Clear", "v", "")
_float_value = c_function("PyFloat_AsDouble", "d", "p")
_new_float = c_function("PyFloat_FromDouble", "p", "d")
_int_value = c_function("PyLong_AsLongLongAndOverflow", "p", "pp")
_new_int = c_function("PyLong_FromLongLong", "p", "p")
_utf8 = c_function("PyUnicode_AsUTF8AndSize", "p", "pp")
_new_text = c_function("PyUnicode_FromStringAndSize", "p", "pp")
_new_list, _list_size = c_function("PyList_New", "p", "p"), c_function("PyList_Size", "p", "p")
_list_item = c_function("PyList_GetItem", "p", "pp")
_set_item = c_function("PyList_SetItem", "i", "ppp")
_copy_dict, _dict_size = c_function("PyDict_Copy", "p", "p"), c_function("PyDict_Size", "p", "p")
_next_entry = c_function("PyDict_Next", "i", "pppp")
_set_entry = c_function("PyDict_SetItem", "i", "ppp")

_TYPES = float, int, list, str, dict, bool, type(None)
_FLOAT, _INT, _LIST, _STR, _DICT, _BOOL, _NONE = range(7)
_POSITION, _KEY, _VALUE, _ANSWER = range(4)


class Objects(Tokens):
    types: Indices
    type_offset: int
    none: int
    message: int
    entry: Indices
    """Where the interpreter writes: `_POSITION` in the dict, `_KEY`, `_VALUE` and `_ANSWER`."""
    waiting: int
    """The object that is the next token, or 0."""
    cells: int
    """The list in hand…"""
    cell: int
    """…the place in it…"""
    length: int
    """…and its length."""

    def __init__(self) -> None:
        types, offset = np.array([*map(id, _TYPES)]), object.__basicsize__ - 8
        super().__init__(types=types, type_offset=offset, none=id(None), next=_next)
        self.entry = np.zeros(4, np.int64)


@routine_on_objects
def fuse_dict(route: Route, objects: Objects, message: int, estimates: int) -> bool:
    """Fill the dict `estimates`, or return false for a message that is left to Python."""
    begin(objects, message)
    if not fuse(route, objects):
        return False
    for tracker in route.trackers:
        estimate = _estimate(route, objects, tracker)
        _enter(estimates, texts_of(tracker, route.scan), keys.TRACKER, estimate)
    if route.scan.seq >= 0:
        pack_reply(route)  # for a retry
    else:
        count(route.stream, -1, route.scan.t)
    return True


@subroutine
def begin(objects: Objects, message: int) -> None:
    objects.message = objects.waiting = message
    objects.entry[_POSITION] = objects.length = 0


@routine
def _next(objects: Objects) -> int:
    entry, at = objects.entry, address_of(objects.entry)
    if objects.cell < objects.length:
        value, objects.cell = _list_item(objects.cells, objects.cell), objects.cell + 1
    elif objects.waiting:
        value, objects.waiting = objects.waiting, 0
    elif _next_entry(objects.message, at + 8 * _POSITION, at + 8 * _KEY, at + 8 * _VALUE):
        value, objects.waiting = entry[_KEY], entry[_VALUE]
    else:
        return END
    kind, types, entry[_ANSWER] = word_at(value + objects.type_offset), objects.types, 0
    if kind == types[_FLOAT]:
        objects.real = _float_value(value)
        return REAL
    if kind == types[_INT]:
        objects.real = objects.integer = _int_value(value, at + 8 * _ANSWER)
        return UNUSUAL if entry[_ANSWER] else INTEGER
    if kind == types[_LIST]:
        objects.cells, objects.cell = value, 0
        objects.integer = objects.length = _list_size(value)
        return LIST
    if kind == types[_STR]:
        letters, size = _utf8(value, at + 8 * _ANSWER), entry[_ANSWER]
        if not letters or size > LONGEST_TARGET:
            _clear_error()
            return UNUSUAL
        objects.text[0, 0], objects.text[0, 1 + size // 8] = size, 0
        move_bytes(address_of(objects.letters), letters, size)
        return TEXT
    if kind == types[_DICT]:
        objects.integer = _dict_size(value)
        return MAP
    return FLAG if kind == types[_BOOL] else NOTHING if kind == types[_NONE] else UNUSUAL


@routine
def _estimate(route: Route, objects: Objects, tracker: Tracker) -> int:
    scan, texts = route.scan, texts_of(tracker, route.scan)
    estimate = _made(_copy_dict(texts.blank))
    report = filter_of(tracker, scan).report
    rows, integers = report.count, report.integers
    _enter(estimate, texts, keys.T, _new_float(report.t))
    _enter(estimate, texts, keys.SEQ, _new_int(tracker.seq))
    _enter(estimate, texts, keys.RUN, _new_int(tracker.run))
    _enter(estimate, texts, keys.SENSOR, _shared(route.texts.objects[-1]))
    number = _new_int(scan.seq) if scan.seq >= 0 else _shared(objects.none)
    _enter(estimate, texts, keys.SENSOR_SEQ, number)
    if scan.naming == NAME_EACH:
        cells = _column(estimate, texts, keys.TARGET, rows)
        for i in range(rows):
            _set_item(cells, i, _made(_name(scan, integers[NAME, i])))
    elif scan.naming:
        _enter(estimate, texts, keys.TARGET, _name(scan, 0))
    cells = _column(estimate, texts, keys.IDS, rows)
    for i in range(rows):
        _set_item(cells, i, _made(_new_int(integers[ID, i])))
    cells = _column(estimate, texts, keys.STATES, rows)
    for i in range(rows):
        _set_item(cells, i, _shared(texts.objects[keys.FIRST_STATUS + integers[STATUS, i]]))
    for c in range(len(report.reals)):
        cells, reals = _column(estimate, texts, keys.FIRST_REAL + c, rows), report.reals[c]
        for i in range(rows):
            _set_item(cells, i, _made(_new_float(reals[i])))
    cells = _column(estimate, texts, keys.DETECTIONS, rows)
    for i in range(rows):
        _set_item(cells, i, _made(_new_int(integers[DETECTION, i])))
    return estimate


@routine
def _enter(table: int, texts: Texts, key: int, value: int) -> None:
    """Give a new reference away to a dict, under one of the texts."""
    failed = _set_entry(table, texts.objects[key], _made(value))
    _release(value)
    if failed:
        raise MemoryError


@subroutine
def _column(estimate: int, texts: Texts, key: int, rows: int) -> int:
    cells = _new_list(rows)
    _enter(estimate, texts, key, cells)
    return cells


@subroutine
def _name(scan: Scan, j: int) -> int:
    return _new_text(address_of(scan.names[j]) + 8, scan.names[j, 0])


@subroutine
def _made(value: int) -> int:
    if not value:
        raise MemoryError
    return value


@subroutine
def _shared(value: int) -> int:
    _keep(value)
    return value
