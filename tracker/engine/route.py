"""The way of the usual message from its sensor through its trackers, with no Python.

A routine here either does all that `Engine.step` would, or returns false having changed nothing.
The message then goes through Python, which also gives every reason for a refusal.
"""

import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Indices, Matrix, grown
from tracker.engine.stream import SensorStream, is_retry
from tracker.engine.tally import count_readings
from tracker.engine.texts import FIRST_COLUMN, FIRST_POSE, SEQ, TARGET, T, Texts
from tracker.engine.tracker import Tracker, fuse_usual, is_usual
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.compiler import COMPILING
from tracker.messages import SCALARS
from tracker.models.sensing.sensor import LATEST_TIME, Sensor, calibrate
from tracker.readings.checks import LARGEST_HEADING
from tracker.readings.earth import Earth
from tracker.readings.measurement import Measurement
from tracker.readings.platform import HEADING, Z, place, remember
from tracker.readings.scan import NAME_EACH, ONE_NAME, UNNAMED, Scan, name_words
from tracker.readings.scans import store
from tracker.readings.tokens import END, INTEGER, LIST, MAP, NOTHING, SINGLE, TEXT, Tokens
from tracker.settings import Limits

COARSE_TIME = 1e8
"""From here on, a time in a float32 is good to 8 s at best."""


