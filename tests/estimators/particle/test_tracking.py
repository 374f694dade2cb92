"""The shipped particle trackers, on their simulators and on recordings."""

import numpy as np
import pytest

from sensors_sim import simulate
from tests.support import recording
from tracker.config import build_config, load_config
from tracker.engine.engine import Engine
from tracker.errors import TrackerError
from tracker.offline.smooth import smooth
from tracker.storage.recordings import open_recording

TRACKERS = {"robot": "robot", "bees": "bee", "beetle": "beetle"}


def follow(config, messages):
    engine = Engine(config)
    estimates = [next(iter(engine.step(*message).values())) for message in messages]
    return estimates, next(iter(engine.status()["trackers"].values()))


def smoothed(config, messages):
    run = [config.sensors[name].read(name, message, config.limits) for name, message in messages]
    run.sort(key=lambda measurement: (measurement.t, measurement.sensor))
    return dict(config.targets(next(iter(config.trackers))).smooth(run))


def misses(rows, truth):
    """The times of the rows, and the distance of each from the truth."""
    if isinstance(rows, list):
        rows = {key: np.ravel([row[key] for row in rows if row["x"]]) for key in "txy"}
    x, y = (np.interp(rows["t"], truth["t"], truth[axis]) for axis in "xy")
    return rows["t"], np.hypot(rows["x"] - x, rows["y"] - y)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("seed", range(4))
def test_the_robot_finds_itself_and_is_found_again_after_its_kidnapping(seed):
    simulation, config = simulate("robot", {"seed": seed}), load_config("robot")
    estimates, status = follow(config, simulation.messages)
    t, miss = misses(estimates, simulation.truth["robot"])
    assert miss[(t > 30) & (t < 30.3)].min() > 1
    assert miss[((t > 3) & (t < 29.9)) | (t > 33)].max() < 0.3
    assert status["counters"]["recoveries"] == 1
    assert all(0.7 < column["nis"] < 2.5 for column in status["innovations"]["camera"].values())
    t, hindsight = misses(
        smoothed(config, simulation.messages)[None].rows, simulation.truth["robot"]
    )
    assert hindsight[(t < 29.7) | (t > 30.2)].max() < 0.3


@pytest.mark.parametrize(("name", "most"), [("bees", 2.0), ("beetle", 1.2)])
def test_a_simulated_target_is_followed_and_smoothing_does_better(name, most):
    simulation, config = simulate(name), load_config(name)
    truth = simulation.truth[TRACKERS[name]]
    t, live = misses(follow(config, simulation.messages)[0], truth)
    _, hindsight = misses(smoothed(config, simulation.messages)[None].rows, truth)
    assert rms(hindsight) < 0.8 * rms(live[t > 2]) < 0.8 * most


def test_the_interval_of_the_switch_holds_the_simulated_one():
    inside = 0
    for seed in range(10):
        simulation = simulate("beetle", {"seed": seed})
        truth = simulation.truth["beetle"]
        found = smoothed(load_config("beetle"), simulation.messages)[None].findings
        switch = truth["t"][truth["mode"] > 0].min(initial=np.inf)
        earliest = found.get("switch_time_earliest", np.inf)
        inside += earliest <= switch <= found.get("switch_time_latest", np.inf)
    assert inside >= 7


@pytest.mark.parametrize("name", TRACKERS)
def test_a_snapshot_a_picture_and_a_late_message_change_nothing(name):
    config = load_config(name, {f"trackers.{TRACKERS[name]}.sample": 5})
    messages = simulate(name, {"seconds": 10}).messages
    expected, _ = follow(config, messages)
    shuffled = [*messages[:10], messages[11], messages[10], *messages[12:]]
    engine = Engine(config)
    for message in shuffled[:20]:
        engine.step(*message)
        assert engine.trackers[TRACKERS[name]].targets.pictures() or message[0] == "wheels"
    resumed = Engine(config)
    resumed.restore(engine.snapshot())
    assert [resumed.step(*message)[TRACKERS[name]] for message in shuffled[20:]] == expected[20:]
    assert len(expected[-1]["particles"]["x"]) == 5


def walker(motion="constant_velocity", **settings):
    sensor = {"type": "range_bearing", "noise": {"range": 0.1, "bearing": 0.02}}
    tracker = {"estimator": "particle", "motion": {"model": motion}, "max_gap": 1e12} | settings
    return build_config({"sensors": {"radar": sensor}, "trackers": {"walker": tracker}})


def observation(t, x, y):
    return "radar", {"t": float(t), "range": np.hypot(x, y), "bearing": np.arctan2(y, x)}


def test_a_lone_outlier_is_counted_and_ignored_but_a_lasting_one_is_believed():
    places = [5] * 10 + [900] + [5] * 5 + [50] * 8
    estimates, status = follow(walker(), [observation(k / 10, x, 0) for k, x in enumerate(places)])
    assert [round(row["x"][0]) for row in estimates] == [5] * 20 + [50] * 4
    assert (estimates[10]["status"], estimates[10]["detection"]) == (["coasting"], [-1])
    assert status["counters"] == {"outliers": 6, "recoveries": 1}
    assert np.isfinite(status["log_likelihood"])


