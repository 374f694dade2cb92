"""The units of a bare speed, turn rate or heading, judged by the path that the fixes show.

Odometry is integrated over short windows, and turned and scaled onto the fixes by least squares
(Umeyama, 1991). The right unit of turn rate leaves the least error. The scale gives the speed's.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.geometry.geodesy import Frame
from tracker.offline.learning.changes import rounded
from tracker.offline.learning.survey.headings import Note
from tracker.offline.learning.survey.sensors import MOVING, Found, by_preference
from tracker.storage.formats.mending import blank_rows, spread_times
from tracker.storage.formats.order import mended_times
from tracker.tables import Table, TableSettings
from tracker.tables.units import UNITS, USUAL_NAMES, convert

WINDOW = 20.0, 8
"""At least so many seconds, and fixes."""
MOST_WINDOWS = 100
TURNS = {
    "radians": "radians a second",
    "degrees": "degrees a second",
    "clockwise_radians": "radians a second, clockwise",
    "clockwise": "degrees a second, clockwise",
}
HEADINGS = {
    "compass": "degrees clockwise from north",
    "degrees": "degrees anticlockwise from x",
    "clockwise": "degrees clockwise from x",
}
BETTER = 2.0
"""The factor by which another unit must lower the squared error."""
FOLLOWS = 0.1
"""The greatest share of the path's variance that sound odometry leaves unexplained."""
GYRO_BIAS = 0.03
"""Radians a second. A mismatch that so much could cause says nothing against the turn rate."""
SMALL_TURN = 0.1
"""Radians."""
SCALE_ERROR = 0.25
"""The log of the factor by which wheels may be off."""


class Series(NamedTuple):
    t: Floats
    values: Any
    """Places are complex."""


class Match(NamedTuple):
    error: float
    """The usual share of the path's variance that is left."""
    scale: float
    seconds: float = 0.0
    """Of a window."""


