import numpy as np
import pytest

import sensors_sim
from tests.estimators.kalman.scenes import CAMERA, config, polar, positions, run, smooth
from tracker import load_config
from tracker.estimators.kalman.smoothing import rts, stitching
from tracker.offline.metrics.score import score


@pytest.mark.parametrize("with_hindsight", [False, True])
def test_it_restores_the_start_fills_gaps_and_trims_the_tail(with_hindsight):
    settings = config(life={"hits": 3}, smoother={"hindsight": with_hindsight})
    sweeps = [positions(0.1 * k, *[(0.1 * k, 0)] * (k < 20 and k != 9)) for k in range(25)]
    assert [len(estimate["id"]) for estimate in run(settings, sweeps)[:3]] == [0, 0, 1]
    rows = smooth(settings, sweeps)
    np.testing.assert_allclose(rows["t"], 0.1 * np.arange(20))
    np.testing.assert_allclose(rows["x"], rows["t"], atol=0.02)
    assert np.flatnonzero(rows["status"] == "coasting").tolist() == [9]


def test_the_published_method_drops_tracks_under_fifteen_points():
    sweeps = [polar(0.1 * k, *[(3, 1)] * (k < 15), *[(-9, 1)] * (k < 14)) for k in range(30)]
    assert smooth(load_config("sonar_greedy"), sweeps)["x"] == pytest.approx([3] * 15)


def test_hindsight_joins_the_fragments_of_a_hidden_target():
    sweeps = [positions(0.1 * k, *[(0.1 * k, 0)] * (not 30 <= k < 50)) for k in range(80)]
    assert set(smooth(config(smoother={"hindsight": False}), sweeps)["id"]) == {1, 2}
    rows = smooth(config(), sweeps)
    assert (set(rows["id"]), len(rows["t"])) == ({1}, 80)


@pytest.mark.parametrize("axes", [2, 3])
def test_hindsight_tells_targets_apart_by_their_range_rates(axes):
    # Two targets pass so slowly, and are placed so coarsely, that only Doppler parts them.
    noise = dict(
        [("range", 2), ("bearing", 0.03), ("range_rate", 0.05), ("elevation", 0.03)][: axes + 1]
    )
    view = {"range": [0, 100], "range_rate": [-5, 5]}
    sensor = {"type": "range_bearing", "noise": noise, "field_of_view": view, "clutter": 0.1}
    motion = {"model": "constant_velocity", "dimensions": axes, "noise": {"velocity": 0.05}}
    random, rates, sweeps = np.random.default_rng(0), np.array([0.5, -0.5]), []
    for t in 0.1 * np.arange(150):
        true = {"range": 60 + rates * (t - 7), "bearing": 1, "elevation": 0.5, "range_rate": rates}
        read = {c: random.normal(true[c], sigma, 2).tolist() for c, sigma in noise.items()}
        sweeps.append({"t": t, **read})
    rows = smooth(config(sensor, motion), sweeps)
    assert set(rows["id"]) == {1, 2}
    for track in (1, 2):
        own = rows["detection"][rows["id"] == track]
        assert len(set(own[own >= 0])) == 1 and np.count_nonzero(own >= 0) > 145


def test_hindsight_undoes_a_swap():
    # Two targets meet unseen and turn back, so a filter that coasts has each take the other's
    # place. Their sizes differ too little for one look to tell.
    sensor = CAMERA | {"noise": {"x": 0.1, "y": 0.1, "size": 0.1}}
    motion = {"model": "constant_velocity", "size": True, "noise": {"velocity": 0.7}}
    sweeps = []
    for t in 0.1 * np.arange(61):
        seen = positions(t, (abs(t - 3), 0), (-abs(t - 3), 0)) | {"size": [1.0, 1.15]}
        sweeps.append(positions(t) if 2.85 < t < 3.15 else seen)

    def crossed(with_hindsight):
        rows = smooth(config(sensor, motion, smoother={"hindsight": with_hindsight}), sweeps)
        path = rows["x"][rows["id"] == 1]
        assert len(path) == 61
        return path[0] * path[-1] < 0

    assert crossed(False)
    assert not crossed(True)


@pytest.mark.parametrize("method", ["none", "optimal"])
def test_it_gives_the_path_at_chosen_times(method):
    sweeps = [positions(t, (2 * t, 0)) for t in range(1, 11)]
    motion = {"model": "constant_velocity", "initial": {"velocity": 4.0}}
    times = np.array([0.0, 1.0, 2.5, 7.25, 11.0])
    rows = smooth(config(motion=motion, association=method), sweeps, times)
    # One target is held before its first detection and predicted after its last; tracks are not.
    wanted = {"none": (times, [2, 2, 5, 14.5, 22]), "optimal": (times[1:4], [2, 5, 14.5])}[method]
    np.testing.assert_allclose([rows["t"], rows["x"]], wanted, atol=0.02)


@pytest.mark.parametrize("name", ["sonar", "manoeuvre"])
def test_it_beats_the_filter_and_needs_no_more_memory_for_a_long_run(name, monkeypatch):
    simulation = sensors_sim.simulate(name, {"seconds": 60})
    settings, sweeps = load_config(name), [message for _, message in simulation.messages]
    live, whole = run(settings, sweeps), smooth(settings, sweeps)
    table = {c: np.concatenate([e[c] for e in live]) for c in ("id", "x", "y")}
    table["t"] = np.concatenate([[e["t"]] * len(e["id"]) for e in live])
    before, after = (score(rows, simulation.truth["fish"]) for rows in (table, whole))
    assert after["rmse"] < 0.7 * before["rmse"]
    assert after["mota"] > max(before["mota"], 97)

    monkeypatch.setattr(rts, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(stitching, "WINDOW", 2000)
    in_pieces = smooth(settings, sweeps)
    np.testing.assert_allclose(in_pieces["x"], whole["x"], atol=1e-9)


def test_a_run_with_no_track_gives_no_rows():
    assert len(smooth(config(), [positions(0), positions(1, (1, 1))])["t"]) == 0
    assert len(smooth(config(association="none"), [positions(0)])["t"]) == 0
