"""`tracker bench --samples`, and its plot."""

import json

import numpy as np
import pytest

from tests.support import run_tracker
from tracker.tables import read_table


def test_each_messages_latency_is_written_and_can_be_plotted(tmp_path):
    samples, picture = tmp_path / "latency.csv", tmp_path / "latency.svg"
    options = "--rate", 200, "--seconds", 0.5, "--samples", samples, "--json"
    figures = json.loads(run_tracker("bench", "sonar", *options).stdout)
    table = read_table(samples)
    assert table.numbers("t") == pytest.approx(np.arange(100) / 200, abs=1e-6)
    assert np.median(table.numbers("latency")) == pytest.approx(figures["latency"]["p50"])
    run_tracker("plot", samples, "-o", picture)
    assert "latency (µs)" in picture.read_text()
