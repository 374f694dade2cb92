"""`init` and `tune` on simulated bodies in space: a submarine, a drone and a person who walks."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import tracker
from sensors_sim.drone import GRAVITY, IMU
from tracker.offline.learning.start import start
from tracker.offline.learning.survey.bodies import body_model
from tracker.offline.learning.survey.survey import Survey
from tracker.offline.learning.writing import account

BODY, WORLD = ("speed", "speed_left", "speed_up"), ("vx", "vy", "vz")
ANGLES = ("heading", "pitch", "roll")


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    monkeypatch.setattr("tracker.offline.learning.selection.WORK", 4.0)


def recorded(t, **sensors):
    """Each sensor is its columns, their true values, their noise and the rows that it reads."""
    random, parts = np.random.default_rng(0), []
    for name, (columns, values, noise, rows) in sensors.items():
        read = pd.DataFrame(random.normal(values, noise), columns=[*columns])
        parts.append(read.assign(t=t, sensor=name)[rows])
    return pd.concat(parts).sort_values("t", kind="stable")


def dive(names=BODY, along=BODY, fixes=True):
    """It crabs along a winding path, dives and rises, and has no fixes in its third minute."""
    t = np.arange(1500) / 5
    angles = np.c_[0.04 * t + np.sin(t / 15), 0.3 * np.sin(t / 20), 0.1 * np.sin(t / 3)]
    speeds = np.c_[1.5 + 0.3 * np.sin(t / 9), 0.4 * np.cos(t / 25), 0 * t]
    velocity = Rotation.from_euler("ZYX", angles).apply(speeds)
    place = (np.cumsum(velocity, axis=0) - velocity / 2) / 5
    angles[:, 0] = np.angle(np.exp(1j * angles[:, 0]))
    table = recorded(
        t,
        ahrs=(ANGLES, angles, 0.01, t >= 0),
        dvl=(names, speeds if along == BODY else velocity, 0.03, t >= 0),
        depth=("z", place[:, 2:], 0.05, t % 1 == 0),
        gnss=("xy", place[:, :2], 0.5, (t % 2 == 0) & (t // 60 != 2) & fixes),
    )
    return table, pd.DataFrame(place, columns=[*"xyz"]).assign(t=t)


def walk(seconds=90):
    """A phone in the hand bobs and sways at each step. Its barometer is 40 m off its fixes."""
    t = np.arange(100 * seconds) / 100
    going = np.clip((t - 4) / 2, 0, 1) ** 2 * (3 - 2 * np.clip((t - 4) / 2, 0, 1))
    course, step = 1 + 0.08 * t + 0.8 * np.sin(t / 5), 2 * np.pi * 1.8 * t
    path = np.cumsum(going * (1.3 + 0.15 * np.sin(step)) * np.exp(1j * course)) / 100
    place = np.c_[path.real, path.imag, 0.03 * going * np.cos(step) + 2 * np.sin(t / 20)]
    sway = going[:, None] * 0.08 * np.sin(np.outer(step, [0.5, 1, 0.5]))
    turned = Rotation.from_euler("ZYX", np.c_[course + 0.7, 0 * t - 0.5, 0 * t + 0.2] + sway)
    force = np.gradient(np.gradient(place, t, axis=0), t, axis=0) + np.array([0, 0, GRAVITY])
    rate = (turned[:-2].inv() * turned[2:]).as_rotvec() * 50
    read = np.c_[turned.inv().apply(force), np.pad(rate, [(1, 1), (0, 0)], "edge")]
    read += [0.1, -0.05, 0.1, 4e-3, -3e-3, 2e-3]
    table = recorded(
        t,
        imu=(IMU, read, [0.05] * 3 + [0.005] * 3, t >= 0),
        barometer=("z", place[:, 2:] + 40, 0.15, t % 0.25 == 0),
        gnss=("xyz", place, [1, 1, 3], t % 1 == 0),
    )
    return table, pd.DataFrame(place, columns=[*"xyz"]).assign(t=t)


def error(found, truth, axes="xyz"):
    apart = [np.interp(truth.t, found["t"], found[axis]) - truth[axis] for axis in axes]
    return np.sqrt(np.mean(np.sum(np.square(apart), axis=0)))


@pytest.mark.parametrize(
    ("names", "along", "renamed"),
    [(BODY, BODY, False), (WORLD, WORLD, False), (WORLD, BODY, True), (BODY, WORLD, True)],
)
def test_the_path_shows_along_which_axes_speeds_are(tmp_path, names, along, renamed):
    dive(names, along)[0].to_csv(path := tmp_path / "dive.csv", index=False)
    survey = Survey([path], (), tracker.load_config("flight"), ())
    assert {*survey.sensors["dvl"].columns} >= {*along[:2]}
    assert survey.section.get("columns", {}) == (
        dict(zip(along, names, strict=True)) if renamed else {}
    )
    assert any("fit the path only along" in note.text for note in survey.notes) == renamed
    assert body_model(survey.sensors) == ("rigid_body" if along == BODY else None)


@pytest.mark.long
@pytest.mark.parametrize(("names", "fixes", "most"), [(WORLD, True, 0.4), (BODY, False, 1.0)])
def test_speeds_and_an_attitude_are_reckoned_in_three_dimensions(names, fixes, most):
    table, truth = dive(names, fixes=fixes)
    config = tracker.init(table)
    assert config.trackers["targets"].motion.model == "rigid_body"
    assert error(tracker.smooth(table, config), truth) < most


@pytest.mark.long
@pytest.mark.parametrize("unused", ["", "imu"])
def test_a_barometer_steadies_the_height_of_a_person_who_walks(unused):
    table, truth = walk()
    table = table[table.sensor != unused].dropna(axis=1, how="all")
    config = tracker.init(table)
    found = tracker.smooth(table, config)
    assert config.sensors.keys() == {*table.sensor}
    assert error(found, truth, "xy") < 0.8 and error(found, truth, "z") < 1
    assert np.std(np.interp(truth.t, found["t"], found["z"]) - truth.z) < 0.15


@pytest.mark.long
@pytest.mark.parametrize("told", [True, False], ids=["with truth", "without"])
def test_tune_mends_an_inertial_config(told):
    table, truth = walk(60)
    table = table[table.sensor != "barometer"]
    motion = {"model": "strapdown", "noise": {"velocity": 2.0, "tilt": 0.05}}
    poor = {
        "sensors": {
            "imu": {"type": "imu"},
            "gnss": {"type": "position", "noise": dict.fromkeys("xyz", 0.2)},
        },
        "trackers": {"walker": {"estimator": "kalman", "motion": motion}},
    }
    tuned = tracker.tune(table, poor, truth=truth[::20] if told else None, trials=120)
    before, after = (error(tracker.smooth(table, config), truth) for config in (poor, tuned))
    assert after < 0.6 * before


@pytest.mark.parametrize(
    ("scene", "said"),
    [
        (dive, ["pitch [rad]", "roll [rad]", "speed_left [m/s]", "speed_up [m/s]"]),
        (walk, ["accel_x [m/s²]", "gyro_z [rad/s]"]),
    ],
)
def test_init_says_the_unit_in_which_it_takes_each_column(scene, said, tmp_path):
    scene()[0].to_csv(path := tmp_path / "body.csv", index=False)
    text = " ".join(account(start([path])))
    assert [words for words in said if words not in text] == []
