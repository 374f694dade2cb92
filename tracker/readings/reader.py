"""The parser from Python: building it for a sensor, tidying odd input, and wording its faults."""

import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Integral, Real
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.errors import Refusal, quoted
from tracker.geometry.geodesy import LARGEST_DEGREES
from tracker.jit import routine
from tracker.jit.compiler import COMPILING
from tracker.messages import GEOGRAPHIC_POSE, POSE_ANGLES, SPATIAL_POSE, Message
from tracker.readings import parser as p
from tracker.readings.labels import find_label, label_text, lexicon_of
from tracker.readings.measurement import Place
from tracker.readings.names import Lexicon
from tracker.readings.objects import Objects
from tracker.readings.packed import Repacked
from tracker.readings.refusals import missing, no_number, out_of_range
from tracker.readings.scan import Scan
from tracker.readings.stage import Stage
from tracker.readings.tokens import LONGEST_TARGET, LONGEST_TEXT, Tokens
from tracker.settings import Limits

LATEST_TIME = 1e12
"""Seconds. Beyond this, a float64 no longer resolves a tenth of a millisecond."""
LARGEST_HEADING = 1e4
SENT_POSE = (*SPATIAL_POSE, *GEOGRAPHIC_POSE)
"""The entries of a parser's `sent`."""
_WRONG_TYPE = True
"""Stands in a tidy message for any value that no key can have."""


class Schema(NamedTuple):
    """What a sensor's messages hold."""

    columns: Sequence[str]
    """The rows of its scans…"""
    read: Sequence[str]
    """…those of them that a message may hold…"""
    needed: Sequence[str]
    """…those that it must…"""
    derived: Sequence[str]
    """…and those that stages fill in. Any other is always absent."""
    calibration: Floats
    """By column: its lowest and highest reading, its bias and its scale."""
    text_column: str | None
    labels: Mapping[str, int]
    noises: Sequence[str]
    """Columns that state a noise. Stages find them in the rows that follow `columns`."""
    reach: tuple[str, float, float] | None
    """A row counts only if this column is between these."""
    pose_keys: Sequence[str]
    place: Place
    clock_offset: float


