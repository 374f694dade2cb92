"""The whole service, as shipped and with its log, against relays that do no tracking."""

import itertools
import math
import os
import statistics
import subprocess
import sys
import time

import numpy as np
import pytest

from bench import results
from bench.relay import relay
from sensors_sim import simulate
from tests.services import Service
from tracker.latency.probe import Probe, endless

RATE = 1000
ROUNDS = 15
BURST = 5000


@pytest.fixture(scope="module")
def probe():
    with Probe() as probe:
        yield probe


@pytest.fixture
def service(tmp_path):
    with Service("sonar", "--log", tmp_path) as service:
        yield service


def sweeps():
    return endless(simulate("sonar", {"fish.count": 4}).messages)


def alternate(probe, service, peer, count, rate):
    """The timings of each round: the service's, and the peer's on the same messages."""
    feed, ours, theirs = sweeps(), [], []
    for _ in range(ROUNDS):
        messages = list(itertools.islice(feed, count))
        theirs.append(probe.exchange(peer.listen, peer.publish, messages, rate))
        ours.append(probe.exchange(service.listen, service.publish, messages, rate))
    assert not any(timing.lost for timing in ours + theirs)
    assert service.status()["trackers"]["fish"]["tracks"] > 0
    return ours, theirs


@pytest.fixture(scope="module")
def latencies(probe, tmp_path_factory):
    with Service("sonar", "--log", tmp_path_factory.mktemp("log")) as service, relay() as peer:
        rounds = alternate(probe, service, peer, 1000, RATE)
    sides = [np.array([timing.latencies for timing in side]) for side in rounds]
    for name, side in zip(("tracker serve", "forwarding relay"), sides, strict=True):
        results.note("latency", name=name, microseconds=np.round(1e6 * side.ravel(), 1).tolist())
    return sides


@pytest.mark.parametrize(("percentile", "at_most"), [(50, 1.3), (99, 2.0)])
def test_latency(latencies, percentile, at_most):
    ours, theirs = (np.percentile(side, percentile, axis=1) for side in latencies)
    results.record(
        f"Sonar sweep, 4 targets: send to receipt, p{percentile}",
        "a Python ZeroMQ relay that only forwards",
        (ours / theirs).tolist(),
        ours=np.median(ours),
        peer=np.median(theirs),
        at_most=at_most,
    )


def test_latency_of_a_service_that_sleeps(probe, tmp_path):
    with Service("sonar", "--log", tmp_path, "--set=service.spin=0") as service, relay() as peer:
        rounds = alternate(probe, service, peer, 300, RATE)
    ours, theirs = (np.array([np.median(timing.latencies) for timing in side]) for side in rounds)
    results.record(
        "The same, p50, with `service.spin = 0`",
        "a Python ZeroMQ relay that only forwards",
        (ours / theirs).tolist(),
        ours=np.median(ours),
        peer=np.median(theirs),
    )


def test_throughput(probe, service):
    with relay("--codec") as peer:
        rounds = alternate(probe, service, peer, BURST, math.inf)
    ours, theirs = (np.array([timing.rate for timing in side]) for side in rounds)
    results.record(
        "Sonar sweeps a second, none lost",
        "a relay that decodes and encodes msgpack",
        (ours / theirs).tolist(),
        ours=1 / np.median(ours),
        peer=1 / np.median(theirs),
        at_least=1 / 5,
    )


def test_start_and_first_message(probe, tmp_path):
    imports, starts, firsts, medians = [], [], [], []
    Service("sonar").stop()  # fills the cache
    for turn in range(3):
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import numba, zmq, scipy.linalg"], check=True)
        imports.append(time.perf_counter() - began)
        began = time.perf_counter()
        with Service("sonar", "--log", tmp_path / str(turn)) as service:
            starts.append(time.perf_counter() - began)
            messages = itertools.islice(sweeps(), 200)
            timing = probe.exchange(service.listen, service.publish, messages, RATE)
        assert not timing.lost
        firsts.append(timing.latencies[0])
        medians.append(np.median(timing.latencies))
    for work, against, ours, theirs, at_most in [
        ("Start to ready, cache warm", "importing numba, zmq and scipy.linalg", starts, imports, 4),
        ("The first message's latency", "our own median", firsts, medians, 10),
    ]:
        ratios = [own / other for own, other in zip(ours, theirs, strict=True)]
        middle = {"ours": statistics.median(ours), "peer": statistics.median(theirs)}
        results.record(work, against, ratios, **middle, at_most=at_most)


@pytest.mark.parametrize("config", ["sonar", "demo"])
def test_cold_start(config, tmp_path):
    began = time.perf_counter()
    with Service(config, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) as service:
        seconds = time.perf_counter() - began
        assert "compiling" in service.errors
    results.bound(f"Start to ready, nothing compiled: `{config}`", seconds, "s", at_most=30)
