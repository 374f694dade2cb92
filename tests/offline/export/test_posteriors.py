"""From a tag's readings to a track, a map, GeoJSON and beliefs, through the command."""

import json

import numpy as np
import pytest
from matplotlib.image import imread

from sensors_sim import simulate
from tests.grids import along
from tests.support import ROOT, recording, run_tracker
from tracker import TrackerError
from tracker.offline.export import netcdf, posteriors
from tracker.offline.export.features import line as cut_line
from tracker.tables import read_table, write_table

xarray = pytest.importorskip("xarray")


def test_the_shark_goes_from_its_release_to_its_surfacing_and_never_over_land(tmp_path):
    also = ["--also=map.png", "--also=track.geojson"]
    tag = recording("shark/141256-SST.csv")
    shown = run_tracker("smooth", tag, "--config=shark", "-o", "track.csv", *also, cwd=tmp_path)
    assert "degrees" in shown.stdout
    track = read_table(tmp_path / "track.csv")
    lon, lat = track.numbers("lon"), track.numbers("lat")
    assert (lon[0], lat[0], lon[-1], lat[-1]) == (-69.423, 41.575, -69.0147, 26.6798)
    features = json.loads((tmp_path / "track.geojson").read_text())["features"]
    lines = [f["geometry"]["coordinates"] for f in features if f["geometry"]["type"] != "Point"]
    assert len(lines) == 2
    with xarray.open_dataset(recording("shark/sst_climatology.nc")) as sea:
        (temperature,) = sea.data_vars.values()
        for x, y in [along(lon, lat), *(along(*np.transpose(line)) for line in lines)]:
            places = {"lon": xarray.DataArray(x), "lat": xarray.DataArray(y)}
            assert temperature.sel(places, method="nearest").notnull().all()
    assert imread(tmp_path / "map.png").std() > 0.05


def test_many_animals_share_one_world_and_one_file_of_beliefs(tmp_path):
    messages = [m for _, m in simulate("world", {"animal.count": 3, "seconds": 12}).messages]
    columns = {key: np.ravel([m[key] for m in messages]) for key in ("t", "target", "value")}
    write_table(tmp_path / "tags.csv", columns)
    run_tracker("smooth", "tags.csv", "-c", "world", "-o", "a.csv", "--also=a.nc", cwd=tmp_path)
    track = read_table(tmp_path / "a.csv")
    with xarray.open_dataset(tmp_path / "a.nc") as saved:
        assert saved.target.values.tolist() == track.text("target")
        assert len(set(track.text("target"))) == 3
        assert saved.belief.sum(["x", "y"]).values == pytest.approx(1, abs=1e-5)
        mean = (saved.belief * saved.x).sum(["x", "y"]).values
        assert mean == pytest.approx(track.numbers("x"), abs=1e-4)


def test_a_line_is_cut_at_the_antimeridian():
    line = cut_line(np.array([[178.0, 0.0], [-179.0, 3.0]]), lonlat=True)
    assert line["coordinates"] == [[[178, 0], [180, 2]], [[-180, 2], [-179, 3]]]


def test_beliefs_of_format_1_still_open():
    (posterior,) = netcdf.read(ROOT / "tests" / "fixtures" / "beliefs_v1.nc").values()
    beliefs = dict(posterior.beliefs())
    assert posterior.rows["t"].tolist() == [0, 1, 2]
    assert beliefs[0][2, 2] == 1  # the release
    assert beliefs[2].sum() == pytest.approx(1)


def test_an_output_of_no_known_kind_is_refused_before_any_work(tmp_path):
    with pytest.raises(TrackerError, match=r"\.nc, \.geojson"):
        posteriors.check_suffixes([tmp_path / "map.kml"])
