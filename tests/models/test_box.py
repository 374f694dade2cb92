"""Boxes, on simulated data, from a detector that mistakes their fronts for their backs."""

import math

import numpy as np
import pytest

from tests.models.paths import drift, filtered, smoothed
from tracker import Engine, load_config
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.compiled import POINTS, Points
from tracker.models.sensing.observation import Observation, take_row, weigh_points
from tracker.numerics.functions import wrap
from tracker.offline.metrics.score import score
from tracker.readings.scan import Loader

NOISE = {"x": 0.2, "y": 0.2, "length": 0.3, "width": 0.1, "height": 0.1, "heading": 0.05}
SIDES = {"length": 4.5, "width": 1.8, "height": 1.5}
POSE = {"x": 3.0, "y": -2.0, "heading": 2.0}


def config(axes, estimator="kalman"):
    noise = {"velocity": 0.3, "heading": 0.05}
    motion = {"model": "constant_velocity", "dimensions": axes, "box": True, "noise": noise}
    sensor = {"type": "box", "pose": POSE, "noise": NOISE | ({"z": 0.2} if axes == 3 else {})}
    tracker = {"estimator": estimator, "motion": motion}
    return load_config({"sensors": {"lidar": sensor}, "trackers": {"cars": tracker}})


def drive(axes, steps):
    """Messages and truth. The heading crosses π, and the first and every fourth are flipped."""
    random, names = np.random.default_rng(1), "xyz"[:axes]
    times, path = drift([0.0] * 2 * axes, [0.3] * axes, 0.1, steps, 0)
    heading = 3.1 + np.cumsum(random.normal(0, 0.05 * math.sqrt(0.1), steps))
    truth = dict(zip(names, path, strict=False)) | {"t": np.array(times), "heading": heading}
    seen = (path[0] - POSE["x"] + 1j * (path[1] - POSE["y"])) * np.exp(-1j * POSE["heading"])
    flipped = heading - POSE["heading"] + math.pi * (np.arange(steps) % 4 == 0)
    exact = truth | SIDES | {"x": seen.real, "y": seen.imag, "heading": wrap(flipped)}
    noise = config(axes).sensors["lidar"].noise
    read = {c: random.normal(exact[c], sigma, steps).tolist() for c, sigma in noise.items()}
    messages = [{"t": t} | {c: [read[c][k]] for c in read} for k, t in enumerate(times)]
    return [("lidar", message) for message in messages], truth


@pytest.mark.parametrize("axes", [2, 3])
def test_the_jacobian_equals_finite_differences(axes):
    settings = config(axes)
    sensor, names = settings.sensors["lidar"], settings.trackers["cars"].state_space.names
    state, where = (
        np.random.default_rng(0).normal(size=(len(names), 5)),
        Binding("", sensor, names).mapping,
    )

    def reading(states):
        expected = np.zeros((len(sensor.measured), 5))
        sensor.observe(states, 5, where, sensor.place, expected)
        return expected

    jacobian = np.zeros((5, len(sensor.measured), len(where)))
    sensor.linearise(state, 5, where, sensor.place, reading(state), jacobian)
    steps = 1e-6 * np.eye(len(names))[where, :, None]
    slopes = np.transpose([reading(state + d) - reading(state - d) for d in steps]) / 2e-6
    np.testing.assert_allclose(jacobian, slopes, atol=1e-6)


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("method", [filtered, smoothed])
def test_a_box_is_one_honest_track_that_faces_the_way_most_readings_do(axes, method):
    messages, truth = drive(axes, 400)
    rows = method(config(axes), messages)
    scores = score(rows, truth, skip=0.5)
    assert set(rows["id"]) == {1}
    assert scores["nees_band"][0] < scores["nees"] < scores["nees_band"][1]
    assert scores["rmse_by_state"]["heading"] < 0.03
    assert {side: rows[side][-1] for side in SIDES} == pytest.approx(SIDES, abs=0.04)


def test_flips_are_not_taken_for_noise():
    engine = Engine(config(2))
    for message in drive(2, 200)[0]:
        engine.step(*message)
    assert engine.status()["trackers"]["cars"]["innovations"]["lidar"]["heading"]["nis"] < 1.5


def test_particles_weigh_a_flipped_heading_alike():
    settings = config(2)
    sensor, names = settings.sensors["lidar"], settings.trackers["cars"].state_space.names
    binding, (_, message) = Binding("lidar", sensor, names), drive(2, 1)[0][0]
    seen, measurement = Observation(binding, POINTS), sensor.read("lidar", message, settings.limits)
    assert take_row(seen, Loader({"lidar": sensor}).load(measurement), 0, 0.0, 0.0)
    state, weights = np.zeros((len(names), 3)), np.zeros(3)
    state[-1] = message["heading"][0] + POSE["heading"] + np.array([0, math.pi, 0.1])
    points = Points(count=3, state=state, log_weight=weights)
    points.expected = np.zeros((len(sensor.measured), 3))
    seen.sensor.observe(points)
    weigh_points(seen, points)
    assert weights - weights[0] == pytest.approx([0, 0, -2], abs=1e-6)
