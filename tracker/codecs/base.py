"""What every codec shares."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

from tracker.messages import Estimate, Message

Named = tuple[str, Message]
"""A sensor's name, which is empty if the format gives none, and its message."""
Now = Callable[[], float] | None
"""The Unix time of a live feed. A file has none."""
Options = Mapping[str, str]

GNSS, AIS, ARPA, IMU, ATTITUDE, BAROMETER = SENSORS = (
    "gnss",
    "ais",
    "arpa",
    "imu",
    "attitude",
    "barometer",
)
DAMAGED = "damaged"
MOST_KINDS = 50
KNOT = 1852 / 3600
SENTENCE = re.compile(r"[$!]([A-Z][A-Z0-9]{3,6}),[^$!*\r\n]*(\*[0-9A-Fa-f]{2})?")
"""Of NMEA, with its name and any checksum."""

_LINE_END = re.compile(rb"[\r\n]")


class Skipped(Counter[str]):
    """What was left out, by kind. The kinds come from the wire, so their number is bounded."""

    def add(self, kind: str, count: int = 1) -> None:
        self[kind[:80] if kind[:80] in self or len(self) < MOST_KINDS else "other"] += count


class Decoder:
    """However its input is cut into pieces, the messages are the same. No input makes it raise."""

    greeting: ClassVar[bytes] = b""
    """What to send on connecting."""
    principal: ClassVar[str] = GNSS
    """The name for which a user may give another."""

    def __init__(self, now: Now = None) -> None:
        self.now, self.skipped = now, Skipped()

    def feed(self, data: bytes) -> list[Named]:
        """The messages that these bytes complete."""
        raise NotImplementedError

    def packet(self, data: bytes) -> list[Named]:
        """As `feed`, for a datagram, whose end may stand for that of a line."""
        return self.feed(data)

    def idle(self) -> list[Named]:
        """Nothing has come for a while: what has waited long enough."""
        return []

    def end(self) -> list[Named]:
        """The file or the connection has ended: all that waits. More may be fed after it."""
        return []


class LineDecoder(Decoder):
    longest: ClassVar[int] = 4096
    """Bytes. A longer line is skipped, and never kept."""

    def __init__(self, now: Now = None) -> None:
        super().__init__(now)
        self._rest, self._overlong = bytearray(), False

    def line(self, line: bytes) -> list[Named]:
        raise NotImplementedError

    def feed(self, data: bytes) -> list[Named]:
        *ended, rest = _LINE_END.split(data)
        found = []
        for piece in ended:
            self._keep(piece)
            found += self._end_line()
        self._keep(rest)
        return found

    def end(self) -> list[Named]:
        return self._end_line()

    def _keep(self, piece: bytes) -> None:
        if self._overlong:
            return
        self._rest += piece
        if len(self._rest) > self.longest:
            self._rest, self._overlong = bytearray(), True
            self.skipped.add("overlong line")

    def _end_line(self) -> list[Named]:
        line, self._overlong = bytes(self._rest).strip(), False
        self._rest.clear()
        return self.line(line) if line else []


class Encoder:
    options: ClassVar[tuple[str, ...]] = ()
    """The keys of a URL's query that it takes."""
    takes_events: ClassVar[bool] = False

    def __init__(self, options: Options) -> None:
        self.skipped = Skipped()

    def encode(self, tracker: str, estimate: Estimate) -> list[bytes]:
        """The packets to send."""
        raise NotImplementedError

    def beat(self) -> list[bytes]:
        """What to send once a second."""
        return []


def tracks(estimate: Estimate) -> Iterator[dict[str, Any]]:
    """Each row that has a position, with its `target` and without its blanks."""
    count = len(estimate.get("id", ()))
    columns = {k: v for k, v in estimate.items() if isinstance(v, list) and len(v) == count}
    for row in range(count):
        track = {"target": estimate.get("target")} | {k: v[row] for k, v in columns.items()}
        track = {k: v for k, v in track.items() if v is not None and v != "" and v == v}
        if "x" in track and "y" in track:
            yield track


def velocity(track: Mapping[str, Any]) -> tuple[float, float] | None:
    """Along the frame's x and y, if the motion knows it."""
    if "vx" in track and "vy" in track:
        return track["vx"], track["vy"]
    if "speed" in track and "heading" in track:
        speed, heading = track["speed"], track["heading"]
        return speed * math.cos(heading), speed * math.sin(heading)
    return None


def from_compass(degrees: float) -> float:
    """Degrees clockwise from north, as radians anticlockwise from east."""
    return math.remainder(math.radians(90 - degrees), math.tau)


def is_place(lat: float, lon: float) -> bool:
    return abs(lat) <= 90 and abs(lon) <= 180


def only_sensor(sensors: Mapping[str, str], fixes: bool) -> str | None:
    """Of these types by name: the only one or, among several, the only one of fixes."""
    if len(sensors) == 1 and not fixes:
        return next(iter(sensors))
    names = [n for n, kind in sensors.items() if kind == "geodetic" and n not in (AIS, ARPA)]
    return names[0] if len(names) == 1 else None
