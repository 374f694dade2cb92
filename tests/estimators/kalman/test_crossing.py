"""Many targets from unlabelled bearings."""

import math

import numpy as np
import pytest
from scipy.stats import chi2

from sensors_sim import simulate
from tests.models.paths import drift, filtered, nees, smoothed
from tracker import Engine, load_config
from tracker.engine.runs import split_runs
from tracker.offline.metrics.score import score
from tracker.offline.rows import tabulate

CONFIG = load_config("swarm")


def live(messages, config=CONFIG):
    engine = Engine(config, live=False)
    return tabulate(("bees", engine.step(*message)["bees"]) for message in messages)


def sweeps(places_of, count, config=CONFIG):
    """Exact bearings, from every detector at once, of the places that each is to see."""
    for k in range(count):
        for name, sensor in config.sensors.items():
            x, y, _ = sensor.place
            bearings = [math.atan2(b - y, a - x) for a, b in places_of(k, name)]
            yield name, {"t": k / 10, "bearing": bearings}


def test_five_simulated_bees_are_followed_live_and_smoothed():
    figures = []
    for seed in range(4):
        run = simulate("swarm", {"seed": seed, "seconds": 20})
        (measurements,) = split_runs(CONFIG, "bees", run.messages, live=False)
        ((_, smoothed),) = CONFIG.targets("bees").smooth(measurements)
        tables = live(run.messages), smoothed.rows
        figures.append([score(rows, run.truth["bees"])["mota"] for rows in tables])
    assert np.mean(figures, axis=0).min() >= 85


@pytest.mark.parametrize("axes", [2, 3])
def test_the_covariance_of_a_crossing_and_of_its_track_is_honest(axes):
    noise = {f"sensors.{name}.noise.elevation": 0.01 for name in CONFIG.sensors if axes == 3}
    config = load_config("swarm", noise | {"trackers.bees.motion.dimensions": axes})
    firsts, lasts, random = [], [], np.random.default_rng(0)
    for seed in range(40):
        start = [*(1, 4, 6)[:axes], *random.normal(0, 2, axes)]
        times, path = drift(start, [0.5] * axes, 0.1, 8, seed)
        messages = []
        for t, state in zip(times, path.T, strict=True):
            for name, sensor in config.sensors.items():
                dx, dy = state[:2] - sensor.place[:2]
                angles = np.arctan2([dy, state[2]], [dx, np.hypot(dx, dy)])
                bearing, elevation = random.normal(angles, 0.01).tolist()
                messages.append((name, {"t": t, "bearing": bearing, "elevation": elevation}))
        rows = filtered(config, messages)
        for found, k in ((firsts, 0), (lasts, -1)):
            row = {name: cells[[k]] for name, cells in rows.items()}
            found.append(nees(row, path[:axes, [times.index(row["t"][0])]]))
    low, high = chi2.ppf([0.005, 0.995], 40 * axes) / 40
    assert low < np.mean(firsts) < high
    assert low < np.mean(lasts) < high
    assert nees(smoothed(config, messages), path[:axes]) < 4 * axes


def test_tracks_start_at_the_targets_and_at_none_of_the_ghosts():
    places = [(-6, 2), (1, 7), (5, -3)]
    rows = live(sweeps(lambda k, name: places, 5))
    assert set(zip(rows["x"].round(3), rows["y"].round(3), strict=True)) == set(places)


@pytest.mark.parametrize(("needed", "survives"), [(3, False), (2, True)])
def test_a_track_that_two_of_four_detectors_deny_ends(needed, survives):
    config = load_config("swarm", {"trackers.bees.life.detectors": needed})
    rows = live(sweeps(lambda k, name: [(1, 4)] * (k < 5 or "north" in name), 20), config)
    assert (rows["t"].max() > 1.5) == survives


def test_a_snapshot_keeps_the_rays_that_are_still_to_cross():
    messages = simulate("swarm", {"seconds": 1}).messages
    first, second = Engine(CONFIG), Engine(CONFIG)
    for message in messages[:3]:
        first.step(*message)
    second.restore(first.snapshot())
    assert [first.step(*m) for m in messages[3:]] == [second.step(*m) for m in messages[3:]]


def test_bearings_are_of_one_target_unless_a_method_is_named():
    assert not load_config("swarm", {"trackers.bees.association": {}}).targets("bees").many
