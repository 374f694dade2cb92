"""`tracker plot`: which panels a result gets, and what they hold."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from tests.support import run_tracker
from tracker.errors import TrackerError
from tracker.offline.export import posteriors
from tracker.offline.plot.figure import draw_results, picture
from tracker.offline.plot.result import count_over_time, split_results
from tracker.offline.results import join
from tracker.offline.smooth import smooth_parts
from tracker.storage.recordings import open_recording
from tracker.tables import write_table

T = np.arange(100) / 10


def track(number=1, rows=slice(None), **columns):
    """A track along x at 1 m/s, 10 m beside the one before, with a sigma of 0.1 m."""
    table = {"t": T, "id": number, "x": T, "y": 10.0 * number} | columns
    table = table | {"cov_xx": 0.01, "cov_xy": 0.0, "cov_yy": 0.01}
    return {name: np.broadcast_to(cells, len(T))[rows] for name, cells in table.items()}


def panels(estimates, truth=None, unit=None, layout=None, tracker=None):
    figure = Figure()
    draw_results(figure, split_results(estimates, truth, tracker, None), unit, layout)
    return {axes.get_title("left"): axes for axes in figure.axes}


def test_one_target_gets_its_error_in_its_band_against_truth_at_other_times():
    error = np.where(np.arange(100) % 4, 0.19, -0.2)  # the band ends at 0.196
    times = np.array([-1.0, 3.33, 11.0])
    truth = {"t": times, "x": times, "y": np.full(3, 10.0)}
    drawn = panels(track(x=T + error), truth, unit="cm")
    assert list(drawn) == [
        "track",
        "error in x: 75% inside the band",
        "error in y: 100% inside the band",
    ]
    place, along, across = drawn.values()
    assert along.lines[0].get_ydata() == pytest.approx(error)
    assert along.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(0.196)
    assert (place.get_xlabel(), place.get_ylabel()) == ("x (cm)", "y (cm)")
    assert (across.get_xlabel(), across.get_ylabel()) == ("time (s)", "Δy (cm)")


def test_many_tracks_get_a_count_and_are_matched_by_place_not_by_id():
    truth = join([track(1), track(2, slice(20, 50))])
    estimates = join([track(8, y=10.05), track(7, slice(20, 50), y=20.05), track(9, slice(90, 95))])
    (result,) = split_results(estimates, truth, None, None)
    assert result.errors.by_state["y"] == pytest.approx(np.full(130, 0.05))
    times, count = count_over_time(result.estimates)
    assert times == pytest.approx([0, 2, 5, 9, 9.5, 9.9])
    assert count.tolist() == [1, 2, 1, 2, 1, 1]
    assert list(panels(estimates)) == ["3 tracks", "count"]


def test_a_mode_gets_its_probability():
    drawn = panels(track(mode=T / 10))
    assert list(drawn) == ["track", "x", "y", "probability"]
    assert drawn["probability"].lines[0].get_ydata() == pytest.approx(T / 10)


def test_tracks_that_report_in_turn_share_a_mean_probability_that_is_blank_between_them():
    t = np.r_[0:5:0.01, 10:15:0.01]
    turns = np.arange(len(t)) % 2
    drawn = panels({"t": t, "id": turns + 1, "x": t, "y": 10.0 * turns, "mode": 1.0 * turns})
    times, mean = drawn["probability, mean of the tracks"].lines[0].get_data()
    assert np.isnan(mean[abs(times - 7.5) < 2]).all()
    assert mean[abs(times - 7.5) > 3] == pytest.approx(0.5, abs=0.06)


def test_degrees_keep_distances_true_and_unix_times_become_dates():
    drawn = panels(track(t=1444694400 + 864000 * T, y=60.0, lon=T, lat=60.0))
    assert drawn["track"].get_xlabel() == "longitude (°E)"
    assert drawn["track"].get_aspect() == pytest.approx(2)
    assert drawn["y"].child_axes[0].get_xlabel() == "time (UTC), from 2015-10-13 00:00"


def test_trackers_of_other_kinds_share_a_table_and_a_page():
    ring = {"t": T, "id": np.ones(100), "cell": np.arange(100) % 60, "probability": T / 10}
    force = {"t": T, "id": np.ones(100), "out0": T, "var_out0": T}
    kinds = {"fish": track(), "robot": ring, "force": force}
    table = join([rows | {"tracker": np.full(100, name)} for name, rows in kinds.items()])
    drawn = panels(table)
    assert list(drawn) == ["track", "x", "y", "cell", "probability", "out0"]
    assert np.isnan(drawn["cell"].lines[0].get_ydata()).sum() == 1  # no line across the wrap
    assert list(panels(table, tracker="force")) == ["out0"]
    with pytest.raises(TrackerError, match=r"which of fish, robot, force .* --tracker"):
        panels(table, track())


@pytest.mark.parametrize(
    "table",
    [track(rows=slice(1)), track() | {"cov_xx": np.full(100, np.nan)}, track(x=0.0)],
    ids=["one row", "no covariance", "standing still"],
)
def test_a_degenerate_result_is_drawn(table, tmp_path):
    table = table | {"tracker": np.full(len(table["t"]), r"$\oops$")}
    with picture(tmp_path / "a.svg", []) as figure:
        draw_results(figure, split_results(table, table, None, None), None, None)
    assert r"$\oops$" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("estimates", "truth", "words"),
    [
        (track(rows=slice(0)), None, "no rows"),
        ({"t": T, "range": T}, None, "nothing to draw among the columns t, range"),
        (track(status="tentative"), None, "no confirmed track"),
        (track(), {"t": T, "east": T}, "the truth has no column 'x'"),
    ],
)
def test_what_cannot_be_drawn_is_named(estimates, truth, words):
    with pytest.raises(TrackerError, match=words):
        split_results(estimates, truth, None, None)


def test_the_command_takes_its_unit_from_a_config(tmp_path):
    write_table(tmp_path / "a.csv", track(tracker="beetle"))
    run_tracker("plot", "a.csv", "--truth", "a.csv", "-c", "beetle", "-o", "a.svg", cwd=tmp_path)
    assert "x (cm)" in (tmp_path / "a.svg").read_text()


def test_saved_beliefs_are_drawn_on_their_map(tmp_path):
    pytest.importorskip("netCDF4")
    write_table(tmp_path / "depths.csv", {"t": np.arange(5.0), "value": np.full(5, 20.0)})
    (part,) = smooth_parts(open_recording(tmp_path / "depths.csv", "world"))
    posteriors.write(tmp_path / "a.nc", {"animal": part.smoothed.extras["posterior"]})
    run_tracker("plot", "a.nc", "-o", "a.svg", cwd=tmp_path)
    assert "90% of the time" in (tmp_path / "a.svg").read_text()


def test_a_failed_picture_leaves_no_file_and_spares_its_input(tmp_path):
    with picture(tmp_path / "a.png", []) as figure:
        draw_results(figure, split_results(track(), None, None, None), None, None)
    assert imread(tmp_path / "a.png").std() > 0.05
    with pytest.raises(TrackerError, match="did you mean 'png'"), picture(tmp_path / "b.pngg", []):
        pass
    with (
        pytest.raises(TrackerError, match="input"),
        picture(tmp_path / "a.png", [tmp_path / "a.png"]),
    ):
        pass
    with pytest.raises(TrackerError, match="no rows"), picture(tmp_path / "c.png", []):
        split_results(track(rows=slice(0)), None, None, None)
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


def test_height_adds_a_side_view_and_its_own_error():
    high = track(z=T / 2, cov_zz=0.04)
    drawn = panels(high, {"t": T, "x": T, "y": high["y"], "z": T / 2 - 0.3})
    ours, true = (lines.get_segments()[0] for lines in drawn["from the side"].collections[:2])
    assert (ours[:, 1], true[:, 1]) == (pytest.approx(T / 2), pytest.approx(T / 2 - 0.3))
    assert "error in z: 100% inside the band" in drawn
    assert "from the side" in panels(high, {"t": T, "x": T, "y": high["y"]})


def test_a_truth_in_degrees_is_drawn_in_metres_beside_tracks_in_metres():
    place = {"lat": np.zeros(len(T)), "lon": T / 1000}
    drawn = panels(track(lat=1e-4, lon=place["lon"]), {"t": T} | place)
    _, _, across = drawn.values()
    assert drawn["track"].get_xlabel() == "x (m)"
    assert across.lines[0].get_ydata() == pytest.approx(11.057, abs=1e-3)
