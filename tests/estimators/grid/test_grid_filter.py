import math

import numpy as np
import pytest
from scipy import stats

from tests.grids import CELL, fuse, grid_config, measurements, new_filter, stored, walk, walls
from tests.services import Service
from tracker.config import load_config
from tracker.engine import Engine
from tracker.errors import TrackerError

REFERENCE = {1: 0.08333333, 2: 0.39832536, 3: 0.80922643, 4: 0.94330122, 50: 0.96906103}
POSITION = {"type": "position", "noise": {"x": 0.5, "y": 0.5}}
SLOPE = np.arange(30.0)


def check_ring(step, period):
    for k in range(1, 101):
        estimate = step("cell", {"t": k * period, "seq": k, "cell": k})["robot"]
        assert estimate["cell"] == [k % 100]
        if k in REFERENCE:
            assert round(estimate["probability"][0], 8) == REFERENCE[k]


@pytest.mark.parametrize("period", [0, 1e-3, 1, 86_400])
def test_the_ring_gives_the_reference_beliefs_whatever_the_period(period):
    check_ring(Engine("ring").step, period)


def test_the_served_ring_gives_the_reference_beliefs():
    with Service("ring") as service, service.lockstep() as rig:
        check_ring(rig.step, 1.0)


def test_the_mean_on_a_loop_does_not_fall_to_the_far_side():
    engine = Engine("ring")
    for k in range(80, 101):
        estimate = engine.step("cell", {"t": k, "cell": k % 100})["robot"]
    assert abs(math.remainder(estimate["x"][0], 100)) < 0.1
    assert estimate["cov_xx"][0] < 0.5


def test_two_sensors_at_one_time_make_one_step():
    motion = {"model": "steps", "steps": {"1": 1}}
    config = grid_config({"a": CELL, "b": CELL}, grid={"cells": [9]}, motion=motion, start={"x": 0})
    engine = Engine(config)
    cells = [engine.step(s, {"t": t, "cell": 0})["it"]["cell"][0] for t in range(3) for s in "ab"]
    assert cells == [0, 0, 1, 1, 2, 2]


def test_the_belief_is_published_only_when_asked_for():
    assert "belief" not in Engine("ring").step("cell", {"t": 0, "cell": 7})["robot"]
    engine = Engine(load_config("ring", {"trackers.robot.belief": True}))
    (belief,) = engine.step("cell", {"t": 0, "cell": 7})["robot"]["belief"]
    assert belief == pytest.approx([(0.9 if k == 7 else 0.1) / 10.8 for k in range(100)])


def test_the_likelihoods_of_a_cell_sensors_readings_sum_to_one():
    config, total = grid_config(mask=walls("..#..")), 0
    for reading in measurements(config, [{"t": 0, "cell": k} for k in (0, 1, 3, 4)]):
        grid = new_filter(config)
        fuse(grid, config, reading)
        total += math.exp(grid.log_likelihood)
    assert total == pytest.approx(1)


@pytest.mark.parametrize(
    ("sensor", "reading", "density"),
    [
        (
            POSITION,
            {"x": 1.0, "y": 2.0},
            lambda x, y: stats.norm.pdf(np.hypot(x - 1, y - 2), 0, 0.5),
        ),
        (
            {"type": "bearing", "noise": {"bearing": 0.3}, "pose": {"x": 9, "y": 0.1}},
            {"bearing": -3.1},
            lambda x, y: stats.norm.pdf(np.angle((x - 9 + (y - 0.1) * 1j) * np.exp(3.1j)), 0, 0.3),
        ),
        (
            {"type": "range_bearing", "noise": {"range": 0.4, "bearing": 0.2}},
            {"range": 2.0, "bearing": 0.5, "pose_x": -0.1},
            lambda x, y: (
                stats.norm.pdf(np.hypot(x + 0.1, y), 2, 0.4)
                * stats.norm.pdf(np.arctan2(y, x + 0.1), 0.5, 0.2)
            ),
        ),
    ],
)
def test_the_other_estimators_sensors_weigh_cells(sensor, reading, density):
    layout = {"cells": [20, 16], "spacing": 0.5, "origin": [-4, -3]}
    engine = Engine(grid_config({"s": sensor}, grid=layout, belief=True))
    engine.warm_up()  # from another pose
    estimate = engine.step("s", {"t": 0, **reading})["it"]
    x, y = np.meshgrid(-4 + 0.5 * np.arange(20), -3 + 0.5 * np.arange(16))
    expected = (density(x, y) / density(x, y).sum()).ravel()
    assert estimate["belief"][0] == pytest.approx(expected, abs=1e-12)
    assert estimate["cell"] == [expected.argmax()]
    assert estimate["x"] + estimate["y"] == pytest.approx([expected @ v.ravel() for v in (x, y)])
    covariance = np.cov(x.ravel(), y.ravel(), aweights=expected, bias=True).ravel()[[0, 1, 3]]
    assert [estimate[f"cov_{axes}"][0] for axes in ("xx", "xy", "yy")] == pytest.approx(covariance)


