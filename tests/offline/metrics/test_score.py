from datetime import datetime, timedelta

import numpy as np
import pytest

from tracker import load_config
from tracker.errors import TrackerError
from tracker.estimators.consistency import verdict
from tracker.offline.metrics.score import score, take
from tracker.offline.metrics.truth import doubts, read_states


def table(names, rows):
    return dict(zip(names.split(), map(np.array, zip(*rows, strict=True)), strict=True))


def crowded(seed, frames=60):
    """A tight crowd with a deserted spell, and tracks that drop out, swap ids and are false."""
    random = np.random.default_rng(seed)
    truth, tracks = [], []
    place, ids = random.uniform(0, 4, (8, 2)), np.arange(8)
    for k in range(frames):
        place += random.normal(0, 0.2, place.shape)
        if random.random() < 0.2:
            ids[:3] = random.permutation(ids[:3])
        for n in range(8 * (not 25 <= k < 30)):
            truth.append((0.4 * k, n + 100 * (k >= 30), *place[n]))
            if random.random() < 0.85:
                tracks.append((0.4 * k, ids[n], *(place[n] + random.normal(0, 0.4, 2))))
        tracks += [(0.4 * k, 50 + n, *random.uniform(0, 4, 2)) for n in range(random.integers(3))]
    return table("t id x y", tracks), table("t id x y", truth)


def frames_of(tracks, truth):
    for t in np.union1d(tracks["t"], truth["t"]):
        yield t, take(tracks, tracks["t"] == t), take(truth, truth["t"] == t)


@pytest.mark.parametrize("seed", range(5))
def test_mota_idf1_and_switches_agree_with_motmetrics(seed):
    motmetrics = pytest.importorskip("motmetrics")
    tracks, truth = crowded(seed)
    events = motmetrics.MOTAccumulator(auto_id=True)
    for _, found, true in frames_of(tracks, truth):
        squares = sum((true[axis][:, None] - found[axis]) ** 2 for axis in "xy")
        events.update(true["id"], found["id"], np.where(squares <= 1, squares, np.nan))
    names = ["mota", "idf1", "num_switches", "num_misses", "num_false_positives", "motp"]
    mota, idf1, *counts, motp = motmetrics.metrics.create().compute(events, metrics=names).iloc[0]
    ours = score(tracks, truth)
    assert [ours["switches"], ours["misses"], ours["false_positives"]] == counts
    assert min(counts) > 10
    assert (ours["mota"], ours["idf1"]) == pytest.approx((100 * mota, 100 * idf1))
    assert ours["rmse"] == pytest.approx(motp**0.5)


@pytest.mark.parametrize("within", [0.5, 2.0])
def test_gospa_and_its_parts_agree_with_stone_soup(within):
    pytest.importorskip("stonesoup")
    from stonesoup.metricgenerator.ospametric import GOSPAMetric
    from stonesoup.types.state import State

    def states(t, rows):
        when = datetime(2020, 1, 1) + timedelta(seconds=t)
        return [State([x, y], when) for x, y in zip(rows["x"], rows["y"], strict=True)]

    tracks, truth = crowded(7, frames=35)
    metric = GOSPAMetric(c=within, p=1)
    theirs = [
        metric.compute_gospa_metric(states(t, found), states(t, true))[0].value
        for t, found, true in frames_of(tracks, truth)
    ]
    ours = score(tracks, truth, within=within)
    for name, value in (ours["gospa_parts"] | {"distance": ours["gospa"]}).items():
        assert value == pytest.approx(np.mean([frame[name] for frame in theirs]), rel=1e-3)


def test_one_target_is_compared_with_the_last_estimate_at_or_before_each_true_time():
    truth = table("t x y", [(0, 0, 0), (1, 0, 0), (2, 0, 0), (3, 0, 0)])
    rows = [(0.5, 1, 3.0, 0.0), (2, 1, 9.0, 9.0), (2, 1, 0.0, 4.0), (3.1, 1, 50.0, 50.0)]
    scores = score(table("t id x y", rows), truth)
    assert scores["compared"] == 3
    assert scores["rmse"] == pytest.approx((41 / 3) ** 0.5)
    assert scores["rmse_by_state"] == pytest.approx({"x": 3**0.5, "y": (32 / 3) ** 0.5})
    assert score(table("t id x y", rows), truth, skip=1.5)["rmse"] == pytest.approx(4)


