import itertools
import math

import numpy as np
import pytest
from scipy import optimize, stats

from sensors_sim import simulate
from tests.grids import (
    along,
    dense,
    fuse,
    gaussian_moves,
    grid_config,
    hmm,
    measurements,
    new_filter,
    smoothed,
    walk,
    walls,
)
from tracker.config import load_config
from tracker.estimators.grid.beliefs import region
from tracker.estimators.grid.smoothing import passes

MAZE = walls("..#...", "......", ".##.#.", "....#.", "#.....")


def readings(values, times=None):
    return [{"t": t, "value": v} for t, v in zip(times or itertools.count(), values, strict=False)]


def path_cells(result, columns):
    rows = result.extras["posterior"].rows
    return (np.rint(rows["path_y"]) * columns + np.rint(rows["path_x"])).astype(int).tolist()


@pytest.mark.parametrize("block_bytes", [0, passes.BLOCK_BYTES])
@pytest.mark.parametrize("loop", ["", "x", "xy"])
@pytest.mark.parametrize("mask", [MAZE, np.zeros((5, 6), bool), walls("....#......")])
def test_every_result_agrees_with_hmmlearn(mask, loop, block_bytes, monkeypatch):
    monkeypatch.setattr(passes, "BLOCK_BYTES", block_bytes)
    depth = np.random.default_rng(0).normal(0, 2, mask.shape)
    model = hmm(gaussian_moves(mask, 0.75, loop), depth, 1.0, ~mask.ravel() / (~mask).sum())
    values, _ = model.sample(40, random_state=1)
    config = grid_config(mask=mask, field=depth, grid={"loop": list(loop)})
    messages = readings(values.ravel().tolist())

    grid = new_filter(config)
    for count, measurement in enumerate(measurements(config, messages), 1):
        fuse(grid, config, measurement)
        total, beliefs = model.score_samples(values[:count])
        assert grid.belief.values.ravel() == pytest.approx(beliefs[-1], abs=1e-10)
        assert grid.log_likelihood == pytest.approx(total, abs=1e-9)
    result, ours = smoothed(config, messages)
    assert ours == pytest.approx(beliefs, abs=1e-10)
    assert result.findings == {"log_likelihood": pytest.approx(total)}
    assert path_cells(result, mask.shape[1]) == model.decode(values)[1].tolist()


@pytest.mark.parametrize("loop", [[], ["x"]])
@pytest.mark.parametrize(
    "motion", [walk(0.8), {"model": "steps", "steps": {"0": 1, "1": 3, "-1": 2, "0,1": 2.5}}]
)
def test_release_recovery_and_gaps_agree_with_every_path_counted(motion, loop):
    mask, depth = walls(".#.", "..."), np.array([[0.3, 9, 2.1], [1.2, 0.1, 3.3]])
    ends = {"start": {"x": 0, "y": 0, "t": 0}, "end": {"x": 2, "y": 1, "t": 9}}
    config = grid_config(mask=mask, field=depth, motion=motion, grid={"loop": loop}, **ends)
    times, values = [0, 1, 1.5, 5, 6, 9], [[], 0.9, 0.2, [], 2.6, []]
    grid = new_filter(config)
    moves = [
        dense(grid.model.transition.parts((dt, 0, 0, 0.0)), mask.shape) for dt in np.diff(times)
    ]

    chances = {}
    for between in itertools.product(range(6), repeat=4):
        path = (0, *between, 5)
        chance = math.prod(move[path[k], path[k + 1]] for k, move in enumerate(moves))
        misses = [v - depth.flat[cell] for v, cell in zip(values, path, strict=True) if v != []]
        chances[path] = chance * math.prod(math.exp(-r * r / 2) / math.tau**0.5 for r in misses)
    total, expected = sum(chances.values()), np.zeros((6, 6))
    for path, chance in chances.items():
        expected[range(6), path] += chance / total

    messages = readings([5.0, *values[1:-1], 5.0], [-1, *times[1:-1], 10])  # two are outside
    result, beliefs = smoothed(config, messages)
    assert beliefs == pytest.approx(expected, abs=1e-12)
    assert result.findings == {"log_likelihood": pytest.approx(math.log(total)), "unused": 2}
    assert chances[tuple(path_cells(result, 3))] == pytest.approx(max(chances.values()))
    for measurement in measurements(config, messages):
        fuse(grid, config, measurement)
        assert math.isfinite(grid.log_likelihood)  # asking changes nothing
    assert grid.log_likelihood == pytest.approx(math.log(total))


