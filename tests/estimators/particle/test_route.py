"""The filter as routines: what calls Python, what commutes, and what users' models are given."""

import os
import subprocess
import sys

import numpy as np
import pytest

from sensors_sim import simulate
from tests.estimators.particle.test_recovery import config_of
from tests.estimators.particle.test_tracking import follow
from tests.support import ROOT
from tracker.config import load_config
from tracker.jit.routines import CALLBACKS

CLOCKED = b"""
from tracker import Motion, Observer

class Clocked(Motion):
    states = ("x", "y", "clock")

    def move(self, state, count, dt, control):
        assert state.dtype == float
        state[2, :count] += 1000 * dt

class Sum(Observer):
    required, reads = ("sum",), ("x", "y", "clock")

    def observe(self, state, count, where, pose, expected):
        expected[0] = state[where[0]] + state[where[2]]
"""


def measurements(config, name, seconds):
    messages = simulate(name, {"seconds": seconds}).messages
    return [config.sensors[sensor].read(sensor, m, config.limits) for sensor, m in messages]


def new_filter(config):
    targets = config.targets(next(iter(config.trackers)))
    return targets.filter(False).estimators[0], targets.loader


@pytest.mark.parametrize("name", ["robot", "beetle", "building", "bees"])
def test_only_a_start_a_new_rival_or_a_doubted_scan_calls_python(name):
    particles, loader = new_filter(config := load_config(name))
    calling, run = 0, measurements(config, name, 60)
    for measurement in run:
        scan, before = loader.load(measurement), CALLBACKS[0]
        particles.step(scan)
        particles.estimate()
        calling += CALLBACKS[0] > before
    doubted_scans = particles.outliers * (name == "building")  # their beams are traced in NumPy
    assert calling <= 3 + doubted_scans < len(run) / 10


@pytest.mark.parametrize("method", ["bootstrap", "auxiliary"])
@pytest.mark.parametrize("name", ["robot", "building"])
def test_odometry_and_a_reading_leave_the_same_bits_in_either_order(name, method):
    config, found = load_config(name, {"trackers.robot.method": method}), []
    for odometry_first in (True, False):
        run = measurements(config, name, 35)  # through a kidnapping
        run.sort(key=lambda m: (m.t, (m.sensor == "wheels") != odometry_first))
        (particles, loader), estimates = new_filter(config), {}
        for measurement in run:
            particles.step(loader.load(measurement))
            if odometry_first or measurement.sensor == "wheels":  # an estimate changes nothing
                estimates[measurement.t] = particles.estimate() | {"detection": None}
        found.append((estimates, particles.snapshot() | {"report": None}))
        assert particles.commutes and particles.counters()["recoveries"] == 1
    np.testing.assert_equal(*found)


def test_the_auxiliary_filter_moves_on_with_odometry_and_resumes_with_a_stride_owing():
    sensors = {"wheels": {"type": "odometry"}}
    motion = {"model": "unicycle", "noise": {"position": 0.1}}
    motion["initial"] = {"position": 0.01, "heading": 1e-6}
    config = config_of(sensors, motion, method="auxiliary", start={"x": 0, "y": 0, "heading": 0})
    messages = [("wheels", {"t": t, "speed": 2.0, "turn_rate": 0.0}) for t in range(5)]
    estimates = follow(config, messages)[0]
    assert [row["x"][0] for row in estimates] == pytest.approx([0, 2, 4, 6, 8], abs=0.01)
    assert [row["cov_yy"][0] for row in estimates[1:]] == pytest.approx(np.arange(1, 5) / 100, 0.15)
    (first, loader), (second, _) = new_filter(config), new_filter(config)
    for sensor, message in messages:
        second.restore(first.snapshot())
        scan = loader.load(config.sensors[sensor].read(sensor, message, config.limits))
        first.step(scan), second.step(scan)
        assert first.estimate() == second.estimate()


def test_users_models_see_the_world_and_their_large_states_lose_nothing():
    sensors = {"sum": {"type": "clocked.py:Sum", "noise": {"sum": 0.01}}}
    motion = {"model": "clocked.py:Clocked", "initial": {"position": 1e-3, "clock": 0.1}}
    start = {"x": 4e6, "y": 0.0, "clock": 1e8}
    config = config_of(sensors, motion, {"clocked.py": CLOCKED}, start=start)
    messages = [("sum", {"t": t, "sum": 4e6 + 1e8 + 1000 * t + 0.05}) for t in range(20)]
    estimates, status = follow(config, messages)
    assert estimates[-1]["clock"][0] == pytest.approx(1e8 + 19_000.05, abs=0.003)
    assert status["counters"]["outliers"] == 0


SCRIPT = """
from sensors_sim import simulate
from tracker import Engine, load_config
start = {"trackers.robot.start": {"x": 3.0, "y": 4.0, "heading": 0.0}}
few = {"trackers.robot.adapt.most": 128, "sensors.laser.beams": 8}
for name, tracker, more in [("robot", "robot", {}), ("beetle", "beetle", {}),
                            ("building", "robot", start | few)]:
    engine = Engine(load_config(name, {f"trackers.{tracker}.particles": 64} | more))
    for message in simulate(name, {"seconds": 2}).messages[:4]:
        estimate = engine.step(*message)[tracker]
    print(estimate["x"][0], estimate["y"][0], estimate["cov_xx"][0])
"""


def test_the_same_routines_run_as_python():
    found = []
    for disabled in "01":
        environment = os.environ | {"NUMBA_DISABLE_JIT": disabled}
        command = [sys.executable, "-c", SCRIPT]
        output = subprocess.check_output(command, env=environment, cwd=ROOT, text=True)
        found.append(np.loadtxt(output.splitlines()))
    np.testing.assert_allclose(*found, atol=0.3)
