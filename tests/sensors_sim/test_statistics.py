"""Each simulator's readings and moves have the distribution that its settings state."""

import csv

import numpy as np
import pytest
from scipy import stats

from sensors_sim import Rig, simulate
from sensors_sim.robot import ARENA
from tests.support import ROOT

EXACT = {"fish.noise": {"range": 0, "bearing": 0, "size": 0}}


def column(simulation, name, sensor=None):
    return np.concatenate([m[name] for s, m in simulation.messages if sensor in (None, s)])


def angle_between(a, b):
    return np.angle(np.exp(1j * (a - b)))


def assert_normal(errors, deviation):
    assert len(errors) > 500
    assert np.std(errors) == pytest.approx(deviation, rel=0.06)
    assert stats.kstest(np.ravel(errors), "norm", (0, deviation)).pvalue > 1e-3


def shipped_map(name):
    with (ROOT / "configs" / "maps" / name).open() as file:
        return list(csv.DictReader(file))


def test_sonar_noise_is_as_stated():
    alone = {"fish.count": 1, "fish.clutter": 0, "fish.detection_probability": 1, "seconds": 300}
    run = simulate("sonar", alone)
    fish = run.truth["fish"]
    assert_normal(column(run, "range") - np.hypot(fish["x"], fish["y"]), 0.213)
    assert_normal(angle_between(column(run, "bearing"), np.arctan2(fish["y"], fish["x"])), 0.0296)
    assert_normal(column(run, "size") - fish["size"], 0.0114)


def test_sonar_misses_one_fish_in_ten():
    run = simulate("sonar", {"fish.clutter": 0, "seconds": 200})
    assert len(column(run, "range")) / len(run.truth["fish"]["t"]) == pytest.approx(0.9, abs=0.01)


def test_clutter_is_poisson_and_even_over_the_view():
    run = simulate("sonar", {"fish.count": 0, "fish.clutter": 3, "seconds": 300})
    counts = [len(message["range"]) for _, message in run.messages]
    assert (np.mean(counts), np.var(counts)) == pytest.approx((3, 3), rel=0.08)
    for name, low, width in [("range", 0, 25), ("bearing", -np.pi, 2 * np.pi), ("size", 0, 1.5)]:
        assert stats.kstest(column(run, name), "uniform", (low, width)).pvalue > 1e-3


def test_fish_enter_at_the_rim_cross_and_leave_for_good():
    fish = simulate("sonar", {"seconds": 300}).truth["fish"]
    distance = np.hypot(fish["x"], fish["y"])
    assert 3.5 < len(fish["t"]) / 3000 <= 4
    assert distance.max() <= 25
    assert fish["id"].max() > 20
    for each in np.unique(fish["id"]):
        t, away = fish["t"][fish["id"] == each], distance[fish["id"] == each]
        assert np.allclose(np.diff(t), 0.1)
        assert t[0] == 0 or away[0] > 24.8
        assert t[-1] == 299.9 or away[-1] > 24.8


def test_a_shoal_scales_in_number_and_area():
    fish = simulate("sonar", {"fish.count": 500, "fish.radius": 200, "seconds": 1}).truth["fish"]
    assert len(fish["t"]) == 5000
    assert np.mean(np.hypot(fish["x"], fish["y"]) < 95) == pytest.approx(0.25, abs=0.06)


def test_a_sweep_does_not_give_away_identity_by_its_order():
    run = simulate("sonar", EXACT | {"fish.clutter": 0, "fish.detection_probability": 1})
    assert len({message["size"][0] for _, message in run.messages[:30]}) == 4


def test_heavy_clutter_outnumbers_the_fish_and_has_no_size():
    run = simulate("clutter", {"seconds": 10})
    assert all("size" not in message for _, message in run.messages)
    assert len(column(run, "range")) > 5 * len(run.truth["fish"]["t"])


def test_manoeuvring_fish_go_straight_or_turn_hard():
    fish = simulate("manoeuvre", {"fish.count": 1, "fish.radius": 1e4}).truth["fish"]
    heading = np.arctan2(fish["vy"], fish["vx"])
    rate = np.abs(angle_between(heading[1:], heading[:-1])) / 0.1
    assert set(rate.round(6)) == {0, 1.5}
    assert np.mean(rate > 1) == pytest.approx(1.4 / (1.4 + 15), abs=0.03)  # mean turn and leg, s


