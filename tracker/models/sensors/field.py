"""A sensor that rides on the target and reads something that is mapped, such as depth."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Self

import pydantic

from tracker.arrays import Floats
from tracker.errors import TrackerError
from tracker.jit import kernel
from tracker.maps.files import read_map
from tracker.maps.fit import Temperature, conversion, misfits
from tracker.maps.raster import Map
from tracker.models.sensing.noise import log_peak
from tracker.models.sensing.sensor import Sensor
from tracker.settings import File, Positive, check_keys


class Field(Sensor):
    """The column `value`, which a grid compares with a map."""

    required = ("value",)

    map: File
    """NetCDF, `.npy`, `.npz`, or a table of `x`, `y`, `value`. Cells with no value are closed."""
    variable: str | None = None
    """Which of the map's variables to use, if it has several."""
    select: dict[str, float] = pydantic.Field(default={})
    """By the name of a further axis of a NetCDF map, the level to use: `{ depth = 5 }`."""
    yearly: bool = False
    """The map's dated frames are means that hold in any year."""
    unit: Temperature | None = None
    """Of readings, for a map of temperature. Unset: the map's; against kelvin, °C is seen too."""
    noise: dict[str, Positive]
    """`value`: the standard deviation of a reading about the map, the map's own error included."""
    tails: Annotated[float, pydantic.Field(ge=1)] | None = None
    """Degrees of freedom of Student's t noise, for a sensor with outliers. Unset: Gaussian."""

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        check_keys(self.noise, self.required, "noise")
        if "value" not in self.noise:
            raise ValueError("needs noise.value, the standard deviation of 'value'")
        try:
            chart = self.chart
        except TrackerError as error:
            raise ValueError(f"map: {error}") from None
        if self.unit and not chart.temperature:
            raise ValueError(f"unit: {chart.name} does not say that it holds temperatures")
        return self

    @property
    def chart(self) -> Map:
        """The content of `map`."""
        return read_map(self.map, self.variable, tuple(self.select.items()), self.yearly)

    def doubts(self, t: Floats, readings: Floats) -> Iterator[str]:
        """What speaks against the map, given a recording's readings and their times."""
        return misfits(self.chart, self.unit, self.noise["value"], t, readings)

    @cached_property
    def peak(self) -> float:
        """The log density of a reading that equals the map."""
        return log_peak(self.tails or 0.0) - math.log(self.noise["value"])

    def weigh(self, value: float, expected: Floats, out: Floats, *, add: bool) -> None:
        """Write or add the log density of a reading in each cell. Arrays are (cells,)."""
        factor, offset = conversion(self.chart, self.unit, value)
        value, sigma = factor * value + offset, factor * self.noise["value"]
        _weigh(value, expected, sigma, self.tails or 0.0, self.peak, add, out)


@kernel
def _weigh(
    value: float, expected: Floats, sigma: float, tails: float, peak: float, add: bool, out: Floats
) -> None:
    if tails > 0:
        power, precision = (tails + 1) / 2, 1 / (sigma * sigma * tails)
        for i in range(len(out)):
            r = value - expected[i]
            out[i] = (out[i] if add else 0.0) + peak - power * math.log(1 + r * r * precision)
    else:
        precision = 0.5 / (sigma * sigma)
        for i in range(len(out)):
            r = value - expected[i]
            out[i] = (out[i] if add else 0.0) + peak - r * r * precision
