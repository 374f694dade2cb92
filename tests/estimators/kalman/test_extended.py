"""Targets that each give a cloud of returns, on simulated data."""

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter
from scipy.spatial.transform import Rotation

import sensors_sim
from tests.estimators.kalman.scenes import config, run, smooth
from tracker import Engine, TrackerError, load_config
from tracker.engine.runs import split_runs
from tracker.estimators.kalman.unnamed.extended.sharing import ROUNDNESS
from tracker.offline.metrics.score import score
from tracker.offline.rows import tabulate

NOISE, SPREAD, RETURNS, MEMORY = 0.03, 0.2, 30.0, 2.0
RADAR = {"type": "position", "noise": {"x": NOISE, "y": NOISE}, "clutter": 0.0}
DOPPLER = RADAR | {"noise": RADAR["noise"] | {"range_rate": 0.1}}
MOTION = {"model": "constant_velocity", "noise": {"velocity": 0.5}, "initial": {"velocity": 1.0}}
EXTENDED = {"spread": SPREAD, "returns": RETURNS, "correlation": 0.0}


def tracker(sensor=RADAR, motion=MOTION, extended=(), **more):
    return config(sensor, motion, extended=EXTENDED | dict(extended), **more)


def clouds(paths, seconds, seed=0, returns=RETURNS, spread=(SPREAD, SPREAD), every=0.1):
    """Each path gives a place as a complex number, or None."""
    random, sweeps = np.random.default_rng(seed), []
    for t in np.arange(0, seconds, every).round(9).tolist():
        points, rates = [], []
        for path in (path for path in paths if path(t) is not None):
            places = path(t) + random.normal(0, spread, (random.poisson(returns), 2)) @ [1, 1j]
            velocity = (path(t + 1e-6) - path(t)) / 1e-6
            points += places.tolist()
            rates += random.normal((velocity * places.conj()).real / abs(places), 0.1).tolist()
        x, y = np.real(points).tolist(), np.imag(points).tolist()
        sweeps.append({"t": t, "x": x, "y": y, "range_rate": rates})
    return sweeps


def places(estimate):
    return dict(
        zip(estimate["id"], np.add(estimate["x"], 1j * np.array(estimate["y"])), strict=True)
    )


def extent(estimate, axes="xy"):
    return np.array([[estimate[f"extent_{min(a, b)}{max(a, b)}"][-1] for b in axes] for a in axes])


def test_one_target_follows_the_random_matrix_equations_about_filterpy():
    random, usual, fading = np.random.default_rng(0), SPREAD**2 * np.eye(2), np.exp(-0.1 / MEMORY)
    engine, oracle = Engine(tracker()), KalmanFilter(4, 2)
    oracle.F, oracle.H = np.kron([[1, 0.1], [0, 1]], np.eye(2)), np.eye(2, 4)
    oracle.Q = Q_continuous_white_noise(2, 0.1, 0.25, 2, order_by_dim=False)
    shape, weight, rate, sweeps = usual, 1.0, 0.0, 0.0
    for k in range(30):
        n = int(random.integers(20, 40))
        points = [3 + 0.05 * k, 1] + random.uniform(-1, 1, (n, 2)) @ [[0.3, 0.1], [0.0, 0.15]]
        message = {"t": 0.1 * k, "x": points[:, 0].tolist(), "y": points[:, 1].tolist()}
        found, centroid = engine.step("eye", message)["all"], points.mean(axis=0)
        if k:
            oracle.predict()
            oracle.update(centroid, ((1 - ROUNDNESS) * shape + ROUNDNESS * usual) / n)
            weight, sweeps = fading * weight, fading * sweeps
        else:
            oracle.x, oracle.P[:2, :2] = (
                np.append(centroid, [0, 0]),
                (usual + NOISE**2 * np.eye(2)) / n,
            )
        offsets, weight, sweeps = points - oracle.x[:2], weight + n / RETURNS, sweeps + 1
        shape = shape + (offsets.T @ offsets - n * shape) / RETURNS / weight
        rate += (n - rate) / sweeps
        if k:
            assert [found[c][0] for c in ("x", "y", "vx", "vy")] == pytest.approx(
                oracle.x, abs=1e-6
            )
            assert found["cov_xy"] == pytest.approx([oracle.P[0, 1]], rel=1e-4)
            assert extent(found) == pytest.approx(shape, rel=1e-4)
            assert found["returns"] == pytest.approx([rate], rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["position", "range_bearing"])
