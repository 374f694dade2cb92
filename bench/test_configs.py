"""Every filter and kind of sensor over the wire, as shipped and with its log, against a relay."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pytest

from bench import results
from bench.relay import FORWARDING, relay
from sensors_sim import simulate
from tests.services import Service
from tests.support import recording, run_tracker
from tracker.latency.probe import endless
from tracker.storage.recordings import open_recording

RATE = 100
ROUNDS, PACED, BURST = 5, 80, 5000
"""The rounds of each measurement, and the messages in one at `RATE`, and in one all at once."""
SETTLING = 100
"""Messages, untimed, in which a filter finds its targets."""


class Row(NamedTuple):
    source: str | float
    """A public recording, or the seconds of the config's scenario that fill a burst."""
    latency: float
    burst: float
    """The most times the relay's that each may be."""
    compiled: float | None = None
    """The least percentage of messages that meet no Python."""


CONFIGS = {
    "ring": Row(5200, 1.15, 1.5),
    "gnss": Row("gnss/berlin_gaps.csv", 1.15, 2, 99),
    "plaza": Row("plaza/plaza1.csv", 1.15, 2, 99),
    "argos": Row("argos/seal1.csv", 1.15, 2),
    "drone": Row("drone/circle_xy.csv", 1.15, 3),
    "kitti": Row("kitti/0020.csv", 1.3, 5, 99),
    "aircraft": Row("aircraft/heathrow.csv", 1.3, 5),
    "robot": Row(350, 1.5, 5),
    "beetle": Row(2100, 1.5, 5),
}


class Measured(NamedTuple):
    latency: np.ndarray
    burst: np.ndarray
    """Seconds for a message: a row for the service and one for the relay, a column a round."""
    compiled: float


def feed(name):
    """A config's messages. A recording that is shorter than a burst is played again and again."""
    if isinstance(source := CONFIGS[name].source, str):
        messages = list(open_recording(recording(source), name).messages())
    else:
        messages = simulate(name, {"seconds": source}).messages
    return list(itertools.islice(endless(messages), SETTLING + BURST))


@pytest.fixture(scope="module")
def measured(config_name, probe, tmp_path_factory, pytestconfig):
    if config_name not in CONFIGS:
        pytest.skip(f"{config_name} has no row in the table")
    messages = feed(config_name)
    settling, timed = messages[:SETTLING], messages[SETTLING:]
    log, stamped = tmp_path_factory.mktemp("log"), pytestconfig.getoption("stamps")
    return against_relay(config_name, settling, timed, probe, log, RATE, PACED, stamped)


def against_relay(config_name, settling, timed, probe, log, pace, paced, stamped=False):
    run_tracker("compile", config_name)  # or the service would, beside the timing
    # Like the relay it holds a whole burst, whether it is slower than the probe or faster.
    patient = "--set=service.max_lag=60", f"--set=service.socket_queue={4 * BURST}"
    stamps = ["--set=service.stamps=true"] * stamped
    with (
        Service(config_name, "--log", log, *patient, *stamps) as service,
        service.lockstep() as client,
        relay() as forwarding,
    ):

        def start_again():
            client.reset()
            for message in settling:
                client.step(*message)

        def exchange(part, rate):
            sides = service, forwarding
            timings = [probe.exchange(side.listen, side.publish, part, rate) for side in sides]
            assert [timing.lost for timing in timings] == [0, 0]
            return timings

        start_again()
        exchange(timed[:500], math.inf)  # the sender starts, and each side's memory grows
        start_again()
        latency, burst = [], []
        for start in range(0, ROUNDS * paced, paced):
            timings = exchange(timed[start : start + paced], pace)
            latency.append([np.median(timing.latencies) for timing in timings])
        for _ in range(ROUNDS):
            start_again()
            burst.append([1 / timing.rate for timing in exchange(timed, math.inf)])
        status = client.status()
    assert status["processed"] == status["received"] and not status["log"]["fault"]
    assert all(tracker["ids"] for tracker in status["trackers"].values())
    compiled = 100 * status["compiled"] / status["processed"]
    return Measured(np.transpose(latency), np.transpose(burst), compiled)


def test_latency(config_name, measured):
    work = f"`{config_name}` at {RATE} a second: send to receipt, p50"
    results.record_times(work, FORWARDING, *measured.latency, at_most=CONFIGS[config_name].latency)


def test_burst(config_name, measured):
    work = f"A burst of `{config_name}`, none lost"
    results.record_times(work, FORWARDING, *measured.burst, at_most=CONFIGS[config_name].burst)


def test_share_that_is_compiled(config_name, measured):
    work = f"Messages of `{config_name}` that are `compiled`"
    results.bound(work, measured.compiled, "%", at_least=CONFIGS[config_name].compiled)
