"""Whether a map suits the readings that are compared with it: in unit, in range and in date."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from tracker.arrays import Floats
from tracker.maps.raster import Map

Temperature = Literal["celsius", "kelvin", "fahrenheit"]
_IN_KELVIN = {"celsius": (1.0, 273.15), "kelvin": (1.0, 0.0), "fahrenheit": (5 / 9, 2298.35 / 9)}
"""The size of a degree, and the place of zero."""


def conversion(chart: Map, unit: Temperature | None, reading: float) -> tuple[float, float]:
    """The factor and the offset that put a reading in the map's unit.

    With no `unit`, a reading for a map in kelvin is in °C if it is then nearer to the map's values.
    """
    mapped = chart.temperature
    if unit is None and reading < celsius_below(chart):
        unit = "celsius"
    if unit is None or mapped is None:
        return 1.0, 0.0
    (degree, zero), (map_degree, map_zero) = _IN_KELVIN[unit], _IN_KELVIN[mapped]
    return degree / map_degree, (zero - map_zero) / map_degree


def celsius_below(chart: Map) -> float:
    """The reading under which one with no stated unit is taken to be in °C."""
    return chart.span[0] - 273.15 / 2 if chart.temperature == "kelvin" else -math.inf


def misfits(
    chart: Map, unit: Temperature | None, noise: float, t: Floats, readings: Floats
) -> Iterator[str]:
    """Reasons why the map says little, or the wrong thing, of these readings."""
    if not len(readings):
        return
    if (covered := np.mean([chart.frames_at(time) is not None for time in t.tolist()])) < 0.5:
        share = (
            f"the dates of only {covered:.0%} of the readings" if covered else "no reading's date"
        )
        yield (
            f"the map {chart.name} covers {share}, and the rest are not used: it runs from "
            f"{_dates(chart.times)}, and the readings from {_dates(t)}; "
            "if its frames are means for any year, set yearly = true"
        )
    factor, offset = conversion(chart, unit, median := float(np.median(readings)))
    low, high = chart.span
    fits = np.abs(factor * readings + offset - (low + high) / 2) < (high - low) / 2 + 3 * noise
    ranges = (
        f"it holds {low:.4g} to {high:.4g} {chart.unit}".rstrip()
        + f", and the readings are {readings.min():.4g} to {readings.max():.4g}"
    )
    if fits.mean() < 0.25:
        cure = "set the sensor's unit" if chart.temperature else "see the sensor's scale and bias"
        yield f"the map {chart.name} fits almost no reading: {ranges}; if units differ, {cure}"
    elif unit is None and chart.temperature == "fahrenheit" and median < 45:
        yield f"the map {chart.name} is in °F: {ranges}; set the sensor's unit to theirs"


def _dates(t: Floats) -> str:
    ends = float(t.min()), float(t.max())
    if max(map(abs, ends)) < 1e8:  # seconds from a start of the user's own
        return "t = {:g} to {:g}".format(*ends)
    return " to ".join(str(np.datetime64(math.floor(end), "s"))[:-9] for end in ends)