@pytest.mark.parametrize(("scenario", "tracker"), [("sonar", "fish"), ("bees", "bee")])
def test_true_velocity_is_the_rate_of_true_position(scenario, tracker):
    truth = simulate(scenario, {"seconds": 10}).truth[tracker]
    for axis in "xy":
        place, velocity = truth[axis][truth["id"] == 1], truth[f"v{axis}"][truth["id"] == 1]
        assert np.diff(place) / 0.1 == pytest.approx((velocity[1:] + velocity[:-1]) / 2, abs=0.01)


def test_each_detector_points_at_the_bee():
    run = simulate("bees", {"seconds": 600})
    bee = run.truth["bee"]
    x = np.array([15 if "east" in sensor else -15 for sensor, _ in run.messages])
    y = np.array([15 if "north" in sensor else -15 for sensor, _ in run.messages])
    exact = np.arctan2(bee["y"] - y, bee["x"] - x)
    assert_normal(angle_between(column(run, "bearing"), exact), 0.1)
    assert np.sqrt(np.mean(bee["vx"] ** 2 + bee["vy"] ** 2)) == pytest.approx(2, rel=0.15)


def test_the_camera_reads_the_shipped_map_from_the_robots_frame():
    landmarks = {r["landmark"]: (float(r["x"]), float(r["y"])) for r in shipped_map("arena.csv")}
    assert landmarks == ARENA
    run = simulate("robot", {"seconds": 200})
    robot, errors = run.truth["robot"], []
    for message in (message for sensor, message in run.messages if sensor == "camera"):
        x, y, heading = (robot[c][round(message["t"] * 10)] for c in ("x", "y", "heading"))
        for row, name in enumerate(message["landmark"]):
            dx, dy = np.subtract(landmarks[name], (x, y))
            bearing = angle_between(message["bearing"][row], np.arctan2(dy, dx) - heading)
            errors.append((message["range"][row] - np.hypot(dx, dy), bearing))
    assert_normal(np.array(errors)[:, 0], 0.1)
    assert_normal(np.array(errors)[:, 1], 0.03)


def test_odometry_describes_the_next_step_and_misses_the_kidnapping():
    run = simulate("robot", {"seconds": 200})
    robot = run.truth["robot"]
    step = np.hypot(np.diff(robot["x"]), np.diff(robot["y"]))
    turn = angle_between(robot["heading"][1:], robot["heading"][:-1])
    driven = robot["t"][1:] != 30
    assert step[~driven] > 6.5
    assert_normal((column(run, "speed", "wheels")[:-1] - step / 0.1)[driven], 0.05)
    assert_normal((column(run, "turn_rate", "wheels")[:-1] - turn / 0.1)[driven], 0.05)


def test_a_rig_at_a_steady_turn_drives_a_circle():
    rig = Rig()
    start = rig.pose
    for _ in range(50):
        rig.drive(1.0, np.pi / 5)
    assert np.hypot(rig.pose[0] - start[0], rig.pose[1] - start[1]) == pytest.approx(10 / np.pi)
    for _ in range(50):
        messages = rig.drive(1.0, np.pi / 5)
    assert rig.pose == pytest.approx(start)
    assert [(sensor, m["t"], m["seq"]) for sensor, m in messages] == [("wheels", 9.9, 99)]


def test_the_beetle_turns_more_once_it_searches():
    for mode, chance in enumerate((0, 1)):
        run = simulate("beetle", {"seconds": 600, "beetle.switch_probability": chance})
        beetle = run.truth["beetle"]
        assert set(beetle["mode"][1:]) == {mode}
        assert_normal(column(run, "x") - beetle["x"], 1.0)
        ahead = (beetle["speed"] * np.sin(beetle["heading"]))[:-1]
        assert_normal(np.diff(beetle["y"]) - ahead, 0.1)
        spread = 0.5 * (1 + 10 * mode) / (1 + beetle["speed"][:-1])
        expected = np.exp(-(spread**2) / 2).mean()  # the mean cosine of a wrapped normal
        assert np.cos(np.diff(beetle["heading"])).mean() == pytest.approx(expected, abs=0.04)


