"""The tokens of a dict, by CPython's stable interface.

An object is its address. Exact types alone count, so no Python code can run while one is read.
"""

from collections.abc import Callable

import numpy as np

from tracker.arrays import Indices
from tracker.jit import routine
from tracker.jit.native import address_of, c_function, move_bytes, real_of, store_word, word_at
from tracker.jit.routines import routine_on_objects
from tracker.readings.parser import Parser, parse
from tracker.readings.tokens import (
    END,
    FLAG,
    INTEGER,
    LIST,
    LONGEST_TEXT,
    MAP,
    NOTHING,
    REAL,
    TEXT,
    UNUSUAL,
    Tokens,
)

_clear_error = c_function("PyErr_Clear", "v", "")
_int_value = c_function("PyLong_AsLongLongAndOverflow", "p", "pp")
_utf8 = c_function("PyUnicode_AsUTF8AndSize", "p", "pp")
_list_size = c_function("PyList_Size", "p", "p")
_dict_size = c_function("PyDict_Size", "p", "p")
_next_entry = c_function("PyDict_Next", "i", "pppp")

_FLOAT_VALUE, LIST_ITEMS = object.__basicsize__, object.__basicsize__ + 8
"""Where CPython's macros `PyFloat_AS_DOUBLE` and `PyList_GET_ITEM` look."""
_TYPES = float, int, list, str, dict, bool, type(None)
_FLOAT, _INT, _LIST, _STR, _DICT, _BOOL, _NONE = range(7)
_POSITION, _KEY, _VALUE, _ANSWER = range(4)


class Objects(Tokens):
    """Only a routine that keeps the interpreter's lock may ask for these."""

    types: Indices
    type_offset: int
    message: int
    entry: Indices
    """Where the interpreter writes: `_POSITION` in the dict, `_KEY`, `_VALUE` and `_ANSWER`."""
    waiting: int
    """The object that is the next token, or 0."""
    cells: int
    """The items of the list in hand…"""
    cell: int
    """…the place in it…"""
    length: int
    """…and its length."""
    parse: Callable[[Parser, int], int]
    """The dict at this address."""

    def __init__(self) -> None:
        types, offset = np.array([*map(id, _TYPES)]), object.__basicsize__ - 8
        super().__init__(types=types, type_offset=offset, begin=_begin, next=_next, parse=_parse)
        self.assign(reals=_reals)
        self.entry = np.zeros(4, np.int64)


@routine_on_objects
def _parse(objects: Objects, parser: Parser, message: int) -> int:
    objects.message = message
    return parse(parser, objects)


@routine
def _begin(objects: Objects) -> None:
    objects.waiting, objects.entry[_POSITION], objects.length = objects.message, 0, 0


@routine
def _reals(objects: Objects, length: int, to: int) -> int:
    cells, offset, real, j = objects.cells, objects.type_offset, objects.types[_FLOAT], 0
    while j < length and word_at(word_at(cells + 8 * j) + offset) == real:
        store_word(to + 8 * j, word_at(word_at(cells + 8 * j) + _FLOAT_VALUE))
        j += 1
    objects.cell = j
    return j


@routine
def _next(objects: Objects) -> int:
    entry, at = objects.entry, address_of(objects.entry)
    if objects.cell < objects.length:
        value, objects.cell = word_at(objects.cells + 8 * objects.cell), objects.cell + 1
    elif objects.waiting:
        value, objects.waiting = objects.waiting, 0
    elif _next_entry(objects.message, at + 8 * _POSITION, at + 8 * _KEY, at + 8 * _VALUE):
        value, objects.waiting = entry[_KEY], entry[_VALUE]
    else:
        return END
    kind, types, entry[_ANSWER] = word_at(value + objects.type_offset), objects.types, 0
    if kind == types[_FLOAT]:
        objects.real = real_of(word_at(value + _FLOAT_VALUE))
        return REAL
    if kind == types[_INT]:
        objects.real = objects.integer = _int_value(value, at + 8 * _ANSWER)
        return UNUSUAL if entry[_ANSWER] else INTEGER
    if kind == types[_LIST]:
        objects.cells, objects.cell = word_at(value + LIST_ITEMS), 0
        objects.integer = objects.length = _list_size(value)
        return LIST
    if kind == types[_STR]:
        letters, size = _utf8(value, at + 8 * _ANSWER), entry[_ANSWER]
        if not letters or size > LONGEST_TEXT:
            _clear_error()
            return UNUSUAL
        objects.text[0, 0], objects.text[0, 1 + size // 8] = size, 0
        move_bytes(address_of(objects.letters), letters, size)
        return TEXT
    if kind == types[_DICT]:
        objects.integer = _dict_size(value)
        return MAP
    return FLAG if kind == types[_BOOL] else NOTHING if kind == types[_NONE] else UNUSUAL
