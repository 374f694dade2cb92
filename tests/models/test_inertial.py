"""Bodies in space, on simulated flights and drives."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from sensors_sim.drone import GRAVITY, IMU
from sensors_sim.scenario import load_scenario
from tests.services import Service
from tests.support import called_back
from tracker import Engine, TrackerError
from tracker.config import load_config
from tracker.estimators.kalman.inertial.factory import new_bodies
from tracker.geometry import body
from tracker.geometry.attitude import axes_of, composed, rotation, turn_between
from tracker.messages import encode
from tracker.offline.replay import steps
from tracker.storage.recordings import open_recording

ANGLES = ("heading", "pitch", "roll")
FIXES = {"type": "position", "noise": {"x": 0.1, "y": 0.1, "z": 0.1}}


def config(motion=(), tracker=(), **sensors):
    motion = {"model": "strapdown"} | dict(motion)
    sensors = {"imu": {"type": "imu"}} | sensors
    trackers = {"drone": {"estimator": "kalman", "motion": motion} | dict(tracker)}
    return load_config({"sensors": {n: s for n, s in sensors.items() if s}, "trackers": trackers})


def row(t, names, values):
    return {"t": t} | {name: [float(v)] for name, v in zip(names, values, strict=True)}


@cache
def flight(seed=0, seconds=40, **settings):
    changes = {"seed": seed, "seconds": seconds, "drone.period": 0.01, "drone.outages": []}
    changes |= {"drone.fix_every": 20} | {f"drone.{k}": v for k, v in settings.items()}
    ticks = [tick for _, tick in load_scenario("flight", changes).ticks()]
    truth = {tick.message["t"]: tick.truth for tick in ticks if tick.truth}
    return [(tick.sensor, tick.message) for tick in ticks], truth


def columns(rows):
    return {
        name: np.array([r[name][0] for r in rows])
        for name in rows[0]
        if isinstance(rows[0][name], list)
    }


def live(settings, messages):
    """The last estimate at each time."""
    engine, found = Engine(settings), {}
    for sensor, message in messages:
        if (estimate := engine.step(sensor, message)["drone"])["id"]:
            found[message["t"]] = estimate
    return columns([*found.values()]) | {"t": np.array([*found])}


def smoothed(settings, messages, times=None):
    read = [settings.sensors[s].read(s, m, settings.limits) for s, m in messages]
    [(_, result)] = settings.targets("drone").smooth(read, times)
    return result.rows


def attitudes(rows):
    return Rotation.from_euler("ZYX", np.transpose([rows[name] for name in ANGLES]))


def errors(found, truth, since=0.0):
    """The root mean squares of the errors of position, and of attitude in degrees."""
    true, late = columns([truth[t] for t in found["t"].tolist()]), found["t"] >= since
    apart = sum((found[axis] - true[axis]) ** 2 for axis in "xyz")
    turned = (attitudes(found) * attitudes(true).inv()).magnitude()
    return math.sqrt(apart[late].mean()), math.degrees(math.sqrt((turned[late] ** 2).mean()))


@given(*[st.floats(-1.8, 1.8)] * 3, st.sampled_from([0.3, math.pi / 2]))
def test_a_rotation_is_scipys_and_turn_between_undoes_it(x, y, z, pitch):
    start = axes_of(1.0, pitch, -2.0)
    assert np.transpose(rotation((x, y, z))) == pytest.approx(
        Rotation.from_rotvec([x, y, z]).as_matrix()
    )
    end = composed(rotation((x, y, z)), start)
    assert turn_between(start, end) == pytest.approx((x, y, z), abs=1e-9)


def test_half_a_turn_has_an_axis():
    found = turn_between(axes_of(0.0, 0.0, 0.0), axes_of(math.pi, 0.0, 0.0))
    assert np.abs(found) == pytest.approx([0, 0, math.pi])


class Probe:
    """One column of a belief, at a state that is nudged as its errors are defined."""

    def __init__(self, settings, pitch):
        self.bank = bank = settings.targets("drone").bank
        self.belief = belief = new_bodies(bank.settings, bank.context, bank.bindings)
        random = np.random.default_rng(1)
        self.state = belief.prior[0] + random.normal(0, 0.02, len(belief.space))
        self.state[:9] = 3, -2, 5, 4, 1, -2, 2.5, pitch, -1.0
        self.held, belief.count = np.zeros(body.HELD), 1
        self.held[body.FORCE : body.AGE] = random.normal(0, [5] * 3 + [1] * 3 + [0.02] * 6)
        self.held[body.READINGS] = 1

    def load(self, error):
        state = self.state + error
        turned = Rotation.from_rotvec(error[6:9]) * Rotation.from_euler("ZYX", self.state[8:5:-1])
        state[8:5:-1] = turned.as_euler("ZYX")
        self.belief.mean[:, 0], self.belief.held[:, 0] = state, self.held

    def slopes(self, function, minus=np.subtract):
        nudges = 1e-5 * np.eye(len(self.state))
        return np.transpose([minus(function(e), function(-e)) / 2e-5 for e in nudges])


@pytest.mark.parametrize("pitch", [0.4, math.pi / 2 - 1e-3])
def test_the_strapdowns_jacobian_agrees_with_differences(pitch):
    learn = {"delay": 0.1, "scale": {"accel_y": 0.1, "gyro_x": 0.1}}
    imu = {"type": "imu", "pose": {"heading": 1.0, "roll": 2.0}, "learn": learn}
    probe = Probe(config(imu=imu, gnss=FIXES), pitch)
    belief, dt = probe.belief, 1e-3

    def moved(error):
        probe.load(error)
        belief.transition.dt[0] = dt
        belief.predict()
        return belief.mean[:, 0].copy()

    def minus(a, b):
        turn = Rotation.from_euler("ZYX", a[8:5:-1]) * Rotation.from_euler("ZYX", b[8:5:-1]).inv()
        return np.r_[a[:6] - b[:6], turn.as_rotvec(), a[9:] - b[9:]]

    slopes = probe.slopes(moved, minus)
    moved(0 * probe.state)
    assert belief.transition.jacobian[..., 0] == pytest.approx(slopes, abs=0.05 * dt)


SEAT = {"x": 0.5, "y": -0.3, "z": 0.2, "heading": 0.7, "pitch": 0.1, "roll": -0.4}
SPEEDS = ("speed", "speed_left", "speed_up")
ARM = {"lever_arm": {"x": 0.5, "y": -0.3, "z": 1.0}}


@pytest.mark.parametrize(
    "sensor",
    [
        FIXES | ARM | {"learn": {"delay": 0.1, "bias": {"x": 1.0}}},
        {"type": "position", "noise": {"x": 1, "y": 1}} | ARM,
        {"type": "range_bearing", "noise": {"range": 1, "bearing": 1, "elevation": 1}} | ARM,
        {"type": "height", "noise": {"z": 1}} | ARM,
        {
            "type": "velocity",
            "pose": SEAT,
            "noise": dict.fromkeys((*SPEEDS, "vx", "vy", "vz", "turn_rate"), 1),
        },
        {"type": "velocity", "pose": SEAT, "noise": {"heading": 1}},
        {"type": "velocity", "pose": SEAT, "noise": dict.fromkeys(ANGLES, 1)},
    ],
    ids=lambda sensor: "-".join(sensor["noise"]),
)
def test_an_aiding_sensors_jacobian_agrees_with_differences(sensor):
    settings = config(aid=sensor, gnss=FIXES, imu={"type": "imu", "pose": {"roll": 1.0}})
    probe, measured = Probe(settings, 0.4), settings.sensors["aid"].measured
    model, belief, out = probe.bank.sensors[0], probe.belief, probe.belief.innovation
    seat = Rotation.from_euler("ZYX", [SEAT[angle] for angle in ANGLES])
    seen = dict(
        zip(
            ANGLES,
            (Rotation.from_euler("ZYX", probe.state[8:5:-1]) * seat).as_euler("ZYX"),
            strict=True,
        )
    )
    message = row(0.0, measured, [seen.get(column, 1.0) for column in measured])
    scan = settings.targets("drone").loader.load(
        settings.sensors["aid"].read("aid", message, settings.limits)
    )
    if model.looks_by_row:
        model.look(scan, 0)

    def expected(error):
        probe.load(error)
        belief.expect(model, scan)
        return out.expected[: len(measured), 0].copy()

    slopes, jacobian = probe.slopes(expected), np.zeros((len(measured), len(probe.state)))
    expected(0 * probe.state)
    for k, state in enumerate(model.mapping):
        jacobian[:, state] += out.jacobian[: len(measured), k, 0] * (state >= 0)
    assert jacobian == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("since", [0, 12], ids=["parked", "already flying"])
def test_it_aligns_itself_and_smoothing_reaches_back_to_the_start(since):
    messages, truth = flight()
    messages = [(sensor, m) for sensor, m in messages if m["t"] >= since]
    position, attitude = errors(live(load_config("flight"), messages), truth, since + 15)
    assert position < 0.5 and attitude < 2.5
    position, attitude = errors(smoothed(load_config("flight"), messages), truth)
    assert position < 0.2 and attitude < 1.5


def test_while_it_is_parked_it_claims_no_heading():
    messages, _ = flight(seconds=120, parked=200)
    found = live(load_config("flight"), messages)
    assert found["var_heading"].min() > 0.5
    assert np.abs([found["roll"][-1], found["pitch"][-1]]).max() < 0.04


@pytest.mark.long
def test_nees_is_in_its_band_for_position_and_attitude():
    scores = {name: [] for name in ("x", "z", *ANGLES)}
    for seed in range(12):
        messages, truth = flight(seed, 30)
        found = live(load_config("flight"), messages)
        true = columns([truth[t] for t in found["t"].tolist()])
        for name, found_scores in scores.items():
            error = (
                np.angle(np.exp(1j * (found[name] - true[name])))
                if name in ANGLES
                else found[name] - true[name]
            )
            found_scores.append(
                np.mean(error**2 / found[f"var_{name}" if name in ANGLES else f"cov_{name * 2}"])
            )
    # Each run counts as only two independent samples: χ² of 24 degrees of freedom, at 99%.
    assert all(0.41 < np.mean(each) < 1.9 for each in scores.values()), {
        n: np.mean(s) for n, s in scores.items()
    }


@pytest.mark.parametrize("seconds", [0.5, 8])
def test_it_rides_out_a_dropout_of_the_imu(seconds):
    messages, truth = flight(seconds=55)
    messages = [(s, m) for s, m in messages if s != "imu" or not 20 < m["t"] < 20 + seconds]
    found = live(load_config("flight"), messages)
    assert errors(found, truth, 15)[0] < 1 and errors(found, truth, 45)[1] < 5
    assert errors(smoothed(load_config("flight"), messages), truth)[0] < 0.3


def test_it_is_right_through_loops_with_an_imu_on_its_side_and_an_antenna_on_a_mast():
    """It tumbles about its y, and so points straight up and down."""
    mount, arm, t = (
        Rotation.from_euler("ZYX", [1.0, 0, -1.5]),
        [0.0, 0.3, 0.8],
        np.arange(3000) / 100,
    )
    turned = Rotation.from_euler("ZY", np.c_[2 + 0 * t, t])
    place = 5 * np.sin(np.outer(t, [0.7, 1.1, 0.5]))
    force = (turned * mount).inv().apply([0, 0, GRAVITY] - place * np.square([0.7, 1.1, 0.5]))
    fixes = np.random.default_rng(0).normal(place + turned.apply(arm), 0.1)
    messages, truth = [], {}
    for k, now in enumerate(t.tolist()):
        messages += [("gnss", row(now, "xyz", fixes[k]))] * (k % 10 == 0)
        messages.append(("imu", row(now, IMU, [*force[k], *mount.inv().apply([0, 1, 0])])))
        truth[now] = row(now, (*"xyz", *ANGLES), [*place[k], *turned[k].as_euler("ZYX")])
    imu = {"type": "imu", "pose": {"heading": 1.0, "roll": -1.5}}
    settings = config(imu=imu, gnss=FIXES | {"lever_arm": {"y": 0.3, "z": 0.8}})
    assert (np.array(errors(live(settings, messages), truth, 15)) < (0.15, 1.0)).all()
    assert (np.array(errors(smoothed(settings, messages), truth)) < (0.08, 1.0)).all()


@pytest.mark.parametrize("late", ["imu", "gnss"])
@pytest.mark.long
def test_a_delay_is_learned(late):
    messages, truth = flight(seconds=60, **{"noise.fix": 0.02})
    messages = [(s, m | {"t": round(m["t"] + 0.06 * (s == late), 9)}) for s, m in messages]
    messages = sorted(
        (pair for pair in messages if pair[1]["t"] < 59), key=lambda pair: pair[1]["t"]
    )
    changes = {f"sensors.{late}.learn.delay": 0.1, "sensors.gnss.noise": {"x": 0.02, "y": 0.02}}
    found = smoothed(load_config("flight", changes), messages)
    assert found[f"{late}_delay"][-1] == pytest.approx(0.06, abs=0.015)
    assert errors(found, truth)[0] < 0.1


def drive(seconds):
    """A car that stands for 5 s, speeds up and weaves. Its IMU is 1 m ahead of its axle."""
    t, random = np.arange(100 * seconds) / 100, np.random.default_rng(0)
    moving = np.maximum(t - 5, 0)
    speed, heading = -10 * np.expm1(-((moving / 4) ** 2)), 2 + 1 - np.cos(0.3 * moving) ** 3
    velocity = speed * np.exp(1j * heading)
    place = (np.cumsum(velocity) - velocity / 2) / 100 + np.exp(1j * heading)
    force = np.gradient(np.gradient(place, t), t) * np.exp(-1j * heading)
    read = np.c_[force.real, force.imag, GRAVITY + 0 * t, 0 * t, 0 * t, np.gradient(heading, t)]
    shake = 0.02 + 0.02 * speed[:, None]
    read += random.normal([0.05, -0.1, 0.05, 0.002, -0.003, 0.001], shake * np.repeat([1, 0.05], 3))
    fixes = random.normal(np.c_[place.real, place.imag, 0 * t], 0.1)
    messages, truth = [], {}
    for k, now in enumerate(t.tolist()):
        messages += [("gnss", row(now, "xyz", fixes[k]))] * (k % 100 == 0)
        messages.append(("imu", row(now, IMU, read[k])))
        truth[now] = row(
            now, (*"xyz", *ANGLES), [place[k].real, place[k].imag, 0, heading[k], 0, 0]
        )
    return messages, truth, speed, np.gradient(heading, t)


@pytest.mark.long
def test_no_side_slip_finds_the_axle_and_bridges_a_gap():
    messages, truth, speed, rate = drive(70)
    messages = [(s, m) for s, m in messages if s == "imu" or m["t"] < 40]
    free, held = (
        live(config(motion, gnss=FIXES), messages) for motion in ({}, {"side_slip": 0.05})
    )
    assert errors(held, truth, 40)[0] < min(0.5 * errors(free, truth, 40)[0], 1.5)
    assert held["axle_x"][-1] == pytest.approx(-1, abs=0.15)
    assert held["speed"][2000:] == pytest.approx(speed[2000:], abs=0.5)
    assert held["turn_rate"][2000:] == pytest.approx(rate[2000:], abs=0.06)


@pytest.mark.long
def test_a_standstill_holds_a_vehicle_whose_fixes_have_ended():
    messages, truth = flight(parked=100, **{"noise.accel": 0.002, "noise.fix": 0.1})
    messages = [(s, m) for s, m in messages if s == "imu" or (s == "gnss" and m["t"] < 3)]
    gnss = {"type": "position", "noise": {"x": 0.1, "y": 0.1}}
    free, held = (live(config(motion, gnss=gnss), messages) for motion in ({}, {"standstill": {}}))
    assert errors(held, truth, 30)[0] < 0.3 and errors(free, truth, 30)[0] > 3


@pytest.mark.long
def test_speeds_and_an_attitude_reckon_a_helix_with_no_imu():
    messages, speeds = [], (1.0, 0.5, -0.2)
    t = np.arange(601) / 10
    turned = Rotation.from_euler("ZYX", np.c_[3 + 0.2 * t, 0.3 + 0 * t, 2.5 + 0 * t])
    for now, angles in zip(t.tolist(), turned.as_euler("ZYX"), strict=True):
        messages += [("ahrs", row(now, ANGLES, angles)), ("dvl", row(now, SPEEDS, speeds))]
    ahrs, dvl = ({"type": "velocity", "noise": dict.fromkeys(n, 0.01)} for n in (ANGLES, SPEEDS))
    start = {"start": {"x": 0, "y": 0}}
    settings = config({"model": "rigid_body"}, start, imu=None, ahrs=ahrs, dvl=dvl)
    end = np.trapezoid(turned.apply(speeds), t, axis=0)
    for found in (live(settings, messages), smoothed(settings, messages)):
        assert [found[axis][-1] for axis in "xyz"] == pytest.approx(end, abs=0.1)


@pytest.mark.long
def test_an_altitude_counts_from_the_origins_and_follows_the_earth_down():
    sensors = {
        "gnss": {"type": "geodetic", "noise": {"x": 1, "y": 1}},
        "baro": {"type": "height", "noise": {"alt": 0.1}},
    }
    tracker = {"estimator": "kalman", "motion": {"model": "rigid_body"}}
    origin = {"lat": 40, "lon": 5, "alt": 100}
    engine = Engine({"origin": origin, "sensors": sensors, "trackers": {"drone": tracker}})
    for t in range(5):
        engine.step("gnss", {"t": t, "lat": [40.1], "lon": [5.0]})
        found = engine.step("baro", {"t": t, "alt": [1600.0]})["drone"]
    assert found["alt"] == pytest.approx([1600], abs=0.1)
    assert found["z"] == pytest.approx([1490.3], abs=0.2)
    assert found["lat"] == pytest.approx([40.1], abs=1e-5)


def test_the_imu_takes_the_compiled_route_and_snapshots_and_late_fixes_change_no_bit():
    messages, _ = flight()
    whole, resumed, late = (Engine(load_config("flight")) for _ in range(3))
    called_back(whole, messages[:200])
    resumed.restore(whole.snapshot())  # it is still seeking its heading
    assert called_back(whole, messages[200:-1]) < 0.06  # the checkpoints
    called_back(resumed, messages[200:-1])
    order = sorted(messages[:-1], key=lambda pair: pair[1]["t"] + 0.055 * (pair[0] == "gnss"))
    called_back(late, order)
    wanted = whole.step(*messages[-1])
    assert resumed.step(*messages[-1]) == wanted == late.step(*messages[-1])


@pytest.mark.long
def test_a_served_log_replays_bit_for_bit_though_fixes_come_late(tmp_path):
    messages = sorted(
        flight()[0][:2000], key=lambda pair: pair[1]["t"] + 0.055 * (pair[0] == "gnss")
    )
    aids = "--set=sensors.imu.learn.delay=0.05", "--set=trackers.drone.motion.standstill={}"
    with Service("flight", "--log", tmp_path, *aids) as service, service.lockstep() as client:
        published = [client.step(*message) for message in messages]
    recording = open_recording(tmp_path)
    assert published[-1]["drone"]["var_heading"][0] < 0.1
    assert [*map(encode, steps(recording, Engine(recording.config)))] == [*map(encode, published)]


def test_smoothing_gives_the_same_bits_whatever_the_length_of_a_block(monkeypatch):
    messages, times = flight()[0][:1500], np.arange(-1, 14, 0.013)
    whole = smoothed(load_config("flight"), messages, times)
    monkeypatch.setattr("tracker.estimators.kalman.smoothing.rts.BLOCK_BYTES", 30_000)
    cut = smoothed(load_config("flight"), messages, times)
    assert whole["t"].tolist() == times.tolist()
    assert all(whole[name].tobytes() == cut[name].tobytes() for name in whole)


def test_named_bodies_are_apart():
    messages, _ = flight()
    alone, both = Engine(load_config("flight")), Engine(load_config("flight"))
    for (sensor, first), (_, second) in zip(messages[:1500], flight(1, 30)[0], strict=False):
        wanted = alone.step(sensor, first)["drone"]
        cells = {k: [*second[k], *v] for k, v in first.items() if isinstance(v, list)}
        found = both.step(sensor, first | cells | {"target": ["other", "one"]})["drone"]
    assert [found[name][1] for name in ("x", *ANGLES)] == pytest.approx(
        [wanted[name][0] for name in ("x", *ANGLES)]
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sensors.imu": None}, "needs exactly one sensor of the type 'imu'"),
        ({"sensors.wheels.type": "odometry"}, "give wheels the type 'velocity'"),
        ({"sensors.imu.pose.x": 1.0}, "lever arms from there"),
        ({"sensors.imu.learn.bias.gyro_x": 1.0}, "always learns"),
        ({"trackers.drone.motion": {"model": "constant_velocity"}}, "the motion 'strapdown'"),
        ({"trackers.drone.motion": {"model": "rigid_body"}}, "use the motion 'strapdown'"),
        ({"sensors.barometer.noise.alt": 1.0}, "either noise.z or noise.alt"),
    ],
)
def test_what_does_not_fit_is_named(changes, words):
    with pytest.raises(TrackerError, match=words):
        Engine(load_config("flight", changes))
