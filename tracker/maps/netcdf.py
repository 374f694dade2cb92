"""A map from NetCDF, by the CF conventions: its axes, calendar, unit and missing values."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.bounds import check_unpacked
from tracker.errors import import_extra
from tracker.maps.raster import AXES, Layer
from tracker.settings import Attachment
from tracker.tables.units import UNITS, convert

MOST_LEVELS = 100_000
_LENGTHS = {"metre": "m", "kilometre": "km", "centimetre": "cm", "millimetre": "mm", "feet": "ft"}
_MONTHS = re.compile(r"\s*months? since\s+(\d+)-(\d+)", re.IGNORECASE)
_BY_ATTRIBUTE = {
    "lon": r"longitude|degrees?_?e(ast)?",
    "lat": r"latitude|degrees?_?n(orth)?",
    "time": r"time|t|\w+ since .*",
    "x": r"x|projection_x_coordinate",
    "y": r"y|projection_y_coordinate",
}
"""The `standard_name`, `units` or `axis` by which an axis of any name is known."""


def read_netcdf(
    file: Attachment, choose: Callable[[Iterable[str]], str], select: Mapping[str, float]
) -> Layer:
    """`choose` picks one of the variables, and `select` a level of each further axis."""
    xarray, netcdf = import_extra("xarray", "geo"), import_extra("netCDF4", "geo")
    opened = netcdf.Dataset("map", memory=file.data)
    sizes = (axis.size for name, axis in opened.variables.items() if name in opened.dimensions)
    check_unpacked(file.name, len(file.data), 8 * sum(map(int, sizes)))
    store = xarray.backends.NetCDF4DataStore(opened)
    with xarray.open_dataset(store, decode_cf=False) as stored, warnings.catch_warnings():
        warnings.simplefilter("ignore", xarray.SerializationWarning)
        dataset = xarray.decode_cf(stored, decode_times=False, decode_timedelta=False)
        over_x = [
            name
            for name, array in dataset.data_vars.items()
            if any(AXES.get(_dimension(array, axis)) == 2 for axis in array.dims)
            and not re.search("bnds|bounds", name)
            and _role(array) not in ("lon", "lat")
        ]
        name = choose(over_x or dataset.data_vars)
        levels = _levels(dataset[name], select)
        array = dataset[name].isel(levels)
        beside = sum(v.nbytes for v in map(dataset.get, dataset.variables) if _role(v) in AXES)
        check_unpacked(file.name, len(file.data), array.nbytes + beside)
        raw = stored[name].isel(levels)
        values = _masked(array.to_numpy(), raw.to_numpy(), raw.attrs, netcdf.default_fillvals)
        axes = dict(_axis(dataset, array, axis, file.length_unit) for axis in array.dims)
        if len(axes) < array.ndim:
            raise ValueError(f"two of its axes, {', '.join(array.dims)}, are of one kind")
        return Layer(values, axes, str(array.attrs.get("units", "")))


def _role(axis: Any) -> str:
    """The name in `AXES` that a variable stands for, or else its own."""
    name = str(axis.name).lower()
    said = [str(axis.attrs.get(key, "")).lower() for key in ("standard_name", "units", "axis")]
    known = (r for r, words in _BY_ATTRIBUTE.items() if any(re.fullmatch(words, s) for s in said))
    return name if name in AXES else next(known, name)


def _dimension(array: Any, name: str) -> str:
    """As `_role`. One with no coordinates is not counted out, since a file may claim any size."""
    return _role(array[name]) if name in array.coords else name.lower()


def _levels(array: Any, select: Mapping[str, float]) -> dict[str, int]:
    """An index on each axis that is not of place or time, such as depth."""
    spare = [axis for axis in array.dims if _dimension(array, axis) not in AXES]
    if not any(AXES.get(_dimension(array, axis)) == 2 for axis in array.dims):
        _refuse_curved(array.coords.values())
        spare = [axis for axis in spare if array.sizes[axis] == 1]
    if unknown := [axis for axis in select if axis not in spare]:
        others = f"only {', '.join(spare)}" if spare else "nor any other"
        raise ValueError(f"it has no axis {unknown[0]!r} to select from, {others}")
    levels = {}
    for axis in spare:
        if array.sizes[axis] > MOST_LEVELS:
            raise ValueError(f"its axis {axis!r} is not of place or time, and too long for levels")
        values = array[axis].to_numpy().astype(float)
        span = (
            f"its axis {axis!r} has {len(values)} levels, from {min(values):g} to {max(values):g}"
        )
        if axis not in select and len(values) > 1:
            raise ValueError(f"{span}; pick one, as in select = {{ {axis} = {values[0]:g} }}")
        wanted = select.get(axis, values[0])
        levels[axis] = int(np.argmin(np.abs(values - wanted)))
        if abs(values[levels[axis]] - wanted) > np.abs(np.diff(values)).max(initial=1.0):
            raise ValueError(f"{span}, and none is near the selected {wanted:g}")
    return levels


def _masked(
    values: NDArray[Any], raw: NDArray[Any], given: Mapping[str, Any], fills: Mapping[str, Any]
) -> NDArray[Any]:
    """NaN also where xarray leaves a number: in cells never written, or beyond the valid range."""
    if raw.dtype.kind not in "fiu":
        return values
    bad = np.zeros(raw.shape, bool)
    if raw.itemsize > 1 and "_FillValue" not in given:
        bad |= raw == raw.dtype.type(fills[raw.dtype.str[1:]])
    low, high = given.get("valid_range", (given.get("valid_min"), given.get("valid_max")))
    for limit, beyond in ((low, np.less), (high, np.greater)):
        if limit is not None and (kind := np.asarray(limit).dtype.kind) in "fiu":
            # A limit is in packed counts, unless its type shows that it is not.
            unpacked = (kind == "f" and raw.dtype.kind != "f") or "_Unsigned" in given
            bad |= beyond(values if unpacked else raw, limit)
    return np.where(bad, np.nan, values) if bad.any() else values


def _axis(dataset: Any, array: Any, name: str, length_unit: str | None) -> tuple[str, NDArray[Any]]:
    axis, role = array[name], _role(array[name])
    if AXES.get(role) == 0:
        return _times(role, axis)
    if role in ("x", "y") and (name not in array.coords or np.array_equal(axis, range(len(axis)))):
        # The axis only counts cells, and their places may stand in a variable beside it.
        for other in (dataset[key] for key in dataset.variables):
            same_axis = AXES.get(_role(other)) == AXES[role] and _role(other) not in ("x", "y")
            if same_axis and name in other.dims:
                lines = other.transpose(..., name).to_numpy().reshape(-1, len(axis))
                if not np.allclose(lines, lines[0], rtol=0, atol=1e-4):
                    _refuse_curved([other])
                return _role(other), lines[0]
    unit = str(axis.attrs.get("units", "")).strip().lower()
    if role in ("x", "y") and unit.startswith("degree"):
        return {"x": "lon", "y": "lat"}[role], axis.to_numpy()
    unit = _LENGTHS.get(unit.removesuffix("s").replace("meter", "metre"), unit)
    if role in ("x", "y") and all(
        u in UNITS and UNITS[u].kind == "length" for u in (unit, length_unit)
    ):
        return role, convert(axis.to_numpy().astype(float), unit, length_unit)
    return role, axis.to_numpy()


def _refuse_curved(variables: Iterable[Any]) -> None:
    for variable in variables:
        if variable.ndim > 1 and _role(variable) in ("lon", "lat", "longitude", "latitude"):
            raise ValueError(
                f"its grid is curvilinear, since {variable.name!r} varies over both "
                f"{' and '.join(variable.dims)}; regrid it to even longitudes and latitudes"
            )


def _times(role: str, axis: Any) -> tuple[str, NDArray[Any]]:
    import xarray

    if counted := _MONTHS.match(str(axis.attrs.get("units", ""))):
        year, month = map(int, counted.groups())
        months = axis.to_numpy().astype(float) + month - 1
        whole = np.floor(months)
        if 1 < len(months) <= 12 and whole.min() >= 0 and whole.max() < 12:  # means of any year
            return "month", whole + 1
        return "time", _seconds(12 * year + whole, np.where(months == whole, 0.5, months - whole))
    alone = xarray.Dataset({"dates": ("n", axis.to_numpy(), axis.attrs)})
    dates = xarray.decode_cf(alone, decode_timedelta=True)["dates"].to_numpy()
    if dates.dtype.kind != "O" or not hasattr(dates[0], "daysinmonth"):
        return role, dates
    # A date of a model's calendar stands as far through the real month as through its own.
    days = [d.day - 1 + (d.hour + (d.minute + d.second / 60) / 60) / 24 for d in dates]
    shares = np.divide(days, [d.daysinmonth for d in dates])
    return "time", _seconds(np.array([12 * d.year + d.month - 1 for d in dates]), shares)


def _seconds(months: NDArray[Any], shares: NDArray[Any]) -> NDArray[np.float64]:
    """Since 1970, for months since the year 0 and how far each has run."""
    first = (months.astype(int) - 12 * 1970).astype("datetime64[M]")
    start, end = (month.astype("datetime64[s]").astype(float) for month in (first, first + 1))
    return start + shares * (end - start)
