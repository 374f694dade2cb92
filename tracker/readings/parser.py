"""The one parser: from a message's tokens to a checked and calibrated scan.

It raises nothing. It returns `READ`, or `UNTIDY` for Python to make the message plain and try
again, or else `REFUSED`, and leaves the fault and its key for Python to word.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from tracker.arrays import Matrix, Records, Vector
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.native import address_of
from tracker.readings.labels import LARGEST_LABEL, UNKNOWN, UNSURE
from tracker.readings.names import Lexicon, copy_name, look_up, name_words
from tracker.readings.scan import NAME_EACH, ONE_NAME, UNNAMED, Scan
from tracker.readings.stage import Stage
from tracker.readings.tokens import (
    END,
    INTEGER,
    LIST,
    LONGEST_TARGET,
    MAP,
    NOTHING,
    SINGLE,
    TEXT,
    Tokens,
)

READ, UNTIDY, REFUSED, CRAMPED = range(4)
TIME, SEQ, POSE, TARGET, NUMBERS, RETURNS, LABELS, OPTIONAL_LABELS, NOISES, OTHER = range(10)
"""The roles of keys. Those before `TARGET` hold one number. `RETURNS` are numbers that may be blank
in a row that `screen` leaves out."""
WRONG_TYPE, WRONG_VALUE, MISSING, NO_COLUMNS, RAGGED, TOO_MANY_ROWS, IMPLAUSIBLE, STAGE = range(
    1, 9
)
KEY = np.dtype(
    [
        ("role", np.int64),
        ("row", np.int64),  # of the scan's values, or of `sent`
        ("needed", np.int64),
        ("largest", np.float64),
        ("length", np.int64),  # in the message in hand: its cells, or one of the three below
        ("fault", np.int64),  # its first…
        ("cell", np.int64),  # …and where
    ]
)
UNSEEN, BLANK, SCALAR = -3, -2, -1
LOW, HIGH, BIAS, SCALE = range(4)
COARSE_TIME = 1e8
"""From here on, a time in a float32 is good to 8 s at best."""
NO_RETURN = -1.7e308
"""Stands for a blank among `RETURNS`."""


class Parser(Bundle):
    lexicon: Lexicon
    keys: Annotated[Records, KEY, 1]
    """In the order in which they are checked: the scalars, the columns, `target`, and noises."""
    first_column: int
    target: int
    scan: Scan
    sent: Vector
    """The pose that the message holds, with NaN for what it lacks."""
    posed: bool
    """Whether it holds any."""
    fixed: Vector
    """The config's pose, as six numbers."""
    unread: int
    """A bit for each column that is always absent."""
    calibration: Matrix
    """By column: its `LOW` and `HIGH` reading, its `BIAS` and its `SCALE`."""
    clock_offset: float
    most_rows: int
    most_stored: int
    """Rows. It is more only if `screen` will leave some out."""
    labels: Lexicon
    find_label: Callable[[Tokens, int], int]
    screened: int
    """The key whose value has to be within `reach` for its row to count, or −1."""
    reach: Vector
    screen: Callable[[], None]
    stages: tuple[Stage, ...]
    make_room: Callable[[int, int], None]
    """In the scan: for so many rows, with names of so many words."""
    fault: int
    key: int
    """Of the fault: a key, or a column that is `IMPLAUSIBLE`, or a `STAGE`…"""
    cell: int
    """…and the row, or that stage's own fault."""


@routine
def parse(parser: Parser, tokens: Tokens) -> int:
    outcome = _tokenise(parser, tokens)
    while outcome == CRAMPED:
        parser.make_room(parser.key, parser.cell)
        outcome = _tokenise(parser, tokens)
    if outcome == READ:
        outcome = _check(parser)
    for k in range(len(parser.stages) if outcome == READ else 0):
        fault = parser.stages[k].apply(parser.scan)
        if fault:
            return _refuse(parser, STAGE, k, fault)
    return outcome


@subroutine
def _refuse(parser: Parser, fault: int, key: int, cell: int) -> int:
    parser.fault, parser.key, parser.cell = fault, key, cell
    return REFUSED


