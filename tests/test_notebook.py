"""The offline commands as functions, on simulated sonar."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tracker
from sensors_sim import simulate

RUN = simulate("sonar", {"seconds": 10})
TRUTH = pd.DataFrame(RUN.truth["fish"])
ROWS = pd.concat([pd.DataFrame(message) for _, message in RUN.messages], ignore_index=True)


def test_a_path_and_each_kind_of_frame_give_the_same_columns_which_both_libraries_take(tmp_path):
    ROWS.to_csv(path := tmp_path / "a.csv", index=False)
    wanted = pd.DataFrame(tracker.replay(path, "sonar"))
    for frame in (ROWS, ROWS.set_index("t"), pl.from_pandas(ROWS), ROWS.to_dict("list")):
        pd.testing.assert_frame_equal(pd.DataFrame(tracker.replay(frame, "sonar")), wanted)
    best = pl.DataFrame(tracker.smooth(ROWS, "sonar", at=TRUTH["t"]))
    assert best.schema["status"] == pl.String
    assert tracker.score(best, TRUTH)["rmse"] < tracker.score(wanted, TRUTH)["rmse"] < 0.3


def test_the_times_to_smooth_at_may_be_those_of_a_table(tmp_path):
    asked = pd.DataFrame({"x": [7.7, 8.8], "t": [1.25, 2.25]})
    asked.to_csv(path := tmp_path / "at.csv", index=False)
    for at in (asked, pl.from_pandas(asked), asked.to_dict("list"), path, asked["t"]):
        assert set(tracker.smooth(ROWS, "sonar", at=at)["t"]) == {1.25, 2.25}


def test_dates_in_a_frame_are_times():
    dated = ROWS.assign(t=pd.Timestamp("2024-03-01T12:00Z") + pd.to_timedelta(ROWS["t"], "s"))
    assert tracker.replay(dated, "sonar")["t"].max() == pytest.approx(1_709_294_409.9, abs=1e-3)


def test_init_and_tune_give_configs(tmp_path, monkeypatch):
    monkeypatch.setattr("tracker.offline.learning.selection.WORK", 2.0)
    config = tracker.init(ROWS, output=tmp_path / "a.toml")
    assert (
        tracker.load_config(tmp_path / "a.toml").sensors["sensor"].noise
        == config.sensors["sensor"].noise
    )
    assert tracker.score(tracker.smooth(ROWS, config), TRUTH)["mota"] > 85
    tuned = tracker.tune(ROWS, "sonar", {"sensors.sonar.noise.range": 3.0}, truth=TRUTH, trials=5)
    assert tuned.sensors["sonar"].noise["range"] < 0.5


@pytest.mark.parametrize("given", [7, {"t": [0, 1], "range": [1]}, {"t": np.zeros((2, 2))}])
def test_what_is_no_table_is_refused(given):
    with pytest.raises(tracker.TrackerError):
        tracker.replay(given, "sonar")
