"""Masks, and the clutter map."""

import math

import numpy as np
import pytest

import tracker
from tracker.config import build_config
from tracker.engine import Engine
from tracker.errors import TrackerError

STEP = 0.1
SQUARE = [[4, 4], [6, 4], [6, 6], [4, 6]]


def room(**clutter):
    view = {"x": [0, 20], "y": [0, 20]}
    sensor = {"type": "position", "noise": {"x": 0.05, "y": 0.05}, "field_of_view": view}
    motion = {"model": "constant_velocity", "noise": {"velocity": 0.7}, "initial": {"velocity": 1}}
    people = {"estimator": "kalman", "motion": motion, "clutter": clutter}
    return build_config({"sensors": {"radar": sensor}, "trackers": {"people": people}})


def sweeps(path, seconds, patch=0.0, seed=0):
    """One target, even clutter, and so many false returns a sweep in the square."""
    random = np.random.default_rng(seed)
    for t in (np.arange(round(seconds / STEP)) * STEP).tolist():
        points = [random.normal(path(t), 0.05), *random.uniform(0, 20, (random.poisson(1), 2))]
        x, y = np.transpose([*points, *random.uniform(4, 6, (random.poisson(patch), 2))]).tolist()
        yield "radar", {"t": t, "x": x, "y": y}


def run(config, messages):
    engine = Engine(config)
    return [engine.step(*message)["people"] for message in messages]


def circling(t):
    return 13 + 3 * math.cos(t / 3), 13 + 3 * math.sin(t / 3)


def false_rows(estimates):
    return sum(x < 8 and y < 8 for e in estimates for x, y in zip(e["x"], e["y"], strict=True))


@pytest.mark.parametrize(
    "clutter",
    [
        {"masks": {"wall": {"points": SQUARE}}},
        {"masks": {"wall": {"limits": {"x": [4, 6], "y": [4, 6]}}}},
        {"cell": 1.0},
    ],
)
def test_a_patch_of_false_returns_gives_no_tracks(clutter):
    messages = [*sweeps(circling, 60, patch=4)]
    plain, placed = (run(config, messages)[200:] for config in (room(), room(**clutter)))
    assert false_rows(plain) > 400 and false_rows(placed) < 20
    assert all(any(x > 9 for x in estimate["x"]) for estimate in placed)


def test_a_target_that_stops_for_a_minute_is_never_clutter():
    def path(t):
        return 2 + min(t, 8) + max(t - 68, 0), 15

    estimates = run(room(cell=0.5, memory=20, steady=10), sweeps(path, 75, patch=2))
    assert all(1 in estimate["id"] for estimate in estimates[5:])
    assert estimates[-1]["x"][estimates[-1]["id"].index(1)] == pytest.approx(16.9, abs=0.2)


def test_a_return_that_never_moves_is_hidden_once_it_is_steady():
    pandas, messages = pytest.importorskip("pandas"), [*sweeps(lambda t: (9, 9), 12)]
    shown = [len(estimate["id"]) for estimate in run(room(cell=0.5, steady=5), messages)]
    assert set(shown[5:50]) == {1} and set(shown[55:]) == {0}
    table = pandas.concat(pandas.DataFrame(message) for _, message in messages)
    assert len(tracker.smooth(table, room(cell=0.5))["t"]) >= 120
    assert not len(tracker.smooth(table, room(cell=0.5, steady=5))["t"])


def test_a_track_from_a_haunt_shows_once_it_has_travelled():
    estimates = run(room(cell=1.0, haunts=[[5, 5]]), sweeps(lambda t: (5 + t, 5), 4))
    assert [len(estimate["id"]) for estimate in estimates].index(1) == pytest.approx(21, abs=2)


def test_a_target_coasts_through_a_mask_and_keeps_its_id():
    config = room(masks={"wall": {"points": SQUARE}})
    estimates = run(config, sweeps(lambda t: (1 + 1.5 * t, 5), 6, patch=4))
    assert estimates[27]["status"] == ["coasting"] and estimates[-1]["id"] == [1]


def test_the_map_survives_a_snapshot():
    messages, first, second = [*sweeps(circling, 20, patch=4)], *map(Engine, [room(cell=1.0)] * 2)
    for message in messages[:150]:
        first.step(*message)
    second.restore(first.snapshot())
    assert all(first.step(*message) == second.step(*message) for message in messages[150:])


@pytest.mark.parametrize(
    ("clutter", "words"),
    [
        ({"masks": {"a": {}}}, "give one of points, degrees and limits"),
        ({"masks": {"a": {"limits": {"range": [0, 1]}}}}, "no sensor measures range"),
        ({"masks": {"a": {"degrees": SQUARE}}}, "needs the config's `origin`"),
        ({"cell": 1.0, "haunts": [[1.0]]}, r"give each as \[x, y\]"),
    ],
)
def test_a_wrong_mask_is_refused_by_name(clutter, words):
    with pytest.raises(TrackerError, match=words):
        Engine(room(**clutter)).step("radar", {"t": 0.0, "x": [], "y": []})


def test_a_reload_that_drops_the_map_shows_what_it_hid():
    masks, messages = {"wall": {"points": SQUARE}}, [*sweeps(lambda t: (9, 9), 8)]
    engine = Engine(room(cell=0.5, steady=2, masks=masks))
    assert not [engine.step(*message) for message in messages[:60]][-1]["people"]["id"]
    engine.reload(Engine(room(masks=masks)))
    assert engine.step(*messages[60])["people"]["id"] == [1]
