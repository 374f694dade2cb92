"""Ranges and arrival times, on simulated data. SciPy's least squares is the smoother's oracle."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import sensors_sim
from tests.models.paths import drift, filtered, nees, smoothed
from tracker import Engine, load_config
from tracker.config.unused import unused_keys
from tracker.errors import TrackerError
from tracker.models.sensing.binding import Binding
from tracker.offline.learning.tune import Plan, tune
from tracker.settings import Limits
from tracker.storage.recordings import open_recording
from tracker.tables import write_table

ANCHORS = np.array(
    [[0, 0, 0], [60, 5, 30], [55, 50, 2], [-5, 45, 28], [30, -10, 20], [25, 60, 9], [-9, 20, 40]]
) + np.array([5e5, 4e6, 0])
SPEED, SIGMA = 1500.0, 0.3
SENSORS = {
    "ranges": {"noise": {"range": SIGMA}},
    "arrival_times": {"noise": {"delay": SIGMA / SPEED}, "speed": SPEED},
}
kinds = pytest.mark.parametrize("kind", SENSORS)


@pytest.fixture
def config(tmp_path):
    def make(kind, axes=2, tracker=(), **sensor):
        rows = [",".join(map(str, [k, *point[:axes]])) for k, point in enumerate(ANCHORS)]
        (path := tmp_path / "anchors.csv").write_text(
            "\n".join(["anchor,x,y,z"[: 6 + 2 * axes], *rows])
        )
        motion = {"model": "constant_velocity", "dimensions": axes, "noise": {"velocity": 0.1}}
        own = {"estimator": "kalman", "motion": motion, **dict(tracker)}
        sensors = {"array": {"type": kind, "map": str(path), **SENSORS[kind], **sensor}}
        return load_config({"sensors": sensors, "trackers": {"tag": own}})

    return make


def scene(kind, axes=2, steps=60, seed=0, heard=7, errors=0.0, jump=0.0):
    """Messages from `heard` anchors each, and the true positions."""
    start = [*(ANCHORS[0] + [10, 35, 12])[:axes], *np.zeros(axes)]
    (times, path), random = (
        drift(start, [0.1] * axes, 0.5, steps, seed),
        np.random.default_rng(99 + seed),
    )
    path[0, steps // 2 :] += jump
    lengths = np.linalg.norm(path[:axes].T[:, None] - ANCHORS[:, :axes], axis=2)
    lengths += random.normal(0, SIGMA, lengths.shape) + errors
    messages = []
    for t, own in zip(times, lengths, strict=True):
        anchors = random.permutation(len(ANCHORS))[:heard]
        column, values = "range", own[anchors]
        if kind == "arrival_times":
            column, values = "delay", values / SPEED + random.uniform(-1, 1)
        messages.append(("array", {"t": t, "anchor": anchors.tolist(), column: values.tolist()}))
    return messages, path[:axes]


def misses(rows, truth):
    return np.linalg.norm([rows[axis] for axis in "xyz"[: len(truth)]] - truth, axis=0)


@kinds
@pytest.mark.parametrize("axes", [2, 3])
def test_the_jacobian_equals_finite_differences(config, kind, axes):
    sensor, (messages, truth) = config(kind, axes).sensors["array"], scene(kind, axes)
    where, count = Binding("", sensor, "xyz"[:axes]).mapping, truth.shape[1]
    for _, pose in sensor.looks(sensor.read(*messages[0], Limits())):
        expected, ahead, behind = np.zeros((3, 1, count))
        sensor.linearise(truth, count, where, pose, expected, slope := np.zeros((count, 1, axes)))
        for axis, step in enumerate(1e-3 * np.eye(axes)[..., None]):
            sensor.observe(truth + step, count, where, pose, ahead)
            sensor.observe(truth - step, count, where, pose, behind)
            assert slope[:, 0, axis] == pytest.approx((ahead - behind)[0] / 2e-3, 1e-4, 1e-7)
        assert expected == pytest.approx((ahead + behind) / 2, abs=1e-6)


@kinds
@pytest.mark.parametrize("axes", [2, 3])
def test_from_an_unknown_start_the_nees_is_in_its_band(config, kind, axes):
    settings, scenes = config(kind, axes), [scene(kind, axes, 35, seed, 4) for seed in range(6)]
    for run in (filtered, smoothed):
        mean = np.mean([nees(run(settings, messages), truth) for messages, truth in scenes])
        assert 0.7 < mean / axes < 1.35


@kinds
def test_particles_agree_with_the_kalman_filter(config, kind):
    messages, truth = scene(kind, 3, 25)
    kalman = filtered(config(kind, 3), messages)
    rows = filtered(config(kind, 3, {"estimator": "particle", "particles": 3000}), messages)
    assert misses(rows, np.array([kalman[axis] for axis in "xyz"]))[5:].mean() < SIGMA / 2
    assert nees(rows, truth) < 6


@kinds
def test_the_smoother_finds_the_likeliest_path(config, kind):
    messages, truth = scene(kind, steps=12, heard=3)
    root = np.linalg.inv(0.1 * np.linalg.cholesky([[0.5**3 / 3, 0.5**2 / 2], [0.5**2 / 2, 0.5]]))

    def residuals(flat):
        p, v = flat.reshape(2, -1, 2)
        kicks = np.tensordot(root, [np.diff(p, axis=0) - 0.5 * v[:-1], np.diff(v, axis=0)], 1)
        found = [v[0], kicks.ravel()]
        for place, (_, message) in zip(p + truth.T[0], messages, strict=True):
            error = np.linalg.norm(place - ANCHORS[message["anchor"], :2], axis=1)
            error -= message.get("range") or SPEED * np.array(message["delay"])
            found.append((error - error.mean() * (kind != "ranges")) / SIGMA)
        return np.concatenate(found)

    best = least_squares(residuals, np.zeros(48), diff_step=1e-5, jac="3-point", x_scale=1.0).x
    best = (best[:24].reshape(-1, 2) + truth.T[0]).T
    once = smoothed(config(kind, tracker={"smoother": {"iterations": 0}}), messages)
    assert misses(smoothed(config(kind), messages), best).max() < 0.01 < misses(once, best).max()


@kinds
def test_outliers_and_a_blocked_anchor_hardly_move_the_path(config, kind):
    random = np.random.default_rng(1)
    errors = random.choice([0, -8, 25], (60, 7), p=[0.94, 0.02, 0.04])
    errors[20:40, 3] = 6
    messages, truth = scene(kind, errors=errors)
    assert misses(filtered(config(kind, tails=4), messages), truth)[3:].max() < 3 * SIGMA
    assert misses(smoothed(config(kind, tails=4), messages), truth).max() < 1.5 * SIGMA


@kinds
def test_a_target_that_jumps_is_found_again(config, kind):
    messages, truth = scene(kind, jump=30.0)
    assert misses(filtered(config(kind, tails=4), messages), truth)[40:].max() < 3 * SIGMA
    assert misses(smoothed(config(kind, tails=4), messages), truth).max() < 3 * SIGMA


@kinds
def test_each_anchor_may_have_its_own_bias_and_noise(config, kind):
    unit, errors = SPEED if kind == "arrival_times" else 1, np.zeros((150, 7))
    errors[:, 1], errors[:, 2] = 4.0, np.random.default_rng(2).normal(0, 3, 150)
    messages, truth = scene(kind, steps=150, errors=errors)
    settings = config(kind, anchor_bias={"1": 4 / unit}, anchor_noise={"2": 3 / unit})
    for run in (filtered, smoothed):
        assert 1.3 < nees(run(settings, messages), truth) < 2.8
    assert nees(filtered(config(kind), messages), truth) > 20


def test_tune_measures_an_anchor_that_differs(config, tmp_path):
    errors = np.zeros((150, 7))
    errors[:, 1], errors[:, 2] = 0.6, np.random.default_rng(2).normal(0, 1, 150)
    messages, (x, y) = scene("ranges", steps=150, errors=errors)
    t, anchor, ranges = (
        np.ravel([m[key] for _, m in messages]) for key in ("t", "anchor", "range")
    )
    write_table(tmp_path / "a.csv", {"t": t.repeat(7), "anchor": anchor, "range": ranges})
    recording = open_recording(tmp_path / "a.csv", config("ranges"))
    truth = {"t": t, "id": np.ones(150, int), "x": x, "y": y}
    changes = tune([recording], [truth], Plan(trials=0, hold_out=0)).measured
    assert changes["sensors.array.anchor_bias.1"] == pytest.approx(0.6, abs=0.15)
    assert [key[-1] for key in changes if "anchor_noise" in key] == ["2"]


def test_a_message_may_hold_a_signal_of_each_target_with_repeats_and_unknown_anchors(config):
    settings, scenes = (
        config("arrival_times"),
        [scene("arrival_times", steps=9, seed=s) for s in (1, 2)],
    )
    engine = Engine(settings)
    for (_, a), (_, b) in zip(*(messages for messages, _ in scenes), strict=True):
        both = {
            "anchor": [*a["anchor"], "other", a["anchor"][0], *b["anchor"]],
            "delay": [*a["delay"], -5.0, a["delay"][0] + 0.01, *b["delay"]],
        }
        found = engine.step("array", {"t": a["t"], "target": ["a"] * 9 + ["b"] * 7, **both})["tag"]
    assert found["x"] == pytest.approx(
        [filtered(settings, m)["x"][-1] for m, _ in scenes], abs=1e-6
    )
    for few in ([], [3]):
        assert engine.step("array", {"t": 5.0, "anchor": few, "delay": [0.0] * len(few)})


def test_a_planar_tracker_takes_slant_ranges_given_the_targets_height(config):
    planar = {"motion": {"model": "random_walk"}}
    place = ANCHORS[0] + [20, 20, 12]
    message = {"anchor": [*range(7)], "range": np.linalg.norm(ANCHORS - place, axis=1).tolist()}
    rows = filtered(
        config("ranges", 3, planar, target_z=12), [("array", {"t": t, **message}) for t in range(5)]
    )
    assert [rows["x"][-1], rows["y"][-1]] == pytest.approx(place[:2], abs=0.01)
    with pytest.raises(TrackerError, match="dimensions = 3"):
        Engine(config("ranges", 3, planar))


@pytest.mark.parametrize(
    ("places", "target", "start", "found"),
    [
        ("0,0,3 20,0,3.02 20,12,3 0,12,3", [5, 4, 1], {}, [5, 4, 1]),
        ("0,0,3 20,0,3 20,12,3 0,12,3", [5, 4, 1], {"z": 4.0}, [5, 4, 5]),
        ("7,0 7,10 7,20", [2, 4], {}, [2, 4]),
    ],
)
def test_anchors_in_one_plane_do_not_hold_the_target_in_it(tmp_path, places, target, start, found):
    rows = [f"{k},{place}" for k, place in enumerate(places.split())]
    (path := tmp_path / "a.csv").write_text(
        "\n".join(["anchor,x,y,z"[: 6 + 2 * len(target)], *rows])
    )
    motion = {"model": "random_walk", "dimensions": len(target), "noise": {"position": 0.2}}
    tag = {"estimator": "kalman", "motion": motion} | ({"start": start} if start else {})
    sensor = {"type": "ranges", "map": str(path), "noise": {"range": 0.1}}
    anchors = np.loadtxt(rows, delimiter=",")[:, 1:]
    ranges = {"anchor": [*range(len(rows))], "range": np.hypot.reduce(anchors - target, 1).tolist()}
    config = load_config({"sensors": {"uwb": sensor}, "trackers": {"tag": tag}})
    rows = filtered(config, [("uwb", {"t": t / 10, **ranges}) for t in range(40)])
    assert [rows[axis][-1] for axis in "xyz"[: len(found)]] == pytest.approx(found, abs=0.1)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("name,x,y\n1,0,0", "needs the column 'anchor'"),
        ("anchor,x,y\n1,0,0\n1.0,2,2", "the anchor '1' twice"),
        ("anchor,x,y,z\n1,0,0,1\n2,2,2,", "no place for the anchor '2': see its z"),
        ("anchor,x,y\n1,0,0", "at least two anchors"),
    ],
)
def test_a_bad_map_is_explained(config, tmp_path, text, complaint):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(TrackerError, match=complaint):
        config("arrival_times", map=str(tmp_path / "bad.csv"))


def test_a_calibration_of_an_anchor_that_the_map_lacks_has_no_effect(config):
    with pytest.warns(UserWarning, match="no such anchor"):
        settings = config("ranges", anchor_bias={"1": 0.1, "9": 0.1})
    assert [*unused_keys(settings)] == ["sensors.array.anchor_bias.9"]


def test_the_shipped_config_follows_the_simulated_tag():
    simulation, settings = sensors_sim.simulate("hydrophones"), load_config("hydrophones")
    truth = np.array([simulation.truth["tag"][axis] for axis in "xy"])
    live, hindsight = (
        misses(run(settings, simulation.messages), truth) for run in (filtered, smoothed)
    )
    assert np.mean(hindsight**2) < np.mean(live[3:] ** 2) < 1