@subroutine
def _note(key: Any, fault: int, cell: int) -> None:
    if not key["fault"]:
        key["fault"], key["cell"] = fault, cell


@routine
def _tokenise(parser: Parser, tokens: Tokens) -> int:
    """Take in each value, and note each key's first fault. A `CRAMPED` scan needs as many rows as
    `key` says, and as many words as `cell` does."""
    scan, values = parser.scan, parser.scan.values
    scan.seq, scan.naming, scan.fresh, parser.posed = -1, UNNAMED, True, False
    for k in range(len(parser.sent)):
        parser.sent[k] = math.nan
    for key in parser.keys:
        key["length"], key["fault"] = UNSEEN, 0
    tokens.begin()
    if tokens.next() != MAP:
        return UNTIDY
    for _ in range(tokens.integer):
        if tokens.next() != TEXT:
            return UNTIDY
        k, kind = look_up(parser.lexicon, tokens.text, 0), tokens.next()
        key, listed = parser.keys[max(k, 0)], kind == LIST
        role, count = key["role"] if k >= 0 else OTHER, tokens.integer if listed else 1
        if k >= 0:
            if key["length"] != UNSEEN or (kind == NOTHING and role == RETURNS):
                return UNTIDY
            key["length"] = BLANK if kind == NOTHING else count if listed else SCALAR
            if listed and role < TARGET:
                key["fault"], key["cell"], role = WRONG_TYPE, SCALAR, OTHER
            elif role != OTHER and values.shape[1] < count <= parser.most_stored:
                parser.key, parser.cell = count, 0
                return CRAMPED
        plain = listed and role == NUMBERS and count <= values.shape[1]
        done = tokens.reals(count, address_of(values[key["row"]])) if plain else 0
        for j in range(done, 0 if kind == NOTHING else count):
            kind = tokens.next() if listed else kind
            if role == NUMBERS and kind <= INTEGER and j < values.shape[1]:
                values[key["row"], j] = tokens.real
            elif kind >= LIST:
                return UNTIDY
            elif role != OTHER:
                outcome = _take(parser, tokens, k, kind, j)
                if outcome != READ:
                    return outcome
    return READ if tokens.next() == END else UNTIDY


@routine
def _take(parser: Parser, tokens: Tokens, k: int, kind: int, j: int) -> int:
    """One value, as row j of key k."""
    scan, key, value = parser.scan, parser.keys[k], tokens.real
    role, numeric = key["role"], kind <= INTEGER
    if role == TARGET:
        return _take_name(parser, tokens, kind, j)
    if role == SEQ:
        whole = kind == INTEGER or (numeric and 0 <= value < 2.0**63 and value == np.floor(value))
        scan.seq = tokens.integer if kind == INTEGER else int(value) if whole else -1
        key["fault"] = WRONG_TYPE if scan.seq < 0 else 0
        return READ
    if role == OPTIONAL_LABELS and (kind == NOTHING or (numeric and math.isnan(value))):
        value = UNKNOWN
    elif LABELS <= role <= OPTIONAL_LABELS and (kind == TEXT or numeric):
        if numeric and not abs(value) < LARGEST_LABEL:
            _note(key, WRONG_VALUE, j)
        value = parser.find_label(tokens, kind)
        if value == UNSURE:
            return UNTIDY
    elif kind == NOTHING and (role == RETURNS or role == NOISES):  # noqa: SIM109
        value = NO_RETURN if role == RETURNS else 0.0
    elif not numeric:
        _note(key, WRONG_TYPE, j)
    elif (role < TARGET or role == NOISES) and not abs(value) < key["largest"]:
        _note(key, WRONG_VALUE, j)
    if role == TIME:
        scan.t = value - parser.clock_offset
        return UNTIDY if kind == SINGLE and abs(value) >= COARSE_TIME else READ
    if role == POSE:
        parser.sent[key["row"]], parser.posed = value, True
    elif j < scan.values.shape[1]:
        scan.values[key["row"], j] = value
    return READ


