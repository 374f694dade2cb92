"""Sweeps of a point cloud: against DBSCAN with a FilterPy loop, and at their worst."""

import time

import numpy as np
import pytest

import sensors_sim
from bench import results
from bench.peers import GATE, HITS, MISSES, as_table
from tracker import Engine, load_config
from tracker.offline.metrics.score import score
from tracker.offline.rows import tabulate

SETTLING, SIZE, SWEEPS = 5, 2000, 6
SPREAD = 0.18


def hall(side, clutter):
    view = {"x": [0.0, side + 2], "y": [-side / 2 - 1, side / 2 + 1]}
    changes = {f"field_of_view.{axis}": limits for axis, limits in view.items()}
    changes["clutter"] = float(clutter)
    return load_config("people", {f"sensors.radar.{key}": value for key, value in changes.items()})


def dbscan_and_filterpy(messages):
    """Clusters in the plane, whose centroids go to Kalman filters by global nearest neighbour.
    Yields the rows of the confirmed tracks after each sweep."""
    from filterpy.common import Q_continuous_white_noise
    from filterpy.kalman import KalmanFilter
    from scipy.optimize import linear_sum_assignment
    from sklearn.cluster import DBSCAN

    clusterer, tracks, started = DBSCAN(eps=0.25, min_samples=6), [], 0
    for _, message in messages:
        points = np.column_stack([message["x"], message["y"]])
        labels = clusterer.fit_predict(points) + 1
        sums = [np.bincount(labels, axis) / np.maximum(np.bincount(labels), 1) for axis in points.T]
        centroids = np.transpose(sums)[1:]
        cost = np.zeros((len(tracks), len(centroids)))
        for row, track in zip(cost, tracks, strict=True):
            track.predict()
            track.misses += 1
            offset, s = centroids - track.x[::2], track.P[::2, ::2] + track.R
            row[:] = np.minimum(np.sum(offset @ np.linalg.inv(s) * offset, axis=1), GATE**2)
        pairs = [
            (i, j)
            for i, j in zip(*linear_sum_assignment(cost), strict=True)
            if cost[i, j] < GATE**2
        ]
        for i, j in pairs:
            tracks[i].update(centroids[j])
            tracks[i].hits, tracks[i].misses = tracks[i].hits + 1, 0
        for x, y in np.delete(centroids, [j for _, j in pairs], axis=0):
            track, started = KalmanFilter(4, 2), started + 1
            track.x, track.P = np.array([x, 0.0, y, 0.0]), np.diag([0.01, 1.0, 0.01, 1.0])
            track.F, track.H = np.kron(np.eye(2), [[1, 0.1], [0, 1]]), np.eye(4)[::2]
            track.Q, track.R = Q_continuous_white_noise(2, 0.1, 0.36, 2), 0.01 * np.eye(2)
            track.id, track.hits, track.misses = started, 1, 0
            tracks.append(track)
        tracks = [track for track in tracks if track.misses < MISSES]
        yield [(message["t"], k.id, k.x[0], k.x[2]) for k in tracks if k.hits >= HITS]


def after_settling(steps):
    for _ in range(SETTLING):
        next(steps)
    start = time.perf_counter()
    for _ in steps:
        pass
    return time.perf_counter() - start


@pytest.mark.parametrize(
    ("points", "people", "side", "clutter", "seconds"),
    [(50, 2, 8.0, 2, 20), (SIZE, 70, 40.0, 100, 3)],
)
def test_a_sweep_of_a_point_cloud(race, points, people, side, clutter, seconds):
    scene = {"count": people, "side": side, "clutter": clutter, "shadowing": 0.0}
    scene |= {"noise.angle": 0.12 / side, "returns": 28.0}
    changes = {f"people.{key}": value for key, value in scene.items()} | {"seconds": seconds}
    simulation, engine = sensors_sim.simulate("people", changes), Engine(hall(side, clutter))
    messages = simulation.messages
    assert np.mean([len(message["x"]) for _, message in messages]) == pytest.approx(points, rel=0.1)

    def ours():
        engine.reset()
        return (engine.step(*message)["people"] for message in messages)

    race(
        f"Engine step, a cloud of {points:,} points",
        "scikit-learn's DBSCAN with a FilterPy loop",
        ours=lambda: after_settling(ours()),
        peer=lambda: after_settling(dbscan_and_filterpy(messages)),
        at_least=10,
        per=len(messages) - SETTLING,
    )
    theirs = as_table([row for rows in dbscan_and_filterpy(messages) for row in rows])
    tables = tabulate(("people", estimate) for estimate in ours()), theirs
    motas = [score(table, simulation.truth["people"], within=0.5)["mota"] for table in tables]
    print(f"MOTA {motas[0]:.0f} and {motas[1]:.0f}")
    assert min(motas) > 60


def blur(random):
    return SPREAD * (random.normal(size=SIZE) + 1j * random.normal(size=SIZE))


def lattice(random, step, returns):
    rows, columns = np.divmod(np.arange(SIZE) // returns, int(np.sqrt(SIZE / returns)))
    return step * (columns + 1j * rows) + blur(random)


LAYOUTS = {
    "even": lambda random, sweep: lattice(random, 3.0, 30),
    "one spot": lambda random, sweep: blur(random) / 1000,
    "one target": lambda random, sweep: blur(random),
    "a dense crowd": lambda random, sweep: lattice(random, 0.6, 30),
    "the weakest targets": lambda random, sweep: lattice(random, 1.0, 9),
    "targets that never stay": lambda random, sweep: (
        lattice(random, 2.0, 9) + 0.7 * sweep * (1 + 0.4j)
    ),
    "fog": lambda random, sweep: 8 * (random.random(SIZE) + 1j * random.random(SIZE)),
    "thin fog": lambda random, sweep: 30 * (random.random(SIZE) + 1j * random.random(SIZE)),
    "a wall": lambda random, sweep: 30 * random.random(SIZE) + blur(random) / 10,
    "a crowd that falls into one spot": lambda random, sweep: lattice(random, 1.0 * (sweep < 4), 9),
}


def slowest(engine, layout):
    random, seconds = np.random.default_rng(0), []
    engine.reset()
    for sweep in range(SWEEPS):
        places = random.permutation(layout(random, sweep)) + (3 - 15j)
        heights, rates = random.normal(0, [[0.45], [0.2]], (2, SIZE)).tolist()
        message = {"t": 0.1 * sweep, "x": places.real.tolist(), "y": places.imag.tolist()}
        start = time.perf_counter()
        engine.step("radar", message | {"z": heights, "range_rate": rates})
        seconds.append(time.perf_counter() - start)
    return max(seconds)


def test_the_worst_sweep_costs_little_more_than_an_even_one():
    engine = Engine(hall(40.0, 100))
    engine.warm_up()
    rounds = [{name: slowest(engine, layout) for name, layout in LAYOUTS.items()} for _ in range(5)]
    results.record_worst(
        f"The worst of {len(LAYOUTS) - 1} clouds of {SIZE:,} points",
        "a sweep of evenly spread targets",
        rounds,
        at_most=10,
    )
