"""An IMU at 1 kHz over the wire against a relay, and smoothing an hour of one at 200 Hz."""

import itertools

import pytest

from bench import results
from bench.processes import measured_tracker
from bench.relay import FORWARDING
from bench.test_configs import BURST, against_relay
from sensors_sim import simulate
from sensors_sim.scenario import load_scenario
from tracker import Engine
from tracker.config import load_config
from tracker.latency.probe import endless
from tracker.storage.log import LogWriter

RATE, PACED = 1000, 800
ALIGNING = 20_000
"""Messages, untimed, in which the drone takes off and finds its heading."""
HOUR = 3600


@pytest.fixture(scope="module")
def measured(probe, tmp_path_factory):
    drone = {"period": 1 / RATE, "barometer_every": 50, "fix_every": 200, "outages": []}
    changes = {"seconds": (ALIGNING + BURST) / RATE} | {f"drone.{k}": v for k, v in drone.items()}
    messages = [*itertools.islice(endless(simulate("flight", changes).messages), ALIGNING + BURST)]
    settling, timed, engine = messages[:ALIGNING], messages[ALIGNING:], Engine("flight")
    assert [engine.step(*message) for message in settling][-1]["drone"]["var_heading"][0] < 0.01
    log = tmp_path_factory.mktemp("log")
    return against_relay("flight", settling, timed, probe, log, RATE, PACED)


def test_latency(measured):
    work = f"An IMU at {RATE:,} a second: send to receipt, p50"
    results.record_times(work, FORWARDING, *measured.latency, at_most=1.15)


def test_burst(measured):
    results.record_times("A burst of an IMU, none lost", FORWARDING, *measured.burst, at_most=2)


def test_share_that_is_compiled(measured):
    results.bound("Messages of an IMU that are `compiled`", measured.compiled, "%", at_least=99)


def write_flight(folder, seconds):
    with LogWriter(folder, load_config("flight")) as log:
        for _, tick in load_scenario("flight", {"seconds": seconds}).ticks():
            log.write(tick.sensor, tick.message)
    return folder


@pytest.mark.once
@pytest.mark.timeout(1800)
def test_an_hour_is_smoothed_in_a_minute_and_a_gigabyte(tmp_path):
    table, work = tmp_path / "path.csv", "Smoothing an hour of an IMU at 200 Hz"
    measured_tracker("smooth", write_flight(tmp_path / "compile", 20), "-o", table)
    seconds, peak = measured_tracker("smooth", write_flight(tmp_path / "hour", HOUR), "-o", table)
    with table.open("rb") as lines:
        rows = sum(1 for _ in lines) - 1
    table.unlink()
    assert rows == pytest.approx(200 * HOUR, abs=1)
    results.bound(f"{work}: memory", peak / 1e6, "MB", at_most=1000)
    results.bound(f"{work}: time", seconds, "s", at_most=60)