def test_headings_are_compared_on_the_circle():
    ours, true = (table("t x y heading", [(0, 0, 0, angle)]) for angle in (3.13, -3.13))
    assert score(ours, true)["rmse_by_state"]["heading"] == pytest.approx(2 * np.pi - 6.26)


def test_a_track_counts_once_a_time_and_not_while_tentative():
    tracks, truth = crowded(0)
    rows = len(tracks["t"])
    first = tracks | {"x": tracks["x"] + 5, "status": np.full(rows, "confirmed")}
    second = tracks | {"status": np.full(rows, "coasting")}
    unsure = tracks | {"id": tracks["id"] + 999, "status": np.full(rows, "tentative")}
    merged = {name: np.concatenate([first[name], second[name], unsure[name]]) for name in first}
    assert score(merged, truth) == score(tracks, truth)


@pytest.mark.parametrize("times", [np.arange(0, 10.01, 0.1), np.arange(-0.03, 10, 0.07)])
def test_estimates_on_another_clock_than_the_truth_are_not_false_tracks(times):
    def standing(times):
        return table("t id x y", [(t, n, 5.0 * n, 0.0) for t in times for n in (1, 2)])

    scores = score(standing(times), standing(np.arange(0, 10.01, 0.5)))
    assert scores["misses"] == 0
    assert scores["false_positives"] <= 2  # from before the truth begins


def test_named_targets_that_report_in_turn_are_all_present():
    rows = [(k / 2, k % 2, "ab"[k % 2], 5.0 * (k % 2), 0.0) for k in range(20)]
    truth = table("t id x y", [(t, n, 5.0 * n, 0.0) for t in range(1, 10) for n in (0, 1)])
    assert score(table("t id target x y", rows), truth)["mota"] == 100


def test_the_nees_band_holds_an_honest_filter_whose_errors_persist_and_not_a_dishonest_one():
    from scipy.signal import lfilter

    def inside(seed, variance):
        white = np.random.default_rng(seed).normal(size=(2, 2000))
        x, y = lfilter([(1 - 0.9**2) ** 0.5], [1, -0.9], white)
        t, spread = np.arange(2000.0), np.full(2000, variance)
        ours = {"t": t, "x": x, "y": y, "cov_xx": spread, "cov_xy": 0 * t, "cov_yy": spread}
        scores = score(ours, {"t": t, "x": 0 * t, "y": 0 * t})
        return scores["nees_band"][0] < scores["nees"] < scores["nees_band"][1]

    assert 88 <= sum(inside(seed, 1.0) for seed in range(100)) < 100
    assert not any(inside(seed, variance) for seed in range(10) for variance in (0.6, 1.6))


def test_no_estimates_at_all_score_as_misses():
    tracks, truth = crowded(0)
    scores = score(take(tracks, slice(0)), truth)
    assert (scores["mota"], scores["idf1"], scores["rmse"]) == (0, 0, None)


@pytest.mark.parametrize(("column", "cure"), [("tracker", "--tracker"), ("run", "--run")])
def test_a_mix_of_trackers_or_overlapping_runs_asks_for_a_choice(column, cure):
    tracks, truth = crowded(0)
    labels = np.arange(len(tracks["t"])) % 2
    labels = labels.astype(str) if column == "tracker" else labels
    with pytest.raises(TrackerError, match=cure):
        score(tracks | {column: labels}, truth)
    chosen = score(tracks | {column: labels}, truth, **{column: labels[1].item()})
    assert chosen == score(take(tracks, slice(1, None, 2)), truth)


@pytest.mark.parametrize(
    ("nis", "count", "words"),
    [(9, 500, "too low"), (0.1, 500, "too high"), (1.1, 1e6, "about right"), (9, 3, "too few")],
)
def test_the_verdict_says_which_way_the_noise_is_wrong(nis, count, words):
    assert words in verdict(nis, count)


def test_truth_in_another_unit_is_converted(tmp_path):
    (tmp_path / "truth.csv").write_text("t,x [cm],y [cm]\n0,100,200\n")
    truth = read_states(tmp_path / "truth.csv")
    assert (truth["x"][0], truth["y"][0]) == (1, 2)
    assert read_states(tmp_path / "truth.csv", load_config("beetle"))["x"][0] == 100