@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_any_sensor_that_locates_gives_the_shape_and_rate_in_the_world_among_clutter(kind, axes):
    random, n, pose = np.random.default_rng(1), len(axes), {"x": 5e5, "y": -2.0, "heading": 2.0}
    root = np.array([[0.5, 0.0, 0.0], [0.3, 0.2, 0.0], [0.1, -0.1, 0.3]])[:n, :n]
    columns = {"position": axes, "range_bearing": ("range", "bearing", "elevation")[:n]}[kind]
    view = {"x": [-14, -6], "y": [-4, 4], "z": [-4, 4], "range": [6, 14]}
    view |= {"bearing": [2.7, -2.7], "elevation": [-0.4, 0.4]}  # the target is behind, at ±π
    sensor = {"type": kind, "pose": pose, "clutter": 10.0, "noise": dict.fromkeys(columns, 0.002)}
    sensor["field_of_view"] = {column: view[column] for column in columns}
    turn, sweeps = Rotation.from_euler("z", pose["heading"]).as_matrix()[:n, :n], []
    for k in range(100):
        offsets = random.normal(size=(random.poisson(40), n)) @ root.T @ turn
        seen = np.vstack([offsets, random.uniform(-4, 4, (10, n))])
        seen = np.pad(seen, [(0, 0), (0, 3 - n)]) + np.array([-10, 0.01 * k - 0.5, 0])
        x, y, z = random.permutation(seen).T
        polar = np.sqrt(x * x + y * y + z * z), np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        readings = zip(columns, (x, y, z) if kind == "position" else polar, strict=False)
        sweeps.append({"t": 0.1 * k} | {column: cells.tolist() for column, cells in readings})
    settings = tracker(sensor, MOTION | {"dimensions": n}, {"spread": 0.5})
    for found in (run(settings, sweeps)[-1], smooth(settings, sweeps)):
        assert set(found["id"]) == {1} and found["returns"][-1] == pytest.approx(40, abs=3)
        assert extent(found, axes) == pytest.approx(root @ root.T, abs=0.03)
        place = [found["x"][-1] - pose["x"], found["y"][-1] - pose["y"]]
        assert place == pytest.approx(turn[:2, :2] @ [-10, 0.49], abs=0.2)


@pytest.mark.parametrize(
    "method", ["optimal", pytest.param("probabilistic", marks=pytest.mark.long)]
)
def test_two_that_pass_close_stay_two(method):
    paths = [lambda t: 5 + (t - 3) * 1j, lambda t: 5.3 + (3 - t) * 1j]
    estimates = run(tracker(association=method), clouds(paths, 6))
    assert all(len(estimate["id"]) == 2 for estimate in estimates[2:])
    first, last = places(estimates[2]), places(estimates[-1])
    assert all(abs(last[k] - first[k].conjugate()) < 0.3 for k in first)


@pytest.mark.long
def test_doppler_tells_whose_returns_are_whose_where_two_overlap():
    paths = [lambda t: 5 + (t - 2), lambda t: 5 + 0.1j - (t - 2)]

    def error(sensor, seed):
        estimates = run(tracker(sensor), clouds(paths, 2.3, seed))[18:]
        gaps = (sorted(e["vx"]) - np.array([-1, 1]) for e in estimates)
        return np.mean(np.square([*gaps]))

    plain, helped = (sum(error(sensor, seed) for seed in range(5)) for sensor in (RADAR, DOPPLER))
    assert helped < plain / 4


def test_a_track_that_proves_to_be_two_splits_and_keeps_its_id():
    paths = [lambda t: 5 + 0.1j * t, lambda t: 5 - 0.1j * t]  # too slowly for a new group to form
    estimates = run(tracker(), clouds(paths, 6))
    assert estimates[15]["id"] == [1] and estimates[15]["returns"][0] > 1.7 * RETURNS
    assert estimates[-1]["id"] == [1, 2]
    assert sorted(estimates[-1]["y"]) == pytest.approx([-0.59, 0.59], abs=0.1)


def test_an_even_bar_of_three_times_the_usual_length_is_not_split():
    random, sweeps = np.random.default_rng(0), []
    for k in range(100):
        x = random.uniform(-1, 1, 60) * min(0.35 + 0.02 * k, 1.05)
        sweeps.append({"t": 0.1 * k, "x": x.tolist(), "y": random.normal(5, 0.1, 60).tolist()})
    estimates = run(tracker(), sweeps)
    assert {k for estimate in estimates for k in estimate["id"]} == {1}
    assert estimates[-1]["extent_xx"] == pytest.approx([1.05**2 / 3], rel=0.15)


