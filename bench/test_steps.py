"""Whole messages in process, for all three filters, and the start of a service with no cache."""

import json
import re
import statistics
import subprocess
import sys
import time

import numpy as np
import pytest
from llvmlite import binding

from bench import releases, results
from bench.stepper import stepper
from sensors_sim import simulate
from tests.services import Service
from tests.support import DATA, ROOT
from tracker import Engine, TrackerError, load_config

RELEASE = f"release {releases.SECOND}"
CONFIGS = ("sonar", "ring", "gnss", "drone", "kitti", "robot", "beetle", "building", "demo")
"""For cold starts: one for each filter and family of sensors. `--configs all` takes every one."""


def test_ring(race):
    messages = simulate("ring", {"seconds": 2000}).messages
    cells = [int(np.ravel(message["cell"])[0]) for _, message in messages]
    chances = {-1: 0.05, 0: 0.05, 1: 0.8, 2: 0.1}
    moves = sum(chance * np.roll(np.eye(100), by, axis=0) for by, chance in chances.items())
    likelihoods = list(0.1 + 0.8 * np.eye(100))
    engine, last = Engine("ring"), {}

    def ours():
        engine.reset()
        step, start = engine.step, time.perf_counter()
        for sensor, message in messages:
            estimates = step(sensor, message)
        last["ours"] = estimates["robot"]
        return time.perf_counter() - start

    def peer():
        belief = np.full(100, 0.01)
        for cell in cells:
            belief = moves @ belief
            belief *= likelihoods[cell]
            belief /= belief.sum()
        last["peer"] = belief

    work, against = "Engine step of `ring`", "a product, a multiplication and a sum in NumPy"
    race(work, against, ours=ours, peer=peer, at_least=1, rounds=11, per=len(messages))
    assert last["ours"]["cell"] == [last["peer"].argmax()]
    assert last["ours"]["probability"] == pytest.approx([last["peer"].max()], rel=1e-6)


def features_without_avx512():
    features = binding.get_host_cpu_features().flatten()
    return re.sub(r"\+(?=avx512|avx10|evex512)", "-", features)


@pytest.mark.parametrize(("targets", "at_least"), [(4, 0.8), (20, 1.6), (100, 3.3)])
def test_against_the_faster_sort(targets, at_least):
    command = [sys.executable, "-m", "bench.against_sort", str(targets)]
    options = releases.inside(ROOT, NUMBA_CPU_FEATURES=features_without_avx512())
    found = json.loads(subprocess.check_output(command, **options))
    print(f"\nMOTA: {found['mota']}")
    assert min(found["mota"].values()) > 60
    peers, work = found["seconds"], f"Engine step with no AVX-512, {targets} targets, mean"
    ours = peers.pop("ours")
    for name, theirs in peers.items():
        results.record_times(work, name, ours, theirs, speedup=True)
    faster = min(peers.values(), key=statistics.median)
    results.record_times(work, "the faster of the two", ours, faster, at_least=at_least)


@pytest.fixture(scope="module")
def alternate():
    """Gives the seconds of each round for today's code and the release's, on the same messages."""
    with (
        stepper(**releases.inside(releases.tree(releases.SECOND))) as released,
        stepper(**releases.inside(ROOT)) as today,
    ):

        def run(*request, rounds, per, within, kernels=False):
            """Both must end `within` this distance of each other. The first round compiles."""
            replies = [(today(*request), released(*request, kernels)) for _ in range(rounds + 1)]
            (ours,), (theirs,) = (reply["last"].values() for reply in replies[-1])
            assert ours["x"] + ours["y"] == pytest.approx(theirs["x"] + theirs["y"], abs=within)
            assert ours["x"]
            return np.transpose([[r["seconds"] / per for r in pair] for pair in replies[1:]])

        yield run


def test_a_scan_of_building(alternate):
    """The release calls each kernel from Python, so a profiler can add up their time alone."""
    messages = simulate("building", {"seconds": 29}).messages  # until it is kidnapped
    scans = [k for k, (sensor, m) in enumerate(messages) if sensor == "laser" and m["t"] > 5]
    request = "building", messages, scans
    ours, kernels = alternate(*request, rounds=9, per=len(scans), within=0.1, kernels=True)
    work, against = "A whole scan of `building`", f"its time inside the kernels of {RELEASE}"
    results.record_times(work, against, ours, kernels, at_most=1.3)


def test_a_sensor_that_is_always_late(alternate):
    rate, delay, seconds, settling = 200, 0.9, 4, 2
    random, arrivals = np.random.default_rng(0), []
    for seq in range(rate * seconds):
        for sensor, t, wait in (("prompt", seq / rate, 0), ("slow", (seq + 0.5) / rate, delay)):
            x, y = random.normal((t, np.sin(t)), 0.1).tolist()
            arrivals.append((t + wait, sensor, {"t": t, "seq": seq, "x": [x], "y": [y]}))
    arrivals = sorted((each for each in arrivals if each[0] < seconds), key=lambda each: each[0])
    camera = {"type": "position", "noise": {"x": 0.1, "y": 0.1}}
    tracker = {
        "estimator": "kalman",
        "association": "none",
        "motion": {"model": "constant_velocity"},
    }
    config = {"sensors": {"prompt": camera, "slow": camera}, "trackers": {"target": tracker}}
    timed = [k for k, (arrival, *_) in enumerate(arrivals) if arrival >= settling]
    request = config, [each[1:] for each in arrivals], timed
    times = alternate(*request, rounds=3, per=seconds - settling, within=1e-6)
    work = f"A second of one target and two {rate} Hz sensors, one of them {delay} s late"
    results.record_times(work, RELEASE, *times, at_least=10)


def cold_start(tree, config, cache):
    releases.write_bytecode(tree)
    options = releases.inside(tree, NUMBA_CACHE_DIR=str(cache), TRACKER_DATA=str(DATA))
    began = time.perf_counter()
    with Service(config, **options):
        seconds = time.perf_counter() - began
    assert any(path.is_file() for path in cache.rglob("*")), "it used another cache"
    return seconds


@pytest.mark.timeout(600)
def test_cold_start(config_name, tmp_path, monkeypatch):
    monkeypatch.setenv("TRACKER_DATA", str(DATA))
    try:
        Engine(load_config(config_name))
    except TrackerError as error:
        pytest.skip(f"it needs a file that is not shipped: {error}")
    at_most, rounds = (0.8, 3) if config_name == "sonar" else (1.25, 1)
    released, ours, theirs = releases.tree(releases.SECOND), [], []
    for turn in range(rounds):
        theirs.append(cold_start(released, config_name, tmp_path / f"released{turn}"))
        ours.append(cold_start(ROOT, config_name, tmp_path / f"today{turn}"))
    work = f"Start to ready, nothing compiled: `{config_name}`"
    results.record_times(work, RELEASE, ours, theirs, at_most=at_most)
