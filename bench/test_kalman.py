"""A whole engine step, message in to estimate out, as the service runs it."""

import time
from functools import partial

import numpy as np
import pytest

import sensors_sim
from bench import results
from bench.boxes import Norfair
from bench.peers import FilterPyLoop, StoneSoup
from bench.scaling import SETTLING, note_scaling
from tracker import Engine, load_config
from tracker.offline.metrics.score import score

SWEEPS = 20


def sonar(targets, sweeps, name="sonar"):
    simulation = sensors_sim.simulate(name, {"fish.count": targets, "seconds": sweeps / 10})
    return load_config(name), simulation.messages, simulation.truth["fish"]


class Stopwatch(list):
    """Messages that note the time as the first timed one is taken."""

    def __iter__(self):
        for index, message in enumerate(super().__iter__()):
            if index == SETTLING:
                self.start = time.perf_counter()
            yield message


def timing(run, messages):
    def timed():
        watched = Stopwatch(messages)
        run(watched)
        return time.perf_counter() - watched.start

    return timed


def stepping(engine):
    def run(messages):
        engine.reset()
        for name, message in messages:
            engine.step(name, message)

    return run


def tracked(config, messages):
    engine = Engine(config)
    estimates = [engine.step(*message)["fish"] for message in messages]
    table = {name: np.concatenate([e[name] for e in estimates]) for name in ("id", "x", "y")}
    return table | {"t": np.concatenate([[e["t"]] * len(e["id"]) for e in estimates])}


@pytest.mark.parametrize(
    ("peer", "name", "targets", "sweeps", "at_least"),
    [
        (StoneSoup, "Stone Soup", 4, 100, 200),
        (partial(StoneSoup, tree=True), "Stone Soup with its KD-tree", 100, 12, 1000),
        (FilterPyLoop, "a FilterPy loop", 4, 300, 10),
        (FilterPyLoop, "a FilterPy loop", 100, 40, 30),
    ],
)
def test_engine_step(race, peer, name, targets, sweeps, at_least):
    config, messages, truth = sonar(targets, sweeps)
    tables = []
    race(
        f"Engine step, {targets} targets",
        name,
        ours=timing(stepping(Engine(config)), messages),
        peer=timing(lambda watched: tables.append(peer(config).run(watched)), messages),
        at_least=at_least,
        rounds=2 if at_least == 1000 else 5,
        per=len(messages) - SETTLING,
    )
    own, theirs = (score(table, truth) for table in (tracked(config, messages), tables[0]))
    assert own["mota"] > 60 and theirs["mota"] > 60
    assert theirs["rmse"] == pytest.approx(own["rmse"], rel=0.2)


@pytest.mark.parametrize(("targets", "sweeps"), [(4, 300), (100, 40)])
def test_engine_step_against_norfair(race, targets, sweeps):
    pytest.importorskip("norfair", reason="`make bench` installs it")
    config, messages, truth = sonar(targets, sweeps)
    peer = Norfair()
    race(
        f"Engine step, {targets} targets",
        "Norfair",
        ours=timing(stepping(Engine(config)), messages),
        peer=lambda: timing(peer.run, [peer.prepare(message) for _, message in messages])(),
        at_least=None,
        per=len(messages) - SETTLING,
    )
    own, theirs = (score(table, truth) for table in (tracked(config, messages), peer.tracks()))
    print(f"MOTA {own['mota']:.0f} and {theirs['mota']:.0f}")
    assert own["mota"] > 60 and theirs["mota"] > 60


def test_probabilistic_association_in_heavy_clutter(race):
    """Stone Soup is given the fish to follow, and spared starting tracks; ours does it all."""
    simulation = sensors_sim.simulate("clutter", {"seconds": 6})
    config, truth = load_config("clutter"), simulation.truth["fish"]
    early, late = simulation.messages[:-16], simulation.messages[-16:]
    now = np.isclose(truth["t"], late[0][1]["t"])
    given = np.transpose([truth[name][now] for name in ("x", "vx", "y", "vy")]).tolist()
    engine, tables = Engine(config), []

    def ours(messages):
        stepping(engine)(early)
        for message in messages:
            engine.step(*message)

    race(
        "Probabilistic association, 8 targets in 300 false returns",
        "Stone Soup's JPDA",
        ours=timing(ours, late),
        peer=timing(lambda m: tables.append(StoneSoup(config, jpda=True).run(m, given)), late),
        at_least=100,
        rounds=3,
        per=len(late) - SETTLING,
    )
    for table in (tracked(config, simulation.messages), tables[0]):
        assert score(table, truth)["rmse"] < 0.5


@pytest.mark.parametrize(("targets", "sweeps"), [(4, 1000), (100, 100)])
def test_a_sweep_in_three_dimensions(targets, sweeps):
    cases = (sonar(targets, sweeps, name) for name in ("sonar3d", "sonar"))
    runs = [timing(stepping(Engine(config)), messages) for config, messages, _ in cases]
    rounds = [[run() / (sweeps - SETTLING) for run in runs] for _ in range(12)]
    spatial, planar = np.transpose(rounds[1:])  # the first compiles
    results.record(
        f"Engine step in three dimensions, {targets} targets",
        "our own in the plane",
        (spatial / planar).tolist(),
        ours=np.median(spatial),
        peer=np.median(planar),
        at_most=2,
    )


def crowd(targets):
    """Targets at one to 25 m², seen by a position sensor, whose noise is the same everywhere."""
    random, side = np.random.default_rng(0), 5 * np.sqrt(targets)
    place, velocity = random.uniform(0, side, (2, targets)), random.normal(0, 0.7, (2, targets))
    messages = []
    for k in range(SWEEPS):
        seen = (place + 0.1 * k * velocity)[:, random.random(targets) < 0.9]
        false = random.uniform(0, side, (2, targets // 10))
        x, y = random.permutation(np.c_[random.normal(seen, 0.2), false], axis=1).tolist()
        messages.append(("camera", {"t": 0.1 * k, "seq": k, "x": x, "y": y}))
    view = {"x": [-5, side + 5], "y": [-5, side + 5]}
    camera = {"type": "position", "noise": {"x": 0.2, "y": 0.2}, "field_of_view": view}
    tracker = {"estimator": "kalman", "motion": {"model": "constant_velocity"}}
    engine = Engine(
        {
            "sensors": {"camera": camera | {"clutter": targets // 10}},
            "trackers": {"all": tracker | {"life": {"births": targets / 30}}},
        }
    )
    stepping(engine)(messages)
    assert engine.status()["trackers"]["all"]["tracks"] == pytest.approx(targets, rel=0.05)
    return engine, messages


def test_ten_times_the_targets():
    runs = [timing(stepping(engine), sweeps) for engine, sweeps in map(crowd, (10_000, 1000))]
    many, few = np.transpose([[run() / (SWEEPS - SETTLING) for run in runs] for _ in range(5)])
    results.record(
        "10,000 targets at equal density",
        "our own 1,000",
        (many / few).tolist(),
        ours=np.median(many),
        peer=np.median(few),
        at_most=15,
    )


@pytest.mark.once
def test_scaling_with_targets():
    for targets in (10, 100, 1000, 3000, 10_000, 30_000):
        note_scaling("targets", targets, *crowd(targets))