def test_tables_that_cannot_be_compared_fairly_are_doubted():
    truth = {"t": np.arange(100.0)}
    sparse = {"t": np.repeat(np.arange(0.0, 50, 5), 2)}
    assert [text[:12] for text in doubts(sparse, truth)] == [
        "with no 'id'",
        "54% of the t",
        "the truth is",
    ]
    assert not list(doubts(truth, truth))


def test_a_row_to_ignore_is_no_miss_and_its_track_is_not_false():
    rows = [(t, n, 5.0 * n, 0.0, n > 0) for t in range(4) for n in range(3)]
    tracks = [(t, n, x, 0.0) for t in range(4) for n, x in enumerate((0.1, 5.1, 5.4))]
    scores = score(table("t id x y", tracks), table("t id x y ignore", rows))
    assert (scores["truth_points"], scores["misses"], scores["false_positives"]) == (4, 0, 4)
    assert scores["rmse"] == pytest.approx(0.1)


def test_one_target_is_not_compared_at_a_row_to_ignore(tmp_path):
    (path := tmp_path / "truth.csv").write_text("t,x,y,ignore\n0,0,0,\n1,50,0,true\n2,2,0,0\n")
    scores = score(table("t x y", [(0, 0.0, 1.0), (1, 1.0, 1.0), (2, 2.0, 1.0)]), read_states(path))
    assert (scores["compared"], scores["rmse"]) == (2, 1.0)


@pytest.mark.parametrize("rows", [0, 3])
def test_with_no_targets_every_track_is_false(tmp_path, rows):
    (path := tmp_path / "truth.csv").write_text("t,id,x,y\n")
    tracks = take(table("t id x y", [(t, 1, 0.0, 0.0) for t in range(3)]), slice(rows))
    scores = score(tracks, read_states(path))
    assert (scores["false_positives"], scores["mota"], scores["rmse"]) == (rows, None, None)


def test_height_counts_in_matching_rmse_and_nees():
    random, count = np.random.default_rng(0), 3000
    covariance = np.array([[4, 1, 2], [1, 3, -1], [2, -1, 9]]) / 100
    x, y, z = random.multivariate_normal(np.zeros(3), covariance, count).T
    truth = {"t": np.arange(count)} | dict.fromkeys("xyz", np.zeros(count))
    tracks = {"t": truth["t"], "x": x, "y": y, "z": z}
    for i, j in zip(*np.triu_indices(3), strict=True):
        tracks[f"cov_{'xyz'[i]}{'xyz'[j]}"] = np.full(count, covariance[i, j])
    scores = score(tracks, truth)
    assert scores["rmse"] == pytest.approx(0.4, rel=0.03)
    assert 2.8 < scores["nees_band"][0] < scores["nees"] < scores["nees_band"][1] < 3.2
    assert scores["inside"] == pytest.approx(95, abs=1)
    assert score(tracks | {"x": 2 * x, "y": 2 * y}, truth, within=9)["inside"] == pytest.approx(
        52.7, abs=2
    )
    assert score(tracks | {"z": z + 5}, truth)["misses"] == count
    assert score(tracks, truth | {"z": np.full(count, np.nan)})["nees"] == pytest.approx(
        2, rel=0.05
    )


def test_degrees_are_compared_in_metres_across_longitude_180():
    pyproj, count = pytest.importorskip("pyproj"), 2000
    east, north = np.random.default_rng(0).normal(0, [[100], [10]], (2, count))
    lat, lon = np.full(count, 75.0), (np.linspace(-10, 10, count) + 360) % 360 - 180
    way, distance = np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    moved = pyproj.Geod(ellps="WGS84").fwd(lon, lat, way, distance)
    truth = {"t": np.arange(count), "lat": lat, "lon": lon}
    spread = {"x": 0.0, "y": 0.0, "cov_xx": 1e4, "cov_xy": 0.0, "cov_yy": 1e2}
    tracks = truth | {name: np.full(count, value) for name, value in spread.items()}
    tracks["lon"], tracks["lat"], _ = moved
    scores = score(tracks, truth)
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean(distance**2)), rel=1e-3)
    assert scores["nees"] == pytest.approx(np.mean(east**2 / 1e4 + north**2 / 1e2), rel=1e-3)
    assert not list(doubts(tracks, truth))
