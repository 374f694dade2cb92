"""The particle filter against NumPy and scalar Numba, and its cost as the particles grow."""

import statistics
import time

import numpy as np
import pytest

from bench import results
from bench.beetle_peers import NumPyBeetle, ScalarBeetle
from bench.scaling import note_scaling
from sensors_sim import simulate
from tracker.config import load_config
from tracker.engine.engine import Engine

PARTICLES = 100_000


@pytest.fixture(scope="module")
def frames():
    return [message for _, message in simulate("beetle", {"seconds": 24}).messages]


def place(frame):
    return float(np.ravel(frame["x"])[0]), float(np.ravel(frame["y"])[0])


def started(particles, frames):
    """The whole live engine, with the peers' bootstrap method, once it has its start."""
    settings = {"trackers.beetle.particles": particles, "trackers.beetle.method": "bootstrap"}
    engine = Engine(load_config("beetle", settings))
    for frame in frames[:2]:
        engine.step("camera", frame)
    return engine


@pytest.mark.parametrize(
    ("against", "kind", "at_least"), [("NumPy", NumPyBeetle, 10), ("scalar Numba", ScalarBeetle, 3)]
)
def test_beetle_step(race, frames, against, kind, at_least):
    paths = {}

    def ours():
        engine = started(PARTICLES, frames)
        start = time.perf_counter()
        estimates = [engine.step("camera", frame)["beetle"] for frame in frames[2:]]
        seconds = time.perf_counter() - start
        paths["ours"] = [place(estimate) for estimate in estimates]
        return seconds

    def peer():
        beetle = kind(PARTICLES, *place(frames[0]))
        beetle.step(*place(frames[1]))
        places = [place(frame) for frame in frames[2:]]
        start = time.perf_counter()
        paths["peer"] = [beetle.step(x, y)[0][:2] for x, y in places]
        return time.perf_counter() - start

    work = f"Beetle step, {PARTICLES:,} particles"
    race(work, against, ours=ours, peer=peer, at_least=at_least, rounds=7, per=len(frames) - 2)
    # The two start from slightly different priors, which ten steps wash out.
    assert np.abs(np.subtract(paths["ours"], paths["peer"]))[10:].mean() < 0.03


@pytest.mark.once
@pytest.mark.usefixtures("one_core")
def test_scaling_with_particles(frames):
    for particles in (1000, 10_000, 100_000, 500_000, 1_000_000, 2_000_000):
        messages = [("camera", frame) for frame in frames[:34]]
        note_scaling("particles", particles, started(particles, frames), messages)


@pytest.mark.once
def test_threads_pay_for_a_million_particles(frames, monkeypatch):
    times = {1: [], 0: []}
    for threaded in (1, 0) * 3:
        with monkeypatch.context() as patch:
            if not threaded:
                patch.setattr("tracker.jit.threads.THREADS", 1)
            times[threaded].append(mean_step(1_000_000, frames))
    ratios = [alone / shared for shared, alone in zip(times[1], times[0], strict=True)]
    ours, peer = statistics.median(times[1]), statistics.median(times[0])
    work = "Beetle step, 1,000,000 particles, all cores"
    results.record(work, "our own on one core", ratios, ours=ours, peer=peer, speedup=True)


def mean_step(particles, frames):
    engine = started(particles, frames)
    start = time.perf_counter()
    for frame in frames[2:34]:
        engine.step("camera", frame)
    return (time.perf_counter() - start) / 32
