"""Recovery earns its place, in every filter. All readings are simulated here."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from tests.estimators.kalman.test_recovery import fixes, powers, smoothed
from tracker import Engine, load_config
from tracker.config import build_config
from tracker.estimators.rival import Fate, Hindsight
from tracker.health.trouble import troubles


def config_of(sensors, estimator="kalman", **tracker):
    tracker |= {"estimator": estimator, "max_gap": 1e6}
    tracker |= {"association": "none"} if estimator == "kalman" else {}
    return load_config({"sensors": sensors, "trackers": {"all": tracker}})


def gps(noise):
    return {"gps": {"type": "position", "noise": {"x": noise, "y": noise}}}


def follow(config, messages):
    """The columns of the last estimate at each time, and any trouble."""
    engine = Engine(config, live=False)
    rows = {m["t"]: engine.step(sensor, m)["all"] for sensor, m in messages}.values()
    columns = {name: np.array([row[name][0] for row in rows]) for name in ("x", "y", "cov_xx")}
    return columns, troubles(config, "all", engine.status())


def errors(rows, path):
    return np.abs(rows["x"] + 1j * rows["y"] - path)


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def blurred(random, places, noise):
    return random.normal(np.column_stack([places.real, places.imag]), noise)


@pytest.mark.parametrize(
    ("takeovers", "fates"),
    [
        ([(1, 90, 0)], "UNFOUNDED"),
        ([(50, 0, 90), (9, 90, 5)], "HELD EXCURSION"),
        ([(50, 0, 90), (40, 90, 5)], "HELD HELD"),
        ([(50, 0, 90), (9, 90, 200)], "HELD HELD"),
        ([(50, 0, 2), (9, 20, 18)], "HELD HELD"),
        ([(50, 0, 90), (9, 90, 5), (9, 6, 90), (9, 90, 8)], "HELD EXCURSION HELD EXCURSION"),
    ],
    ids=["bad start", "there and back", "long stay", "carried twice", "drove on", "twice"],
)
def test_hindsight_undoes_only_a_brief_trip_there_and_back(takeovers, fates):
    hindsight = Hindsight(patience=5)
    found = [hindsight.judge(support, [left], [entered]) for support, left, entered in takeovers]
    assert found == [Fate[name] for name in fates.split()]


WALKS = {
    "kalman": {"motion": {"model": "constant_velocity", "noise": {"velocity": 0.1}}},
    "particle": {"motion": {"model": "constant_velocity", "noise": {"velocity": 0.1}}},
    "grid": {
        "motion": {"model": "random_walk", "noise": {"position": 1.0}},
        "grid": {"origin": [-20, -10], "cells": [320, 20]},
    },
}


@pytest.mark.parametrize("run", [8, 25])
@pytest.mark.parametrize("estimator", WALKS)
def test_a_smoother_leaves_out_a_run_of_fixes_from_a_mast(estimator, run):
    t = np.arange(200.0)
    path, at_mast = 0.2 * t + 0j, (t % 100 >= 60) & (t % 100 < 60 + run)
    seen = blurred(np.random.default_rng(0), path, 1.0)
    seen[at_mast] = 280, 5
    config = config_of(gps(1.0), estimator, **WALKS[estimator])
    messages = [("gps", fixes(*fix)) for fix in zip(t, seen, strict=True)]
    assert errors(follow(config, messages)[0], path).max() > 200
    assert errors(smoothed(config, messages), path).max() < 6


@pytest.mark.parametrize("fault", ["no sign", "stuck at zero"])
@pytest.mark.parametrize(("period", "noise", "speed"), [(10, 0.3, 1), (2, 0.02, 1), (10, 2, 8)])
def test_fixes_outvote_odometry_that_is_wrong(fault, period, noise, speed):
    t, random = np.arange(1600) / 10, np.random.default_rng(0)
    true = speed * np.clip(4 * np.cos(2 * np.pi * t / 40) + 1, -1, 1)
    true = true if fault == "no sign" else np.full_like(t, speed)
    told = np.abs(true) if fault == "no sign" else true * (t % 40 < 30)
    turning = 0.1 * np.sin(t / 5)
    path = np.r_[0, np.cumsum(true * np.exp(1j * np.cumsum(turning) / 10))[:-1] / 10]
    seen, messages = blurred(random, path, noise), []
    for k, now in enumerate(t.tolist()):
        messages += [("gps", fixes(now, seen[k]))] * (k % period == 0)
        messages.append(("wheels", {"t": now, "speed": told[k], "turn_rate": turning[k]}))
    config = config_of(gps(noise) | {"wheels": {"type": "odometry"}}, motion={"model": "unicycle"})
    live, found = follow(config, messages)
    assert rms(errors(live, path)) < 1.5 * noise + 0.06 * period * speed
    assert rms(errors(smoothed(config, messages), path)) < 1.5 * noise
    assert fault != "no sign" or "sign, units and scale of sensors.wheels" in found[0].text


@settings(max_examples=30)
@given(
    seed=st.integers(0, 2**32),
    scale=powers(0, 4),
    period=powers(-1.5, 0.5),
    cameras=st.integers(2, 5),
    dimensions=st.sampled_from([2, 3]),
)
def test_bearings_alone_find_a_target_with_no_start(seed, scale, period, cameras, dimensions):
    random, messages, path = np.random.default_rng(seed), [], []
    stands = scale * np.exp(1j * (np.arange(cameras) + random.uniform(-0.2, 0.2, cameras)))
    columns = ["bearing", "elevation"][: dimensions - 1]
    sensor = {"type": "bearing", "noise": dict.fromkeys(columns, 0.002)}
    sensors = {f"c{k}": sensor | {"pose": {"x": s.real, "y": s.imag}} for k, s in enumerate(stands)}
    first = scale * (-0.7j + complex(*random.uniform(-0.4, 0.4, 2)))
    for k in range(150):
        path.append(first + scale * k / 2000)
        apart = path[-1] - stands[k % cameras]
        angles = random.normal([np.angle(apart), math.atan2(0.3 * scale, abs(apart))], 0.002)
        message = {"t": k * period, **dict(zip(columns, angles.tolist(), strict=False))}
        messages.append((f"c{k % cameras}", message))
    noise = {"velocity": 1e-4 * scale / period**1.5}
    motion = {"model": "constant_velocity", "dimensions": dimensions, "noise": noise}
    config = config_of(sensors, motion=motion)
    assert rms(errors(follow(config, messages)[0], path)[-50:]) < 0.03 * scale
    assert rms(errors(smoothed(config, messages), path)[-100:]) < 0.03 * scale


@pytest.mark.parametrize("too_low", [8, 20])
def test_a_speed_whose_noise_is_set_too_low_is_named_and_spoils_no_position(too_low):
    random, messages, t = np.random.default_rng(0), [], np.arange(6000) / 10
    path = 0.5 * t + 0j
    for k, now in enumerate(t.tolist()):
        messages += [("gps", fixes(now, random.normal([now / 2, 0], 0.7)))] * (
            k in range(0, 900, 9)
        )
        messages.append(("gyro", {"t": now, "heading": random.normal(0, 0.03)}))
        if k % 5 == 0:
            messages.append(("dvl", {"t": now, "speed": random.normal(0.5, 0.03 * too_low)}))
    sensors = {
        "dvl": {"type": "velocity", "noise": {"speed": 0.03}},
        "gyro": {"type": "velocity", "noise": {"heading": 0.03}},
    }
    noise = {"position": 0.4, "speed": 0.05, "turn_rate": 0.05}
    config = config_of(gps(0.7) | sensors, motion={"model": "vehicle", "noise": noise})
    live, (trouble,) = follow(config, messages)
    assert rms(errors(live, path)) < 15 and live["cov_xx"].max() < 30**2
    assert "raise sensors.dvl.noise" in trouble.text


def test_a_slow_sensor_that_is_rejected_is_named_beside_a_fast_one_that_fits():
    random, messages = np.random.default_rng(0), []
    for k in range(2000):
        messages.append(("flow", {"t": k / 20, "vx": random.normal(0, 0.1), "vy": 0.0}))
        messages += [("gps", fixes(k / 20, random.normal(0, 1e4, 2)))] * (k % 20 == 0)
    sensors = gps(0.1) | {"flow": {"type": "velocity", "noise": {"vx": 0.1, "vy": 0.1}}}
    config = config_of(sensors, motion={"model": "constant_velocity"}, start={"x": 0.0, "y": 0.0})
    (trouble,) = follow(config, messages)[1]
    assert "readings of gps are rejected" in trouble.text


@pytest.mark.parametrize("hidden", [0.55, 0.7, 0.8])
@pytest.mark.parametrize("together", [False, True], ids=["scattered", "in one arc"])
def test_people_round_a_robot_do_not_move_it(tmp_path, hidden, together):
    floor = np.full((82, 122), 254, np.uint8)
    floor[[0, -1]] = floor[:, [0, -1]] = floor[8:14, 105:111] = floor[:15, 95] = 0
    Image.fromarray(floor).save(tmp_path / "map.pgm")
    (tmp_path / "map.yaml").write_text("image: map.pgm\nresolution: 0.1\norigin: [-0.1, -0.1, 0]\n")
    random, messages, t = np.random.default_rng(0), [], np.arange(40) / 5
    path, bearings = 3 + 0.3 * t + 3j, np.linspace(-np.pi, np.pi, 60, endpoint=False)
    walls = np.argwhere(floor[::-1] == 0) @ [0.1j, 0.1] - 0.05 - 0.05j
    for now, place in zip(t.tolist(), path, strict=True):
        along = (walls - place) * np.exp(-1j * bearings[:, None])
        ranges = np.where((np.abs(along.imag) < 0.06) & (along.real > 0), along.real, 99).min(1)
        order = np.arange(60) if together else random.permutation(60)
        ranges[(order < 60 * hidden) & (now > 2)] = 0.55
        scan = {"t": now, "range": random.normal(ranges, 0.04), "bearing": bearings}
        messages += [("laser", scan), ("wheels", {"t": now, "speed": 0.3, "turn_rate": 0.0})]
    laser = {"type": "laser", "map": str(tmp_path / "map.yaml")}
    tracker = {"motion": {"model": "unicycle"}, "start": {"x": 3.0, "y": 3.0, "heading": 0.0}}
    config = config_of({"laser": laser, "wheels": {"type": "odometry"}}, "particle", **tracker)
    live, found = follow(config, messages)
    assert errors(live, path).max() < 0.2 and not found


def test_faint_evidence_narrows_a_ring_as_it_does_with_far_more_particles():
    """A robot drives towards one landmark, and once sees another that is close to it."""
    places, messages = {"a": 0j, "b": 0.18 + 0j}, []
    for k, name in enumerate("abaaa"):
        apart = (places[name] + 5j - 0.08j * k) / 1j
        seen = {"landmark": name, "range": abs(apart), "bearing": np.angle(apart)}
        messages += [("eye", {"t": k, **seen}), ("wheels", {"t": k, "speed": 0.08, "turn_rate": 0})]
    eye = {"type": "landmarks", "map": "m.csv", "noise": {"range": 0.3, "bearing": 0.02}}
    motion = {"model": "unicycle", "noise": {"position": 0.01, "heading": 0.04}}

    def last_y(particles, seed):
        tracker = {"estimator": "particle", "motion": motion, "particles": particles}
        source = {"sensors": {"eye": eye, "wheels": {"type": "odometry"}}, "seed": seed}
        files = {"m.csv": b"landmark,x,y\na,0,0\nb,0.18,0\n"}
        config = build_config(source | {"trackers": {"all": tracker}}, files=files)
        return follow(config, messages)[0]["y"][-1]

    found, exact = np.mean([last_y(1000, seed) for seed in range(20)]), last_y(50_000, 0)
    assert found == pytest.approx(exact, rel=0.15)
