"""The grid against SciPy and hmmlearn, its memory when smoothing, and its cost as it grows."""

import time

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from bench import results
from bench.processes import measured_tracker
from bench.scaling import note_scaling
from tests.grids import dense, grid_config, hmm, measurements, new_filter, stored, walk
from tracker import Engine

SPREAD, NOISE = 2.0, 1.0
"""Of a move, in cells, and of a reading."""


def sea(side, steps):
    """A map of depths, and the readings of an animal that wanders about its middle."""
    random = np.random.default_rng(0)
    y, x = np.mgrid[:side, :side]
    depth = 10 * np.sin(x / 9) + 10 * np.cos(y / 13) + 0.1 * (x + y)
    wander = np.cumsum(random.normal(0, SPREAD, (steps, 2)), axis=0) / (0.3 * side)
    rows, columns = np.rint(side * (0.5 + 0.3 * np.sin(wander))).astype(int).T
    readings = random.normal(depth[rows, columns], NOISE).tolist()
    return depth, [{"t": float(k), "seq": k, "value": [z]} for k, z in enumerate(readings)]


def torus(depth):
    """Looped, so that SciPy's filter does the very same sum."""
    return grid_config(field=depth, noise=NOISE, motion=walk(SPREAD), grid={"loop": ["x", "y"]})


def scipy_step(belief, depth, reading):
    belief = gaussian_filter(belief, SPREAD, mode="wrap")
    belief *= np.exp(-0.5 * ((depth - reading) / NOISE) ** 2)
    belief /= belief.sum()
    along_x, along_y, cells = belief.sum(axis=0), belief.sum(axis=1), np.arange(len(belief))
    dx, dy = cells - along_x @ cells, cells - along_y @ cells
    return belief, int(belief.argmax()), (along_x @ dx**2, dy @ belief @ dx, along_y @ dy**2)


def test_grid_step(race):
    depth, messages = sea(500, 50)
    engine, peaks = Engine(torus(depth)), {}

    def ours():
        engine.reset()
        estimates = [engine.step("s", message)["it"] for message in messages]
        peaks["ours"] = [(e["cell"][0], e["probability"][0]) for e in estimates]

    def peer():
        belief, peaks["peer"] = np.full(depth.shape, 1 / depth.size), []
        for message in messages:
            belief, cell, _ = scipy_step(belief, depth, message["value"][0])
            peaks["peer"].append((cell, belief.flat[cell]))

    work, against = "Grid step, 500 × 500", "SciPy's filter plus NumPy"
    race(work, against, ours=ours, peer=peer, at_least=4, rounds=7, per=len(messages))
    assert np.array(peaks["ours"]) == pytest.approx(np.array(peaks["peer"]), rel=1e-6)


def test_forward_backward(race):
    """Ours also finds the likeliest path, and the moments of each belief."""
    depth, messages = sea(50, 40)
    config, found = torus(depth), {}
    readings = measurements(config, messages)
    moves = dense(new_filter(config).model.transition.parts((1.0, 0, 0, 0.0)), depth.shape)
    model = hmm(moves, depth, NOISE, np.full(depth.size, 1 / depth.size))

    def ours():
        grid, start = new_filter(config), time.perf_counter()
        found["ours"] = grid.smooth(readings, None, lambda done: None).rows["probability"]
        return time.perf_counter() - start

    def peer():
        found["peer"] = model.predict_proba([message["value"] for message in messages]).max(axis=1)

    work = "Forward-backward, 2,500 cells"
    race(work, "hmmlearn", ours=ours, peer=peer, at_least=50, rounds=3, per=len(messages))
    assert found["ours"] == pytest.approx(found["peer"], rel=1e-6)


@pytest.mark.once
def test_ten_thousand_steps_smooth_in_under_a_gigabyte(tmp_path):
    depth, messages = sea(200, 10_000)
    (tmp_path / "sea.npy").write_bytes(stored(depth))
    rows = (f"{message['t']},{message['value'][0]}\n" for message in messages)
    (tmp_path / "tag.csv").write_text("t,value\n" + "".join(rows))
    settings = [f"sensors.depth.map={tmp_path / 'sea.npy'}", "trackers.animal.start="]
    settings += [f"trackers.animal.motion.noise.position={SPREAD}"]
    options = [f"--set={setting}" for setting in settings]
    track = tmp_path / "track.csv"
    _, peak = measured_tracker("smooth", tmp_path / "tag.csv", "-c", "world", *options, "-o", track)
    assert len(track.read_text().splitlines()) == 10_001
    results.bound("Smoothing 10,000 steps on a 200 × 200 grid", peak / 1e6, "MB", at_most=1000)


@pytest.mark.once
@pytest.mark.usefixtures("one_core")
def test_scaling_with_cells():
    for side in (32, 100, 316, 1000, 1500, 2000):
        depth, messages = sea(side, 20)
        note_scaling("cells", depth.size, Engine(torus(depth)), [("s", m) for m in messages])
