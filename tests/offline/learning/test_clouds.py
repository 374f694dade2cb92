"""Learning a config for extended targets, on simulated data."""

import numpy as np
import pytest

import sensors_sim
import tracker
from tracker.engine.runs import split_runs
from tracker.offline.learning.clumps import Clumps

SENSOR = {"type": "position", "noise": {"x": 0.05, "y": 0.05}}
TRACKER = {"estimator": "kalman", "motion": {"model": "constant_velocity"}}


def radius(sweep):
    config = tracker.load_config({"sensors": {"eye": SENSOR}, "trackers": {"all": TRACKER}})
    points = (sweep(k) for k in range(30))
    messages = [
        ("eye", {"t": 0.1 * k, "x": p.real.tolist(), "y": p.imag.tolist()})
        for k, p in enumerate(points)
    ]
    [run] = split_runs(config, "all", messages, live=False)
    return Clumps(config.sensors["eye"], [*run]).radius


def test_clouds_are_told_from_schools_of_point_targets_and_from_clutter():
    random = np.random.default_rng(0)

    def blur(size, count=60):
        return random.normal(0, size, (count, 2)) @ [1, 1j]

    centres, school = np.repeat([4, 9, 8j], 20), blur(0.3)
    assert 0.2 < radius(lambda k: centres + blur(0.3)) < 1
    assert not radius(lambda k: centres + school + blur(0.01) + 0.02 * k)
    assert 0.2 < radius(lambda k: 3 + blur(0.3)) < 1
    assert not radius(lambda k: random.uniform(500, 510, (300, 2)) @ [1, 1j])
    assert not radius(lambda k: random.random(300) * np.exp(2j * np.pi * random.random(300)))


def people(**changes):
    simulation = sensors_sim.simulate("people", {"seconds": 20} | changes)
    messages = [message for _, message in simulation.messages]
    table = {c: np.concatenate([m[c] for m in messages]) for c in ("x", "y", "z", "range_rate")}
    table["t"] = np.repeat([m["t"] for m in messages], [len(m["x"]) for m in messages])
    return table | {"sensor": np.full(len(table["t"]), "radar")}, simulation.truth["people"]


def mota(config, way=tracker.replay):
    table, truth = people(seed=7)
    return tracker.score(way(table, config), truth, within=0.5)["mota"]


@pytest.mark.long
def test_init_finds_the_size_and_rate_of_people_and_follows_others():
    config = tracker.init(people()[0])
    extended = config.trackers["targets"].extended
    assert (extended.spread, extended.spread_z) == pytest.approx((0.19, 0.47), rel=0.15)
    assert extended.returns == {"radar": pytest.approx(30, rel=0.15)}
    assert mota(config) > 90 and mota(config, tracker.smooth) > 95


@pytest.mark.long
def test_tune_mends_a_wrong_size_from_truth_and_a_wrong_motion_without():
    table, truth = people(seconds=60)
    small = tracker.load_config("people", {"trackers.people.extended.spread": 0.05})
    assert mota(small) < 85
    assert mota(tracker.tune(table, small, truth=truth, within=0.5, trials=150)) > 93
    wild = tracker.load_config("people", {"trackers.people.motion.noise.velocity": 8.0})
    assert tracker.tune(table, wild, trials=150).trackers["people"].powers["velocity"] < 2
