"""The filter keeps its belief's shape, and gets over a wrong start, live and smoothed."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.estimators.particle.test_tracking import follow, rms, smoothed
from tracker import Engine
from tracker.config import build_config

OWN = b"""
from tracker import Motion, Observer

class Hover(Motion):
    states = ("x", "y", "z")

    def move(self, state, count, dt, control):
        pass

class Lidar(Observer):
    required = reads = ("x", "y", "z")
    locates = True

    def observe(self, state, count, where, pose, expected):
        expected[:, :count] = state[where, :count]

    def locate(self, measurement, place):
        for k, (x, y) in enumerate(measurement.values[:2].T):
            place[k] = x, y, self.noise["x"] ** 2, 0, self.noise["y"] ** 2

class Range(Observer):
    required = ("range",)

    def observe(self, state, count, where, pose, expected):
        expected[0] = ((state[0] - pose[0]) ** 2 + (state[1] - pose[1]) ** 2) ** 0.5
"""


def config_of(sensors, motion, files=None, **tracker):
    tracker |= {"estimator": "particle", "motion": motion, "max_gap": 1e6}
    source = {"sensors": sensors, "trackers": {"it": tracker}}
    return build_config(source, files={"own.py": OWN} | (files or {}))


def gps(noise):
    return {"gps": {"type": "position", "noise": {"x": noise, "y": noise}}}


def fixes(times, places, noise):
    """Messages for places that are complex numbers."""
    seen = places + np.random.default_rng(0).normal(0, noise, (len(places), 2)) @ [1, 1j]
    pairs = zip(times.tolist(), seen.tolist(), strict=True)
    return [("gps", {"t": t, "x": place.real, "y": place.imag}) for t, place in pairs]


def both(config, messages):
    """The live and the smoothed columns, with a row for each time."""
    rows = {row["t"]: row for row in follow(config, messages)[0] if row["x"]}.values()
    names = [name for name in ("x", "y", "z", "cov_xx", "cov_yy") if name in next(iter(rows))]
    live = {name: np.array([row[name][0] for row in rows]) for name in names}
    return live, smoothed(config, messages)[None].rows


def errors(rows, places):
    return np.abs(rows["x"] + 1j * rows["y"] - places)


def spread(rows):
    return np.sqrt(rows["cov_xx"] + rows["cov_yy"])


def decades(low, high):
    return st.integers(10 * low, 10 * high).map(lambda tenths: 10 ** (tenths / 10))


@settings(max_examples=25)
@given(
    speed=decades(-2, 3),
    heading=st.floats(-3.14, 3.14),
    dt=decades(-2, 1),
    noise=decades(-2, 1),
    offset=decades(0, 6),
    unit=decades(-3, 2),
)
def test_any_target_is_followed(speed, heading, dt, noise, offset, unit):
    times, noise = dt * np.arange(80), unit * noise
    places = unit * (offset * (1 - 1j) + speed * cmath.exp(1j * heading) * times)
    config = config_of(gps(noise), {"model": "constant_velocity"})
    live, hindsight = both(config, fixes(times, places, noise))
    assert rms(errors(live, places)[-20:]) < 2.5 * noise
    assert rms(errors(hindsight, places)[20:]) < 2.5 * noise


@settings(max_examples=15)
@given(decades(-1, 2), st.floats(-3.14, 3.14), decades(-1, 0), decades(-2, 0), st.integers(0, 7))
def test_a_vehicle_is_followed_from_any_heading_and_after_bad_fixes(speed, heading, dt, noise, bad):
    times = dt * np.arange(70)
    places = speed * cmath.exp(1j * heading) * times
    reported = places + (500 + 300j) * ((times >= times[20]) & (times < times[20 + bad]))
    messages = [
        message
        for fix in fixes(times, reported, noise)
        for message in (fix, ("wheels", {"t": fix[1]["t"], "speed": speed, "turn_rate": 0.0}))
    ]
    config = config_of(gps(noise) | {"wheels": {"type": "odometry"}}, {"model": "unicycle"})
    for rows in both(config, messages):
        assert rms(errors(rows, places)[-25:]) < 2 * noise


def test_the_smoother_goes_back_for_the_readings_of_a_fast_start():
    times = np.arange(30.0)
    config, places = config_of(gps(5), {"model": "constant_velocity"}), 250 * times + 0j
    live, hindsight = both(config, fixes(times, places, 5))
    assert errors(live, places)[3] > 500
    assert errors(hindsight, places).max() < 12


def test_the_smoother_uses_the_readings_from_before_a_rival_knew_its_velocity():
    times = 20 * np.arange(15.0)
    config, places = config_of(gps(0.1), {"model": "constant_velocity"}), 200j * times
    assert errors(both(config, fixes(times, places, 0.1))[1], places).max() < 0.5


def test_readings_far_sharper_than_the_motion_leave_their_own_spread():
    times = 40 * np.arange(30.0)
    config = config_of(gps(0.02), {"model": "constant_acceleration"})
    estimates, status = follow(config, fixes(times, 2 * times + 0j, 0.02))
    assert status["counters"] == {"outliers": 0, "recoveries": 0}
    assert [math.sqrt(row["cov_xx"][0]) for row in estimates] == pytest.approx([0.02] * 30, rel=0.3)


@pytest.mark.parametrize("model", ["random_walk", "constant_velocity"])
def test_the_smoother_drops_a_bad_first_fix(model):
    times, places = np.arange(30.0), np.full(30, 5e5 + 5e6j)
    config = config_of(gps(3), {"model": model, "noise": {"position": 0.1}})
    live, hindsight = both(config, fixes(times, places * (times > 0), 3))
    assert errors(live, places)[10:].max() < 8
    assert errors(hindsight, places).max() < 8


def test_wild_readings_that_disagree_with_each_other_take_nothing_over():
    times, places = np.arange(30.0), np.zeros(30, complex)
    places[10:17] = 900 * np.exp(2.4j * np.arange(7))
    config = config_of(gps(1), {"model": "constant_velocity", "noise": {"velocity": 0.01}})
    estimates, status = follow(config, fixes(times, places, 1))
    assert status["counters"] == {"outliers": 7, "recoveries": 0}
    assert max(abs(row["x"][0]) for row in estimates) < 5


def test_a_snapshot_and_a_late_message_change_nothing_while_there_is_a_rival():
    times = np.arange(12) / 10
    config = config_of(gps(1), {"model": "constant_velocity"})
    messages = fixes(times, 900 * times + 0j, 1)
    expected, _ = follow(config, messages)
    engine = Engine(config)
    for k in (0, 1, 3, 2, *range(4, 12)):
        snapshot, engine = engine.snapshot(), Engine(config)
        engine.restore(snapshot)
        found = engine.step(*messages[k])["it"]
    assert found == expected[-1]


@pytest.mark.parametrize(
    ("scale", "rate", "sigma"), [(1, 10, 0.1), (1000, 1, 0.1), (0.01, 50, 0.1), (1, 2, 0.01)]
)
def test_a_parked_robot_that_sees_one_landmark_may_be_anywhere_on_a_ring(scale, rate, sigma):
    noise = {"range": sigma * scale, "bearing": 0.3 * sigma}
    camera = {"type": "landmarks", "map": "m.csv", "noise": noise}
    motion = {"model": "unicycle", "noise": {"position": 0.02 * scale, "heading": 0.02}}
    config = config_of({"camera": camera}, motion, {"m.csv": b"landmark,x,y\na,0,0\n"})
    readings = np.random.default_rng(0).normal((4 * scale, 1), list(noise.values()), (200, 2))
    messages = [
        ("camera", {"t": k / rate, "landmark": "a", "range": reach, "bearing": bearing})
        for k, (reach, bearing) in enumerate(readings)
    ]
    for rows in both(config, messages):
        assert spread(rows).min() > 3.2 * scale
        # A ring that is thin enough to show gaps is reported by its strongest arc.
        assert np.median(spread(rows)) < (4.4 if sigma > 0.05 else 5.7) * scale


@pytest.mark.parametrize(("anchors", "least"), [([0], 8.5), ([-6, 6], 7)], ids=["ring", "mirror"])
def test_ranges_alone_leave_a_ring_or_two_peaks(anchors, least):
    ranger = {"type": "own.py:Range", "noise": {"range": 0.1}}
    sensors = {f"at{x}": ranger | {"pose": {"x": x, "y": 0}} for x in anchors}
    config = config_of(sensors, {"model": "random_walk", "noise": {"position": 0.05}})
    random = np.random.default_rng(0)
    messages = [
        (f"at{x}", {"t": k / 2, "range": random.normal(math.hypot(x, 10), 0.1)})
        for k in range(100)
        for x in anchors
    ]
    for rows in both(config, messages):
        assert spread(rows).min() > least


def test_a_detection_starts_every_state_that_it_measures():
    lidar = {"type": "own.py:Lidar", "noise": {"x": 0.1, "y": 0.1, "z": 0.2}}
    config = config_of({"lidar": lidar}, {"model": "own.py:Hover", "noise": {"position": 0.01}})
    messages = [("lidar", {"t": k / 10, "x": 1.0, "y": 2.0, "z": 100.0}) for k in range(4)]
    estimates, status = follow(config, messages)
    assert estimates[0]["z"] == pytest.approx([100], abs=0.02)
    assert estimates[0]["cov_zz"] == pytest.approx([0.04], rel=0.15)
    assert status["counters"]["outliers"] == 0
    rows = smoothed(config, messages)[None].rows
    assert rows["z"] == pytest.approx(100, abs=0.05)
    assert rows["cov_zz"] == pytest.approx(0.01, rel=0.4)


@pytest.mark.parametrize("start", [{"x": 50.0}, {"y": -900.0}, {"vx": 40.0}])
def test_a_partial_start_sets_only_the_states_that_it_names(start):
    motion, fix = {"model": "constant_velocity"}, {"t": 0, "x": 50, "y": -900}
    (first,), _ = follow(config_of(gps(3), motion, start=start), [("gps", fix)])
    for name, value in ({"x": 50, "y": -900, "vx": 0} | start).items():
        assert first[name] == pytest.approx([value], abs=0.4)
    for axis in "xy":
        assert first[f"cov_{axis * 2}"] == pytest.approx([0.9 if axis in start else 9], rel=0.25)
