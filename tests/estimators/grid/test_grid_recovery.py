"""The grid gets over bad readings and a wrong start, live and smoothed."""

import numpy as np
import pytest

from tests.grids import grid_config, smoothed, walk
from tracker import Engine
from tracker.estimators.grid.smoothing import passes

GPS = {"s": {"type": "position", "noise": {"x": 0.7, "y": 0.7}}}


def line(**tracker):
    return grid_config(GPS, grid={"cells": [90, 3]}, motion=walk(0.3), **tracker)


def fixes(places):
    return [{"t": t, "x": x, "y": 1.0} for t, x in enumerate(places)]


def test_a_rival_takes_over_with_all_of_its_readings():
    def last(places):
        engine = Engine(line())
        return [engine.step("s", fix)["it"] for fix in fixes(places)][-1]

    good = [69.0, 70.5, 70.0, 69.5, 71.5]
    recovered, fresh = last([10.0] * 8 + good), last(good)
    for column in ("x", "cov_xx"):
        assert recovered[column] == pytest.approx(fresh[column])


@pytest.mark.parametrize("block_bytes", [1, passes.BLOCK_BYTES])
@pytest.mark.parametrize(
    ("reported", "true", "start"),
    [
        ([10] + [70] * 12, [70] * 13, None),
        ([70] * 8 + [10] * 6 + [70] * 8, [70] * 22, None),
        ([10] * 8 + [70] * 8, [10] * 8 + [70] * 8, None),
        ([70] * 9, [10] + [70] * 8, {"x": 10, "y": 1}),
    ],
    ids=["a bad first fix", "a run of bad fixes", "carried off", "a wrong start"],
)
def test_the_smoother_keeps_the_good_readings(reported, true, start, block_bytes, monkeypatch):
    monkeypatch.setattr(passes, "BLOCK_BYTES", block_bytes)
    result, beliefs = smoothed(line(start=start), fixes(reported))
    for column in ("x", "path_x"):
        assert result.rows[column] == pytest.approx(true, abs=0.6)
    assert beliefs.argmax(axis=1)[1:] % 90 == pytest.approx(true[1:])
    assert result.findings["recoveries"] >= 1


def test_a_target_that_outruns_its_motion_loses_no_reading_that_was_believed():
    places = 10.0 + 15 * np.arange(5)
    result, _ = smoothed(line(lost_after=2), fixes(places))
    assert result.rows["x"][::2] == pytest.approx(places[::2], abs=0.6)


def test_a_snapshot_holds_the_rival():
    steady, engine = Engine(line()), Engine(line())
    for fix in fixes([10.0, 10.0, 68.0, 69.0, 70.0, 71.0, 72.0]):
        snapshot, engine = engine.snapshot(), Engine(line())
        engine.restore(snapshot)
        assert engine.step("s", fix) == steady.step("s", fix)