def test_tracks_that_are_one_target_merge_into_the_older():
    paths = [lambda t: 5 + 0j, lambda t: 5 + 1j * max(3 - t, 0) if t > 0.5 else None]
    estimates = run(tracker(), clouds(paths, 8, returns=RETURNS / 2))
    assert estimates[20]["id"] == [1, 2] and estimates[-1]["id"] == [1]
    assert estimates[-1]["returns"] == pytest.approx([RETURNS], rel=0.2)


def test_a_steady_source_of_few_returns_is_shown_only_if_the_config_asks():
    sweeps = clouds([lambda t: 5 + 0j], 5, returns=5)
    assert not any(estimate["id"] for estimate in run(tracker(), sweeps))
    assert run(tracker(extended={"weakest": 0.1}), sweeps)[-1]["id"] == [1]


WALKERS = [lambda t: 5 + 0.5j * t, lambda t: 8 - 0.5j * t]


def test_a_detection_is_a_row_of_the_message_and_of_that_target():
    sweeps = clouds(WALKERS, 1)
    for sweep, estimate in zip(sweeps[2:], run(tracker(), sweeps)[2:], strict=True):
        assert np.take(sweep["x"], estimate["detection"]) == pytest.approx(estimate["x"], abs=1)


def test_a_snapshot_and_a_late_sweep_change_nothing():
    sweeps, engine = clouds(WALKERS, 2), Engine(tracker(late_window=1.0))
    for sweep in [*sweeps[:10], *sweeps[11:14]]:
        engine.step("eye", sweep)
    restored = Engine(engine.config)
    restored.restore(engine.snapshot())
    found = [restored.step("eye", sweep)["all"] for sweep in [sweeps[10], *sweeps[14:]]]
    assert found[-1] == run(engine.config, sweeps)[-1] and found[-1]["id"] == [1, 2]


def test_a_reload_keeps_ids_and_extents():
    sweeps, engine = clouds(WALKERS, 3, spread=(0.1, 0.25)), Engine(tracker())
    for sweep in sweeps[:-1]:
        engine.step("eye", sweep)
    assert not engine.reload(Engine(tracker(extended={"spread": 0.25})))
    found = engine.step("eye", sweeps[-1])["all"]
    assert found["id"] == [1, 2] and found["extent_xx"] == pytest.approx([0.01, 0.01], rel=0.3)
    assert not engine.reload(Engine(config(RADAR, MOTION)))
    found = engine.step("eye", {"t": 3.0, "x": [5, 8], "y": [1.5, -1.5]})["all"]
    assert found["id"] == [1, 2] and "returns" not in found


@pytest.mark.long
def test_a_sensor_of_single_detections_joins_in_and_leaves_the_extent_alone():
    tracking = {"estimator": "kalman", "motion": MOTION}
    tracking["extended"] = EXTENDED | {"returns": {"radar": RETURNS}}
    settings = {"sensors": {"camera": RADAR, "radar": RADAR}, "trackers": {"all": tracking}}
    engine = Engine(settings)
    for sweep in clouds(WALKERS[:1], 2):
        before, t = engine.step("radar", sweep)["all"], sweep["t"] + 0.05
        after = engine.step("camera", {"t": t, "x": [5.0], "y": [0.5 * t]})["all"]
    assert after["id"] == [1] and after["detection"] == [0] and after["cov_xx"] < before["cov_xx"]
    assert (after["extent_xx"], after["returns"]) == (before["extent_xx"], before["returns"])


@pytest.mark.long
def test_a_cloud_takes_the_name_of_a_report_and_a_masked_one_is_no_track():
    tracking = {"estimator": "kalman", "motion": MOTION, "association": {"join": True}}
    tracking["extended"] = EXTENDED | {"returns": {"radar": RETURNS}}
    tracking["clutter"] = {"masks": {"fan": {"points": [[7, -3], [9, -3], [9, 1], [7, 1]]}}}
    settings = load_config(
        {"sensors": {"tag": RADAR, "radar": RADAR}, "trackers": {"all": tracking}}
    )
    messages = []
    for sweep in clouds(WALKERS, 2):
        report = {"t": sweep["t"] + 0.05, "target": "Ann", "x": 5.0, "y": 0.5 * sweep["t"]}
        messages += [("radar", sweep), *[("tag", report)] * (0.5 < sweep["t"] < 1.5)]
    engine, [recording] = Engine(settings), split_runs(settings, "all", messages, live=False)
    [(_, smoothed)] = settings.targets("all").smooth(recording)
    for found in ([engine.step(*pair)["all"] for pair in messages][-1], smoothed.rows):
        assert set(zip(found["id"], found["target"], strict=True)) == {(1, "Ann")}
        assert found["returns"][-1] == pytest.approx(RETURNS, rel=0.15)


