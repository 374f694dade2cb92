"""Scores, plots, reports and exports of tracks in angle alone, on one axis, with an extent, or
that gain a name."""

import json
import math
import runpy

import numpy as np
import pytest
from matplotlib.collections import EllipseCollection

import tracker
from tests.offline.plot.test_plot import T, panels, track
from tests.support import DATA, recording
from tracker.errors import TrackerError
from tracker.offline.export.tracks import estimate_writer
from tracker.offline.metrics.truth import read_states
from tracker.offline.results import join

ONES = np.ones(len(T))


def direction(bearing, elevation=None, number=1):
    """With an error of 0.01 radians each way."""
    table = {"t": T, "id": number * ONES, "bearing": bearing * ONES, "cov_bearing": 1e-4 * ONES}
    if elevation is None:
        return table
    table |= {"elevation": elevation * ONES, "cov_bearing": 1e-4 / np.cos(elevation) ** 2 * ONES}
    return table | {"cov_bearing_elevation": 0 * ONES, "cov_elevation": 1e-4 * ONES}


def truth_of(table):
    return {name: cells for name, cells in table.items() if not name.startswith("cov_")}


@pytest.mark.parametrize(
    ("ours", "true"),
    [
        ((3.1316,), (-3.1316,)),
        ((-0.01,), (math.tau + 0.01,)),
        ((0.5, math.pi / 2 - 0.01), (0.5 - math.pi, math.pi / 2 - 0.01)),
        ((0.0, math.pi / 3), (0.04, math.pi / 3)),
    ],
)
def test_directions_are_scored_by_the_angle_between_them(ours, true):
    other = direction(*[1.0] * len(ours), number=2)
    found, truth = join([direction(*ours), other]), truth_of(join([direction(*true), other]))
    scores = tracker.score(found, truth, within=0.021)
    assert (scores["mota"], scores["idf1"], scores["dimensions"]) == (100, 100, len(ours))
    assert scores["rmse"] == pytest.approx(0.02 / math.sqrt(2), rel=1e-3)
    assert scores["nees"] == pytest.approx(4 / 2, rel=2e-3)
    assert scores["inside"] == (100 if len(ours) == 2 else 50)  # 2 σ is outside a line's band
    assert tracker.score(found, truth, within=0.019)["misses"] == len(T)


def test_a_truth_in_degrees_is_doubted():
    with pytest.warns(UserWarning, match="does not seem to be in radians"):
        tracker.score(direction(1.0), truth_of(direction(57.3)))


def test_on_one_axis_only_x_is_the_position():
    found = {"t": T, "id": ONES, "x": T + 0.1, "vx": 5 * ONES, "cov_xx": 0.01 * ONES}
    scores = tracker.score(found, {"t": T, "x": T, "vx": ONES})
    assert (scores["rmse"], scores["nees"]) == pytest.approx((0.1, 1))
    assert (scores["mota"], scores["rmse_by_state"]["vx"]) == (100, 4)


@pytest.mark.parametrize(("folder", "within"), [("doa", math.radians(10)), ("whistles", 0.35)])
def test_scores_agree_with_those_that_come_with_the_recordings(folder, within):
    pandas, path = pytest.importorskip("pandas"), recording(folder) / "first.csv"
    truth, random = read_states(path.with_suffix(".truth.csv")), np.random.default_rng(0)
    found = pandas.DataFrame(truth).sample(frac=0.9, random_state=0).astype({"id": int})
    found["id"] += 100 * (found["t"] % 1 > 0.5)
    axis = "x" if "x" in truth else "bearing"
    found[axis] += within * random.choice([0.3, -0.3, 4], len(found))
    scores = tracker.score(found.drop(columns="ignore", errors="ignore"), truth, within=within)
    wanted = runpy.run_path(str(DATA / "score.py"))["score"]([(path, found)], True)
    assert {name: scores[name] for name in wanted} == pytest.approx(wanted, abs=0.5)


def test_a_bearing_is_drawn_against_time_with_no_line_across_a_wrap():
    bearing = 2.5 + 0.2 * T
    found = join([direction(np.angle(np.exp(1j * bearing)), 0.1), direction(0.0, 1.0, 2)])
    drawn = panels(found, truth_of(direction(bearing + 0.005, 0.1)))
    assert [*drawn][:3] == ["bearing", "elevation", "count"]
    for line in drawn["bearing"].lines:
        assert np.nanmax(abs(np.diff(line.get_ydata()))) < 0.03
    errors = next(axes for title, axes in drawn.items() if title.startswith("error in bearing"))
    assert errors.lines[0].get_ydata() == pytest.approx(-0.005 * ONES)


def test_every_track_on_one_axis_is_drawn():
    each = [{"t": T, "id": k * ONES, "x": k + T, "cov_xx": 0.01 * ONES} for k in range(40)]
    assert len(panels(join(each))["x"].lines) == 40


def ellipses(axes):
    return [each for each in axes.collections if isinstance(each, EllipseCollection)]


def test_ellipses_do_not_pile_up_where_a_target_stands_still():
    (still,), (moving,) = (ellipses(panels(track(x=x))["track"]) for x in (0.0, T))
    assert (len(still.get_offsets()), len(moving.get_offsets())) == (1, 25)


def test_an_extent_is_drawn_as_an_outline_that_is_in_sight():
    extent = {"extent_xx": 0.25, "extent_xy": 0.0, "extent_yy": 4.0}
    axes = panels(join([track(1, **extent), track(2, **extent)]))["2 tracks"]
    first, _ = ellipses(axes)
    assert (first.get_widths()[0], first.get_heights()[0], first.get_angles()[0]) == (8, 2, 90)
    assert axes.dataLim.y1 == 24


def test_a_track_that_gains_a_name_is_one_track(tmp_path):
    rows = join([track(1, target=np.where(T < 5, "", "ada")), track(2, target="")])
    assert [text.get_text() for text in panels(rows)["2 tracks"].texts] == ["ada", "2"]
    with estimate_writer(tmp_path / "ships.geojson", []) as write:
        write(rows | {"lon": rows["x"], "lat": rows["y"]})
    features = json.loads((tmp_path / "ships.geojson").read_text())["features"]
    found = [(f["properties"].get("target"), len(f["properties"]["t"])) for f in features]
    assert found == [("ada", len(T)), (None, len(T))]


def test_a_direction_is_no_geojson(tmp_path):
    with (
        pytest.raises(TrackerError, match="without both x and y"),
        estimate_writer(tmp_path / "sources.geojson", []) as write,
    ):
        write(direction(1.0))


@pytest.mark.long
def test_the_report_gives_the_arc_of_a_direction_across_pi():
    motion = {"model": "constant_velocity", "angular": True, "noise": {"velocity": 0.01}}
    config = {"sensors": {"array": {"type": "direction", "noise": {"bearing": 0.01}}}}
    config["trackers"] = {"sources": {"estimator": "kalman", "motion": motion}}
    found = tracker.list_tracks({"t": T, "bearing": np.angle(np.exp(1j * (2.5 + 0.2 * T)))}, config)
    figures = [found[name].item() for name in ("bearing", "length", "max_speed", "straightness")]
    assert figures == pytest.approx([4.48 - math.tau, 1.98, 0.2, 1], abs=0.005)
    assert "course" not in found
