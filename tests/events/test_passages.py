"""Crossings, entries and exits."""

import numpy as np
import pytest
from pyproj import Geod

import tracker
from tests.events.scenes import GATE, PEN, config, run, straight, sweeps, table, told
from tracker import Engine, TrackerError, load_config

TIMES = np.arange(130) / 10
RIGHT = ("crossed", "gate", 1)
THROUGH = [RIGHT, ("entered", "pen", None), ("left", "pen", None)]


@pytest.mark.parametrize("named", [{}, {"target": "Nemo"}])
def test_events_have_interpolated_times_and_the_time_inside(named):
    engine = Engine(config(**GATE, **PEN))
    events = run(engine, sweeps(TIMES, straight, **named))
    assert told(events) == THROUGH
    assert [event["t"] for event in events] == pytest.approx([4.03, 6.03, 10.03], abs=1e-3)
    assert events[2]["duration"] == pytest.approx(4, abs=1e-3)
    assert {(event["id"], event["target"]) for event in events} == {(1, named.get("target"))}
    status = engine.status()["trackers"]["fish"]
    assert status["lines"] == {"gate": {"to_right": 1, "to_left": 0}}
    assert status["zones"] == {"pen": {"entered": 1, "left": 1, "inside": 0}}
    assert engine.events() == []


def test_direction_follows_the_order_of_the_points_and_a_line_has_ends():
    lines = {
        "down": {"points": [[0, 5], [0, -5]]},
        "short": {"points": [[1, 1], [1, 5]]},
        "bent": {"points": [[2, -3], [3, 0.5], [2, 3]]},  # the path meets its very corner
    }
    events = run(config(lines=lines), sweeps(TIMES, straight))
    assert told(events) == [("crossed", "down", -1), ("crossed", "bent", 1)]


@pytest.mark.parametrize("rate", [1, 10, 100])
@pytest.mark.parametrize("noise", [0.01, 0.1, 0.5])
def test_a_fish_that_holds_on_a_line_for_a_minute_counts_once(rate, noise):
    def fish(t):
        return np.interp(t, [0, 10, 70, 80], [-5, 0, 0, 5]), 0.0

    for seed in range(3):
        messages = [*sweeps(np.arange(80 * rate) / rate, fish, noise=noise, seed=seed)]
        assert told(run(config(noise, **GATE), messages)) == [RIGHT]
    assert tracker.list_events(table(messages), config(noise, **GATE))["direction"].tolist() == [1]


def test_a_fish_that_noses_over_a_line_and_turns_back_does_not_count():
    def fish(t):
        return np.interp(t, [0, 6, 13], [-3, 0.1, -3]), 0.0

    assert run(config(**GATE), sweeps(TIMES, fish)) == []


def test_a_track_that_is_lost_over_a_line_and_found_under_another_id_counts_once():
    def fish(t):
        return None if 3.5 < t < 5 or 7 < t < 8.5 else straight(t)

    events = run(
        load_config(config(**GATE, **PEN), {"trackers.fish.life.coast": 0.5}), sweeps(TIMES, fish)
    )
    assert told(events) == THROUGH
    assert [event["id"] for event in events] == [2, 2, 3]
    assert events[0]["t"] == pytest.approx(4.03, abs=0.05)


@pytest.mark.parametrize(("first_seen", "expected"), [(3.95, [RIGHT]), (4.6, [])])
def test_a_track_that_is_confirmed_just_after_it_crossed_counts(first_seen, expected):
    messages = sweeps(TIMES, lambda t: straight(t) if t > first_seen else None)
    assert told(run(config(0.01, **GATE), messages)) == expected


def test_a_track_that_only_coasts_over_a_line_does_not_count():
    assert run(config(**GATE), sweeps(TIMES, lambda t: straight(t) if t < 3.9 else None)) == []


def test_a_track_that_begins_and_ends_in_a_zone_enters_and_leaves_it_then():
    events = run(config(**PEN), sweeps(TIMES, lambda t: (4, 0) if 1 <= t <= 5 else None))
    assert told(events) == THROUGH[1:]
    assert [event["t"] for event in events] == pytest.approx([1.1, 5], abs=0.11)


def test_a_zone_that_lies_between_two_estimates_is_entered_and_left():
    events = run(config(**PEN), sweeps([0, 1, 2, 3, 4, 5, 12], straight, target="a"))
    assert [event["t"] for event in events] == pytest.approx([6.03, 10.03], abs=0.01)


@pytest.mark.parametrize(("target", "lag"), [(None, None), ("carp", None), (None, 0.5)])
def test_a_set_crosses_no_line_and_passes_through_no_zone(target, lag):
    changes = {"trackers.fish.association": "none", "trackers.fish.lag": lag}
    engine, times = Engine(load_config(config(**GATE, **PEN), changes)), np.arange(0, 2, 0.1)
    assert run(engine, sweeps(times, lambda t: (-2, 0), target=target)) == []
    engine.set("fish", target, x=8.0)
    assert run(engine, sweeps(times + 2, lambda t: (8, 0), target=target)) == []
    engine.set("fish", target, x=2.5)
    events = run(engine, sweeps(np.arange(4, 10, 0.1), lambda t: (6.5 - t, 0), target=target))
    assert told(events) == [
        ("entered", "pen", None),
        ("left", "pen", None),
        ("crossed", "gate", -1),
    ]


