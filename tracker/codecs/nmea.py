"""NMEA 0183 in: a receiver's fixes, a compass's heading, AIS, and a radar's targets."""

import cmath
import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import pynmea2

from tracker.codecs import ais, rhumb
from tracker.codecs.base import (
    AIS,
    ARPA,
    ATTITUDE,
    DAMAGED,
    GNSS,
    SENTENCE,
    LineDecoder,
    Named,
    Now,
    from_compass,
    is_place,
)
from tracker.codecs.plotter import Writer
from tracker.codecs.timeline import DAY, Timeline
from tracker.messages import Message

__all__ = ["Reader", "Writer"]

RANGE_ERRORS = {"2": 1.0, "4": 0.02, "5": 0.3, "9": 1.0}
USUAL_RANGE_ERROR = 3.0
"""Metres, by GGA's quality and otherwise. Times the HDOP, they stand in where no GST comes."""
DISTANCES = {"N": 1852.0, "K": 1000.0, "S": 1609.344}
STALE = 10.0
"""Seconds after which a fix or a heading no longer places a radar's targets."""
QUIET = 0.5
"""Seconds after which a fix no longer waits for its other sentences."""

_ENDED = re.compile(rb"\*[0-9A-Fa-f]{2}\Z")
_LOGGED = re.compile(
    r"(?:\bc:|^\[?)(1\d{9})(\d{3}|\.\d+|)\b|(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[\d.]+(?:[+-][\d:]{5})?)"
)


