import subprocess
import sys
import tomllib

import numpy as np
import pytest
from scipy.signal import lfilter

from sensors_sim import simulate
from tests.support import recording, run_tracker, some_long
from tracker.config import load_config
from tracker.config.loading import SHIPPED
from tracker.errors import TrackerError
from tracker.offline.learning.start import start
from tracker.offline.learning.writing import account, config_text
from tracker.offline.metrics.score import score
from tracker.offline.smooth import smooth
from tracker.storage.recordings import open_recording
from tracker.tables import read_table, write_table

pytestmark = pytest.mark.filterwarnings("error::tracker.errors.UnusedSetting")

FISH = simulate("sonar", {"seconds": 30, "seed": 3})


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    monkeypatch.setattr("tracker.offline.learning.selection.WORK", 4.0)


def draft(path, maps=(), **overrides):
    return tomllib.loads(config_text(start([path], maps, overrides)))


def tracks_of(path, config):
    return smooth(open_recording(path, load_config(config), warn=lambda text: None))


def table(folder, **columns):
    write_table(path := folder / "d.csv", {k: np.asarray(v) for k, v in columns.items()})
    return path


def save(path, header, row):
    """The simulated detections, each written by `row(t, range, bearing, size)`."""
    cells = (
        row(m["t"], *detection)
        for _, m in FISH.messages
        for detection in zip(m["range"], m["bearing"], m["size"], strict=True)
    )
    path.write_text("\n".join([header, *(",".join(map(str, each)) for each in cells)]))
    return path


@pytest.mark.long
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


@pytest.mark.long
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
        f"{k / 10 + 0.003 * lane},{k / 10 + next(noise)},{9 * lane + next(noise)}"
        for k in range(100)
        for lane in (0, 1)
    )
    (path := tmp_path / "d.csv").write_text("\n".join(["t,x,y", *rows]))
    found = tracks_of(path, config := draft(path))
    assert config["table"]["sweep"] == 0.017
    assert sorted(np.round(found["y"][found["t"] == 5])) == [0, 9]


def test_the_noise_of_a_simulated_sonar_is_learned_and_its_columns_are_accounted_for(tmp_path):
    path = save(
        tmp_path / "d.csv",
        "t,range [cm],bearing,size,note",
        lambda t, r, b, s: (t, 100 * r, b, s, "x"),
    )
    found = start([path])
    sensor, text = found.config.sensors["sensor"], "\n".join(account(found))
    assert sensor.noise == pytest.approx(
        {"range": 0.213, "bearing": 0.0296, "size": 0.0114}, rel=0.2
    )
    assert "range [cm], bearing [rad], size [m]" in text and "Left out: note." in text
    assert "Only truth" in text and "±" in text


def test_a_slow_sensor_keeps_the_targets_that_only_it_sees(tmp_path):
    random, rows = np.random.default_rng(0), []
    for k in range(400):
        seen = [("camera", 2, -3, 0.02), ("camera", 2, 3, 0.02)]
        seen += [("radar", x, y, 0.3) for x, y in ((2, -3), (2, 3), (60, 30), (70, -20))] * (
            k % 20 == 7
        )
        rows += [
            (k / 20, name, *random.normal([x + k / 40, y], sigma)) for name, x, y, sigma in seen
        ]
    path = table(
        tmp_path, **dict(zip(("t", "sensor", "x", "y"), zip(*rows, strict=True), strict=True))
    )
    assert len(set(tracks_of(path, draft(path))["id"])) == 4


@pytest.mark.long
def test_a_target_that_is_parked_for_most_of_a_long_file_is_followed_when_it_drives(tmp_path):
    t, random = np.arange(12_000) / 10, np.random.default_rng(1)
    x = np.clip(t - 800, 0, 20) ** 2
    path = table(tmp_path, t=t, x=random.normal(x, 0.5), y=random.normal(0 * x, 0.5))
    found = tracks_of(path, draft(path))
    assert len(set(found["id"])) == 1 and np.abs(found["x"] - x).max() < 5


