"""Reading maps: NetCDF, NumPy's files and tables. The kind is told by the content."""

import io
import math
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker import tables
from tracker.bounds import check_archive, check_unpacked
from tracker.errors import TrackerError, import_extra, suggestion
from tracker.maps.raster import Map
from tracker.settings import Attachment

AXES = {
    **dict.fromkeys(("t", "time", "month"), 0),
    **dict.fromkeys(("y", "lat", "latitude"), 1),
    **dict.fromkeys(("x", "lon", "longitude"), 2),
}
"""The names of axes, and the place of each in `Map.values`."""
MOST_VALUES = 500_000_000
_DAMAGE = (ValueError, OSError, EOFError, RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error)

Axes = Mapping[str, NDArray[Any]]
"""Coordinates by name, in the order of an array's dimensions."""


@lru_cache(maxsize=8)  # tuning loads the same config hundreds of times
def read_map(file: Attachment, variable: str | None = None) -> Map:
    """Raises `TrackerError`, naming the file, if it is not a map."""
    try:
        if file.data.startswith((b"CDF", b"\x89HDF")):
            return _assemble(file.name, *_netcdf(file, variable))
        if file.data.startswith(b"PK"):
            check_archive(file.data, file.name)
        if file.data.startswith((b"\x93NUMPY", b"PK")):
            return _assemble(file.name, *_arrays(file.data, variable))
        return _assemble(file.name, *_table(file, variable))
    except (
        ValueError,
        OSError,
        EOFError,
        RuntimeError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise TrackerError(f"cannot use {file.name} as a map: {error}") from None


def _netcdf(file: Attachment, variable: str | None) -> tuple[NDArray[Any], Axes]:
    xarray, netcdf = import_extra("xarray", "geo"), import_extra("netCDF4", "geo")
    stored = netcdf.Dataset("map", memory=file.data)
    axes = (axis for name, axis in stored.variables.items() if name in stored.dimensions)
    check_unpacked(file.name, len(file.data), sum(8 * int(axis.size) for axis in axes))
    with xarray.open_dataset(xarray.backends.NetCDF4DataStore(stored)) as dataset:
        over_x = [
            name
            for name, array in dataset.data_vars.items()
            if any(AXES.get(axis.lower()) == 2 for axis in array.dims) and "bnds" not in name
        ]
        array = dataset[_choose(variable, over_x or dataset.data_vars)]
        spare = [d for d in array.dims if d.lower() not in AXES and array.sizes[d] == 1]
        array = array.squeeze(spare)  # such as the one depth of a surface map
        check_unpacked(file.name, len(file.data), array.nbytes)
        return array.to_numpy(), {axis.lower(): array[axis].to_numpy() for axis in array.dims}


def _arrays(data: bytes, variable: str | None) -> tuple[NDArray[Any], Axes]:
    stored = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return stored, {}
    axes = sorted((name for name in stored if name.lower() in AXES), key=lambda n: AXES[n.lower()])
    values = stored[_choose(variable, (name for name in stored if name not in axes))]
    return values, {name.lower(): stored[name] for name in axes}


def _table(file: Attachment, variable: str | None) -> tuple[NDArray[Any], Axes]:
    """A row for each cell. A cell with no row has no value."""
    table = tables.read_table(file.data, name=file.name, length_unit=file.length_unit)
    others = [column for column in table.columns if column not in (*AXES, "date")]
    column = _choose(variable and variable.lower(), others)
    axes, indices = {}, []
    for name in (name for name in AXES if name in table.columns and name != "time"):
        axes[name], index = np.unique(table.numbers(name), return_inverse=True)
        indices.append(index)
    shape = [len(axis) for axis in axes.values()]
    if not axes or math.prod(shape) > min(MOST_VALUES, 1000 * len(table)):
        raise ValueError("it should have a row for each cell, with the columns x, y and value")
    if len(np.unique(np.ravel_multi_index(indices, shape))) < len(table):
        raise ValueError("it has two rows for one cell")
    values = np.full(shape, np.nan)
    values[tuple(indices)] = table.numbers(column)
    return values, axes


def _choose(variable: str | None, names: Iterable[str]) -> str:
    names = list(names)
    if variable is None and len(names) == 1:
        return names[0]
    if (variable or "value") in names:
        return variable or "value"
    fault = f"it has no variable {variable!r}" if variable else "set `variable`"
    raise ValueError(f"{fault}; {suggestion(variable or '', names)}")


def _assemble(name: str, values: NDArray[Any], axes: Axes) -> Map:
    placed = bool(axes)
    if not placed and values.ndim in (1, 2):
        axes = dict(zip("yx"[-values.ndim :], map(np.arange, values.shape), strict=True))
    roles = [AXES.get(axis, -1) for axis in axes]
    if 2 not in roles or -1 in roles or len(set(roles)) < len(roles):
        raise ValueError(
            f"its axes are {', '.join(axes) or 'not named'}; they should be x and y, "
            "or lon and lat, and perhaps time or month"
        )
    if (lengths := tuple(axis.size for axis in axes.values())) != values.shape:
        raise ValueError(f"its values are {values.shape}, and {', '.join(axes)} are {lengths}")
    if values.dtype.kind not in "fiub" or not np.isfinite(values).any():
        raise ValueError("it holds no numbers")
    lonlat = any(axis.startswith("lon") for axis in axes)
    lacking = [role for role in range(3) if role not in roles]
    values = values.reshape(values.shape + (1,) * len(lacking))
    values = values.transpose(np.argsort(roles + lacking))
    coordinates = [np.zeros(1)] * 3
    for role, (axis, given) in zip(roles, axes.items(), strict=True):
        numbers = _coordinates(axis, given.ravel())
        coordinates[role], order = np.unique(numbers, return_index=True)
        if len(order) < len(numbers) or not np.isfinite(numbers).all():
            raise ValueError(f"its axis {axis!r} has a blank or a repeat")
        values = values if (np.diff(order) == 1).all() else values.take(order, role)
    times, y, x = coordinates
    if not (filled := np.isfinite(values).any(axis=(1, 2))).all():
        values, times = values[filled], times[filled]
    return Map(name, values, x, y, times, "month" in axes, lonlat, placed)


def _coordinates(axis: str, given: NDArray[Any]) -> NDArray[np.float64]:
    if given.dtype.kind == "M":
        return (given - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if given.dtype.kind == "m":
        return given / np.timedelta64(1, "s")
    if given.dtype.kind not in "fiu":
        raise ValueError(f"its axis {axis!r} should hold numbers, or dates of the usual calendar")
    numbers = given.astype(float)
    if axis == "month":
        if not ((numbers >= 1) & (numbers <= 12)).all():
            raise ValueError("its months should be from 1 to 12")
        return numbers - 0.5  # a month's mean stands at its middle
    # A map across the date line goes 179, −180, −179.
    return np.unwrap(numbers, period=360) if axis.startswith("lon") else numbers
