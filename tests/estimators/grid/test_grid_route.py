"""A grid's messages take the compiled route, however uneven their times."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from tests.grids import (
    CELL,
    dense,
    gaussian_moves,
    grid_config,
    new_filter,
    stored,
    walk,
)
from tests.support import ROOT, called_back
from tracker import Engine
from tracker.geometry.geodesy import Frame

POSITION = {"type": "position", "noise": {"x": 1.0, "y": 1.0}}
GEODETIC = {"type": "geodetic", "noise": {"x": 900.0, "y": 500.0}}
DEGREES = {"cells": [21, 15], "spacing": 0.01, "origin": [179.9, 60], "lonlat": True}
MASK = np.arange(12 * 36).reshape(12, 36) == 40


def mixed_feed(count):
    """Every kind of sensor on one grid among walls, with a clock that jitters."""
    random = np.random.default_rng(0)
    frames = random.normal(size=(2, *MASK.shape))
    chart = stored(value=frames, t=[0, 1e4], x=np.arange(36.0), y=np.arange(12.0))
    sensors = {"c": CELL, "p": POSITION, "w": {"type": "odometry"}}
    config = grid_config(sensors, mask=MASK, field=chart, start={"x": 9, "y": 6})
    readings = [
        ("s", {"value": 0.3}),
        ("w", {"speed": 0.5, "turn_rate": 0.4}),
        ("c", {"cell": 6 * 36 + 9}),
        ("p", {"x": 9.2, "y": 6.4}),
    ]
    times = np.cumsum(random.uniform(0.1, 0.3, count)).tolist()
    return config, [
        (readings[k % 4][0], {"t": t} | readings[k % 4][1]) for k, t in enumerate(times)
    ]


def estimates(count=8):
    config, messages = mixed_feed(count)
    engine = Engine(config)
    found = [engine.step(*message)["it"] for message in messages]
    return [estimate[column][0] for estimate in found for column in ("cell", "x", "cov_xy")]


def test_every_kind_of_sensor_seldom_calls_python_though_the_clock_jitters():
    config, messages = mixed_feed(3000)
    called_back(engine := Engine(config), messages[:1000])
    assert called_back(engine, messages[1000:]) < 0.005


def test_with_the_compiler_switched_off_the_same_routines_give_the_same():
    script = f"from {__name__} import *; print(json.dumps(estimates()))"
    paths = os.pathsep.join(sys.path)
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": paths}
    plain = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment)
    assert json.loads(plain) == pytest.approx(estimates(), abs=1e-11)


def test_a_cell_is_a_whole_number():
    assert type(estimates(1)[0]) is int


def test_odometry_and_a_reading_of_one_time_leave_the_same_state_in_either_order():
    config, states = mixed_feed(0)[0], []
    pair = [("w", {"speed": 1.5, "turn_rate": 0.4}), ("p", {"x": 9.2, "y": 6.4})]
    for order in (pair, pair[::-1]):
        engine = Engine(config)
        for t in range(5):
            for name, reading in order:
                engine.step(name, {"t": t} | reading)
        engine.step("c", {"t": 5, "cell": 3})
        states.append(engine.trackers["it"].targets.snapshot())
    np.testing.assert_equal(*states)


def test_tables_that_are_written_again_keep_nothing_of_a_wider_move():
    mask = np.zeros((1, 70), bool)
    mask[0, 60] = True
    transition = new_filter(grid_config(mask=mask, motion=walk(1.0))).model.transition
    for sigma in (0.8, 9.0, 1.5, 0.8):
        ours = dense(transition.parts((sigma**2, 0, 0, 0.0)), mask.shape)
        assert ours == pytest.approx(gaussian_moves(mask, sigma), abs=1e-14)


def test_a_users_noise_need_not_grow_in_proportion_to_time(tmp_path):
    (tmp_path / "tether.py").write_text(
        "from tracker.models import Motion\n"
        "class Tether(Motion):\n"
        "    linear = True\n"
        "    def move(self, state, count, dt, control): pass\n"
        "    def covariance(self, dt): return super().covariance(min(dt, 4.0))\n"
    )
    source = grid_config(grid={"cells": [61]}, start={"x": 30, "t": 0}).source
    source["trackers"]["it"]["motion"] = walk(1.0) | {"model": f"{tmp_path}/tether.py:Tether"}
    estimate = Engine(source).step("s", {"t": 25, "cell": []})["it"]
    assert estimate["cov_xx"] == pytest.approx([4.0], rel=2e-3)


def test_a_fix_in_degrees_weighs_cells_by_true_distance_without_python():
    engine = Engine(grid_config({"s": GEODETIC}, grid=DEGREES, motion=walk(300), belief=True))
    fix = {"lat": 60.072, "lon": -179.996}
    (belief,) = engine.step("s", {"t": 0} | fix)["it"]["belief"]
    lon, lat = np.meshgrid(179.9 + 0.01 * np.arange(21), 60 + 0.01 * np.arange(15))
    offsets = Frame(**fix).place(lat.ravel(), lon.ravel()).position
    expected = stats.norm.pdf(offsets, 0, [900, 500]).prod(axis=1) * np.cos(np.radians(lat.ravel()))
    assert belief == pytest.approx(expected / math.fsum(expected), abs=1e-9)
    messages = [("s", {"t": t} | fix) for t in range(1, 1500)]
    called_back(engine, messages[:500])
    assert called_back(engine, messages[500:]) < 0.01
