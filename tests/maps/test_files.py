from datetime import UTC, datetime

import numpy as np
import pytest

from tests.grids import grid_config, new_filter, stored
from tracker.errors import TrackerError
from tracker.maps.files import read_map
from tracker.settings import Attachment

VALUES = np.array([[1.0, 2, 3], [4, np.nan, 6]])


def read(data, variable=None):
    return read_map(Attachment("sea", data), variable)


def netcdf(folder, kind, variables, **coordinates):
    xarray = pytest.importorskip("xarray")
    xarray.Dataset(variables, coordinates).to_netcdf(folder / "sea.nc", format=kind)
    return (folder / "sea.nc").read_bytes()


@pytest.mark.parametrize(
    "data",
    [
        stored(VALUES),
        stored(depth=VALUES[::-1], x=[0, 1, 2], y=[1, 0]),
        b"Y;X;Depth\n1;2;6\n0;0;1\n0;1;2\n0;2;3\n1;0;4\n",
    ],
    ids=["npy", "npz", "table"],
)
def test_plain_files_give_the_same_map(data):
    chart = read(data)
    np.testing.assert_array_equal(chart.values, [VALUES])
    assert (chart.x.tolist(), chart.y.tolist()) == ([0, 1, 2], [0, 1])


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_axes_may_come_in_any_order_and_direction(kind, tmp_path):
    frames = np.array([VALUES, VALUES + 1])[None, :, ::-1].transpose(3, 0, 1, 2)
    over = ("Longitude", "depth", "time", "Latitude")
    days = np.array(["1970-01-02", "1970-01-03"], "datetime64[ns]")
    variables = {"sst": (over, frames), "salt": (over, frames * 2)}
    data = netcdf(
        tmp_path, kind, variables, Longitude=[179, -180, -179], Latitude=[5, 4], time=days
    )
    chart = read(data, "sst")
    np.testing.assert_array_equal(chart.values, [VALUES, VALUES + 1])
    assert (chart.x.tolist(), chart.times.tolist()) == ([179, 180, 181], [86_400, 172_800])
    assert chart.lonlat
    assert chart.sample(0, np.array([-179.5]), np.array([4.0])).item() == 2.5
    with pytest.raises(TrackerError, match="set `variable`; choose from salt, sst"):
        read(data)


def test_months_repeat_each_year_and_blend_across_new_year():
    chart = read(stored(value=np.ones((12, 2)), month=np.arange(1, 13), x=[0, 1]))
    assert chart.frames_at(datetime(2016, 1, 1, tzinfo=UTC).timestamp()) == (11, 0, 0.5)
    assert chart.frames_at(datetime(1950, 4, 16, tzinfo=UTC).timestamp()) == (3, 4, 0.0)
    assert chart.frames_at(9e11)


def test_a_finer_grid_keeps_the_coast_and_interpolates_the_values():
    world = new_filter(grid_config(field=VALUES, grid={"refine": 2})).world
    assert (world.x.edges, world.y.edges) == ((-0.5, 2.5), (-0.5, 1.5))
    assert np.array_equal(world.open, np.kron(np.isfinite(VALUES), np.ones((2, 2))))
    chart = read(stored(VALUES))
    values = chart.sample(0, *world.places_on(chart))
    assert values[0].tolist() == [1, 1.25, 1.75, 2.25, 2.75, 3]
    assert np.isfinite(values).all()


def test_cells_beyond_a_map_are_closed():
    chart = stored(value=np.ones(3), x=[1, 2, 3])
    world = new_filter(grid_config(field=chart, grid={"cells": [6], "origin": [0]})).world
    assert world.open.tolist() == [[False, True, True, True, False, False]]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (stored(VALUES)[:-9], "cannot use sea"),
        (stored(value=VALUES)[:99], "cannot use sea"),
        (b"CDF\x01" + b"\xff" * 40, "cannot use sea|the 'geo' extra"),
        (stored(np.array([{}], object)), "cannot use sea"),
        (stored(np.ones((2, 2, 2))), "axes are not named"),
        (stored(np.full(3, np.nan)), "no numbers"),
        (stored(value=VALUES, x=[0, 1], y=[0, 1]), r"values are \(2, 3\)"),
        (stored(value=VALUES, x=[0, 1, 1], y=[0, 1]), "'x' has a blank or a repeat"),
        (b"x,y,value\n0,0,1\n0,0,2\n", "two rows for one cell"),
    ],
    ids=range(9),
)
def test_a_file_that_is_no_map_is_named(data, words):
    with pytest.raises(TrackerError, match=words):
        read(data)