def test_a_users_own_sensor_and_drift_need_no_grid_code(tmp_path):
    (tmp_path / "own.py").write_text(
        "from tracker.models import Motion, Observer\n"
        "class Sum(Observer):\n"
        "    required = ('total',)\n"
        "    def observe(self, state, count, where, pose, expected):\n"
        "        expected[0, :count] = state[where, :count].sum(axis=0)\n"
        "class Current(Motion):\n"
        "    def move(self, state, count, dt, control):\n"
        "        state[0, :count] += 2 * dt\n"
    )
    source = grid_config(grid={"cells": [30, 9]}, start={"x": 2, "y": 4}).source
    source["sensors"]["s"] = {"type": f"{tmp_path}/own.py:Sum", "noise": {"total": 1.0}}
    source["trackers"]["it"]["motion"] = walk(0.1) | {"model": f"{tmp_path}/own.py:Current"}
    engine = Engine(source)
    for t in range(8):
        estimate = engine.step("s", {"t": t, "total": 6.0 + 2 * t})["it"]
    assert (estimate["cell"], estimate["status"]) == ([4 * 30 + 16], ["confirmed"])


@pytest.mark.parametrize(
    ("config", "usual", "impossible"),
    [
        ({"field": SLOPE}, {"value": 3.0}, {"value": 1e8}),
        ({"grid": {"cells": [30]}}, {"cell": 3}, {"cell": 30}),
        ({"grid": {"cells": [30]}}, {"cell": 3}, {"cell": 2.5}),
        ({"sensors": {"s": CELL | {"miss": 0}}, "mask": SLOPE > 20}, {"cell": 3}, {"cell": 25}),
        (
            {"sensors": {"s": POSITION}, "grid": {"cells": [9, 9]}},
            {"x": 3, "y": 3},
            {"x": 99, "y": 3},
        ),
    ],
)
def test_a_reading_impossible_in_every_cell_is_counted_and_passed_over(config, usual, impossible):
    engines = [Engine(grid_config(**config, belief=True)) for _ in range(2)]
    for t in range(10):
        wild = engines[0].step("s", {"t": t, **(impossible if t else usual)})["it"]
        silent = engines[1].step("s", {"t": t, **({c: [] for c in usual} if t else usual)})["it"]
    assert wild == silent
    assert (wild["status"], sum(wild["belief"][0])) == (["coasting"], pytest.approx(1))
    status = engines[0].status()["trackers"]["it"]
    assert status["counters"] == {"outliers": 9, "recoveries": 0, "unused": 0}
    assert (
        -1000 < status["log_likelihood"] < engines[1].status()["trackers"]["it"]["log_likelihood"]
    )


def test_a_target_that_is_carried_off_is_found_again():
    engine = Engine(grid_config(field=SLOPE, noise=0.3, motion=walk(0.2), lost_after=3))
    readings = [2, 2, 27, 2, 27, 27, 27, 27]
    cells = [
        engine.step("s", {"t": t, "value": v})["it"]["cell"][0] for t, v in enumerate(readings)
    ]
    assert cells == [2, 2, 2, 2, 2, 2, 27, 27]
    assert engine.status()["trackers"]["it"]["counters"]["recoveries"] == 1


def test_a_sensor_sharper_than_a_cell_is_believed():
    sensor = POSITION | {"noise": {"x": 1e-3, "y": 1e-3}}
    engine = Engine(grid_config({"s": sensor}, grid={"cells": [9, 9]}))
    estimate = engine.step("s", {"t": 0, "x": 3.4, "y": 5.6})["it"]
    assert (estimate["cell"], estimate["probability"]) == ([6 * 9 + 3], [pytest.approx(1)])


def test_years_of_silence_leave_an_even_belief():
    engine = Engine(grid_config(grid={"cells": [8, 5], "loop": ["x"]}, belief=True), live=False)
    engine.step("s", {"t": 0, "cell": [3] * 20})
    (belief,) = engine.step("s", {"t": 1e11, "cell": []})["it"]["belief"]
    assert belief == pytest.approx([1 / 40] * 40, rel=1e-3)


