"""Smoothed beliefs as NetCDF. docs/grid.md gives the layout."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.errors import TrackerError, import_extra
from tracker.estimators.grid.smoothing.smoother import Posterior, time_shares
from tracker.estimators.grid.world import GridAxis, World

VERSION = 1
TRACKS = {"x": "track_x", "y": "track_y", "path_x": "path_x", "path_y": "path_y"}
"""Columns of a `Posterior`'s rows, and their variables."""
NEGLIGIBLE = 1e-12
"""A smaller probability is stored as zero, which makes the file several times smaller."""


def write(path: Path, found: Mapping[str, Posterior]) -> None:
    """A belief at a time, so that memory does not grow with the length of the run."""
    first = next(iter(found.values()))
    world = first.world
    names = ("lat", "lon") if world.lonlat else ("y", "x")
    counts = [len(posterior.rows["t"]) for posterior in found.values()]
    with import_extra("netCDF4", "geo").Dataset(path, "w") as file:
        file.setncatts({"title": "Smoothed beliefs", "streamtracker_beliefs": VERSION})

        def add(name: str, over: tuple[str, ...], values: Any, **attributes: Any) -> None:
            variable = file.createVariable(name, str if name == "target" else values.dtype, over)
            variable[:] = values
            variable.setncatts(attributes)

        def joined(column: str) -> Floats:
            return np.concatenate([posterior.rows[column] for posterior in found.values()])

        file.createDimension("time", sum(counts))
        add(
            "time",
            ("time",),
            joined("t"),
            units="seconds since 1970-01-01" if world.lonlat else "s",
        )
        for name, axis, toward in zip(names, (world.y, world.x), ("north", "east"), strict=True):
            file.createDimension(name, axis.count)
            units = f"degrees_{toward}" if world.lonlat else first.length_unit
            add(name, (name,), axis.centres, step=axis.step, loop=int(axis.loop), units=units)
        add("target", ("time",), np.repeat(np.array(list(found), object), counts))
        add("open", names, world.open.astype(np.int8), long_name="1 where a target may be")
        for column, name in TRACKS.items():
            add(name, ("time",), joined(column))
        beliefs = file.createVariable(
            "belief", "f4", ("time", *names), "zlib", complevel=1, chunksizes=(1, *world.open.shape)
        )
        beliefs.long_name = "probability of each cell, given all the readings"
        for start, posterior in zip(np.cumsum([0, *counts]), found.values(), strict=False):
            for row, belief in posterior.beliefs():
                beliefs[start + row] = np.where(belief < NEGLIGIBLE, 0, belief)


def read(path: Path) -> dict[str, Posterior]:
    """What `write` was given. Of each `rows`, only `t` and the tracks are kept."""
    with _opened(path) as file:
        y, x = (
            GridAxis(len(axis), float(axis[0]), float(axis.step), bool(axis.loop))
            for axis in (file[name] for name in file["open"].dimensions)
        )
        world = World(x, y, file["open"][:] == 1, "lon" in file.dimensions)
        columns = {column: file[name][:] for column, name in ({"t": "time"} | TRACKS).items()}
        targets, unit = file["target"][:], file[file["open"].dimensions[0]].units
    found = {}
    for target in dict.fromkeys(targets):
        its_rows = np.flatnonzero(targets == target)
        rows = {name: column[its_rows] for name, column in columns.items()}
        beliefs, shares = partial(_beliefs, path, its_rows), time_shares(rows["t"])
        residence = sum(
            (shares[row] * belief for row, belief in beliefs()), np.zeros(world.open.shape)
        )
        found[target] = Posterior(world, rows, residence, beliefs, unit)
    return found


def _beliefs(path: Path, records: Ints) -> Iterator[tuple[int, Floats]]:
    with _opened(path) as file:
        for row in reversed(range(len(records))):
            yield row, file["belief"][records[row]].astype(float)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    netcdf = import_extra("netCDF4", "geo")
    try:
        file = netcdf.Dataset(path.absolute())  # the library takes some relative names for URLs
    except OSError as error:
        raise TrackerError(f"cannot read {path} as NetCDF: {error.strerror}") from None
    with file:
        version = getattr(file, "streamtracker_beliefs", None)
        if version is None:
            raise TrackerError(f"{path} holds no beliefs; make them with: tracker smooth --also")
        if version != VERSION:
            raise TrackerError(f"{path} has format {version} and this release reads {VERSION}")
        file.set_auto_mask(False)
        yield file
