"""The whole service, as shipped and with its log, against relays that do no tracking."""

import functools
import itertools
import math
import subprocess
import sys
import time

import numpy as np
import pytest

from bench import results
from bench.relay import FORWARDING, relay
from sensors_sim import simulate
from tests.services import Service
from tracker import Lockstep
from tracker.latency.probe import endless

RATE = 1000
PLANS = {10: (3, 50), 100: (4, 100), 1000: (5, 500)}
"""By rate: the rounds, and the messages in each."""
BURST = 5000
PEERS = {
    "relay": FORWARDING,
    "codec": "a relay that decodes and encodes msgpack",
    "proxy": "`zmq.proxy`, in C",
}


def sweeps():
    return endless(simulate("sonar", {"fish.count": 4}).messages)


@pytest.fixture(scope="module")
def feed():
    """One for all the tests, since they share services, whose time must run on."""
    return sweeps()


@pytest.fixture(scope="module")
def sides(tmp_path_factory):
    """Everything that is timed, by name. Each sleeps while it has no messages."""
    log = tmp_path_factory.mktemp("log")
    with (
        Service("sonar", "--log", log / "shipped", "--set=service.socket_queue=20000") as shipped,
        Service("sonar", "--log", log / "sleeping", "--set=service.spin=0") as sleeping,
        relay() as plain,
        relay("--codec") as codec,
        relay("--proxy") as proxy,
    ):
        yield {
            "shipped": shipped,
            "sleeping": sleeping,
            "relay": plain,
            "codec": codec,
            "proxy": proxy,
        }


@pytest.fixture(scope="module")
def alternate(probe, sides, feed):
    """Gives, for each side that is named, its timing in each round, all on the same messages."""

    @functools.cache
    def run(names, rounds, count, rate):
        timings = {name: [] for name in names}
        for own in {"shipped", "sleeping"} & {*names}:
            with sides[own].lockstep() as client:
                client.reset()  # it has missed the time that passed for the other
        for _ in range(rounds):
            messages = list(itertools.islice(feed, count))
            for name, own in timings.items():
                own.append(probe.exchange(sides[name].listen, sides[name].publish, messages, rate))
                assert not own[-1].lost
        for own in {"shipped", "sleeping"} & {*names}:
            assert sides[own].status()["trackers"]["fish"]["tracks"] > 0
        return timings

    return run


def record(work, peer, ours, theirs, at_most):
    """From the seconds of each round."""
    results.record_times(work, PEERS.get(peer, peer), ours, theirs, at_most=at_most)


def latencies(alternate, rate):
    names = ("relay", "sleeping", *(("proxy", "shipped") if rate == RATE else ()))
    timings = alternate(names, *PLANS[rate], rate)
    return {name: np.array([each.latencies for each in own]) for name, own in timings.items()}


@pytest.mark.parametrize(
    ("side", "peer", "rate", "percentile", "at_most"),
    [
        *(("sleeping", "relay", r, p, most) for r in PLANS for p, most in ((50, 1.15), (99, 1.5))),
        ("sleeping", "proxy", RATE, 50, None),
        ("shipped", "relay", RATE, 50, 1.15),
        ("shipped", "relay", RATE, 99, 1.5),
    ],
)
def test_latency(alternate, side, peer, rate, percentile, at_most):
    measured = latencies(alternate, rate)
    ours, theirs = (np.percentile(measured[name], percentile, axis=1) for name in (side, peer))
    how = "`service.spin = 0`" if side == "sleeping" else "as shipped"
    work = f"Sonar sweep of 4 at {rate:,} a second, {how}: send to receipt, p{percentile}"
    record(work, peer, ours, theirs, at_most=at_most)


def test_histogram(alternate):
    measured = latencies(alternate, RATE)
    for name, side in (("tracker serve", "shipped"), ("forwarding relay", "relay")):
        microseconds = np.round(1e6 * measured[side].ravel(), 1).tolist()
        results.note("latency", name=name, microseconds=microseconds)


@pytest.mark.parametrize(("peer", "at_most"), [("relay", 1.5), ("codec", 1.5), ("proxy", None)])
def test_burst(alternate, peer, at_most):
    timings = alternate((*PEERS, "shipped"), 5, BURST, math.inf)
    ours, theirs = ([1 / timing.rate for timing in timings[name]] for name in ("shipped", peer))
    record("A burst of sonar sweeps, none lost", peer, ours, theirs, at_most=at_most)


def test_lockstep(sides, feed):
    def round_trip(client, messages):
        seconds = []
        for message in messages:
            start = time.perf_counter()
            client.request(*message)
            seconds.append(time.perf_counter() - start)
        return np.median(seconds)

    rounds = [list(itertools.islice(feed, 400)) for _ in range(9)]
    with relay("--echo") as peer, Lockstep(peer.listen) as echo, sides["shipped"].lockstep() as own:
        own.reset()
        theirs, ours = np.transpose([[round_trip(c, m) for c in (echo, own)] for m in rounds])
    peer = "a Python echo on the same sockets"
    record("A lockstep round trip, p50", peer, ours, theirs, at_most=1.3)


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
        results.record_times(work, against, ours, theirs, at_most=at_most)
