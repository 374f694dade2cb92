"""The choice of configs, the closing table, and `race`: ours and a peer, alternating in one run."""

import time

import pytest

from bench import page, results
from tests.support import ROOT
from tracker.latency.probe import Probe


def pytest_addoption(parser):
    text = "for what is measured on several configs: their names with commas between, or `all`"
    parser.addoption("--configs", help=text)
    parser.addoption("--stamps", action="store_true", help="time each config with `service.stamps`")


def pytest_configure(config):
    config.addinivalue_line("markers", "once: slow, so left out of every run but the first")


def pytest_generate_tests(metafunc):
    """Give a `config_name` each of its module's `CONFIGS`, or of those that were asked for."""
    if "config_name" not in metafunc.fixturenames:
        return
    shipped = sorted(path.stem for path in ROOT.glob("configs/**/*.toml"))
    names = list(metafunc.module.CONFIGS)
    if chosen := metafunc.config.getoption("configs"):
        names = shipped if chosen == "all" else chosen.split(",")
    if unknown := set(names) - set(shipped):
        raise pytest.UsageError(f"--configs: no shipped config is named {', '.join(unknown)}")
    metafunc.parametrize("config_name", names, scope="module")


def pytest_sessionstart(session):
    results.clear()


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line("\n" + page.verdicts([results.read(results.FILE)]))


@pytest.fixture(scope="module")
def probe():
    with Probe() as probe:
        yield probe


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
        our_times, peer_times = [], []
        ours()  # compiles
        benchmark.pedantic(
            lambda: our_times.append(timed(ours) / per),
            setup=lambda: peer_times.append(timed(peer) / per),
            rounds=rounds,
        )
        results.record_times(work, against, our_times, peer_times, at_least=at_least, speedup=True)

    return run