def test_odometry_carries_the_belief_without_blurring_it():
    start = {"x": 20, "y": 5, "heading": 0}
    layout = {"cells": [40, 40]}
    engine = Engine(
        grid_config({"s": {"type": "odometry"}}, grid=layout, motion=walk(0.1), start=start)
    )
    for k in range(201):  # half of a circle of radius 10
        message = {"t": k / 10, "speed": math.pi / 2, "turn_rate": math.pi / 20}
        estimate = engine.step("s", message)["it"]
        if k == 100:
            assert estimate["x"] + estimate["y"] == pytest.approx([30, 15], abs=0.01)
    assert estimate["x"] + estimate["y"] == pytest.approx([20, 25], abs=0.01)
    assert estimate["cov_xx"] == pytest.approx([0.2], rel=0.01)


def test_a_late_message_and_a_restored_snapshot_change_nothing():
    sensors = {"wheels": {"type": "odometry"}}
    config = grid_config(sensors, field=SLOPE, belief=True, motion=walk(1.0))
    messages = [("s", {"t": k / 5, "value": 5 + k / 4}) for k in range(40)]
    messages += [("wheels", {"t": k / 5 + 0.1, "speed": 1.3, "turn_rate": 0}) for k in range(39)]
    messages.sort(key=lambda pair: pair[1]["t"])
    steady, shaken = Engine(config), Engine(config)
    expected = [steady.step(*message) for message in messages][-1]
    messages.insert(33, messages.pop(30))
    for index, message in enumerate(messages):
        if index == 32:
            shaken, saved = Engine(config), shaken.snapshot()
            shaken.restore(saved)
        last = shaken.step(*message)
    assert last == expected


def test_a_map_that_changes_is_read_at_each_readings_time():
    chart = stored(value=np.array([SLOPE, SLOPE + 10]), t=[100, 200], x=SLOPE)
    cells = []
    for t in (100, 150, 290, 1000):
        engine = Engine(grid_config(field=chart))
        cells += engine.step("s", {"t": t, "value": 20})["it"]["cell"]
    assert cells[:3] == [20, 15, 10]
    assert engine.status()["trackers"]["it"]["counters"]["unused"] == 1


def test_heavy_tails_are_students():
    sensor = {"type": "field", "map": "map", "noise": {"value": 2.0}, "tails": 3}
    config = grid_config({"s": sensor}, field=SLOPE)
    grid = new_filter(config)
    fuse(grid, config, *measurements(config, [{"t": 0, "value": [4.0, 90.0]}]))
    density = stats.t.pdf(4, 3, SLOPE, 2) * stats.t.pdf(90, 3, SLOPE, 2)
    assert grid.log_likelihood == pytest.approx(math.log(density.mean()))


def test_the_picture_is_small_and_holds_the_whole_belief():
    picture = new_filter(grid_config(grid={"cells": [150, 20]})).picture()["belief"]
    assert (picture["x"], picture["y"]) == ([-0.5, 149.5], [-0.5, 19.5])
    assert picture["values"] == pytest.approx(np.full((20, 64), 1 / (20 * 64)))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "give grid.cells"),
        ({"grid": {"cells": [10**5, 10**5]}}, "limits.cells"),
        ({"mask": walls("###")}, "leaves no cell"),
        ({"mask": walls("..#"), "start": {"x": 2}}, "nearest open one is at x = 1"),
        (
            {"mask": walls("..."), "targets": {"a": {"start": {"x": 7}}}},
            "targets.a.start is outside",
        ),
        ({"mask": walls("..", ".."), "start": {"x": 1}}, "needs y"),
        ({"mask": walls(".#."), "start": {"x": 0}, "end": {"x": 2, "t": 1}}, "no open cells lead"),
        (
            {"mask": walls(".."), "start": {"x": 0, "t": 2}, "end": {"x": 1, "t": 1}},
            "after start.t",
        ),
        ({"mask": walls(".."), "start": {"x": 0, "t": "Monday"}}, "a date such as"),
        ({"mask": walls(".."), "motion": {"model": "constant_velocity"}}, "random_walk or steps"),
        ({"mask": walls(".."), "motion": {"model": "steps", "steps": {"up": 1}}}, "'up' should be"),
        ({"mask": walls(".."), "motion": {"model": "steps", "steps": {"0,1": 1}}}, "has no y"),
        ({"mask": walls("..", ".."), "sensors": {"s": {"type": "odometry"}}}, "needs start"),
    ],
)
def test_a_wrong_config_says_what_to_change(settings, words):
    with pytest.raises(TrackerError, match=words):
        Engine(grid_config(**settings))
