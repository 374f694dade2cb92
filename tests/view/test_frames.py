"""What the page is sent: scenes, a live tracker's board, and the moments of a recording."""

import numpy as np
import pytest

from sensors_sim import simulate
from tracker.config import load_config
from tracker.engine import Engine
from tracker.engine.scene import scene
from tracker.messages import RESET, encode
from tracker.offline.smooth import smooth
from tracker.storage.log import LogWriter
from tracker.storage.recordings import open_recording
from tracker.view import playback
from tracker.view.archive import Archive
from tracker.view.board import TRAIL_ROWS, Board


def estimate(t, ids, **more):
    return {"t": t, "run": 1, "id": ids, "x": [t] * len(ids), "y": [0.0] * len(ids)} | more


def test_a_scene_has_calibrated_readings_and_stays_small_under_a_flood():
    engine = Engine(load_config("sonar", {"sensors.sonar.bias.range": 0.5}))
    assert scene(engine)["sensors"] == {}
    engine.step("sonar", {"t": 0.0, "range": [3.5], "bearing": [0.2], "pose_x": 4.0})
    reading = scene(engine)["sensors"]["sonar"]
    assert (reading["pose"], reading["columns"]) == ([4, 0, 0], {"range": [3], "bearing": [0.2]})
    ranges = np.linspace(1, 20_000, 20_000)
    engine.step("sonar", {"t": 0.1, "range": ranges, "bearing": ranges % 6})
    flooded = scene(engine)
    assert len(encode(flooded)) < 60_000
    assert max(flooded["sensors"]["sonar"]["columns"]["range"]) > 19_900


def test_looking_at_the_scene_changes_no_estimate():
    watched, alone = Engine("robot"), Engine("robot")
    for name, message in simulate("robot", {"seconds": 2}).messages:
        assert watched.step(name, message) == alone.step(name, message)
        drawn = scene(watched, with_config=True)
    assert drawn["pictures"]["robot"][0]["particles"]["x"]
    assert len(drawn["geometry"]["camera"]["landmarks"]) == 14


def test_a_board_sends_each_row_of_a_trail_once():
    board = Board()
    for stamp in (1, 2, 3):
        board.post(estimate(float(stamp), [4, 5]), stamp, idle=60)
    frame = board.frame(since=1)
    assert frame["tracks"]["x"] == [3, 3]
    assert (frame["trail"]["t"], frame["trail"]["id"]) == ([2, 2, 3, 3], [4, 5, 4, 5])


def test_a_board_holds_named_targets_until_they_fall_idle_or_the_run_ends():
    board = Board()
    for stamp, (t, target) in enumerate([(0.0, "a"), (8.0, "b"), (9.0, "c")], 1):
        board.post(estimate(t, [stamp], target=target), stamp, idle=10)
    assert board.frame(0)["tracks"]["target"] == ["a", "b", "c"]
    board.post(estimate(11.0, [2], target="b"), 4, idle=10)
    assert board.frame(0)["tracks"]["target"] == ["c", "b"]
    board.post(estimate(0.0, [1], target="d", run=2), 5, idle=10)
    assert board.frame(0)["trail"]["target"] == board.frame(0)["tracks"]["target"] == ["d"]


def test_a_board_keeps_a_bounded_trail():
    board = Board()
    for stamp in range(1, 2000):
        board.post(estimate(float(stamp), list(range(100))), stamp, idle=60)
    assert len(board.frame(0)["trail"]["id"]) == TRAIL_ROWS


@pytest.mark.parametrize(
    ("columns", "kind", "trail"),
    [
        ({"cell": [3], "x": [3.0], "y": [0.0], "cov_yy": [0.0]}, "ring", ["x", "y", "cell"]),
        ({"cell": [3], "x": [3.0], "y": [0.0], "cov_yy": [0.2]}, "map", ["x", "y", "cell"]),
        ({"y": [1.0], "var_y": [1.0], "probability": [0.5]}, "curves", ["y", "var_y"]),
    ],
)
def test_the_drawing_follows_from_the_columns(columns, kind, trail):
    board = Board()
    board.post({"t": 0.0, "run": 1, "id": [1]} | columns, 1, idle=60)
    assert (board.frame(0)["kind"], list(board.frame(0)["trail"])) == (kind, ["t", "id", *trail])


def test_in_an_archive_an_empty_estimate_ends_the_tracks_but_named_targets_stand():
    rows = {"t": np.array([0.0, 1.0]), "id": np.array([1, 2]), "x": np.zeros(2), "y": np.zeros(2)}
    times = np.array([0.0, 1.0, 2.0])
    unnamed = Archive(rows, times, idle=60)
    assert [unnamed.at(t)["tracks"].get("id") for t in (-1, 0.5, 1.5, 2)] == [None, [1], [2], []]
    named = Archive(rows | {"target": np.array(["a", "b"])}, times, idle=1.5)
    assert [named.at(t)["tracks"]["target"] for t in (0.5, 1.5, 2)] == [["a"], ["a", "b"], ["b"]]


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")
    runs = [simulate("sonar", {"seconds": 4, "seed": seed}).messages for seed in (1, 2)]
    with LogWriter(folder, load_config("sonar")) as log:
        for name, message in [*runs[0], (RESET, {}), *runs[1]]:
            log.write(name, message)
    return open_recording(folder), runs


def test_a_moment_of_a_log_is_what_was_published_then_beside_what_is_smoothed(two_runs):
    recording, runs = two_runs
    source, smoothed = playback.Playback(recording), smooth(recording)
    assert [span["run"] for span in source.layout()["runs"]] == [1, 2]
    for run, messages in enumerate(runs, 1):
        engine = Engine("sonar")
        published = [engine.step(*named)["fish"] for named in messages[:25]][-1]
        frame = source.frame({"run": str(run), "t": str(published["t"] + 0.05)})
        fish = frame["trackers"]["fish"]
        assert sorted(fish["tracks"]["x"]) == sorted(published["x"]) != []
        then = (smoothed["run"] == run) & (smoothed["t"] == published["t"])
        assert sorted(fish["smoothed"]["tracks"]["x"]) == sorted(smoothed["x"][then])
        assert min(fish["trail"]["t"]) < 1 < max(fish["trail"]["t"]) == published["t"]
        assert frame["scene"]["sensors"]["sonar"]["columns"]["range"] == messages[24][1]["range"]


def test_a_long_recording_keeps_fewer_scenes_over_its_whole_length(two_runs, monkeypatch):
    monkeypatch.setattr(playback, "SCENE_BYTES", 5000)
    source = playback.Playback(two_runs[0])
    moments = [{"run": run, "t": str(k / 10)} for run in "12" for k in range(10, 40)]
    shown = [source.frame(moment)["scene"]["sensors"]["sonar"]["t"] for moment in moments]
    assert len(set(shown)) < 25
    assert all(0 <= float(m["t"]) - t + 1e-9 < 1.7 for m, t in zip(moments, shown, strict=True))
