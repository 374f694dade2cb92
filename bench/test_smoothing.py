"""Smoothing a long log through the real command: time in proportion, and bounded memory."""

import pytest

from bench import results
from bench.processes import measured_tracker
from sensors_sim import simulate
from tracker.config import load_config
from tracker.storage.log import LogWriter

MESSAGES = 1_000_000
LAP = 1000
"""Seconds of simulated sonar, repeated for as long as the log needs."""


def write_log(folder, sweeps, count):
    with LogWriter(folder, load_config("sonar")) as log:
        for seq in range(count):
            lap, index = divmod(seq, len(sweeps))
            log.write("sonar", sweeps[index] | {"t": sweeps[index]["t"] + lap * LAP, "seq": seq})
    return folder


def smooth(log):
    """The seconds, peak bytes and rows of `tracker smooth`."""
    table = log.with_suffix(".csv")
    seconds, peak = measured_tracker("smooth", log, "-o", table)
    with table.open("rb") as lines:
        rows = sum(1 for _ in lines) - 1
    table.unlink()
    return seconds, peak, rows


@pytest.mark.once
@pytest.mark.timeout(1800)
def test_a_log_ten_times_as_long_takes_ten_times_as_long_and_under_a_gigabyte(tmp_path):
    simulated = simulate("sonar", {"seconds": LAP}).messages
    sweeps = [message for _, message in simulated if message["t"] < LAP]
    smooth(write_log(tmp_path / "compile", sweeps, 1000))
    short, _, short_rows = smooth(write_log(tmp_path / "short", sweeps, MESSAGES // 10))
    long, peak, rows = smooth(write_log(tmp_path / "long", sweeps, MESSAGES))

    results.bound(f"Smoothing a log of {MESSAGES:,} messages", peak / 1e6, "MB", at_most=1000)
    results.record(
        f"Smoothing a log of {MESSAGES:,} messages",
        f"our own time for {MESSAGES // 10:,}",
        [long / short],
        ours=long,
        peer=short,
        at_most=12,
    )
    assert rows == pytest.approx(10 * short_rows, rel=0.02)
    assert rows > 3 * MESSAGES  # four fish are in view
