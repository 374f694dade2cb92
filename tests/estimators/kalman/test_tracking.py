import numpy as np
import pytest
from scipy.stats import multivariate_normal

from tests.estimators.kalman.scenes import CAMERA, config, polar, positions, run, smooth
from tracker import Engine, load_config

SONAR = {"type": "range_bearing", "noise": {"range": 0.1, "bearing": 0.02}, "clutter": 0.1}


def ids(estimates):
    return {number for estimate in estimates for number in estimate["id"]}


@pytest.mark.parametrize("name", ["sonar", "sonar_greedy", "clutter", "manoeuvre"])
@pytest.mark.parametrize("whole_turn", [False, True])
def test_a_fish_that_crosses_the_back_bearing_keeps_one_track(name, whole_turn):
    sweeps = [polar(0.1 * k, (-5, 1 - 0.05 * k)) for k in range(40)]
    for sweep in sweeps if whole_turn else ():
        sweep["bearing"] = [sweep["bearing"][0] % (2 * np.pi)]
    estimates = run(load_config(name), sweeps)
    assert ids(estimates) == {1}
    assert (estimates[-1]["x"][0], estimates[-1]["y"][0]) == pytest.approx((-5, -0.95), abs=0.05)
    np.testing.assert_allclose(
        smooth(load_config(name), sweeps)["y"], 1 - 0.05 * np.arange(40), atol=0.05
    )


@pytest.mark.parametrize("method", ["optimal", "probabilistic", "greedy", "none"])
@pytest.mark.parametrize("distance", [0.0, -0.02])
def test_a_target_at_the_sensor_has_a_finite_estimate(method, distance):
    radar = SONAR | {"noise": SONAR["noise"] | {"range_rate": 0.1}}
    sweep = {"range": distance, "bearing": 0.3, "range_rate": 0.0}
    last = run(config(radar, association=method), [sweep | {"t": 0.1 * k} for k in range(30)])[-1]
    assert np.hypot(last["x"][0], last["y"][0]) < 0.2  # twice the noise
    assert 0 < last["cov_xx"][0] < 1


@pytest.mark.long
def test_covariance_stays_sound_for_a_million_steps_with_noiseless_states():
    changes = {"trackers.fish.association.method": "none"}
    engine, sweep = Engine(load_config("sonar_greedy", changes), live=False), polar(0, (3, 1))
    for k in range(10**6):
        sweep["t"] = 0.1 * k
        engine.step("sonar", sweep)
    covariance = engine.trackers["fish"].targets.bank.belief.covariance[..., 0]
    assert np.array_equal(covariance, covariance.T)
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert covariance[4, 4] == pytest.approx(0.687024 / 1e5, rel=0.01)  # noise power over time


def established(steps=20, place=(5, 0)):
    return [positions(0.1 * k, place) for k in range(steps)]


def test_only_an_empty_sweep_that_could_see_a_track_is_a_miss():
    viewing = CAMERA | {"field_of_view": {"x": [0, 10], "y": [-5, 5]}}
    empty = [positions(2 + 0.1 * k) for k in range(10)]
    turned_away = [sweep | {"pose_heading": np.pi} for sweep in empty]
    missed = run(config(viewing), established() + empty)
    assert missed[20]["status"] == ["coasting"]
    assert missed[20]["detection"] == [-1]
    assert missed[-1]["id"] == []
    assert run(config(viewing), established() + turned_away)[-1]["id"] == [1]
    assert run(config(viewing), [*established(), positions(3, (5, 0))])[-1]["id"] == [1]


def test_a_track_out_of_view_ends_after_its_coasting_time():
    viewing = CAMERA | {"field_of_view": {"x": [0, 10]}}
    away = [positions(t) | {"pose_x": 100.0} for t in (4.8, 5.0)]
    assert [e["id"] for e in run(config(viewing), established() + away)[-2:]] == [[1], []]


@pytest.mark.parametrize("name", ["sonar", "sonar_greedy", "clutter", "manoeuvre"])
def test_tracks_expire_over_hours(name):
    hours = [polar(0.1 * k + 36000 * (k >= 20), (5, 0)) for k in range(40)]
    estimates = run(load_config(name), hours)
    assert (estimates[19]["id"], estimates[-1]["id"]) == ([1], [2])
    assert 1 not in estimates[20]["id"]


def test_a_lone_target_starts_afresh_after_hours():
    settings = config(motion={"model": "constant_acceleration"}, association="none")
    sweeps = established() + [positions(36000 + 0.1 * k, (9, 9)) for k in range(20)]
    assert run(settings, sweeps)[-1]["x"][0] == pytest.approx(9)
    np.testing.assert_allclose(smooth(settings, sweeps)["x"], [5] * 20 + [9] * 20, atol=1e-6)


def test_a_lone_target_shrugs_off_an_outlier_but_follows_a_lasting_jump():
    sweeps = established() + [positions(2 + 0.1 * k, (500, 0)) for k in range(8)]
    engine = Engine(config(association="none"))
    places = [engine.step("eye", sweep)["all"]["x"][0] for sweep in sweeps]
    assert (places[20], places[-1]) == pytest.approx((5, 500))
    assert engine.status()["trackers"]["all"]["counters"]["outliers"] == 5


