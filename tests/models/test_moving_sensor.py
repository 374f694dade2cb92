"""A simulated Doppler radar drives past a post, and tells its pose in various ways."""

import math
from collections import OrderedDict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import called_back
from tracker import Engine
from tracker.config import build_config
from tracker.engine.runs import split_runs
from tracker.engine.stream import SensorStream, follow
from tracker.messages import POSE

ORIGIN, POST = np.array([5e5, 4e6]), np.array([120.0, 25.0])
MOTION = {"model": "constant_velocity", "initial": {"velocity": 10}}


def config(estimator="kalman", **radar):
    noise = {"range": 0.2, "bearing": 0.01, "range_rate": 0.1}
    sensor = {"type": "range_bearing", "noise": noise, "field_of_view": {"range": [0, 200]}}
    tracker = {"estimator": estimator, "motion": MOTION}
    return build_config({"sensors": {"radar": sensor | radar}, "trackers": {"all": tracker}})


def path(t, speed, turn):
    """Position, velocity and heading on an arc."""
    heading = turn * t
    direction = np.array([math.cos(heading), math.sin(heading)])
    place = np.array([direction[1], 1 - direction[0]]) / turn if turn else t * direction
    return speed * place, speed * direction, heading


def sweeps(rate, pose_rate, speed=12.0, turn=0.0, jitter=0.0, blank=False, told=False, seconds=5):
    random, last, pose = np.random.default_rng(0), -1, {}
    for k in range(round(seconds * rate)):
        t, fix = k / rate, int(k / rate * pose_rate + 1e-9)
        if fix > last:
            place, velocity, heading = path(fix / pose_rate, speed, turn)
            values = *(ORIGIN + place + random.normal(0, jitter, 2)), heading, *velocity
            pose = dict(zip(POSE[: 5 if told else 3], map(float, values), strict=False))
        place, velocity, heading = path(t, speed, turn)
        (dx, dy), distance = POST - place, math.dist(POST, place)
        true = distance, math.atan2(dy, dx) - heading, -velocity @ (dx, dy) / distance
        read = random.normal(true, [0.2, 0.01, 0.1]).tolist()
        columns = dict(zip(("range", "bearing", "range_rate"), read, strict=True))
        yield {"t": t, **columns, **({} if blank and fix == last else pose)}
        last = fix


def run(settings, messages):
    engine = Engine(settings)
    return [engine.step("radar", message)["all"] for message in messages]


def read(messages, **radar):
    """The measurements that a tracker would get."""
    settings = config(**radar)
    stream = SensorStream("radar", settings.sensors["radar"], settings.limits)
    for message in messages:
        measurement = stream.read(message)
        follow(stream)
        yield measurement


def error(estimate):
    return math.dist((estimate["x"][-1], estimate["y"][-1]), ORIGIN + POST)


@pytest.mark.parametrize(("rate", "pose_rate"), [(20, 20), (25, 7), (20, 9.9), (60, 5), (10, 1)])
@pytest.mark.parametrize(
    "more", [{}, {"blank": True}, {"turn": 0.1}, {"jitter": 0.05}, {"speed": 1}]
)
def test_a_post_keeps_one_id_and_its_place(rate, pose_rate, more):
    estimates = run(config(), sweeps(rate, pose_rate, **more))
    assert {number for estimate in estimates for number in estimate["id"]} == {1}
    assert error(estimates[-1]) < 1.2


def test_the_smoother_sees_one_still_post():
    inputs = (("radar", message) for message in sweeps(30, 6))
    (measurements,) = split_runs(config(), "all", inputs, live=False)
    ((_, smoothed),) = config().targets("all").smooth(measurements)
    assert set(smoothed.rows["id"]) == {1} and error(smoothed.rows) < 0.5
    assert np.hypot(smoothed.rows["vx"], smoothed.rows["vy"]).max() < 1


def test_particles_allow_for_the_uncertain_velocity():
    engine = Engine(config("particle"))
    last = [engine.step("radar", message) for message in sweeps(20, 20, jitter=0.1)][-1]["all"]
    assert error(last) < 0.6
    assert engine.status()["trackers"]["all"]["innovations"]["radar"]["range_rate"]["nis"] < 2


