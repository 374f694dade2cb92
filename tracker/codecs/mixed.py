"""What a program prints: each line is JSON or NMEA."""

from collections.abc import Callable

from tracker.codecs import json, nmea
from tracker.codecs.base import DAMAGED, GNSS, LineDecoder, Named, Now
from tracker.errors import quoted

MOST_WARNINGS = 5


class Reader(LineDecoder):
    longest, principal = json.Reader.longest, ""

    def __init__(self, now: Now, warn: Callable[[str], None]) -> None:
        super().__init__(now)
        self._json, self._nmea, self._warn = json.Reader(now), nmea.Reader(now), warn
        self._lines = self._faults = 0

    def line(self, line: bytes) -> list[Named]:
        self._lines += 1
        is_json = line.lstrip(b"\xef\xbb\xbf").startswith(b"{")
        reader = self._json if is_json else self._nmea
        found = reader.line(line) if is_json else _unnamed(reader.line(line))
        faults = {
            DAMAGED: "is not a message in JSON" if is_json else "is a damaged NMEA sentence",
            "not NMEA": "is neither a JSON object nor NMEA",
        }
        for kind, count in reader.skipped.items():
            self.skipped.add(kind, count)
            self._faults += kind in faults
            if kind in faults and self._faults <= MOST_WARNINGS:
                text = quoted(line.decode(errors="replace"))
                self._warn(f"line {self._lines} {faults[kind]}, and is left out: {text}")
        reader.skipped.clear()
        return found

    def idle(self) -> list[Named]:
        return _unnamed(self._nmea.idle())

    def end(self) -> list[Named]:
        found = super().end() + _unnamed(self._nmea.end())
        if self._faults > MOST_WARNINGS:
            self._warn(f"lines left out in all: {self._faults:,}")
        return found


def _unnamed(found: list[Named]) -> list[Named]:
    return [("" if sensor == GNSS else sensor, message) for sensor, message in found]