def test_late_messages_count_nothing_twice():
    messages = [*sweeps(TIMES, straight, noise=0.05)]
    delays = np.random.default_rng(1).uniform(0, 0.9, len(messages))
    shuffled = [messages[k] for k in np.argsort(TIMES + delays)]
    assert told(run(config(**GATE, **PEN), shuffled)) == THROUGH


def test_hundreds_of_targets_that_come_and_go_each_count_once():
    def walker(k):
        return lambda t: (t - k / 10 - 3, 7 * k % 90 - 45) if 0 < t - k / 10 < 6 else None

    line = {"lines": {"wide": {"points": [[0, -50], [0, 50]]}}}
    events = run(config(**line), sweeps(np.arange(400) / 10, *map(walker, range(300))))
    assert [event["t"] for event in events] == pytest.approx(3 + np.arange(300) / 10, abs=0.01)


def test_a_snapshot_at_any_moment_goes_on_to_the_same_events():
    messages = [*sweeps(TIMES, straight, noise=0.05, target="Nemo")]
    whole = run(config(**GATE, **PEN), messages)
    events, engine, spare = [], *(Engine(config(**GATE, **PEN)) for _ in range(2))
    for message in messages:
        events += run(engine, [message])
        spare.restore(engine.snapshot())
        engine, spare = spare, engine
    assert events == whole != []


def test_a_reload_keeps_counts_and_what_is_pending_and_a_reset_keeps_counts():
    engine, messages = Engine(config(**GATE)), [*sweeps(TIMES, straight)]
    assert run(engine, messages[:42]) == []
    engine.reload(Engine(config(**GATE, **PEN)))
    assert told(run(engine, messages[42:80])) == THROUGH[:2]
    engine.reset()
    assert told(engine.events()) == THROUGH[2:]
    assert engine.status()["trackers"]["fish"]["lines"]["gate"]["to_right"] == 1


def test_a_line_in_degrees_is_placed_by_the_first_fix():
    geod, settings = Geod(ellps="WGS84"), config()
    settings["sensors"] = {"eye": {"type": "geodetic", "noise": {"x": 1.0, "y": 1.0}}}
    lon, lat, back = geod.fwd(-1.1, 50.7, 60, 503)
    ends = [geod.fwd(lon, lat, back + turn, 200)[1::-1] for turn in (-90, 90)]
    fixes = [(t, *geod.fwd(-1.1, 50.7, 60, 5 * t)[:2]) for t in range(130)]
    messages = [{"t": t, "lon": x, "lat": y, "target": "ship"} for t, x, y in fixes]
    (event,) = run(settings | {"lines": {"gate": {"degrees": ends}}}, messages)
    assert (event["t"], event["direction"]) == (pytest.approx(100.6, abs=0.01), 1)


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"lag": 0.5},
        {"estimator": "particle"},
        {
            "estimator": "grid",
            "grid": {"cells": [160, 60], "origin": [-6, -3], "spacing": 0.1},
            "motion": {"model": "random_walk", "noise": {"position": 0.5}},
        },
    ],
)
def test_every_estimator_of_position_gives_events(changes):
    settings = config(0.1, **GATE, **PEN)
    settings["trackers"]["fish"] |= changes
    messages = [*sweeps(TIMES, straight, noise=0.1)]
    events = run(settings, messages)
    assert told(events) == THROUGH
    assert [event["t"] for event in events] == pytest.approx([4.03, 6.03, 10.03], abs=0.3)
    assert len(tracker.list_events(table(messages), settings)["t"]) == 3


@pytest.mark.long
def test_a_grid_in_degrees_takes_a_line_in_degrees_and_no_approach():
    settings = config(lines={"gate": {"degrees": [[49, -4], [51, -4]]}})
    settings["sensors"] = {"eye": {"type": "geodetic", "noise": {"x": 3000.0, "y": 3000.0}}}
    grid = {"cells": [60, 20], "origin": [-5.5, 49.5], "spacing": 0.05, "lonlat": True}
    motion = {"model": "random_walk", "noise": {"position": 4000.0}}
    settings["trackers"] = {"fish": {"estimator": "grid", "grid": grid, "motion": motion}}
    fixes = [{"t": float(t), "lat": 50.0, "lon": -5 + t / 20} for t in range(40)]
    assert told(run(settings, fixes)) == [RIGHT]
    with pytest.raises(TrackerError, match="counts in degrees"):
        Engine(settings | {"approaches": {"near": {"distance": 1, "within": 1}}})


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"lines": {"a": {"points": [[0, 0], [0, 0]]}}}, "lines.a: needs two different corners"),
        ({"lines": {"a": {"points": [0, 0, 1, 1]}}}, "a list of pairs"),
        ({"zones": {"a": {"points": [[0, 0], [1, 1], [2, 2]]}}}, "not in line"),
        ({"zones": {"a": {}}}, "give either points"),
        ({"lines": {"a": {"degrees": [[0, 0], [1, 1]]}}}, "has no place on the Earth"),
        ({"lines": {"a": {"degrees": [[100, 0], [1, 1]]}}}, r"\[lat, lon\], within"),
        ({"lines": {"a": GATE["lines"]["gate"] | {"trackers": ["fsh"]}}}, "no tracker.*'fish'"),
        ({"approaches": {"a": {"distance": 1, "within": 1, "platform": "x"}}}, "is no tracker"),
    ],
)
def test_a_wrong_table_is_refused_by_name(tables, words):
    with pytest.raises(TrackerError, match=words):
        Engine(config(**tables))