@pytest.mark.parametrize(
    "more", [{}, {"turn": 0.4}, {"jitter": 0.02}, {"jitter": 0.5, "turn": 0.2}]
)
@pytest.mark.parametrize("pose_rate", [20, 7])
def test_the_variance_covers_the_error_of_the_compensated_range_rate(more, pose_rate):
    measurements = [*read(sweeps(20, pose_rate, seconds=8, **more))][10:]
    squares = [m.values[2, 0] ** 2 / (0.1**2 + m.added[2]) for m in measurements]
    assert 0.1 < np.mean(squares) < 1.5


def test_a_velocity_in_the_message_serves_from_the_first():
    measurements = [*read(sweeps(20, 2, told=True, seconds=1))]
    assert not any(m.absent for m in measurements)
    assert [m.values[2, 0] for m in measurements] == pytest.approx([0] * 20, abs=0.35)
    assert [m.pose[0] - ORIGIN[0] for m in measurements] == pytest.approx(0.6 * np.arange(20))


def test_a_range_rate_that_is_already_compensated_is_left_alone():
    messages = [*sweeps(20, 10, seconds=1)]
    rates = [m.values[2, 0] for m in read(messages, compensated=True)]
    assert rates == [message["range_rate"] for message in messages]


def test_a_sensor_that_stops_or_tells_its_pose_once_stands_exactly_there():
    driving = [*sweeps(20, 20, seconds=1)]
    parked = [driving[-1] | {"t": 1 + k / 20} for k in range(10)]
    once = [driving[-1] | {"t": 0.0}, {"t": 30.0, "range": 5.0, "bearing": 0.0, "range_rate": 2.0}]
    for messages in (driving + parked, once):
        *_, last = read(messages)
        assert last.pose == tuple(driving[-1][key] for key in POSE[:3]) and last.variance is None
        assert (last.values[2, 0], last.absent) == (messages[-1]["range_rate"], ())


def test_a_heading_that_comes_seldom_is_carried_on_through_a_half_turn():
    headings = {k: {"pose_heading": math.remainder(3 + k / 100, math.tau)} for k in range(0, 40, 5)}
    messages = [
        {"t": k / 10, "range": 5.0, "bearing": 0.0} | headings.get(k, {}) for k in range(40)
    ]
    found = np.unwrap([m.pose[2] for m in read(messages)])
    assert found[5:] == pytest.approx(3 + np.arange(5, 40) / 100)


@pytest.mark.parametrize("blank", [False, True])
def test_plain_and_tidied_messages_and_a_restored_engine_agree_bit_for_bit_with_late_messages(
    blank,
):
    messages = [*sweeps(20, 7, turn=0.1, jitter=0.02, blank=blank, seconds=3)]
    for k in range(3, 55, 7):
        messages[k], messages[k + 2] = messages[k + 2], messages[k]
    usual, tidied, restored = (Engine(config()) for _ in range(3))
    for message in messages:
        restored.restore(usual.snapshot())
        estimates = usual.step("radar", message)
        assert (
            estimates
            == tidied.step("radar", OrderedDict(message))
            == restored.step("radar", message)
        )
    assert usual.status() == tidied.status() == restored.status()
    assert estimates["all"]["id"] == [1] and error(estimates["all"]) < 1


def test_a_moving_sensors_messages_seldom_need_python():
    messages = [("radar", message) for message in sweeps(40, 7, blank=True, seconds=10)]
    assert called_back(Engine(config()), messages) < 0.1


steps = st.sampled_from([0.0, 1e-300, 1e-9, 0.05, 0.05, 1.0, 1e4, 1e9, -0.3])
poses = st.dictionaries(st.sampled_from(POSE), st.sampled_from([0.0, 1e-200, 1.0, 1.5, -9e3, None]))


@given(st.lists(st.tuples(steps, poses), min_size=12, max_size=50))
def test_any_run_of_poses_gives_finite_measurements(moves):
    times = np.cumsum([step for step, _ in moves]).tolist()
    reading = {"range": [0.0, 5.0], "bearing": [0.0, 1.0], "range_rate": [1.0, -1.0]}
    for m in read(reading | pose | {"t": t} for t, (_, pose) in zip(times, moves, strict=True)):
        assert np.isfinite([*m.pose, *m.values.flat, *m.added]).all() and (m.added >= 0).all()