def test_targets_that_pass_one_at_a_time_get_a_track_each(tmp_path):
    random, k = np.random.default_rng(2), np.arange(600)
    lanes = random.uniform(-10, 10, 20)[k // 30]
    path = table(
        tmp_path,
        t=k / 10 + k // 30 * 0.4,
        x=random.normal(k % 30, 0.1),
        y=random.normal(lanes, 0.1),
    )
    assert len(set(tracks_of(path, draft(path))["id"])) == 20


def test_the_plots_of_a_rotating_radar_each_with_its_own_time_give_a_track_for_each_ship(tmp_path):
    random, turns = np.random.default_rng(6), np.arange(80)[:, None]
    start, velocity = ([1, 1j] @ random.normal(0, size, (2, 7)) for size in (3000, 4))
    t = 3 * (turns + np.angle(start + 3 * turns * velocity) / (2 * np.pi))
    places = (start + t * velocity).ravel()
    ranges, bearings = random.normal(abs(places), 10), random.normal(np.angle(places), 0.004)
    path = table(tmp_path, t=t.ravel(), range=ranges, bearing=bearings)
    found = tracks_of(path, config := draft(path))
    assert "table" not in config
    true = start + found["t"][:, None] * velocity
    errors = abs((found["x"] + 1j * found["y"])[:, None] - true).min(axis=1)
    assert len(set(found["id"])) == 7 and errors.mean() < 10


def test_fixes_that_a_faster_logger_repeats_are_one_track(tmp_path):
    t, random = np.arange(1000) / 10, np.random.default_rng(7)
    x, y = np.repeat(random.normal([5 * t[::10], 0 * t[::10]], 1.5), 10, axis=1)
    path = table(tmp_path, t=t, x=x, y=y)
    found = tracks_of(path, draft(path))
    assert len(set(found["id"])) == 1 and np.abs(found["x"] - 5 * found["t"]).mean() < 1


def test_a_still_target_whose_rounded_readings_recur_is_not_many_in_turn(tmp_path):
    x, y = np.random.default_rng(9).normal(100, 2, (2, 600)).round()
    path = table(tmp_path, t=np.arange(600) / 10, x=x, y=y)
    assert len(set(tracks_of(path, draft(path))["id"])) == 1


def test_no_motion_wins_by_ignoring_a_doppler_radars_range_rate(tmp_path):
    t, random = np.arange(300) / 10, np.random.default_rng(8)
    place = 40 + 3 * t + 20j
    true = abs(place), np.angle(place), 3 * place.real / abs(place)
    ranges, bearings, rates = random.normal(true, [[0.3], [0.01], [5]])
    config = draft(table(tmp_path, t=t, range=ranges, bearing=bearings, range_rate=rates))
    assert config["sensors"]["sensor"]["noise"]["range_rate"] == pytest.approx(5, rel=0.2)


@pytest.mark.parametrize("wild", [0, 50])
def test_a_wild_fix_spoils_neither_the_noise_nor_the_path(tmp_path, wild):
    t, random = np.arange(100.0), np.random.default_rng(3)
    x, y = random.normal(5e5 + 1.5 * t, 3), random.normal(5e6 + 0 * t, 3)
    x[wild] = y[wild] = 0
    path = table(tmp_path, t=t, target=["buoy"] * 100, x=x, y=y)
    found = tracks_of(path, config := draft(path))
    assert config["sensors"]["sensor"]["noise"] == pytest.approx({"x": 3, "y": 3}, rel=0.15)
    assert np.hypot(found["x"] - 5e5 - 1.5 * t, found["y"] - 5e6)[1:].mean() < 3


def test_false_returns_that_persist_are_hidden_by_their_scores(tmp_path):
    random, rows = np.random.default_rng(4), []
    for t in np.arange(200) / 10:
        seen = [(t, y, 8) for y in (0, 10, 20)] + [(5, 5, 2), (15, 15, 2)]
        seen += [(*random.uniform(0, 25, 2), 2) for _ in range(2)]
        rows += [(t, *random.normal(mean, [0.1, 0.1, 1])) for mean in seen]
    path = table(tmp_path, **dict(zip(("t", "x", "y", "score"), np.transpose(rows), strict=True)))
    found = tracks_of(path, draft(path))
    assert sorted(np.round(found["y"][found["t"] == 10])) == [0, 10, 20]


MAPPED = {
    "hydrophones": ("hydrophones.csv", 300, 3.0),
    "building": ("building.yaml", 4, 0.1),
    "robot": ("arena.csv", 15, 0.3),
    "world": ("world.csv", 30, 4.0),
}


@pytest.mark.parametrize("scenario", some_long(MAPPED, ["hydrophones"]))
def test_a_sensor_that_needs_a_map_asks_for_it_and_then_tracks(tmp_path, scenario):
    chart, seconds, within = MAPPED[scenario]
    path, truth = tmp_path / "d.csv", simulate(scenario, {"seconds": seconds}).truth
    simulator = [sys.executable, "-m", "sensors_sim", scenario, "--seconds", str(seconds)]
    subprocess.run([*simulator, "--table", path], check=True, capture_output=True)
    with pytest.raises(TrackerError, match="needs --map"):
        draft(path)
    found = tracks_of(path, draft(path, [SHIPPED / "maps" / chart]))
    assert score(found, *truth.values(), within=10 * within)["rmse"] < within


def test_a_recording_with_other_anchors_beside_it_is_left_out(tmp_path):
    paths, t = [], np.repeat(np.arange(60) / 10, 3)
    for name, side in (("here", 10), ("again", 10), ("elsewhere", 40)):
        (folder := tmp_path / name).mkdir()
        (folder / "anchors.csv").write_text(f"anchor,x,y\na,0,0\nb,{side},0\nc,0,{side}\n")
        ranges = np.hypot(t - [0, side, 0] * 60, 3 - np.array([0, 0, side] * 60))
        noisy = np.random.default_rng(0).normal(ranges, 0.05)
        paths.append(table(folder, t=t, anchor=[*"abc"] * 60, range=noisy))
    found = start(paths)
    assert found.learned.readings == 2 * len(t)
    assert f"Note: {paths[2]} has a map of its own, and is left out." in account(found)


@pytest.mark.parametrize("wander", [0.0, 3.0])
def test_satellite_fixes_share_an_error_that_wanders_only_if_it_is_seen_to(tmp_path, wander):
    t, random = np.arange(300.0), np.random.default_rng(5)
    kept = np.exp(-1 / 30)
    shared = lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(0, wander, (2, len(t))))
    east, north = random.normal(50 * np.array([np.sin(t / 10), 1 - np.cos(t / 10)]) + shared, 0.02)
    fixes = [f"{k},gnss,{north[k] / 110_574},{east[k] / 111_319},," for k in range(len(t))]
    wheels = [f"{k / 4},wheels,,,5,0.1" for k in range(4 * len(t))]
    path = tmp_path / "d.csv"
    path.write_text("\n".join(["t,sensor,lat,lon,speed,turn_rate", *fixes, *wheels]))
    error = draft(path)["sensors"]["gnss"]["learn"]["bias"]["x"]
    assert error["spread"] == pytest.approx(wander or 1.5, rel=0.6)
    assert (error["memory"] > 1000) == (wander == 0)


