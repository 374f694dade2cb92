"""NMEA 0183 out: tracks as a radar's targets, in the TLL and TTM that a chart plotter draws."""

import cmath
import math
import re
from typing import Any

import pynmea2

from tracker.codecs import rhumb
from tracker.codecs.base import GNSS, KNOT, Encoder, Options, is_place, tracks, velocity
from tracker.errors import TrackerError
from tracker.messages import Estimate

INTERVAL = 0.95
"""The fewest seconds between two reports of a target, since a serial line is slow."""
FORGOTTEN = 600.0
"""Seconds without a report after which a target's number is free."""
NUMBERS = 1000


class Writer(Encoder):
    """TTM counts from the plotter's own position. In degrees that is `at`, or else the unnamed
    track of the sensor `gnss`. With no degrees it is the origin, and y is north."""

    options = ("at",)

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._fixed = "at" in options
        self._observer = _place_of(options["at"]) if self._fixed else None
        self._aboard: tuple[Any, ...] | None = None
        """The track of the plotter's own ship."""
        self._known: dict[tuple[Any, ...], tuple[int, float]] = {}
        """By track: its number, and when it was last reported."""

    def encode(self, tracker: str, estimate: Estimate) -> list[bytes]:
        t, found, sentences = estimate["t"], [*tracks(estimate)], []
        for track in found:
            key = tracker, estimate.get("run"), track["id"]
            alone = len(found) == 1 and "target" not in track
            if alone and estimate.get("sensor") == GNSS and "lat" in track and not self._fixed:
                self._aboard = key
            if key == self._aboard:
                self._observer = track["lat"], track["lon"]
            if (number := self._number(key, t)) is not None:
                sentences += self._sentences(track, number, t, key == self._aboard)
        return [f"${s}*{pynmea2.NMEASentence.checksum(s):02X}\r\n".encode() for s in sentences]

    def _number(self, key: tuple[Any, ...], t: float) -> int | None:
        """None if the track is not to be reported now."""
        if key in self._known:
            number, reported = self._known[key]
            if 0 <= t - reported < INTERVAL:
                return None
        else:
            known = {k: v for k, v in self._known.items() if abs(t - v[1]) < FORGOTTEN}
            if len(known) >= NUMBERS:
                oldest = min(known, key=lambda key: known[key][1])
                if t - known[oldest][1] < 10 * INTERVAL:
                    self.skipped.add(f"over {NUMBERS:,} targets")
                    return None
                del known[oldest]
            number = min({*range(len(known) + 1)} - {number for number, _ in known.values()})
            self._known = known
        self._known[key] = number, t
        return number

    def _sentences(self, track: dict[str, Any], number: int, t: float, aboard: bool) -> list[str]:
        name = re.sub(r"[^A-Za-z0-9 ._-]", "_", str(track.get("target", track["id"])))[:12]
        status = "Q" if track.get("status") == "tentative" else "T"
        minutes, hundredths = divmod(round(100 * t) % 8_640_000, 6000)
        clock = f"{minutes // 60:02d}{minutes % 60:02d}{hundredths / 100:05.2f}"
        sentences, away = [], complex(track["x"], track["y"])
        if "lat" in track:
            place = f"{_angle(track['lat'], 2, 'NS')},{_angle(track['lon'], 3, 'EW')}"
            sentences.append(f"RATLL,{number:02d},{place},{name},{clock},{status},{'R' * aboard}")
            if aboard or self._observer is None:
                return sentences
            away = rhumb.offset(self._observer, (track["lat"], track["lon"]))
        true = (track["v_east"], track["v_north"]) if "v_east" in track else velocity(track)
        motion = f"{math.hypot(*true) / KNOT:.1f},{_compass(complex(*true))}" if true else ","
        sight = f"{abs(away) / 1852:.4f},{_compass(away)},T"
        return [*sentences, f"RATTM,{number:02d},{sight},{motion},T,,,N,{name},{status},,{clock},A"]


def _place_of(text: str) -> rhumb.Place:
    try:
        lat, lon = map(float, text.split(","))
    except ValueError:
        lat = lon = math.nan
    if not is_place(lat, lon):
        raise TrackerError("at should be a latitude and a longitude, as in ?at=53.18,5.43")
    return lat, lon


def _angle(degrees: float, digits: int, sides: str) -> str:
    whole, rest = divmod(round(abs(degrees) * 6_000_000), 6_000_000)
    return f"{whole:0{digits}d}{rest / 100_000:08.5f},{sides[degrees < 0]}"


def _compass(direction: complex) -> str:
    return f"{round(90 - math.degrees(cmath.phase(direction)), 2) % 360:.2f}"
