"""The `race` fixture: ours and a peer, alternating on the same input in one run."""

import statistics
import time

import pytest

from bench import results


def pytest_configure(config):
    config.addinivalue_line("markers", "once: slow, so left out of every run but the first")


def pytest_sessionstart(session):
    results.clear()


@pytest.fixture
def one_core(monkeypatch):
    monkeypatch.setattr("tracker.jit.threads.THREADS", 1)


@pytest.fixture
def race(benchmark):
    """Time two callables in turn, and record how many times faster ours is.

    Each round times the peer and then ours. A callable may return the seconds that it wants
    counted, as a float, to leave its setup out. The ratio is the median over the rounds.
    """

    def timed(function):
        start = time.perf_counter()
        counted = function()
        return counted if type(counted) is float else time.perf_counter() - start

    def run(work, against, *, ours, peer, at_least, rounds=5, per=1):
        """`per` is the number of steps in a call; times are reported for one step."""
        peers, owns = [], []
        ours()  # compiles
        benchmark.pedantic(
            lambda: owns.append(timed(ours)),
            setup=lambda: peers.append(timed(peer)),
            rounds=rounds,
        )
        results.record(
            work,
            against,
            [theirs / own for own, theirs in zip(owns, peers, strict=True)],
            ours=statistics.median(owns) / per,
            peer=statistics.median(peers) / per,
            at_least=at_least,
            speedup=True,
        )

    return run
