"""Named targets: their cost against unnamed ones, and the pauses of a service that has many."""

import math
import time

import numpy as np
import pytest
import tomlkit

from bench import results
from tests.services import Service
from tracker import Engine
from tracker.latency.probe import Probe

MANY, RATE = 10_000, 2000
LAPS = 12
"""The most times that every target reports while a checkpoint is awaited."""
CONFIG = {
    "sensors": {
        "gps": {
            "type": "position",
            "noise": {"x": 0.2, "y": 0.2},
            "field_of_view": {"x": [-5, 505], "y": [-5, 505]},
        }
    },
    "trackers": {
        "all": {
            "estimator": "kalman",
            "motion": {"model": "constant_velocity"},
            "life": {"births": 30},
            "idle": 3600,
        }
    },
}


def sweep(count, k):
    """Still targets, 5 m apart, each seen once."""
    x, y = np.random.default_rng(k).normal(5.0 * np.array(np.divmod(range(count), 100)), 0.2)
    return {"t": 0.1 * k, "x": x.tolist(), "y": y.tolist()}


def together(message):
    return [message | {"target": [f"tag{index}" for index in range(len(message["x"]))]}]


def singly(message):
    places = enumerate(zip(message["x"], message["y"], strict=True))
    return [{"t": message["t"], "target": f"tag{k}", "x": [x], "y": [y]} for k, (x, y) in places]


@pytest.mark.parametrize(
    ("how", "naming"), [("in one message", together), ("a message each", singly)]
)
def test_named_targets_against_unnamed(how, naming):
    count, sweeps = 1000, [sweep(1000, k) for k in range(8)]
    engine = Engine(CONFIG)

    def seconds_a_target(split):
        engine.reset()
        for index, messages in enumerate([split(message) for message in sweeps]):
            if index == 4:  # the tracks have started
                start = time.perf_counter()
            for message in messages:
                engine.step("gps", message)
        seconds = time.perf_counter() - start
        assert engine.status()["trackers"]["all"]["tracks"] == pytest.approx(count, rel=0.05)
        return seconds / (4 * count)

    rounds = [[seconds_a_target(split) for split in (naming, lambda m: [m])] for _ in range(4)]
    named, unnamed = np.transpose(rounds[1:])  # the first compiles
    results.record(
        f"One of {count:,} named targets, {how}",
        "our own unnamed one",
        (named / unnamed).tolist(),
        ours=np.median(named),
        peer=np.median(unnamed),
    )


def test_the_longest_pause_with_many_named_targets(tmp_path):
    """Fixes come steadily, so the longest wait for an answer is the longest pause."""
    (tmp_path / "tags.toml").write_text(tomlkit.dumps(CONFIG))
    options = "--log", tmp_path / "log", "--set=service.overload=wait"
    checkpoint, longest = tmp_path / "log" / "checkpoint", 0.0
    with Service(tmp_path / "tags.toml", *options) as service, Probe() as probe:

        def lap(number, rate):
            fixes = enumerate(singly(sweep(MANY, number)), number * MANY)
            feed = [("gps", fix | {"t": seq / RATE, "seq": seq}) for seq, fix in fixes]
            return probe.exchange(service.listen, service.publish, feed, rate)

        lap(0, math.inf)
        assert service.settled(MANY)["trackers"]["all"]["tracks"] == MANY
        for number in range(1, LAPS):
            timing = lap(number, RATE)
            assert not timing.lost
            longest = max(longest, timing.latencies.max())
            age = time.time() - checkpoint.stat().st_mtime if checkpoint.exists() else math.inf
            if timing.due[0] < time.perf_counter() - age < timing.due[-1]:
                break
        else:
            pytest.fail("no checkpoint fell among the timed messages")
    work = f"The longest pause of a service with {MANY:,} named targets"
    results.bound(work, 1e3 * longest, "ms", at_most=20)