class Reader(p.Parser):
    def __init__(self, schema: Schema, limits: Limits) -> None:
        self.schema, self._limits, columns = schema, limits, schema.columns
        keys = [*self._scalars(), *self._columns(), ("target", p.TARGET, 0, False, 0.0)]
        for row, name in enumerate(schema.noises, len(columns)):
            largest = limits.magnitude ** (2 if name.startswith("cov_") else 1)
            keys.append((name, p.NOISES, row, False, largest))
        self._names = [key[0] for key in keys]
        super().__init__(
            lexicon=Lexicon({name: k for k, name in enumerate(self._names)}),
            keys=np.array([(*key[1:], 0, 0, 0) for key in keys], p.KEY),
            first_column=len(schema.pose_keys) + 2,
            target=self._names.index("target"),
            scan=Scan.empty(len(columns) + len(schema.noises)),
            sent=np.full(len(SENT_POSE), math.nan),
            fixed=np.array([*schema.place, 0.0, 0.0, 0.0][:6]),
            unread=sum(1 << columns.index(c) for c in {*columns} - {*schema.read, *schema.derived}),
            calibration=schema.calibration.copy(),
            clock_offset=schema.clock_offset,
            most_rows=min(limits.detections, 2**62),
            screened=-1,
            stages=(),
            make_room=_make_room,
        )
        self.scan.columns, self.most_stored = len(columns), self.most_rows
        bounds = self.calibration[:, : p.BIAS]
        np.clip(bounds, -limits.magnitude, limits.magnitude, out=bounds)
        if schema.text_column:
            self.assign(labels=lexicon_of(schema.labels), find_label=_find_label)
        if schema.reach:
            self.assign(screened=self._names.index(schema.reach[0]), screen=p.screen)
            self.reach, self.most_stored = np.array(schema.reach[1:]), 2**62
        self._objects: Objects | None = None
        self._repacked: Repacked | None = None

    def read(self, message: Message, tidy_first: bool = False) -> Scan:
        """Parse any message into `scan`, or raise `Refusal`."""
        outcome = p.UNTIDY
        if COMPILING and not tidy_first:
            objects = self._objects = self._objects or Objects()
            outcome = objects.parse(self, id(message))
        if outcome == p.UNTIDY:
            outcome = p.parse(self, self.tidied(message))
        if outcome != p.READ:
            raise self.refusal(message)
        return self.scan

    def tidied(self, message: Message) -> Tokens:
        """The tokens of the keys that are read, with every value of a plain type."""
        plain, message = {}, self._beams(message) if self.schema.reach else message
        for name, role in zip(self._names, self.keys["role"].tolist(), strict=True):
            value = message.get(name)
            if role >= p.TARGET and isinstance(value, np.ndarray):
                numeric, value = value.ndim == 1 and value.dtype.kind == "f", value.tolist()
                if numeric:
                    plain[name] = value
                    continue
            if isinstance(value, list | tuple):
                plain[name] = [_plain(cell, role) for cell in value]
            elif value is not None:
                plain[name] = _plain(value, role)
        self._repacked = self._repacked or Repacked()
        return self._repacked.of(plain)

    def _beams(self, message: Message) -> Message:
        """With only the beams that had a return, from arrays of any shape."""
        (near, far), names = self.reach.tolist(), self.schema.needed
        with suppress(KeyError, TypeError, ValueError):  # the parser names the fault
            ranges, bearings = (np.atleast_1d(message[name]) for name in names)
            if ranges.shape == bearings.shape and ranges.dtype.kind in "fiuO":
                try:
                    ranges = ranges.astype(float)  # None becomes NaN
                except OverflowError:
                    raise out_of_range(names[0], sys.float_info.max) from None
                kept = (near < ranges) & (ranges < far)
                return message | dict(zip(names, (ranges[kept], bearings[kept]), strict=True))
        return message

    def refusal(self, message: Message) -> Refusal:
        """The words for the fault that the parser has found in this message."""
        refusal = self._refusal(message)
        if refusal.code == "missing_column" and bytes in map(type, message):
            text = "the map's keys are bytes (msgpack's bin), and should be text (its str)"
            return Refusal("missing_column", text)
        return refusal

    def _refusal(self, message: Message) -> Refusal:
        fault, cell, schema = self.fault, self.cell, self.schema
        if fault == p.STAGE:
            stage: Stage = self.stages[self.key]
            return stage.refusal(cell, self.scan, message)
        if fault == p.IMPLAUSIBLE:
            column, value = schema.columns[self.key], self.scan.values[self.key, cell]
            return no_number(column, None) if value == p.NO_RETURN else out_of_range(column, value)
        if fault == p.NO_COLUMNS:
            inputs = ", ".join([*schema.read, *schema.noises])
            return Refusal("missing_column", f"it has none of the columns {inputs}")
        if fault == p.TOO_MANY_ROWS:
            for stage in filter(attrgetter("counts_rows"), self.stages):
                return stage.refusal(1, self.scan, message)
            text = f"{cell} rows, and limits.detections is {self._limits.detections}"
            return Refusal("too_large", f"the message has {text}")
        name, lengths = self._names[self.key], self.keys["length"].tolist()
        if fault == p.MISSING:
            return missing(name)
        if fault == p.RAGGED and self.key < self.target:
            given = zip(self._names, lengths, strict=True)
            found = {c: abs(n) for c, n in given if c in schema.read and n >= p.SCALAR}
            return Refusal("malformed", f"the columns differ in length: {found}")
        if fault == p.RAGGED:
            count = f"{lengths[self.key]} {'names' if name == 'target' else 'values'}"
            return Refusal("malformed", f"{name!r} has {count}, for {cell} rows")
        value = message[name]
        if self.key >= self.first_column and isinstance(value, np.ndarray):
            value = value.tolist()
        if lengths[self.key] >= 0 and cell >= 0:
            value = value[cell]
        if name == "seq":
            text = f"'seq' should be a whole number from 0, not {quoted(value)}"
            return Refusal("malformed", text)
        if name == "target":
            text = f"'target' should be a string of at most {LONGEST_TARGET} characters"
            return Refusal("malformed", f"{text}, or a column of them, not {quoted(value)}")
        return no_number(name, value) if fault == p.WRONG_TYPE else out_of_range(name, value)

    def _scalars(self) -> list[tuple[Any, ...]]:
        largest = dict.fromkeys(POSE_ANGLES, LARGEST_HEADING)
        largest |= {f"pose_{key}": math.nextafter(n, 1e3) for key, n in LARGEST_DEGREES.items()}
        poses = [
            (key, p.POSE, SENT_POSE.index(key), False, largest.get(key, self._limits.magnitude))
            for key in self.schema.pose_keys
        ]
        stamps = [("t", p.TIME, 0, True, LATEST_TIME), ("seq", p.SEQ, 0, False, 0.0)]
        return poses + stamps if "pose_lat" in self.schema.pose_keys else stamps + poses

    def _columns(self) -> list[tuple[Any, ...]]:
        schema, keys = self.schema, []
        for row, name in enumerate(schema.columns):
            role = p.RETURNS if schema.reach else p.NUMBERS
            if name == schema.text_column:
                role = p.LABELS if name in schema.needed else p.OPTIONAL_LABELS
            if name in schema.read:
                keys.append((name, role, row, name in schema.needed, 0.0))
        return keys


def _make_room(reader: Reader, rows: int, words: int) -> None:
    reader.scan.reserve(rows, words)


@routine
def _find_label(parser: p.Parser, tokens: Tokens, kind: int) -> int:
    return find_label(parser.labels, tokens, kind)


def _plain(value: Any, role: int) -> Any:
    if value is None or type(value) is float:
        return value
    if isinstance(value, str):
        labelled = role in (p.LABELS, p.OPTIONAL_LABELS)
        text = label_text("", value) if labelled else str(value)
        if len(text.encode(errors="surrogatepass")) <= LONGEST_TEXT:
            return text
        return "?" * (LONGEST_TARGET + 1)  # as unknown a label, and as overlong a name
    if isinstance(value, bool) or not isinstance(value, Real):
        return _WRONG_TYPE
    if not isinstance(value, Integral):
        return float(value)
    whole = int(value)
    return whole if -(2**63) <= whole < 2**63 else float(max(min(whole, 10**308), -(10**308)))