def test_what_is_set_is_kept(tmp_path):
    path = save(tmp_path / "d.csv", "t,range,bearing,size", lambda *row: row)
    config = draft(path, **{"sensors.sensor.noise.range": 0.5, "sensors.sensor.pose.x": 7.0})
    assert (config["sensors"]["sensor"]["noise"]["range"], config["sensors"]["sensor"]["pose"]) == (
        0.5,
        {"x": 7},
    )
    with pytest.raises(TrackerError, match="the sensors are sensor"):
        draft(path, **{"sensors.sonar.pose.x": 7.0})


SAVED = {
    "husky_test1.bag": 1,
    "around-visnjan-with-car.gpx": 1,
    "OpenSky_Plane_States.csv": 84,
    "SolentAIS_20160112_130211.csv": 91,
    "160941-Locations.csv": 1,
}


@pytest.mark.parametrize("name", some_long(SAVED, ["around-visnjan-with-car.gpx"]))
def test_a_file_as_it_was_saved_gives_a_track_for_each_target(name):
    path = recording(f"as_saved/{name}")
    found = tracks_of(path, config := draft(path))
    assert len(set(found["id"])) == SAVED[name] and np.ptp(found["lon"]) < 12
    assert (
        name != "husky_test1.bag" or config["trackers"]["targets"]["motion"]["model"] == "unicycle"
    )