def test_the_track_goes_round_land_even_where_the_mean_is_on_it():
    mask = np.zeros((21, 21), bool)
    mask[6:15, 6:15] = True
    ends = {"start": {"x": 10.2, "y": 1.3, "t": 0}, "end": {"x": 9.9, "y": 18.6, "t": 40}}
    config = grid_config(mask=mask, field=np.zeros(mask.shape), motion=walk(2.0), **ends)
    for times in ([20], [10, 20, 30], list(range(1, 40))):
        rows = smoothed(config, readings([0.0] * 40, times))[0].rows
        x, y = along(rows["x"], rows["y"])
        assert not mask[np.rint(y).astype(int), np.rint(x).astype(int)].any()
        assert (x[0], y[0], x[-1], y[-1]) == (10.2, 1.3, 9.9, 18.6)
        assert (np.diff(rows["t"]) > 0).all()
        assert set(times) < set(rows["t"])


def test_rows_come_at_the_times_asked_for():
    ends = {"start": {"x": 10, "t": 0}, "end": {"x": 30, "t": 10}}
    config = grid_config(field=np.zeros(41), motion=walk(3.0), **ends)
    rows = smoothed(config, readings([0.0], [4]), np.array([-1, 0, 2.5, 5, 10, 11]))[0].rows
    assert rows["t"].tolist() == [0, 2.5, 5, 10]
    assert rows["x"] == pytest.approx([10, 15, 20, 30], abs=0.3)  # a Brownian bridge


def test_a_recovery_out_of_reach_still_ends_the_track():
    ends = {"start": {"x": 0}, "end": {"x": 99, "t": 3}}
    result, beliefs = smoothed(grid_config(field=np.zeros(100), **ends), readings([0.0] * 3))
    assert beliefs.sum(axis=1) == pytest.approx(1)
    assert result.rows["x"][[0, -1]].tolist() == [0, 99]
    assert result.findings["outliers"] == 1


def test_smoothing_does_not_reach_across_a_new_start():
    config = grid_config(field=np.arange(60.0), noise=0.3, motion=walk(0.2), lost_after=2)
    result, _ = smoothed(config, readings([2, 2, 50, 50, 50]))
    assert result.rows["cell"].tolist() == path_cells(result, 60) == [2, 2, 50, 50, 50]


def herd(movement, seed, count):
    """Simulated animals with known recoveries: the config, their measurements and their cells."""
    run = simulate("world", {"seed": seed, "animal.count": count, "animal.movement": movement})
    truth = run.truth["animal"]
    last = truth["t"] == truth["t"].max()
    ends = zip(*(truth[column][last].tolist() for column in ("target", "x", "y", "t")), strict=True)
    targets = {name: {"end": {"x": x, "y": y, "t": t}} for name, x, y, t in ends}
    config = load_config("world", {"trackers.animal.targets": targets})
    return config, measurements(config, run.messages), truth


@pytest.mark.parametrize("movement", [0.75, 1.4])
def test_the_likelihood_peaks_at_the_true_movement(movement):
    config, heard, _ = herd(movement, 1, 10)

    def loss(sigma):
        targets = config.changed({"trackers.animal.motion.noise.position": sigma}).targets("animal")
        for measurement in heard:
            targets.step(measurement)
        return -targets.log_likelihood

    fit = optimize.minimize_scalar(loss, bounds=(0.2, 4), options={"xatol": 0.01})
    print(f"fitted {fit.x:.3f} for {movement}")
    assert fit.x == pytest.approx(movement, rel=0.15)


def test_the_90_percent_region_holds_the_truth_that_often():
    config, heard, truth = herd(0.75, 2, 30)
    held = []
    for target, result in config.targets("animal").smooth(heard):
        rows = truth["target"] == target
        cells = (10 * truth["y"][rows] + truth["x"][rows]).astype(int)
        beliefs = result.extras["posterior"].beliefs()
        held += [region(belief, 0.9).flat[cells[row]] for row, belief in beliefs]
    print(f"held {np.mean(held):.3f}, give or take {stats.sem(held):.3f}")
    assert 0.85 <= np.mean(held) <= 0.95
