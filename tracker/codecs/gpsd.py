"""gpsd's reports in JSON: fixes, headings and AIS, from any receiver that it knows."""

from datetime import datetime
from typing import Any

import orjson

from tracker.codecs import ais
from tracker.codecs.base import (
    AIS,
    ATTITUDE,
    DAMAGED,
    GNSS,
    LineDecoder,
    Named,
    Now,
    from_compass,
    is_place,
)
from tracker.codecs.timeline import Timeline

ERRORS = {"epy": "noise_lat", "epx": "noise_lon", "epv": "noise_alt"}
CONFIDENCE = 1.96
"""gpsd's errors are at 95%."""


class Reader(LineDecoder):
    greeting = b'?WATCH={"enable":true,"json":true,"scaled":true};\n'
    longest = 65536

    def __init__(self, now: Now = None) -> None:
        super().__init__(now)
        self._timeline, self._fixed = Timeline(now, self.skipped), 0.0

    def line(self, line: bytes) -> list[Named]:
        try:
            self._read(orjson.loads(line))
        except (ValueError, TypeError, LookupError, OverflowError):
            self.skipped.add(DAMAGED)
        return self._timeline.release()

    def idle(self) -> list[Named]:
        return self._timeline.release()

    def end(self) -> list[Named]:
        return super().end() + self._timeline.release(everything=True)

    def _read(self, report: Any) -> None:
        if report["class"] == "TPV":
            self._fix(report)
        elif report["class"] == "AIS":
            place = float(report.get("lat", 91)), float(report.get("lon", 181))
            if ship := ais.report(int(report["type"]), int(report["mmsi"]), *place, self.skipped):
                self._timeline.add(AIS, ship)
        elif report["class"] == "ATT" and "heading" in report:
            self._timeline.add(ATTITUDE, {"heading": from_compass(report["heading"])})
        else:
            self.skipped.add(str(report["class"]))

    def _fix(self, report: Any) -> None:
        """One time may be reported again as its sentences come, at first with no height."""
        if report["mode"] < 2 or not {"time", "lat", "lon"} <= report.keys():
            self.skipped.add("no fix")
            return
        t = datetime.fromisoformat(report["time"]).timestamp()
        height = report.get("altHAE", report.get("altMSL", report.get("alt")))
        if not is_place(report["lat"], report["lon"]):
            raise ValueError("it is no place")
        if t == self._fixed or (height is None and report["mode"] == 3):
            return
        fix = {"t": t, "lat": report["lat"], "lon": report["lon"]}
        fix |= {} if height is None else {"alt": float(height)}
        fix |= {name: report[key] / CONFIDENCE for key, name in ERRORS.items() if key in report}
        self._fixed, self._timeline.origin = t, 0.0
        self._timeline.state(t)
        self._timeline.add(GNSS, fix)
