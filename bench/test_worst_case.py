"""The worst legal sweeps, against an evenly spread one of the same size."""

import time
from contextlib import suppress

import numpy as np
import pytest

from bench import results
from tracker import Engine, Refusal

METHODS = ("optimal", "probabilistic", "greedy", "none")
SIZE, MOST = 3000, 12_000
NOISE, APART = 0.2, 5.0
SWEEPS = 4
"""Enough for the detections to start tracks, and for those to meet the next detections."""


def noise(random, size):
    return NOISE * (random.normal(size=size) + 1j * random.normal(size=size))


def even(random, size, sweep):
    rows, columns = np.divmod(np.arange(size), int(np.sqrt(size)))
    return APART * (columns + 1j * rows) + noise(random, size)


def ring(random, size, sweep):
    """Every detection is about as far from every track, so that no search can stop early."""
    if sweep < SWEEPS - 2:
        return noise(random, size) / 10
    return 3 * NOISE * np.exp(2j * np.pi * random.random(size))


LAYOUTS = {
    "one spot": lambda random, size, sweep: noise(random, size) / 1000,
    "equal rows": lambda random, size, sweep: np.zeros(size, complex),
    "a dense cluster": lambda random, size, sweep: 5 * noise(random, size),
    "a ring about a cluster of tracks": ring,
    # Each detection lies between two tracks, which joins them all in one assignment.
    "a chain": lambda random, size, sweep: 4 * NOISE * (np.arange(size) + sweep % 2 / 2) + 0j,
}


def tracker(method, size):
    reach = max(APART * (np.sqrt(size) + 3), 4 * NOISE * (size + 3))
    sensor = {
        "type": "position",
        "noise": {"x": NOISE, "y": NOISE},
        "field_of_view": {"x": [-10, reach], "y": [-10, reach]},
        "echoes": 0.5,
    }
    own = {"estimator": "kalman", "motion": {"model": "constant_velocity"}}
    own |= {"association": {"method": method}, "life": {"births": size / 30}}
    engine = Engine({"sensors": {"camera": sensor}, "trackers": {"all": own}})
    engine.warm_up()
    return engine


def slowest(engine, layout, size):
    """The seconds of the slowest sweep. A quick refusal is an answer too, except to `even`."""
    random, seconds = np.random.default_rng(0), []
    engine.reset()
    for sweep in range(SWEEPS):
        places = random.permutation(layout(random, size, sweep))
        message = {"t": 0.1 * sweep, "x": places.real.tolist(), "y": places.imag.tolist()}
        start = time.perf_counter()
        with suppress(*[Refusal] * (layout is not even)):
            engine.step("camera", message)
        seconds.append(time.perf_counter() - start)
    return max(seconds)


@pytest.mark.parametrize("method", METHODS)
def test_the_worst_sweep_costs_little_more_than_an_even_one(method):
    engine, layouts = tracker(method, SIZE), {"even": even} | LAYOUTS
    rounds = [{name: slowest(engine, own, SIZE) for name, own in layouts.items()} for _ in range(3)]
    results.record_worst(
        f"The worst of {len(LAYOUTS)} crowded sweeps of {SIZE:,}, `{method}`",
        "an evenly spread sweep",
        rounds,
        at_most=10,
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_great_many_in_one_spot_are_answered_soon(method):
    seconds = slowest(tracker(method, MOST), LAYOUTS["one spot"], MOST)
    results.bound(f"{MOST:,} detections in one spot, `{method}`", 1e3 * seconds, "ms", at_most=500)