def test_the_beetle_switches_once_after_a_geometric_wait():
    modes = [simulate("beetle", {"seed": seed}).truth["beetle"]["mode"] for seed in range(150)]
    assert (np.diff(modes) >= 0).all()
    assert 1 - np.mean(modes, axis=0)[23] == pytest.approx(0.97**23, abs=0.12)


def test_the_ring_robot_moves_by_its_table():
    run = simulate("ring", {"seconds": 5000})
    cells = run.truth["robot"]["cell"]
    shares = np.bincount((np.diff(cells) + 1) % 100) / 4999
    assert shares == pytest.approx([0.05, 0.05, 0.8, 0.1], abs=0.02)
    assert np.mean(column(run, "cell") == cells) == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize("movement", [0.75, 1.2])
def test_animals_move_by_the_given_deviation_and_read_the_shipped_map(movement):
    run = simulate("world", {"animal.count": 100, "animal.movement": movement})
    animals = run.truth["animal"]
    x = animals["x"].reshape(100, 100)
    assert (x[0] == 2).all()
    assert (x.min(), x.max()) == (0, 9)
    assert np.diff(x, axis=0)[np.isin(x[:-1], (4, 5))].std() == pytest.approx(movement, rel=0.05)
    depth = {(float(r["x"]), float(r["y"])): float(r["value"]) for r in shipped_map("world.csv")}
    exact = [depth[cell] for cell in zip(animals["x"], animals["y"], strict=True)]
    assert_normal(column(run, "value") - exact, 2.0)
    assert [message["target"] for _, message in run.messages] == list(animals["target"])


def test_the_weights_of_a_kick_are_calibrated():
    run = simulate("kicks", {"seconds": 4000})
    kicks, weights = run.truth["landing"], column(run, "weight").reshape(-1, 6)
    right = weights.argmax(axis=1) + 1 == kicks["class"].astype(int)
    assert weights.sum(axis=1) == pytest.approx(1)
    assert right.mean() == pytest.approx(weights.max(axis=1).mean(), abs=0.02)
    assert_normal(kicks["y"][kicks["class"] == "4"] - 6.5535, 1.5737**0.5)


def test_gait_signals_predict_the_forces_of_other_subjects():
    def signals_and_forces(seed):
        run = simulate("gait", {"seed": seed})
        signals = [np.ones(len(run.messages)), *(column(run, f"in{i}") for i in range(50))]
        return np.array(signals).T, np.array([run.truth["force"][f"out{i}"] for i in range(4)]).T

    (known, answers), (signals, forces) = signals_and_forces(0), signals_and_forces(1)
    fit = np.linalg.lstsq(known, answers, rcond=0.01)[0]
    assert ((signals @ fit - forces).var(axis=0) < 0.2 * forces.var(axis=0)).all()
    assert forces[:, [0, 2]].sum(axis=1).mean() == pytest.approx(1, abs=0.1)  # one body weight


def test_people_give_their_returns_about_them_and_pass_close_without_colliding():
    changes = {"seconds": 30, "people.clutter": 0.0, "people.shadowing": 0.0}
    simulation = simulate("people", changes)
    truth, misses, closest = simulation.truth["people"], [], np.inf
    for _, message in simulation.messages:
        now = truth["t"] == message["t"]
        places, velocities = ((truth[f"{v}x"] + 1j * truth[f"{v}y"])[now] for v in ("", "v"))
        points = np.add(message["x"], 1j * np.array(message["y"]))
        moving = velocities[abs(points[:, None] - places).argmin(axis=1)]
        along = (moving * points.conj()).real / np.hypot(abs(points), message["z"])
        misses += (message["range_rate"] - along).tolist()
        closest = np.min(
            (abs(places[:, None] - places))[np.triu_indices(len(places), 1)], initial=closest
        )
    assert len(misses) / len(truth["t"]) == pytest.approx(30, rel=0.05)
    assert np.median(np.abs(misses)) < 0.12 and 0.3 < closest < 1