def test_a_track_with_nothing_in_its_gate_leaves_the_others_paired():
    sweeps = [positions(0.1 * k, (0, 0), (5, 0), (5.5, 0)) for k in range(20)]
    last = run(config(), [*sweeps, positions(2, (5.5, 0), (5, 0))])[-1]
    assert dict(zip(np.round(last["x"], 1), last["detection"], strict=True)) == {
        0: -1,
        5: 1,
        5.5: 0,
    }


@pytest.mark.parametrize("method", ["optimal", "probabilistic"])
def test_a_dense_cluster_costs_each_track_a_bounded_number_of_pairs(method):
    engine, random = Engine(config(association=method)), np.random.default_rng(0)
    tracks = engine.trackers["all"].targets.tracks
    for k in range(5):
        before = tracks.belief.count
        engine.step("eye", positions(0.1 * k, *random.normal(0, 0.1, (500, 2))))
        assert tracks.hypotheses.start[before] == 16 * before
    assert np.isfinite(tracks.belief.mean).all()


def test_arrays_grow_to_thousands_of_tracks_and_stop_at_the_limit():
    places = 3.0 * np.indices((50, 50)).reshape(2, -1).T
    sweeps = [positions(0.1 * k, *places) for k in range(6)]
    assert len(run(config(), sweeps)[-1]["id"]) == 2500
    engine = Engine(config().changed({"limits.tracks": 100}))
    assert [len(engine.step("eye", sweep)["all"]["id"]) for sweep in sweeps][-1] == 100
    assert engine.status()["trackers"]["all"]["counters"]["tracks_turned_away"] == 6 * 2400


def test_a_moving_sensor_sees_a_still_target_as_still():
    radar, sweeps = SONAR | {"noise": SONAR["noise"] | {"range_rate": 0.05}}, []
    for t in 0.1 * np.arange(40):
        dx, dy, heading = 10 - 2 * t, 4.0, 0.3 * t
        reading = {"range": np.hypot(dx, dy), "bearing": np.arctan2(dy, dx) - heading}
        rate = -2 * dx / np.hypot(dx, dy)
        sweeps.append(
            reading | {"t": t, "range_rate": rate, "pose_x": 2 * t, "pose_heading": heading}
        )
    last = run(config(radar), sweeps)[-1]
    assert [last[s][0] for s in ("x", "y", "vx", "vy")] == pytest.approx([10, 4, 0, 0], abs=1e-6)


def test_two_sensors_at_one_time_are_both_fused():
    alone = config()
    pair = alone.changed({"sensors.other": CAMERA | {"pose": {"x": 1.0, "heading": np.pi / 2}}})
    engine = Engine(pair)
    for sweep in established():
        engine.step("other", positions(sweep["t"], (0, -4)))
        both = engine.step("eye", sweep)["all"]
    assert (both["id"], both["x"]) == ([1], pytest.approx([5]))
    assert both["cov_xx"][0] < 0.65 * run(alone, established())[-1]["cov_xx"][0]


def test_a_high_score_confirms_sooner_and_a_low_one_never():
    scored = config(CAMERA | {"clutter": 20.0, "score": {"neutral": 50, "width": 5}})

    def published(score):
        return sum(len(e["id"]) for e in run(scored, [s | {"score": score} for s in established()]))

    assert published(90) > published(50) > published(5) == 0


def test_echoes_keep_a_duplicate_from_becoming_a_track():
    sweeps = [positions(0.1 * k, (5, 0), *[(5.25, 0)] * (k % 3 > 0)) for k in range(60)]
    assert len(ids(run(config(), sweeps))) > 1
    assert ids(run(config(CAMERA | {"echoes": 0.7}), sweeps)) == {1}


def test_the_log_likelihood_counts_the_density_of_echoes_and_their_absence():
    view, noise, echoes = {"x": [0, 10], "y": [-5, 5]}, {"x": 0.1, "y": 0.1}, 0.7
    camera = CAMERA | {"noise": noise, "field_of_view": view, "clutter": 1000.0}

    def log_likelihood(sensor):
        engine = Engine(config(sensor))
        engine.step("eye", positions(0.0, (5, 0), (5.25, 0)))
        (tracker,) = engine.status()["trackers"].values()
        return tracker["log_likelihood"]

    beside = echoes * multivariate_normal.pdf([0.25, 0], [0, 0], 0.2**2) / (1000 / 10**2)
    gain = log_likelihood(camera | {"echoes": echoes}) - log_likelihood(camera)
    assert gain == pytest.approx(np.log1p(beside) - 2 * echoes, abs=1e-3)


def test_a_learned_exit_ends_a_track_sooner():
    walks = [positions(0.5 * k, *[(k % 20, 0)] * (k % 20 < 10)) for k in range(200)]
    motion = {"model": "constant_velocity", "initial": {"velocity": 2.0}}
    plain, learned = (run(config(motion=motion, life=life), walks) for life in ({}, {"zone": 1.0}))
    assert [len(e["id"]) for e in plain[189:191]] == [1, 1]
    assert [len(e["id"]) for e in learned[189:191]] == [1, 0]


def test_heavy_tails_soften_an_outlier():
    sweeps = [*established(), positions(2, (6, 0))]
    gaussian, heavy = (
        run(config(CAMERA | extra, association="none"), sweeps)[-1]["x"][0] - 5
        for extra in ({}, {"tails": 3})
    )
    assert 0 < heavy < gaussian / 5


def test_tentative_tracks_are_published_only_on_request():
    assert run(config(), established(1))[0]["id"] == []
    assert run(config(life={"tentative": True}), established(1))[0]["status"] == ["tentative"]