def test_heavy_tails_resist_readings_that_are_a_little_wild():
    messages = [observation(k / 10, 5.5 if k % 5 == 4 else 5, 0) for k in range(100)]
    still = walker("random_walk")
    gaussian = follow(still, messages)[0][-1]["x"][0]
    heavy = follow(still.changed({"sensors.radar.tails": 3}), messages)[0][-1]["x"][0]
    assert heavy - 5 < (gaussian - 5) / 3


def test_a_target_may_cross_the_bearings_seam_and_stand_on_the_sensor():
    crossing = [observation(k / 10, -5, 1 - k / 20) for k in range(40)]
    estimates, status = follow(walker(), crossing)
    assert estimates[-1]["y"][0] == pytest.approx(-0.95, abs=0.1)
    assert status["counters"]["outliers"] == 0
    estimates, _ = follow(walker(), [observation(k / 10, 0, 0) for k in range(20)])
    assert abs(estimates[-1]["x"][0]) < 0.3


@pytest.mark.parametrize("gap", [3600, 1e10])
@pytest.mark.parametrize("motion", ["constant_velocity", "constant_acceleration"])
def test_the_target_is_found_after_a_long_silence(motion, gap):
    messages = [observation(k / 10, 5, 0) for k in range(5)]
    messages += [observation(gap + k / 10, 0, 9) for k in range(20)]
    estimates, _ = follow(walker(motion), messages)
    assert np.isfinite([row["cov_xx"] + row["x"] for row in estimates]).all()
    assert (estimates[-1]["x"][0], estimates[-1]["y"][0]) == pytest.approx((0, 9), abs=0.5)


def test_nothing_is_reported_until_a_known_landmark_is_seen():
    unknown = "camera", {"t": 0.1, "landmark": "nowhere", "range": 1.0, "bearing": 0.0}
    messages = [("wheels", {"t": 0.0, "speed": 1.0, "turn_rate": 0.0}), unknown]
    assert [row["x"] for row in follow("robot", messages)[0]] == [[], []]
    assert len(smoothed(load_config("robot"), messages)[None].rows["x"]) == 0


@pytest.mark.parametrize("noise", [0.01, 0.2])
def test_named_collars_are_located_from_three_bearings_in_utm_coordinates(noise):
    collars = {"a": np.array([369_550.0, 5_271_090.0]), "b": np.array([279_029.0, 5_359_570.0])}
    stations = np.array([[107.0, -125.0], [-100.0, -108.0], [149.0, 60.0]])
    messages = []
    for k, offset in enumerate(stations):
        for target, place in collars.items():
            pose = dict(zip(("pose_x", "pose_y"), place + offset, strict=True))
            reading = {"t": 900.0 * k, "target": target, "bearing": np.arctan2(*-offset[::-1])}
            messages.append(("antenna", reading | pose))
    tracker = {"estimator": "particle", "motion": {"model": "random_walk"}, "particles": 50_000}
    config = build_config(
        {
            "sensors": {"antenna": {"type": "bearing", "noise": {"bearing": noise}}},
            "trackers": {"collar": tracker | {"idle": 1e4, "max_gap": 1e4}},
        }
    )
    # The oracle is the posterior on a grid, under the prior about the first station.
    x, y = np.meshgrid(*[np.linspace(-2500, 2500, 1001) * noise] * 2)
    log_density = -((x - 107) ** 2 + (y + 125) ** 2) / 2e6
    for at_x, at_y in stations:
        turn = np.angle((x - at_x + 1j * (y - at_y)) / (-at_x - 1j * at_y))
        log_density -= turn**2 / (2 * noise**2)
    density = np.exp(log_density)
    mean = np.array([np.average(axis, weights=density) for axis in (x, y)])
    variance = np.average((x - mean[0]) ** 2, weights=density)
    paths = smoothed(config, messages)
    for estimate in follow(config, messages)[0][-2:]:
        exact, path = collars[estimate["target"]] + mean, paths[estimate["target"]].rows
        np.testing.assert_allclose(estimate["x"] + estimate["y"], exact, 0, 0.25 * variance**0.5)
        assert 0.8 < estimate["cov_xx"][0] / variance < 2  # parting the particles errs wide
        np.testing.assert_allclose(path["x"], exact[0], 0, 0.35 * variance**0.5)
        assert np.ptp(path["x"]) < 1e-3


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"limits.particles": 100}, "limits.particles is 100"),
        ({"trackers.robot.start.headng": 1}, "did you mean 'heading'"),
        ({"trackers.robot.sensors": ["wheels"]}, "odometry alone"),
        ({"trackers.robot.smoother.method": "basis"}, "fits only positions"),
        ({"trackers.robot.smoother.method": "rts"}, "backward, basis"),
        ({"trackers.robot.smoother.trajectorys": 50}, "did you mean 'trajectories'"),
    ],
)
def test_settings_that_do_not_fit_are_refused(changes, complaint):
    with pytest.raises(TrackerError, match=complaint):
        Engine(load_config("robot", changes))


@pytest.mark.long
def test_the_real_beetle_starts_to_search_at_the_published_time():
    track, rows = recording("beetle/track.csv"), []
    for seed in range(20):
        mode = smooth(open_recording(track, "beetle", {"seed": seed}))["mode"]
        rows.append(np.argmax(mode > 0.5))
    assert sum(178 <= row <= 192 for row in rows) >= 19
