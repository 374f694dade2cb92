"""Existence, scores, classes, and targets that give several returns."""

import numpy as np
import pytest

from tests.estimators.kalman.scenes import CAMERA, config, polar, positions, run, smooth
from tracker import Engine
from tracker.offline.replay import replay
from tracker.storage.recordings import open_recording

SCORED = CAMERA | {"score": {"neutral": 0.0, "width": 4.0}}
LABELLED = CAMERA | {"classes": ["car", "person"], "confusion": 0.1}


def test_existence_rises_with_detections_and_falls_with_misses():
    sweeps = [positions(k / 10, *[(0, 0)] * (k < 5)) for k in range(7)]
    estimates = run(config(life={"tentative": True}), sweeps)
    existence = [estimate["existence"][0] for estimate in estimates]
    assert existence[0] < existence[1] < existence[4] > existence[5] > existence[6]
    assert existence[4] > 0.99
    assert not {"score", "class"} & set(estimates[-1])
    assert smooth(config(), sweeps)["existence"].min() > 0.99


def ghost_and_target():
    """The ghost is always there. It scores well at first, and the target only later."""
    scores = [[5.0, -1.0] if k < 4 else [-1.0, 5.0] for k in range(30)]
    return [positions(k / 10, (0, 0), (9, 9)) | {"score": own} for k, own in enumerate(scores)]


def test_a_track_of_low_mean_score_is_hidden():
    assert run(config(SCORED), ghost_and_target())[-1]["score"] == pytest.approx([-0.2, 4.2])
    estimates = run(config(SCORED, life={"min_score": 2.0}), ghost_and_target())
    assert (estimates[3]["x"], estimates[-1]["x"]) == ([0.0], [9.0])


@pytest.mark.parametrize("hindsight", [True, False])
def test_the_smoother_judges_a_track_by_all_its_scores(hindsight):
    settings = config(SCORED, smoother={"min_score": 2.0, "hindsight": hindsight})
    rows = smooth(settings, ghost_and_target())
    assert (rows["x"], rows["score"]) == (pytest.approx([9.0] * 30), pytest.approx([4.2] * 30))
    assert set(rows["id"]) == {1}


def test_a_far_target_is_forgiven_its_low_score():
    sensor = CAMERA | {"score": SCORED["score"] | {"falloff": 0.1}}
    sweeps = [positions(k / 10, (3, 4), (30, 40)) | {"score": [1.0, 1.0]} for k in range(5)]
    last = run(config(sensor, life={"min_score": 2.0}), sweeps)[-1]
    assert (last["x"], last["score"]) == ([30.0], [pytest.approx(6.0)])


def test_classes_are_fused_by_bayes_and_an_unknown_one_says_nothing():
    labels = ["car", "person", "car", "kite", "car", None]
    sweeps = [positions(k / 10, (0, 0)) | {"class": [name]} for k, name in enumerate(labels)]
    sweeps.append(positions(0.6, (0, 0)))
    last, rows = run(config(LABELLED), sweeps)[-1], smooth(config(LABELLED), sweeps)
    assert (last["class"], last["class_probability"]) == (["car"], [pytest.approx(81 / 82)])
    assert rows["class"].tolist() == ["car"] * 7


def test_a_class_decides_between_tracks_that_positions_cannot():
    def sweeps():
        for k in range(12):  # they meet, and each goes back
            gap = 0.05 * abs(k - 8) ** 0.5
            yield positions(k / 10, (-gap, 0), (gap, 0)) | {
                "class": ["car", "person"][:: (-1) ** (k > 8)]
            }

    assert run(config(LABELLED), sweeps())[-1]["detection"] == [1, 0]
    assert run(config(), sweeps())[-1]["detection"] == [0, 1]


def test_a_table_of_classes_replays_and_a_snapshot_keeps_them(tmp_path):
    rows = "".join(f"{k / 10},0,0,{'person' if k else ''}\n" for k in range(5))
    (path := tmp_path / "seen.csv").write_text("t,x,y,class\n" + rows)
    assert set(replay(open_recording(path, config(LABELLED)))["class"]) == {"person"}
    engine, other = Engine(config(LABELLED)), Engine(config(LABELLED))
    engine.step("eye", positions(0, (0, 0)) | {"class": ["car"]})
    other.restore(engine.snapshot())
    assert other.step("eye", positions(0.1, (0, 0)))["all"]["class"] == ["car"]


@pytest.mark.parametrize("method", ["optimal", "probabilistic"])
def test_a_boat_with_three_returns_is_one_track_at_their_middle(method):
    random, radar = np.random.default_rng(0), {"type": "range_bearing", "clutter": 0.1}
    radar["noise"] = {"range": 2.0, "bearing": 0.04}
    hull = np.array([(0, 0), (-4, 0), (4, 0), (0, 30)])  # the last is another boat
    sweeps = [polar(k, *(hull + random.normal((k - 60, 0), 0.3, (4, 2)))) for k in range(20)]
    assert len(run(config(radar), sweeps)[-1]["id"]) == 4
    settings = config(radar, association={"method": method, "extent": 10.0})
    last, rows = run(settings, sweeps)[-1], smooth(settings, sweeps)
    assert last["x"] + sorted(last["y"]) == pytest.approx([-41, -41, 0, 30], abs=1)
    assert len(set(rows["id"])) == 2
    assert rows["x"] == pytest.approx(rows["t"] - 60, abs=1)


def test_large_targets_that_pass_close_keep_their_tracks():
    sweeps = [positions(k / 2, (k / 2 - 10, 0), (10 - k / 2, 1)) for k in range(40)]
    estimates = run(config(association={"extent": 3.0}), sweeps)
    assert {tuple(estimate["status"]) for estimate in estimates[3:]} == {("confirmed",) * 2}