class Reader(LineDecoder):
    """A receiver spreads each fix over several sentences, in any order. The fix is complete when
    it has those that the one before had, so only the first waits for the next to begin."""

    def __init__(self, now: Now = None) -> None:
        super().__init__(now)
        self._timeline, self._ais = Timeline(now, self.skipped), ais.Assembler(self.skipped)
        self._fix: Message = {}
        self._parts, self._usual_parts, self._sent = set[str](), set[str](), False
        self._began = 0.0
        self._checked: set[str] = set()
        """The sentences that have come with a checksum, and so are cut off if they have none."""
        self._void = self._has_rmc_date = self._has_tll = False
        self._variation: float | None = None
        self._latest: dict[str, Message] = {}
        self._logged: float | None = None

    def packet(self, data: bytes) -> list[Named]:
        return self.feed(data + b"\n" if _ENDED.search(data) else data)

    def line(self, line: bytes) -> list[Named]:
        text = line.decode("latin-1")
        if not (sentences := [*SENTENCE.finditer(text)]):
            self.skipped.add("not NMEA")
        for found in sentences:
            name, kind = found[1], found[1] if found[1][0] == "P" else found[1][2:]
            if not (read := _READERS.get(kind)):
                self.skipped.add(kind)
                continue
            try:
                if found[2] is None and name in self._checked:
                    raise ValueError("it is cut off")
                self._logged = _logged_time(text[: found.start()])
                read(self, _parsed(found[0], kind))
                self._checked.update([name] if found[2] else ())
            except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError):
                self.skipped.add(DAMAGED)
        return self._released()

    def idle(self) -> list[Named]:
        if self.now and self.now() - self._began > QUIET:
            self._send_fix()
        return self._released()

    def end(self) -> list[Named]:
        found = super().end()
        self._send_fix()
        return found + self._released(everything=True)

    def _released(self, everything: bool = False) -> list[Named]:
        found = []
        for sensor, message in self._timeline.release(everything):
            if sensor == ATTITUDE and self._latest.get(sensor, {}).get("t") == message["t"]:
                continue  # a file's clock ticks only with its fixes
            self._latest[sensor] = message
            if "range" not in message or self._place(message):
                found.append((sensor, message))
        return found

    def _join(self, clock: str, kind: str) -> Message:
        """The fix of this time of day."""
        t = self._timeline.nearest(_time_of_day(clock))
        if t != self._fix.get("t"):
            self._send_fix()
            self._fix, self._usual_parts, self._parts = {"t": t}, self._parts, set()
            self._sent, self._began = False, self.now() if self.now else 0.0
            self._timeline.state(t)
        self._parts.add(kind)
        return self._fix

    def _send_if_complete(self) -> None:
        if self._usual_parts and self._parts >= self._usual_parts - {"GLL"}:
            self._send_fix()

    def _send_fix(self) -> None:
        if "lat" in self._fix and not self._sent:
            self._timeline.add(GNSS, dict(self._fix), self._logged)
            self._sent = True

    def _position(self, sentence: Any, valid: bool) -> Message | None:
        self._void = not (valid and sentence.lat)
        if self._void:
            self.skipped.add("no fix")
            return None
        place = _place(sentence.lat, sentence.lat_dir, sentence.lon, sentence.lon_dir)
        kind = sentence.sentence_type
        fix = self._join(sentence.data[4 if kind == "GLL" else 0], kind)
        fix |= place if kind != "GLL" or "lat" not in fix else {}
        return fix

    def _gga(self, sentence: Any) -> None:
        quality, _, hdop, height, _, geoid = (sentence.data + [""] * 6)[5:11]
        more = {"alt": _number(height) + _number(geoid or "0")} if height else {}
        if 0 < _number(hdop or "0") < 50:
            error = float(hdop) * RANGE_ERRORS.get(quality, USUAL_RANGE_ERROR) / math.sqrt(2)
            more |= dict.fromkeys(("noise_lat", "noise_lon"), round(error, 4))
        if fix := self._position(sentence, int(quality or 0) > 0):
            fix |= more | fix
            self._send_if_complete()

    def _rmc(self, sentence: Any) -> None:
        day, variation, side, mode = (sentence.data + [""] * 12)[8:12]
        if self._position(sentence, sentence.status == "A" and mode != "N"):
            if day:
                self._set_date(int(day[4:]), int(day[2:4]), int(day[:2]))
                self._has_rmc_date = True
            self._variation = _eastward(variation, side) if variation else self._variation
            self._send_if_complete()

    def _gll(self, sentence: Any) -> None:
        if len(sentence.data) < 6:
            self.skipped.add("GLL with no time")
        elif self._position(sentence, sentence.status == "A"):
            self._send_if_complete()

    def _gst(self, sentence: Any) -> None:
        stated = zip(("noise_lat", "noise_lon", "noise_alt"), sentence.data[5:8], strict=True)
        if noise := {key: abs(_number(cell)) for key, cell in stated if cell}:
            self._join(sentence.data[0], "GST").update(noise)
            self._send_if_complete()

    def _zda(self, sentence: Any) -> None:
        """A receiver that has no fix may not know the date either."""
        clock, day, month, year = sentence.data[:4]
        if year and not (self._void or self._has_rmc_date):
            self._join(clock, "ZDA")
            self._set_date(int(year), int(month), int(day))
            self._send_if_complete()

    def _set_date(self, year: int, month: int, day: int) -> None:
        year += 0 if year > 99 else 1900 if year >= 80 else 2000
        midnight = datetime(year, month, day, tzinfo=UTC).timestamp()
        self._timeline.origin = midnight - DAY * (self._fix["t"] // DAY)

    def _hdt(self, sentence: Any) -> None:
        if sentence.data[0]:
            self._add_heading(_number(sentence.data[0]))

    def _hdg(self, sentence: Any) -> None:
        magnetic, deviation, side, variation, variation_side = sentence.data[:5]
        to_true = _eastward(variation, variation_side) if variation else self._variation
        if not magnetic or to_true is None:
            self.skipped.add("HDG with no true heading")
        elif not any(name.endswith("HDT") for name in self._checked):
            self._add_heading(_number(magnetic) + _eastward(deviation or "0", side) + to_true)

    def _add_heading(self, degrees: float) -> None:
        self._timeline.add(ATTITUDE, {"heading": from_compass(degrees)}, self._logged)

    def _vdm(self, sentence: str) -> None:
        if report := self._ais.add(sentence):
            self._timeline.add(AIS, report, self._logged)

    def _tll(self, sentence: Any) -> None:
        number, *place, _, clock, status = (sentence.data + [""] * 2)[:8]
        self._has_tll = True
        self._add_target(number, status, clock, {} if status == "L" else _place(*place))

    def _ttm(self, sentence: Any) -> None:
        number, distance, bearing, reference, *_ = cells = sentence.data + [""] * 3
        if self._has_tll:  # which says the same, and needs no fix
            self.skipped.add("TTM beside TLL")
            return
        seen: Message = {}
        if cells[11] != "L":
            seen["range"] = _number(distance) * DISTANCES[cells[9] or "N"]
            seen["bearing"] = from_compass(_number(bearing) + 90 * (reference == "R"))
            seen["relative"] = reference == "R"
        self._add_target(number, cells[11], cells[13], seen)

    def _add_target(self, number: str, status: str, clock: str, seen: Message) -> None:
        if status == "L":
            self.skipped.add("lost radar target")
            return
        seen["target"] = f"{ARPA}{int(number)}"
        if clock:
            seen["t"] = self._timeline.nearest(_time_of_day(clock))
            if not self._fix:
                self._timeline.state(seen["t"])
        self._timeline.add(ARPA, seen, self._logged)

    def _place(self, seen: Message) -> bool:
        """Give a radar's target in degrees, unless the feed has no fixes, as on shore."""
        fix = self._latest.get(GNSS, self._fix | {"t": seen["t"]})
        compass = self._latest.get(ATTITUDE, {"t": -math.inf})
        if seen.pop("relative"):
            if abs(seen["t"] - compass["t"]) > STALE:
                self.skipped.add("TTM with no heading")
                return False
            seen["bearing"] = math.remainder(seen["bearing"] + compass["heading"], math.tau)
        if "lat" in fix:
            away = cmath.rect(seen.pop("range"), seen.pop("bearing"))
            if abs(seen["t"] - fix["t"]) > STALE or abs(away) > 1e6:
                self.skipped.add("TTM with no fix")
                return False
            seen["lat"], seen["lon"] = rhumb.moved((fix["lat"], fix["lon"]), away)
        return True


_READERS: dict[str, Any] = {
    kind: getattr(Reader, f"_{kind.lower()}")
    for kind in ("GGA", "RMC", "GLL", "GST", "ZDA", "HDT", "HDG", "VDM", "TLL", "TTM")
}


def _parsed(sentence: str, kind: str) -> Any:
    if kind != "VDM":
        return pynmea2.parse(sentence)
    body, _, checksum = sentence[1:].partition("*")
    if pynmea2.NMEASentence.checksum(body) != int(checksum, 16):
        raise ValueError("its checksum is wrong")
    return sentence


def _number(cell: str) -> float:
    if not math.isfinite(value := float(cell)):
        raise ValueError("it is not finite")
    return value


def _eastward(cell: str, side: str) -> float:
    return -_number(cell) if side == "W" else _number(cell)


def _time_of_day(cell: str) -> float:
    hour, minute, second = int(cell[:2]), int(cell[2:4]), float(cell[4:])
    if not (cell[:6].isdecimal() and hour < 24 and minute < 60 and second < 61):
        raise ValueError("it is no time of day")
    return 3600 * hour + 60 * minute + round(second, 4)


def _place(lat: str, north: str, lon: str, east: str) -> Message:
    place = {}
    for key, cell, sign in (
        ("lat", lat, {"N": 1, "S": -1}[north]),
        ("lon", lon, {"E": 1, "W": -1}[east]),
    ):
        whole, _, fraction = cell.partition(".")
        place[key] = sign * (int(whole[:-2] or 0) + float(f"{whole[-2:]}.{fraction}") / 60)
    if not is_place(**place):
        raise ValueError("it is no place")
    return place


def _logged_time(before: str) -> float | None:
    """Of a tag block, or of the stamp that a logger puts before a sentence."""
    if found := _LOGGED.search(before):
        if found[1]:
            return float(f"{found[1]}.{found[2].lstrip('.')}")
        with suppress(ValueError):
            moment = datetime.fromisoformat(found[3])
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None