class Route(Bundle):
    usable: bool
    """Whether any message can go this way: not before Python has met one, and made room."""
    stream: SensorStream
    trackers: tuple[Tracker, ...]
    ranks: Indices
    """The sensor's, in each tracker."""
    texts: Texts
    scan: Scan
    needed: int
    """A bit for each column."""
    calibration: Matrix
    clock_offset: float
    magnitude: float
    most_rows: int
    posed: bool
    """Whether the message in hand has a pose, or is of a sensor that has moved."""
    spans: Indices
    """By tracker: where in the packed reply its name and its estimate start. Then the end."""

    def __init__(
        self,
        name: str,
        sensor: Sensor,
        limits: Limits,
        trackers: Sequence[Tracker],
        earth: Earth | None,
    ):
        columns = sensor.columns
        super().__init__(
            stream=SensorStream(name, sensor, limits, earth),
            trackers=tuple(trackers),
            ranks=np.array([tracker.clock.ranks[name] for tracker in trackers], np.int64),
            texts=Texts([*SCALARS, *columns, name]),
            scan=Scan.empty(len(columns)),
            calibration=sensor.calibration_table,
            clock_offset=sensor.clock_offset,
            magnitude=limits.magnitude,
            most_rows=min(limits.detections, 2**62),
            spans=np.zeros(2 * len(trackers) + 1, np.int64),
        )
        self.is_plain = COMPILING and sensor.reads_plainly and len(columns) < 50
        self.is_plain = self.is_plain and limits.nesting >= 2 and not earth
        self.needed = sum(1 << columns.index(column) for column in sensor.needed) * self.is_plain

    def learn_from(self, measurement: Measurement) -> bool:
        """Make room for the like of a measurement that Python has just fused, if routines can."""
        target, scan, stored = measurement.target, self.scan, self.stream.stored
        kind = "unnamed" if target is None else "named"
        if self.is_plain and all(getattr(tracker, kind).ready for tracker in self.trackers):
            names = [target or ""] if not isinstance(target, tuple) else target
            longest = max((len(name.encode(errors="replace")) for name in names), default=0)
            scan.reserve(measurement.values.shape[1], 2 + longest // 8)
            if len(stored.words) < (size := 64 + scan.values.size + scan.names.size):
                stored.words = grown(stored.words, size)
            self.usable = True
        return self.usable


@routine
def fuse(route: Route, tokens: Tokens) -> bool:
    """Read, check and fuse a message. If it does, reply and then `count` the message."""
    scan, trackers = route.scan, route.trackers
    if not read(route, tokens):
        return False
    for k in range(len(trackers)):
        scan.sensor = route.ranks[k]
        if not is_usual(trackers[k], scan):
            return False
    for k in range(len(trackers)):
        scan.sensor = route.ranks[k]
        fuse_usual(trackers[k], scan)
    count_readings(route.stream.tally, scan.t, scan.values, scan.rows, scan.naming != UNNAMED)
    follow(route)
    return True


@routine
def read(route: Route, tokens: Tokens) -> bool:
    """As `SensorStream.read`, into the route's scan."""
    if not (_parse(route, tokens) and _is_sound(route)):
        return False
    own = route.stream.platform
    route.posed |= own.position.count > 0 or own.heading.count > 0 or own.tilted
    if route.posed:
        place(own, route.scan)
    return True


@routine
def follow(route: Route) -> None:
    """As `SensorStream.follow`."""
    route.scan.sensor, route.stream.is_stored = 0, True
    store(route.stream.stored, route.scan)
    if route.posed:
        remember(route.stream.platform, route.scan.t)


@subroutine
def _is_sound(route: Route) -> bool:
    scan = route.scan
    if scan.absent & route.needed or scan.absent + 1 >> scan.columns or scan.rows > route.most_rows:
        return False
    for c in range(scan.columns):
        for j in range(scan.rows if scan.absent >> c & 1 else 0):
            scan.values[c, j] = 0.0
    plausible = calibrate(scan.values, scan.rows, route.calibration, route.magnitude) < 0
    return plausible and not is_retry(route.stream, scan.seq, scan.t)


@routine
def _parse(route: Route, tokens: Tokens) -> bool:
    """Fill the scan from a flat map, as `Sensor.read` would."""
    scan, platform, seen = route.scan, route.stream.platform, 0
    scan.seq, scan.rows, scan.naming, scan.fresh = -1, -1, UNNAMED, True
    scan.absent, route.posed = (1 << scan.columns) - 1, False
    for k in range(len(platform.fixed)):
        scan.pose[k] = platform.fixed[k]
    for k in range(len(platform.sent)):
        platform.sent[k] = math.nan
    for k in range(scan.columns):
        scan.variance[k] = 0.0
    if tokens.next() != MAP:
        return False
    for _ in range(tokens.integer):
        if tokens.next() != TEXT:
            return False
        key = _find(route.texts, tokens)
        if key < 0 or FIRST_POSE + len(platform.sent) <= key < FIRST_COLUMN:
            sound = _skip(tokens)
        elif seen >> key & 1:
            sound = False
        elif key == TARGET or key >= FIRST_COLUMN:
            sound = _read_column(scan, tokens, key - FIRST_COLUMN)
        else:
            sound = _read_scalar(route, tokens, key)
        if not sound:
            return False
        seen |= 1 << key if key >= 0 else 0
    return seen >> T & 1 != 0 and tokens.next() == END


@subroutine
def _find(texts: Texts, tokens: Tokens) -> int:
    """The place of the key in hand, or −1."""
    rows, text = texts.rows, tokens.text
    for k in range(len(rows) - 1):
        w, words = 0, name_words(rows, k)
        while w < words and rows[k, w] == text[0, w]:
            w += 1
        if w == words:
            return k
    return -1


@subroutine
def _skip(tokens: Tokens) -> bool:
    kind = tokens.next()
    for _ in range(tokens.integer if kind == LIST else 0):
        kind = tokens.next()
        if kind >= LIST:
            return False
    return kind <= LIST


@subroutine
def _read_scalar(route: Route, tokens: Tokens, key: int) -> bool:
    scan, kind = route.scan, tokens.next()
    if key == SEQ:
        scan.seq = tokens.integer if kind == INTEGER else -1
        return scan.seq >= 0 or kind == NOTHING
    if key == T:
        scan.t = tokens.real - route.clock_offset
        largest = COARSE_TIME if kind == SINGLE else LATEST_TIME
    else:
        route.stream.platform.sent[key - FIRST_POSE], route.posed = tokens.real, True
        angle = key == FIRST_POSE + HEADING or key > FIRST_POSE + Z
        largest = LARGEST_HEADING if angle else route.magnitude
    return kind <= INTEGER and abs(tokens.real) < largest


@subroutine
def _read_column(scan: Scan, tokens: Tokens, column: int) -> bool:
    """A list or a single value: of numbers or, if `column` is negative, of targets' names."""
    kind, names = tokens.next(), scan.names
    listed = kind == LIST
    rows = tokens.integer if listed else 1
    if kind == NOTHING:
        return True
    if listed or column >= 0:
        if rows > len(names) or 0 <= scan.rows != rows:
            return False
        scan.rows = rows
    if column >= 0:
        scan.absent &= ~(1 << column)
    else:
        scan.naming = NAME_EACH if listed else ONE_NAME
    for j in range(rows):
        kind = tokens.next() if listed else kind
        if column >= 0 and kind <= INTEGER:
            scan.values[column, j] = tokens.real
        elif column < 0 and kind == TEXT and name_words(tokens.text, 0) <= names.shape[1]:
            for w in range(names.shape[1]):
                names[j, w] = tokens.text[0, w] if w < name_words(tokens.text, 0) else 0
        else:
            return False
    return True