@pytest.mark.long
def test_smoothed_extents_are_two_sided_means_and_can_be_asked_for_at_any_time():
    sweeps = clouds(WALKERS[:1], 4, spread=(0.1, 0.2), returns=50)
    rows, t = smooth(tracker(), sweeps), np.array([sweep["t"] for sweep in sweeps])
    counts = np.array([len(sweep["x"]) for sweep in sweeps])
    squares = [np.sum((s["y"] - y) ** 2) for s, y in zip(sweeps, rows["y"], strict=True)]
    weights = np.exp(-abs(t - t[:, None]) / MEMORY)
    assert rows["returns"] == pytest.approx(weights @ counts / weights.sum(axis=1), rel=1e-3)
    assert rows["extent_yy"] == pytest.approx(weights @ squares / (weights @ counts), rel=0.01)
    asked = smooth(tracker(), sweeps, np.array([1.0, 2.05]))
    assert asked["t"].tolist() == [1.0, 2.05] and asked["detection"].tolist() == [0, -1]
    assert asked["extent_yy"] == pytest.approx(
        np.interp(asked["t"], t, rows["extent_yy"]), rel=1e-3
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "points",
    [[], [(0, 0)] * 500, [(1e7 * k, -3.0) for k in range(50)], [(k / 20, 0) for k in range(900)]],
)
def test_odd_sweeps_leave_every_estimate_finite(points):
    x, y = np.array(points, float).reshape(-1, 2).T.tolist()
    sweeps = [{"t": 0.1 * k, "x": x, "y": y, "range_rate": y} for k in range(40)]
    found = run(
        tracker(DOPPLER), [*sweeps, *(s | {"t": s["t"] + 4} for s in clouds([lambda t: 9j], 4))]
    )
    assert all(np.isfinite([e[c] for c in ("x", "cov_xx", "extent_xy")]).all() for e in found)
    assert found[-1]["y"] == pytest.approx([9], abs=0.2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"extended": {"returns": {"ear": 5.0}}}, "give positions .eye., not 'ear'"),
        ({"motion": MOTION | {"dimensions": 3}}, "as many axes as the motion"),
        ({"association": {"extent": 1.0}}, "either extended or association.extent"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, words):
    with pytest.raises(TrackerError, match=words):
        run(tracker(**changes), clouds(WALKERS, 1))


@pytest.mark.long
def test_the_simulated_people_are_followed_on_twenty_seeds():
    motas = []
    for seed in range(20):
        simulation = sensors_sim.simulate("people", {"seed": seed})
        engine = Engine(load_config("people"), live=False)
        rows = tabulate(("people", engine.step(*pair)["people"]) for pair in simulation.messages)
        motas.append(score(rows, simulation.truth["people"], within=0.5)["mota"])
    print(f"MOTA {np.mean(motas):.1f}, and {min(motas):.1f} at worst")
    assert min(motas) >= 90


def test_a_slow_sensor_s_tracks_survive_a_snapshot():
    sweeps, engines = (
        clouds([lambda t: 3 + 0.01j * t], 30, every=5.0),
        [Engine(tracker()) for _ in "ab"],
    )
    sensor = next(iter(engines[0].config.sensors))
    for sweep in sweeps[:-1]:
        engines[0].step(sensor, sweep)
    engines[1].restore(engines[0].snapshot())
    first, second = (engine.step(sensor, sweeps[-1]) for engine in engines)
    assert first == second and [each["id"] for each in first.values()] == [[1]]


def test_masked_returns_beside_a_target_do_not_pull_it():
    wall = {"wall": {"limits": {"x": [5.35, 9.0]}}}
    sweeps = clouds([lambda t: 5 + 0j, lambda t: 5.6 + 0j], 3, spread=(0.08, 0.2))
    last = run(tracker(clutter={"masks": wall}), sweeps)[-1]
    assert last["x"] == pytest.approx([5.0], abs=0.05) and last["status"] == ["confirmed"]
