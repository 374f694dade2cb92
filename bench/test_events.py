"""Lines, zones and approaches: their counts on real walkers, and what they cost."""

import math
import time

import numpy as np
import pytest

import tracker
from bench import results
from tests.support import DATA
from tracker.events.approaches import passing
from tracker.events.settings import Approach
from tracker.tables import read_table

HYSTERESIS = 0.3
WAYS = {"eth": (0, (-13.0, -11.0, -9.0, -7.0, -5.0)), "zara01": (1, (-4.0, -2.0, 0.0, 2.0, 4.0))}
"""The axis along which people walk, and where five lines cut it."""
SCENE = {
    "sensors": {"eye": {"type": "position", "noise": {"x": 0.1, "y": 0.1}, "clutter": 0.1}},
    "trackers": {
        "all": {
            "estimator": "kalman",
            "motion": {"model": "constant_velocity", "noise": {"velocity": 0.3}},
        }
    },
}


def true_counts(truth, axis, level):
    """Crossings towards greater values, and back."""
    offsets, ids, counts = truth.numbers("xy"[axis]) - level, truth.numbers("id"), np.zeros(2, int)
    for number in np.unique(ids):
        path = offsets[ids == number]
        changes = np.diff(np.sign(path[abs(path) > HYSTERESIS]))
        counts += (changes > 0).sum(), (changes < 0).sum()
    return counts


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("name", WAYS)
def test_counts_of_walkers(name, live):
    if not (recording := DATA / "crowd" / f"{name}.csv").exists():
        pytest.skip("needs the recordings")
    axis, levels = WAYS[name]
    ends = [[[v, -30], [v, 30]] if axis == 0 else [[30, v], [-30, v]] for v in levels]
    lines = {f"lines.{k}.points": points for k, points in enumerate(ends)}
    events = tracker.list_events(recording, "crowd", lines, live=live)
    truth, errors = read_table(recording.with_suffix(".truth.csv")), []
    for k, level in enumerate(levels):
        ways = events["direction"][events["name"] == str(k)]
        ours, true = np.array([(ways > 0).sum(), (ways < 0).sum()]), true_counts(truth, axis, level)
        print(level, ours, true)
        errors += [*(100 * abs(ours / true - 1))]
    work = f"Worst of ten counts across lines on `crowd/{name}`, {'live' if live else 'smoothed'}"
    results.bound(work, float(max(errors)), "% off", at_most=10 if live else 5)


def test_ten_lines_and_ten_zones():
    rng = np.random.default_rng(1)
    centres, phases = rng.uniform(10, 90, (2, 100)), rng.uniform(0, 7, 100)
    sweeps = []
    for t in np.arange(600) / 10:  # circles of 10 m, at 1.5 m/s
        angles = phases + 0.15 * t
        x, y = centres + 10 * np.array([np.cos(angles), np.sin(angles)])
        x, y = np.array([x, y]) + rng.normal(0, 0.1, (2, 100))
        sweeps.append({"t": float(t), "x": x.tolist(), "y": y.tolist()})
    square = np.array([[0, 0], [15, 0], [15, 15], [0, 15]])
    asked = {
        "lines": {str(k): {"points": [[5 + 10 * k, 0], [5 + 10 * k, 100]]} for k in range(10)},
        "zones": {str(k): {"points": (square + rng.uniform(0, 85, 2)).tolist()} for k in range(10)},
    }
    engines, seconds = [tracker.Engine(SCENE | asked), tracker.Engine(SCENE)], ([], [])
    taking = []
    for _ in range(15):
        for engine, times in zip(engines, seconds, strict=True):
            engine.reset()
            engine.events()
            start = time.thread_time()
            for sweep in sweeps:
                engine.step("eye", sweep)
            times.append(((stepped := time.thread_time()) - start) / len(sweeps))
            if events := engine.events():
                taking.append((time.thread_time() - stepped) / len(events))
            assert (len(events) > 500) == (engine is engines[0])
    results.bound("Taking an event as a dict, apart from the step", 1e6 * np.median(taking), "µs")
    work = "Engine step with ten lines and ten zones, 100 targets"
    results.record_times(work, "the same with none", *seconds, at_most=1.2)


def test_approaches_grow_as_n_log_n():
    approach, rng, seconds = Approach(distance=2, within=10), np.random.default_rng(1), ([], [])
    for _ in range(9):
        for count, times in zip((10_000, 1000), seconds, strict=True):
            states = np.zeros((count, 6))  # as dense, and so over more ground
            states[:, :2] = rng.uniform(0, 20 * math.sqrt(count), (count, 2))
            states[:, 3:5] = rng.normal(0, 1, (count, 2))
            start = time.thread_time()
            assert passing(approach, states, None, math.inf).alarming.any()
            times.append(time.thread_time() - start)
    most = 10 * math.log(10_000) / math.log(1000)
    results.record_times("Approaches among 10,000 targets", "among 1,000", *seconds, at_most=most)
