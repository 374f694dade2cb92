"""Maps as ocean and weather services save them."""

from datetime import UTC, datetime

import numpy as np
import pytest

from tests.grids import smoothed
from tracker.config import build_config
from tracker.errors import TrackerError
from tracker.maps.files import read_map
from tracker.settings import Attachment
from tracker.storage.recordings import open_recording

netCDF4 = pytest.importorskip("netCDF4")

SEA = np.array([[10.0, 15, 20], [25, np.nan, 30]])
PLACE = {"lat": (["lat"], [4.0, 5], {}), "lon": (["lon"], [7.0, 8, 9], {})}


@pytest.fixture
def saved(tmp_path):
    def save(values=SEA, over=("lat", "lon"), axes=PLACE, **attributes):
        with netCDF4.Dataset(tmp_path / "sea.nc", "w") as file:
            for name, size in zip(over, values.shape, strict=True):
                file.createDimension(name, size)
            for name, (own, cells, given) in (axes | {"sst": (over, values, attributes)}).items():
                variable = file.createVariable(name, np.asarray(cells).dtype, own)
                variable[:] = cells
                variable.setncatts(given)
        return Attachment("sea", (tmp_path / "sea.nc").read_bytes())

    return save


def stacked(saved, name, levels, **attributes):
    frames = np.array([SEA + k for k in range(len(levels))])
    return saved(frames, (name, "lat", "lon"), PLACE | {name: ([name], levels, attributes)})


def config(file, **sensor):
    sensor = {"type": "field", "map": "sea", "noise": {"value": 1.0}} | sensor
    tracker = {"estimator": "grid", "motion": {"model": "random_walk", "noise": {"position": 1}}}
    source = {"sensors": {"s": sensor}, "trackers": {"it": tracker}}
    return build_config(source, files={"sea": file.data})


def warnings_for(folder, config, t, value):
    (folder / "tag.csv").write_text(f"t,value\n{t},{value}\n")
    recording = open_recording(folder / "tag.csv", config, warn=(heard := []).append)
    assert list(recording.messages()) == list(recording.messages())
    return heard


def date(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("land", "kind", "given"),
    [
        (9.969209968386869e36, "f4", {}),
        (-32767, "i2", {}),
        (-99, "f4", {"valid_range": [-5.0, 40.0]}),
        (99, "f4", {"valid_max": 40.0}),
        (-999, "i2", {"valid_range": np.int16([0, 400]), "scale_factor": 0.1}),
        (-999, "i2", {"valid_range": [0.0, 40.0], "scale_factor": 0.1}),
    ],
)
def test_land_is_masked_however_it_is_marked(saved, land, kind, given):
    values = np.nan_to_num(np.rint(SEA / given.get("scale_factor", 1)), nan=land).astype(kind)
    np.testing.assert_allclose(read_map(saved(values, **given)).values, [SEA])


@pytest.mark.parametrize(
    ("calendar", "days"), [("standard", 60), ("noleap", 59), ("360_day", 60), ("julian", 60)]
)
def test_a_time_axis_of_any_name_and_calendar_gives_real_dates(saved, calendar, days):
    file = stacked(saved, "valid_time", [0, days], units="days since 2016-01-01", calendar=calendar)
    assert read_map(file).times.tolist() == [date(2016, 1, 1), date(2016, 3, 1)]


def test_months_since_are_a_climatology_only_within_the_first_year(saved):
    units = "months since 1955-01-01 00:00:00"
    chart = read_map(stacked(saved, "time", np.arange(12) + 0.5, units=units))
    assert chart.frames_at(date(2016, 4, 16)) == (3, 4, 0.0)
    chart = read_map(stacked(saved, "time", [15.5, 17.5], units=units))
    assert chart.times.tolist() == [date(1956, 4, 16), date(1956, 6, 16)]


def test_a_depth_is_picked_by_its_value(saved):
    file = stacked(saved, "depth", [0.0, 5, 10])
    with pytest.raises(TrackerError, match=r"3 levels, from 0 to 10.*select = \{ depth = 0 \}"):
        config(file)
    with pytest.raises(TrackerError, match="none is near"):
        config(file, select={"depth": 500})
    chart = config(file, select={"depth": 5}).sensors["s"].chart
    np.testing.assert_array_equal(chart.values, [SEA + 1])


def test_places_over_both_axes_are_read_unless_the_grid_curves(saved):
    def skewed(skew):
        lon, lat = np.meshgrid([7.0, 8, 9], [4.0, 5])
        axes = {"lon": (["y", "x"], lon + skew * lat, {}), "lat": (["y", "x"], lat, {})}
        return read_map(saved(SEA, ("y", "x"), axes, coordinates="lat lon"))

    chart = skewed(0)
    assert (chart.x.tolist(), chart.y.tolist(), chart.lonlat) == ([7, 8, 9], [4, 5], True)
    with pytest.raises(TrackerError, match="curvilinear"):
        skewed(0.1)


@pytest.mark.parametrize(
    ("values", "units", "reading", "sensor"),
    [
        (SEA + 273.15, "kelvin", 18.0, {}),
        (SEA + 273.15, "K", 291.15, {}),
        (SEA * 1.8 + 32, "degF", 18.0, {"unit": "celsius"}),
        (SEA, "degrees_C", 291.15, {"unit": "kelvin"}),
    ],
)
def test_temperatures_are_converted(saved, tmp_path, values, units, reading, sensor):
    own = config(saved(values, units=units), **sensor)
    expected = smoothed(config(saved()), [{"t": 0.0, "value": [18.0]}])[1]
    np.testing.assert_allclose(smoothed(own, [{"t": 0.0, "value": [reading]}])[1], expected)
    assert not warnings_for(tmp_path, own, 0, reading)


def test_a_map_that_fits_no_reading_is_doubted_with_both_ranges(saved, tmp_path):
    (text,) = warnings_for(tmp_path, config(saved(SEA * 100)), 0, 18)
    assert "holds 1000 to 3000, and the readings are 18 to 18" in text


def test_a_map_of_other_dates_is_doubted_unless_it_is_yearly(saved, tmp_path):
    file = stacked(saved, "time", [0, 31], units="days since 1990-01-01")
    (text,) = warnings_for(tmp_path, config(file), "2016-01-20", 18)
    assert "1990-01-01 to 1990-02-01, and the readings from 2016-01-20 to 2016-01-20" in text
    assert not warnings_for(tmp_path, config(file, yearly=True), "2016-01-20", 18)


@pytest.mark.parametrize(
    ("units", "last", "lonlat"), [("km", 9000, False), ("meters", 9, False), ("degrees", 9, True)]
)
def test_an_axis_has_its_units(saved, units, last, lonlat):
    axes = {"y": (["y"], [4.0, 5], {"units": units}), "x": (["x"], [7.0, 8, 9], {"units": units})}
    chart = config(saved(over=("y", "x"), axes=axes)).sensors["s"].chart
    assert (chart.x[-1], chart.lonlat) == (last, lonlat)
