"""Reading maps: NetCDF, NumPy's files and tables. The kind is told by the content."""

import io
import math
import zipfile
import zlib
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker import tables
from tracker.bounds import check_archive
from tracker.errors import TrackerError, suggestion
from tracker.maps.netcdf import read_netcdf
from tracker.maps.raster import AXES, Layer, Map
from tracker.settings import Attachment

MOST_VALUES = 500_000_000
_DAMAGE = (ValueError, OSError, EOFError, RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error)


@lru_cache(maxsize=8)  # tuning loads the same config hundreds of times
def read_map(
    file: Attachment,
    variable: str | None = None,
    select: tuple[tuple[str, float], ...] = (),
    yearly: bool = False,
) -> Map:
    """Raises `TrackerError`, naming the file, if it is not a map.

    `select` gives a level for each axis that is not of place or time.
    """
    try:
        if file.data.startswith((b"CDF", b"\x89HDF")):
            layer = read_netcdf(file, partial(_choose, variable), dict(select))
        elif select:
            raise ValueError("`select` is for NetCDF")
        elif file.data.startswith((b"\x93NUMPY", b"PK")):
            if file.data.startswith(b"PK"):
                check_archive(file.data, file.name)
            layer = _arrays(file.data, variable)
        else:
            layer = _table(file, variable)
        chart = _assemble(file.name, layer)
        return chart.repeating() if yearly else chart
    except _DAMAGE as error:
        raise TrackerError(f"cannot use {file.name} as a map: {error}") from None


def _arrays(data: bytes, variable: str | None) -> Layer:
    stored = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return Layer(stored, {})
    axes = sorted((name for name in stored if name.lower() in AXES), key=lambda n: AXES[n.lower()])
    values = stored[_choose(variable, (name for name in stored if name not in axes))]
    return Layer(values, {name.lower(): stored[name] for name in axes})


def _table(file: Attachment, variable: str | None) -> Layer:
    """A row for each cell. A cell with no row has no value."""
    table = tables.read_table(file.data, name=file.name, length_unit=file.length_unit)
    others = [column for column in table.columns if column not in (*AXES, "date")]
    if not others:
        raise ValueError("it has no column of values beside its axes")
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
    return Layer(values, axes)


def _choose(variable: str | None, names: Iterable[str]) -> str:
    names = list(names)
    if variable is None and len(names) == 1:
        return names[0]
    if (variable or "value") in names:
        return variable or "value"
    fault = f"it has no variable {variable!r}" if variable else "set `variable`"
    raise ValueError(f"{fault}; {suggestion(variable or '', names)}")


def _assemble(name: str, layer: Layer) -> Map:
    values, axes, unit = layer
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
    return Map(name, values, x, y, times, "month" in axes, lonlat, placed, unit)


def _coordinates(axis: str, given: NDArray[Any]) -> NDArray[np.float64]:
    if given.dtype.kind == "M":
        return (given - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if given.dtype.kind == "m":
        return given / np.timedelta64(1, "s")
    if given.dtype.kind not in "fiu":
        raise ValueError(f"its axis {axis!r} should hold numbers or dates")
    numbers = given.astype(float)
    if axis == "month":
        if not ((numbers >= 1) & (numbers <= 12)).all():
            raise ValueError("its months should be from 1 to 12")
        return numbers - 0.5  # a month's mean stands at its middle
    # A map across the date line goes 179, −180, −179.
    return np.unwrap(numbers, period=360) if axis.startswith("lon") else numbers
