"""A sensor that rides on the target and reads something that is mapped, such as depth."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
import pydantic

from tracker.arrays import Floats, Matrix, Vector
from tracker.errors import TrackerError
from tracker.jit import routine
from tracker.maps.files import read_map
from tracker.maps.fit import Temperature, celsius_below, conversion, misfits
from tracker.maps.raster import Map, frames_at
from tracker.models.sensing.cells import CellLikelihood, Cells
from tracker.models.sensing.noise import log_peak
from tracker.models.sensing.profile import Profile
from tracker.models.sensing.sensor import Sensor
from tracker.readings.scan import Scan
from tracker.settings import File, Positive, check_keys


class Field(Sensor):
    """The column `value`, which a grid compares with a map."""

    required = ("value",)
    profile = Profile(rank=110, needs=("value",), map="a map of the value", estimator="grid")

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

    def on_cells(self, cells: Cells) -> CellLikelihood:
        return _Mapped(self, cells)


class _Mapped(CellLikelihood, grows=True):
    sigma: float
    tails: float
    peak: float
    """The log density of a reading that equals the map."""
    conversions: Matrix
    """The factor and offset into the map's unit: of a reading under `threshold`, and of others."""
    threshold: float
    times: Vector
    monthly: bool
    before: Vector
    after: Vector
    """By cell: the map's values in the frames `first` and `second`."""
    first: int
    second: int
    seek: Callable[[float], float]
    """Hold the frames about a time. Returns the share of the second, or NaN if there are none."""
    load: Callable[[int, int], None]

    def __init__(self, sensor: Field, cells: Cells) -> None:
        chart, sigma, tails = sensor.chart, sensor.noise["value"], sensor.tails or 0.0
        super().__init__(sigma=sigma, tails=tails, peak=log_peak(tails) - math.log(sigma))
        ends = [conversion(chart, sensor.unit, reading) for reading in (-math.inf, math.inf)]
        self.assign(conversions=np.array(ends), threshold=celsius_below(chart))
        self.assign(times=np.array(chart.times, float), monthly=chart.monthly)
        self.assign(weigh=_weigh, load=_Mapped._load)
        if len(chart.times) > 1:
            self.seek = _seek  # type: ignore[assignment]
        places = cells.places_on(chart)
        self._frame = lru_cache(4)(
            lambda frame: np.where(cells.open, chart.sample(frame, *places), np.nan).ravel()
        )
        self._load(0, 0)

    def _load(self, first: int, second: int) -> None:
        self.assign(first=first, second=second)
        self.before, self.after = self._frame(first), self._frame(second)


@routine
def _seek(field: _Mapped, t: float) -> float:
    first, second, share = frames_at(field.times, field.monthly, t)
    if first < 0:
        return math.nan
    if first != field.first or (share and second != field.second):
        field.load(first, second)
    return share


@routine
def _weigh(field: _Mapped, scan: Scan) -> float:
    share = field.seek(scan.t) if len(field.times) > 1 else 0.0
    if math.isnan(share):
        return math.nan
    logs, before, after = field.logs, field.before, field.after if share else field.before
    peak, tails = field.peak, field.tails
    for j in range(scan.rows):
        to_map = field.conversions[int(scan.values[0, j] >= field.threshold)]
        value, sigma = to_map[0] * scan.values[0, j] + to_map[1], to_map[0] * field.sigma
        if tails > 0:
            power, precision = (tails + 1) / 2, 1 / (sigma * sigma * tails)
            for i in range(len(logs)):
                r = value - (before[i] + share * (after[i] - before[i]))
                logs[i] = (logs[i] if j else 0.0) + peak - power * math.log(1 + r * r * precision)
        else:
            precision = 0.5 / (sigma * sigma)
            for i in range(len(logs)):
                r = value - (before[i] + share * (after[i] - before[i]))
                logs[i] = (logs[i] if j else 0.0) + peak - r * r * precision
    return peak * scan.rows
