"""Closest points of approach, against the closed form, a search of all pairs, and pyproj."""

import math
from itertools import combinations

import numpy as np
import pytest
from pyproj import Geod

import tracker
from tests.events.scenes import config, run, sweeps, table
from tracker import Engine
from tracker.events.approaches import passing
from tracker.events.settings import Approach

TIMES = np.arange(300) / 10
NEAR = {"distance": 2.0, "within": 5.0}


def east(t):
    return t - 20, 0.0


def north(t):
    """Nearest to `east` at 21 s, and then √2 away."""
    return 0.0, t - 22


def assert_the_one_passing(t, distance, time_to):
    assert t == pytest.approx(16.15, abs=0.2)
    assert (distance, t + time_to) == pytest.approx((math.sqrt(2), 21), abs=0.02)


def test_two_targets_are_warned_of_once_live_and_smoothed():
    settings = config(approaches={"near": NEAR})
    messages = [*sweeps(TIMES, east, north, lambda t: (t - 20, 9.0))]
    (live,) = run(settings, messages)
    assert (live["event"], live["name"], live["id"], live["other"]) == ("approach", "near", 1, 2)
    assert_the_one_passing(live["t"], live["distance"], live["time_to"])
    found = tracker.list_events(table(messages), settings)
    assert_the_one_passing(*(found[name].item() for name in ("t", "distance", "time_to")))


def test_noise_does_not_repeat_a_warning():
    messages = sweeps(TIMES, east, north, noise=0.05)
    assert len(run(config(approaches={"near": NEAR}), messages)) == 1


def test_the_tree_finds_the_pairs_that_a_search_of_all_does():
    rng, approach = np.random.default_rng(2), Approach(distance=3, within=8)
    speeds = rng.lognormal(0, 1.5, (150, 1))
    states = np.hstack([rng.uniform(0, 60, (150, 3)), speeds * rng.normal(0, 1, (150, 3))])
    expected = set()
    for a, b in combinations(range(150), 2):
        p, v = np.split(states[b] - states[a], 2)
        if 0 < -p @ v / (v @ v) <= 8 and np.linalg.norm(np.cross(p, v)) < 3 * np.linalg.norm(v):
            expected.add((a, b))
    found = passing(approach, states, None, math.inf)
    assert sorted(expected) == sorted(
        zip(found.first[found.alarming], found.second[found.alarming], strict=True)
    )
    assert len(expected) > 10


@pytest.mark.parametrize("platform", ["eye", "boat"])
def test_a_target_is_warned_of_as_it_nears_a_platform(platform):
    settings = config(approaches={"near": NEAR | {"platform": platform, "trackers": ["fish"]}})
    settings["sensors"]["gnss"] = settings["sensors"]["eye"]
    boat = settings["trackers"]["fish"]
    settings["trackers"] = {
        "fish": boat | {"sensors": ["eye"]},
        "boat": boat | {"sensors": ["gnss"]},
    }
    engine, rows = Engine(settings), []
    for t in TIMES.tolist():
        (x, y), seen = east(t), np.subtract(north(t), east(t)).tolist()
        fix = {"t": t, "x": x, "y": y, "pose_x": 0.0, "pose_y": 0.0}
        sweep = {"t": t, "x": seen[0], "y": seen[1], "pose_x": x, "pose_y": y}
        engine.step("gnss", fix)
        engine.step("eye", sweep)
        rows += [fix | {"sensor": "gnss"}, sweep | {"sensor": "eye"}]
    (live,) = engine.events()
    assert (live["tracker"], live["other"]) == ("fish", None)
    assert_the_one_passing(live["t"], live["distance"], live["time_to"])
    found = tracker.list_events({name: [row[name] for row in rows] for name in rows[0]}, settings)
    assert_the_one_passing(*(found[name].item() for name in ("t", "distance", "time_to")))


def test_ships_in_degrees_agree_with_pyproj_far_from_the_origin():
    geod = Geod(ellps="WGS84")
    settings = config(
        origin={"lat": 55, "lon": -8}, approaches={"near": {"distance": 1500, "within": 200}}
    )
    settings["sensors"] = {"eye": {"type": "geodetic", "noise": {"x": 1.0, "y": 1.0}}}

    def places(t):
        return geod.fwd(1.0, 60.0, 80, 8 * t)[:2], geod.fwd(1.05, 59.975, 350, 6 * t)[:2]

    messages = [
        {"t": t, "lon": lon, "lat": lat, "target": name}
        for t in range(400)
        for name, (lon, lat) in zip(("Ada", "Bea"), places(t), strict=True)
    ]
    (event,) = run(settings, messages)
    distance, t = min(
        (geod.inv(*a, *b)[2], t) for t in np.arange(6000) / 10 for a, b in [places(t)]
    )
    assert (event["target"], event["other_target"]) == ("Ada", "Bea")
    assert event["distance"] == pytest.approx(distance, abs=0.2)
    assert event["t"] + event["time_to"] == pytest.approx(t, abs=0.2)
