"""Maps: values over one or two axes, and perhaps over time, sampled at any cells."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints, Reals
from tracker.jit import shared

YEAR = 12.0
"""In months."""
AXES = {
    **dict.fromkeys(("t", "time", "month"), 0),
    **dict.fromkeys(("y", "lat", "latitude"), 1),
    **dict.fromkeys(("x", "lon", "longitude"), 2),
}
"""The names of axes, and the place of each in `Map.values`."""
_TEMPERATURE = re.compile(
    r"(?:deg(?:rees?)?|°)?[ _]*(k|kelvins?|c|celsius|centigrade|f|fahrenheit)"
)


class Layer(NamedTuple):
    """A variable as a file holds it."""

    values: NDArray[Any]
    axes: Mapping[str, NDArray[Any]]
    """Coordinates by name, in the order of the values' dimensions."""
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Map:
    """Every axis rises. NaN marks where there is no value."""

    name: str
    values: Reals
    """(frames, rows, columns)."""
    x: Floats
    y: Floats
    times: Floats
    """Of each frame: seconds or, if `monthly`, months since the year began."""
    monthly: bool = False
    """Whether the frames repeat each year."""
    lonlat: bool = False
    placed: bool = True
    """False for a bare array, whose `x` and `y` only count its cells."""
    unit: str = ""
    """Of the values, as the file spells it."""

    @cached_property
    def temperature(self) -> str | None:
        """The scale of the values, if they are temperatures."""
        found = _TEMPERATURE.fullmatch(self.unit.strip().lower())
        return {"k": "kelvin", "c": "celsius", "f": "fahrenheit"}[found[1][0]] if found else None

    @cached_property
    def span(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return float(np.nanmin(self.values)), float(np.nanmax(self.values))

    def repeating(self) -> "Map":
        """With each frame standing for its time of any year."""
        if self.monthly or len(self.times) == 1:
            return self
        if np.ptp(self.times) >= 366 * 86_400:
            raise ValueError("its frames span more than a year, so they cannot repeat yearly")
        months = np.array([_months(t) for t in self.times.tolist()])
        if (months % 1 == 0).all():  # a month's mean bears the date of its first day
            months += 0.5
        months, order = np.unique(months, return_index=True)
        return replace(self, values=self.values[order], times=months, monthly=True)

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        """(rows, columns): where any frame has a value."""
        return np.logical_or.reduce(np.isfinite(self.values))

    def frames_at(self, t: float) -> tuple[int, int, float] | None:
        """The frames before and after a time, and how far it is from the one to the other.

        None if the time is further outside the map's than one frame is from the next.
        """
        found = frames_at(self.times, self.monthly, t) if len(self.times) > 1 else (0, 0, 0.0)
        return found if found[0] >= 0 else None

    def nearest(self, layer: NDArray[np.bool_], x: Floats, y: Floats) -> NDArray[np.bool_]:
        """A (rows, columns) layer of this map at each `y` and `x`. False outside the map."""
        (columns, within_x), (rows, within_y) = _index(self.x, self._turned(x)), _index(self.y, y)
        chosen = layer[np.ix_(np.rint(rows).astype(int), np.rint(columns).astype(int))]
        return chosen & within_y[:, None] & within_x

    def sample(self, frame: int, x: Floats, y: Floats) -> Floats:
        """A frame at each `y` and `x`, by linear interpolation. Gaps take the nearest value."""
        values = self.values[frame].astype(float)
        if (gaps := ~np.isfinite(values)).any():
            from scipy.ndimage import distance_transform_edt

            nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
            values = values[tuple(nearest)]
        low, high, share = _between(self.y, y)
        values = values[low] + share[:, None] * (values[high] - values[low])
        low, high, share = _between(self.x, self._turned(x))
        return np.ascontiguousarray(values[:, low] + share * (values[:, high] - values[:, low]))

    def _turned(self, x: Floats) -> Floats:
        """Longitudes as this map counts them, whether from −180° or from 0°."""
        middle = (self.x[0] + self.x[-1]) / 2
        return x - 360 * np.rint((x - middle) / 360) if self.lonlat else x


def _index(axis: Floats, places: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Each place as a fractional index, and whether it lies within the axis's cells."""
    index = np.interp(places, axis, np.arange(len(axis)))
    if len(axis) == 1:
        return index, np.ones(len(places), bool)
    low, high = 1.5 * axis[0] - 0.5 * axis[1], 1.5 * axis[-1] - 0.5 * axis[-2]
    return index, (places >= low) & (places <= high)


def _between(axis: Floats, places: Floats) -> tuple[Ints, Ints, Floats]:
    index = _index(axis, places)[0]
    low = index.astype(int)
    return low, np.minimum(low + 1, len(axis) - 1), index - low


@shared
def frames_at(times: Floats, monthly: bool, t: float) -> tuple[int, int, float]:
    """As the method, for a map of several frames, and with frames of −1 in place of None."""
    count = len(times)
    if monthly:
        t = times[0] + (_months(t) - times[0]) % YEAR
    elif not 2 * times[0] - times[1] <= t <= 2 * times[-1] - times[-2]:
        return -1, -1, 0.0
    before, after = 0, count
    while after - before > 1:
        middle = (before + after) // 2
        before, after = (middle, after) if times[middle] <= t else (before, middle)
    if after == count and not monthly:
        return before, 0, 0.0
    end = times[after] if after < count else times[0] + YEAR
    return before, after % count, max(t - times[before], 0.0) / (end - times[before])


@shared
def _months(t: float) -> float:
    """Months since the year began, for seconds since 1970. Years here start in March, so that a
    leap day comes last, and the calendar repeats every 400 of them."""
    days, part = t // 86_400, t % 86_400 / 86_400
    day = int((days + 719_468) % 146_097)
    year = (day - day // 1460 + day // 36_524 - day // 146_096) // 365
    day -= 365 * year + year // 4 - year // 100
    month = (5 * day + 2) // 153
    first, following = (153 * month + 2) // 5, (153 * month + 155) // 5
    if month == 11:
        following = 365 + (year % 4 == 3) - (year % 100 == 99) + (year == 399)
    return (month + 2) % 12 + (day - first + part) / (following - first)