@subroutine
def _take_name(parser: Parser, tokens: Tokens, kind: int, j: int) -> int:
    scan, key, characters = parser.scan, parser.keys[parser.target], 0
    scan.naming = ONE_NAME
    for k in range(tokens.text[0, 0] if kind == TEXT and tokens.text[0, 0] > LONGEST_TARGET else 0):
        characters += tokens.letters[k] >> 6 != 2
    if kind != TEXT or characters > LONGEST_TARGET:
        _note(key, WRONG_TYPE, j)
    elif name_words(tokens.text, 0) > scan.names.shape[1]:
        parser.key, parser.cell = 0, name_words(tokens.text, 0)
        return CRAMPED
    elif j < len(scan.names):
        copy_name(scan.names, j, tokens.text, 0)
    return READ


@routine
def _check(parser: Parser) -> int:
    """Refuse for the first fault, or else finish the scan."""
    scan, keys, rows, ragged = parser.scan, parser.keys, -1, False
    for k in range(parser.target):
        if keys[k]["fault"]:
            return _refuse(parser, keys[k]["fault"], k, keys[k]["cell"])
        if keys[k]["role"] == TIME and keys[k]["length"] < SCALAR:
            return _refuse(parser, MISSING, k, 0)
    scan.absent = parser.unread
    for k in range(parser.first_column, parser.target):
        length = keys[k]["length"]
        if length >= SCALAR:
            ragged, rows = ragged or 0 <= rows != abs(length), abs(length)
        elif keys[k]["needed"]:
            return _refuse(parser, MISSING, k, 0)
        else:
            scan.absent |= 1 << keys[k]["row"]
    if rows < 0 or ragged:
        return _refuse(parser, RAGGED if ragged else NO_COLUMNS, 0, 0)
    scan.rows = rows
    if parser.screened >= 0 and rows <= parser.most_stored:
        parser.screen()
    if scan.rows > parser.most_rows:
        return _refuse(parser, TOO_MANY_ROWS, 0, scan.rows)
    for k in range(parser.target, len(keys)):
        if keys[k]["fault"]:
            return _refuse(parser, keys[k]["fault"], k, keys[k]["cell"])
        if 0 <= keys[k]["length"] != scan.rows:
            return _refuse(parser, RAGGED, k, scan.rows)
        if k == parser.target:
            if _calibrate(parser) != READ:
                return REFUSED
        elif keys[k]["length"] < 0:  # one noise stands for every row, and a blank is 0
            noises = scan.values[keys[k]["row"]]
            for j in range(scan.rows):
                noises[j] = noises[0] if keys[k]["length"] == SCALAR else 0.0
    if keys[parser.target]["length"] >= 0:
        scan.naming = NAME_EACH
    for k in range(len(scan.pose)):
        scan.pose[k] = parser.fixed[k] if k > 2 or math.isnan(parser.sent[k]) else parser.sent[k]
    return READ


@subroutine
def _calibrate(parser: Parser) -> int:
    """Undo bias and scale. A column that was not sent is read as zeros."""
    scan, table, k = parser.scan, parser.calibration, parser.first_column
    for c in range(scan.columns):
        read = k < parser.target and parser.keys[k]["row"] == c
        sent, values = read and parser.keys[k]["length"] >= SCALAR, scan.values[c]
        scan.variance[c], k = 0.0, k + read
        for j in range(scan.rows):
            value = values[j] if sent else 0.0
            if not table[c, LOW] <= value <= table[c, HIGH]:
                return _refuse(parser, IMPLAUSIBLE, c, j)
            values[j] = (value - table[c, BIAS]) / table[c, SCALE]
    return READ


@routine
def screen(parser: Parser) -> None:
    """Leave out the rows that had no return."""
    scan, kept = parser.scan, 0
    values, row = scan.values, parser.keys[parser.screened]["row"]
    for j in range(scan.rows):
        for c in range(scan.columns):
            values[c, kept] = values[c, j]
        kept += parser.reach[0] < values[row, j] < parser.reach[1]
    scan.rows = kept
