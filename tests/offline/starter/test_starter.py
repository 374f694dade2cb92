import tomllib

import numpy as np
import pytest

from sensors_sim import simulate
from tests.support import recording, run_tracker
from tracker.config import load_config
from tracker.errors import TrackerError
from tracker.offline.metrics.score import score
from tracker.offline.smooth import smooth
from tracker.offline.starter import starter_config
from tracker.storage.recordings import open_recording
from tracker.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::tracker.errors.UnusedSetting")

FISH = simulate("sonar", {"seconds": 30, "seed": 3})


def draft(path, **overrides):
    return tomllib.loads(starter_config(path, overrides, warn=lambda text: None))


def save(path, header, row):
    """The simulated detections, each written by `row(t, range, bearing, size)`."""
    cells = (
        row(m["t"], *detection)
        for _, m in FISH.messages
        for detection in zip(m["range"], m["bearing"], m["size"], strict=True)
    )
    path.write_text("\n".join([header, *(",".join(map(str, each)) for each in cells)]))
    return path


def test_three_commands_turn_a_users_detections_into_a_plot(tmp_path):
    header = "Time_ms,Distance (cm),Angle,Length"
    save(tmp_path / "d.csv", header, lambda t, r, b, s: (round(t * 1e3), r * 100, np.degrees(b), s))
    run_tracker("init", "d.csv", "-o", "d.toml", cwd=tmp_path)
    run_tracker("smooth", "d.csv", "-c", "d.toml", "-o", "tracks.csv", cwd=tmp_path)
    run_tracker("plot", "tracks.csv", "-o", "tracks.png", cwd=tmp_path)

    sensor = tomllib.loads((tmp_path / "d.toml").read_text())["sensors"]["sensor"]
    true = {"range": 0.213, "bearing": 0.0296, "size": 0.0114}
    assert sensor["noise"] == pytest.approx(true, rel=0.2)
    assert sensor["clutter"] == pytest.approx(1, rel=0.3)
    assert sensor["detection_probability"] == pytest.approx(0.9, abs=0.04)
    tracks = read_table(tmp_path / "tracks.csv")
    assert (
        score({c: tracks.numbers(c) for c in ("t", "id", "x", "y")}, FISH.truth["fish"])["idf1"]
        > 95
    )
    assert (tmp_path / "tracks.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("metre", "second"), [(1e-3, 0.1), (500.0, 3600.0)])
def test_the_draft_suits_any_scale_of_length_and_time(tmp_path, metre, second):
    def row(t, r, b, _):
        return t * second, (1e3 + r * np.cos(b)) * metre, r * np.sin(b) * metre

    path = save(tmp_path / "d.csv", "t,x,y", row)
    config = draft(path)
    found = smooth(open_recording(path, load_config(config)))
    found |= {"t": found["t"] / second, "x": found["x"] / metre - 1e3, "y": found["y"] / metre}
    assert score(found, FISH.truth["fish"])["mota"] > 85
    assert config["trackers"]["targets"]["max_gap"] > 0.1 * second


def test_real_walking_paths_are_tracked_with_the_draft():
    path, truth = recording("crowd/zara01.csv"), read_table(recording("crowd/zara01.truth.csv"))
    found = smooth(open_recording(path, load_config(draft(path))))
    assert score(found, {c: truth.numbers(c) for c in ("t", "id", "x", "y")})["idf1"] > 95


@pytest.mark.parametrize(
    ("text", "section"),
    [
        ("5\t1\t0.1\n4\t2\t0.2\n", {"names": ["x", "y", "t"]}),
        (
            "0,15,15,0.6,0.8\n1,-15,15,1,0\n",
            {"names": ["t", "pose_x", "pose_y", "unit_x", "unit_y"]},
        ),
        (
            "0,3,9,1,7,4,2\n1,3,9,1\n",
            {"names": ["t"], "repeat": ["range", "bearing [degrees]", "size"]},
        ),
        ("time,x,y\n1700000000000,1,2\n1700000000100,1,3\n", {"units": {"t": "ms"}}),
        ("t,id,x,y\n" + "".join(f"{k // 2},{k % 2},{k},0\n" for k in range(12)), None),
    ],
)
def test_the_layout_of_a_file_is_recognised(tmp_path, text, section):
    (tmp_path / "d.csv").write_text(text)
    assert draft(tmp_path / "d.csv").get("table") == section


def test_compass_bearings_from_a_moving_observer_are_recognised():
    section = draft(recording("as_saved/BS_ErrorReduction.csv"))["table"]
    assert section["units"] == {"bearing": "compass"}
    assert (section["columns"]["t"], section["columns"]["pose_x"]) == (
        ["date", "time_o"],
        "easting",
    )


def test_columns_that_cannot_be_guessed_are_asked_for(tmp_path):
    (tmp_path / "d.csv").write_text("t,u,v\n0,1,2\n1,2,3\n")
    with pytest.raises(TrackerError, match=r"--set table\.columns\.x"):
        draft(tmp_path / "d.csv")
    config = draft(tmp_path / "d.csv", **{"table.columns.x": "u", "table.columns.y": "v"})
    assert config["sensors"]["sensor"]["type"] == "position"


def test_an_edited_config_is_not_overwritten(tmp_path):
    (tmp_path / "d.csv").write_text("t,x,y\n0,1,2\n")
    (tmp_path / "d.toml").write_text("# mine")
    assert (
        "exists" in run_tracker("init", "d.csv", "-o", "d.toml", check=False, cwd=tmp_path).stderr
    )
    assert (tmp_path / "d.toml").read_text() == "# mine"


def test_detections_timed_one_by_one_are_gathered_into_sweeps(tmp_path):
    noise = iter(np.random.default_rng(0).normal(0, 0.1, 400))
    rows = (
        f"{k / 10 + 0.003 * own},{k / 10 + next(noise)},{9 * own + next(noise)}"
        for k in range(100)
        for own in (0, 1)
    )
    (path := tmp_path / "d.csv").write_text("\n".join(["t,x,y", *rows]))
    with pytest.raises(TrackerError, match=r"table\.sweep=0\.017"):
        draft(path)
    found = smooth(open_recording(path, load_config(draft(path, **{"table.sweep": 0.017}))))
    assert sorted(np.round(found["y"][found["t"] == 5])) == [0, 9]
