"""Stitching carries identity through a gap by the tracker's motion, on any axes."""

import numpy as np
import pytest

import tracker
from bench.accuracy import FIELD, figures_of
from tests.estimators.kalman.scenes import config, positions, smooth
from tests.support import recording

T = np.arange(100) / 10
SEEN = (T < 3.5) | (T > 6.5)
LIFE = {"coast": 4.0, "occlusion": 0.0, "births": 0.01}
"""The filter soon gives a hidden track up, so only stitching can join it."""
TURN = {"model": "coordinated_turn", "noise": {"velocity": 0.02, "turn_rate": 0.005}}
TURN["initial"] = {"velocity": 3.0, "turn_rate": 0.5}
STRAIGHT = {"model": "constant_velocity", "noise": {"velocity": 0.02}}


def hidden(*paths):
    """Sweeps of these paths, each (times, 2), with a gap."""
    noisy = np.array(paths) + np.random.default_rng(0).normal(0, 0.05, np.shape(paths))
    return [positions(t, *noisy[:, k] if SEEN[k] else ()) for k, t in enumerate(T)]


def sources(rows):
    """For each track, the rows of the sweeps that it took."""
    taken = rows["detection"] >= 0
    return sorted(sorted({*rows["detection"][taken & (rows["id"] == k)]}) for k in {*rows["id"]})


@pytest.mark.long
@pytest.mark.parametrize("moves", [{"motion": TURN}, {"modes": {"a": STRAIGHT, "b": TURN}}])
def test_a_turn_goes_on_through_a_gap(moves):
    # Two targets circle one centre, and each comes out of the gap where the other went in.
    angle = np.pi * T / 3.2
    path = 3 * np.column_stack([np.cos(angle), np.sin(angle)])
    rows = smooth(config(life=LIFE, **moves), hidden(path, -path))
    assert sources(rows) == [[0], [1]] and len(rows["t"]) == 2 * len(T)


@pytest.mark.long
def test_a_velocity_fades_through_a_gap():
    # One target stops soon after it is hidden. Another appears where it would have flown to.
    motion = {"model": "correlated_random_walk", "memory": 1.0, "noise": {"velocity": 1.0}}
    stopping = np.column_stack([2 * np.minimum(T, 4.4), 0 * T])
    sweeps = hidden(stopping, np.column_stack([2 * T, 0 * T]))
    sweeps = [s if s["t"] > 5 else s | {"x": s["x"][:1], "y": s["y"][:1]} for s in sweeps]
    rows = smooth(config(motion=motion, life=LIFE), sweeps)
    assert sources(rows) == [[0], [1]] and np.count_nonzero(rows["id"] == 1) == len(T)


@pytest.mark.long
@pytest.mark.parametrize("model", ["constant_velocity", "random_walk"])
def test_targets_on_one_axis_keep_their_identity(model):
    sensor = {"type": "axis", "noise": {"x": 0.05}, "field_of_view": {"x": [-20, 20]}}
    noise = {"position": 0.2} if model == "random_walk" else {"velocity": 0.05}
    x = np.outer(T - 5, [1, -1]) if model == "constant_velocity" else np.tile([2.0, -2], (100, 1))
    sweeps = [{"t": t, "x": x[k].tolist() * int(SEEN[k])} for k, t in enumerate(T)]
    motion = {"model": model, "dimensions": 1, "noise": noise}
    assert sources(smooth(config(sensor, motion, life=LIFE), sweeps)) == [[0], [1]]


@pytest.mark.long
@pytest.mark.parametrize("overhead", [False, True])
def test_a_direction_is_joined_across_pi_and_overhead_but_not_to_another(overhead):
    noise = {"bearing": 0.01} | ({"elevation": 0.01} if overhead else {})
    motion = STRAIGHT | {"angular": True, "dimensions": len(noise) + 1}
    settings = config({"type": "direction", "noise": noise}, motion, life=LIFE)

    def tracks(leap):
        turn = 0.2 * (T - 5) + leap * (T > 5)
        bearing = np.pi * (turn > 0) if overhead else np.angle(-np.exp(1j * turn))
        read = {"bearing": bearing, "elevation": np.pi / 2 - abs(turn)}
        sweeps = [
            {"t": t} | {c: [read[c][k]] * int(SEEN[k]) for c in noise} for k, t in enumerate(T)
        ]
        return len({*smooth(settings, sweeps)["id"]})

    assert (tracks(0.0), tracks(0.5)) == (1, 2)


@pytest.mark.long
def test_a_constant_velocity_stands_in_for_a_motion_with_a_heading():
    path = np.column_stack([T, 0 * T])
    motion = {"model": "vehicle", "noise": {"position": 0.1, "speed": 0.1}}
    rows = smooth(config(motion=motion, life=LIFE), hidden(path, path + np.array([0, 9])))
    assert sources(rows) == [[0], [1]]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_a_few_wild_boxes_do_not_make_weak_detections_of_strangers_one_car():
    path, (row,) = recording("kitti") / "0000.csv", (r for r in FIELD if r.folder == "kitti")
    mota, _ = figures_of(row, {path: tracker.smooth(path, tracker.init(path))}, smoothed=True)
    assert mota > 50