class Reckoning:
    """`metre` is in the `length_unit`."""

    def __init__(
        self,
        table: Table,
        settings: TableSettings,
        sensors: Mapping[str, Found],
        length_unit: str,
        metre: float,
    ) -> None:
        self._table, self._length_unit = table, length_unit
        self._sensors = [sensors[name] for name in by_preference(table, sensors)]
        self._t = spread_times(mended_times(table, table.numbers("t")), settings.tick)
        targets = table.categories_or_blank("target")[1]
        self._rows = np.isfinite(self._t) & (targets == np.bincount(targets).argmax())
        self._blank = blank_rows(table, settings.blanks)
        self._speed, self._turn = (self.series(c, MOVING) for c in ("speed", "turn_rate"))
        self.path = self._places(metre)
        self._matches = {
            unit: self._match(float(convert(np.ones(1), unit, None)[0]))
            for unit in (TURNS if self._turn and not table.unit("turn_rate") else ["radians"])
        }
        best = min(self._matches, key=lambda unit: self._matches[unit].error)
        error = self._matches[best].error
        plain = (
            error < FOLLOWS and self._is_astray and BETTER * error < self._matches["radians"].error
        )
        self._turn_unit = best if plain else "radians"

    @property
    def confirms(self) -> bool:
        """Whether the odometry follows the path, and clearly better than going straight on would.
        A reading is held until the next, so it must not turn far in that time."""
        if not (self._speed and self._turn):
            return False
        turns = convert(self._turn.values[:-1], self._turn_unit, None) * np.diff(self._turn.t)
        error = self._matches[self._turn_unit].error
        follows = error < min(FOLLOWS, self._match(0.0).error / BETTER)
        return follows and bool(np.quantile(np.abs(turns), 0.9) < SMALL_TURN)

    @property
    def _is_astray(self) -> bool:
        """In radians. An arc that turns by θ leaves θ²/60 of its variance off a straight line."""
        error, _, seconds = self._matches["radians"]
        return error > min((GYRO_BIAS * seconds) ** 2 / 60, FOLLOWS)

    def units(self) -> Iterator[tuple[str, str | None, Note]]:
        """Each column that is not in the standard unit, with any other that suits it."""
        why = "which fits the path"
        if (unit := self._turn_unit) != "radians":
            yield "turn_rate", unit, Note(f"turn_rate is taken as {TURNS[unit]}, {why}")
        error, scale, _ = self._matches[unit]
        if self._speed and error < FOLLOWS and abs(math.log(scale)) > SCALE_ERROR:
            if found := self._speed_unit(scale):
                yield "speed", found, Note(f"speed is taken as {found}, {why}")
            else:
                text = f"the fixes move {rounded(scale, 2):g} times as fast as speed says"
                yield "speed", None, Note(f"{text}; check their units", True)
        heading = self.series("heading", ("velocity",))
        if heading and not self._table.unit("heading") and max(abs(heading.values)) > 2.2 * np.pi:
            agreement = {unit: self._agreement(heading, unit) for unit in HEADINGS}
            unit = max(agreement, key=agreement.__getitem__)
            if not (sure := agreement[unit] > 0.5):
                unit, why = "compass", "which no path confirms; table.units.heading sets it"
            yield "heading", unit, Note(f"heading is taken as {HEADINGS[unit]}, {why}", not sure)

    def _speed_unit(self, scale: float) -> str | None:
        misses = {}
        for unit in () if self._table.unit("speed") else USUAL_NAMES:
            with suppress(ValueError):  # the unit of length may be one that the user made up
                if UNITS[unit].kind == "speed":
                    size = convert(np.ones(1), unit, self._length_unit)[0]
                    misses[unit] = abs(math.log(size / scale))
        unit = min(misses, key=misses.__getitem__, default="")
        return unit if unit and misses[unit] < SCALE_ERROR else None

    def series(self, column: str, kinds: tuple[str, ...], values: Any = None) -> Series | None:
        """From the best sensor of these kinds that has the column."""
        for sensor in (s for s in self._sensors if s.type in kinds and column in s.columns):
            values = self._table.numbers(column) if values is None else values
            rows = sensor.rows & self._rows & np.isfinite(values)
            rows &= ~self._blank | (sensor.type in MOVING)
            t, first = np.unique(self._t[rows], return_index=True)
            moves = any(other.startswith("pose_") for other in sensor.others)
            return Series(t, values[rows][first]) if len(t) >= WINDOW[1] and not moves else None
        return None

    def _places(self, metre: float) -> Series | None:
        kinds, numbers = {sensor.type for sensor in self._sensors}, self._table.numbers
        if "position" in kinds:
            return self.series("x", ("position",), numbers("x") + 1j * numbers("y"))
        if "geodetic" in kinds and (
            path := self.series("lat", ("geodetic",), numbers("lon") + 1j * numbers("lat"))
        ):
            lon, lat = path.values.real, path.values.imag
            middle = np.argsort(lat)[len(lat) // 2]
            east, north = Frame(lat[middle], lon[middle]).place(lat, lon).position.T[:2]
            return Series(path.t, (east + 1j * north) * metre)
        return None

    def _match(self, factor: float) -> Match:
        """With the turn rate times `factor`, over the half of the windows that go furthest."""
        if not (self.path and self._turn):
            return Match(math.inf, 1.0)
        (t, turn), (times, places) = self._turn, self.path
        speed = np.interp(t, *self._speed) if self._speed else 1.0
        dt = np.diff(t, append=t[-1])
        steps = speed * dt * np.exp(1j * factor * (np.cumsum(turn * dt) - turn * dt / 2))
        reckoned = np.interp(times, t, np.cumsum(steps) - steps)
        inside = np.flatnonzero((times >= t[0]) & (times <= t[-1]))
        count = len(inside) // max(round(WINDOW[0] / np.median(np.diff(times))), WINDOW[1])
        found = []
        for rows in np.array_split(inside, count or 1)[:: count // MOST_WINDOWS + 1]:
            if len(rows) >= WINDOW[1]:
                z, p = (path[rows] - path[rows].mean() for path in (reckoned, places))
                if (zz := np.vdot(z, z).real) and (pp := np.vdot(p, p).real):
                    zp, seconds = abs(np.vdot(z, p)), np.ptp(times[rows])
                    error = max(1 - zp**2 / zz / pp, 1e-9)
                    found.append((np.median(abs(p)), error, zp / zz, seconds))
        if not found:
            return Match(math.inf, 1.0)
        _, errors, scales, spans = np.transpose(sorted(found)[len(found) // 2 :])
        return Match(math.exp(np.log(errors).mean()), *np.median([scales, spans], axis=1).tolist())

    def _agreement(self, heading: Series, unit: str) -> float:
        """The mean cosine between it and the course."""
        if not self.path:
            return 0.0
        t, places = self.path
        lag = min(math.ceil(WINDOW[0] / 5 / np.median(np.diff(t))), len(t) // 2)
        steps = places[lag:] - places[:-lag]
        facing = np.exp(1j * convert(heading.values, unit, None))
        along = np.interp((t[lag:] + t[:-lag]) / 2, heading.t, facing).conj() * steps
        return float(along.real.sum() / (abs(steps).sum() or 1.0))
