"""Named and unnamed reports of one target are one track."""

import numpy as np
import pytest

import tracker
from sensors_sim.simulation import simulate
from tests.support import called_back
from tracker.config import build_config, load_config
from tracker.engine import Engine
from tracker.errors import TrackerError

PLAIN = {"type": "position", "noise": {"x": 5.0, "y": 5.0}, "clutter": 0.01}
SHIPS = {"ada": (0, 0, 5, 0), "bea": (0, 400, 4, -1), "": (900, 900, -3, 0)}


def harbour(sensors=("ais", "radar"), persisting=False, **tracking):
    tables = dict.fromkeys(sensors, PLAIN)
    if persisting:
        error = {"spread": 30.0, "memory": 1e4}
        tables["arpa"] = PLAIN | {"learn": {"bias": {"x": error, "y": error}}}
    motion = {"model": "constant_velocity", "noise": {"velocity": 0.1}, "initial": {"velocity": 5}}
    ships = {"estimator": "kalman", "motion": motion, "association": {"join": True}} | tracking
    return build_config({"sensors": tables, "trackers": {"ships": ships}})


def place(name, t, random, off=0.0):
    x, y, vx, vy = SHIPS[name]
    return random.normal((x + vx * t + off, y + vy * t), 5.0).tolist()


def voyage(seconds=200, ais=lambda name, t: True, radar=lambda name, t: True, seed=0):
    random = np.random.default_rng(seed)
    for t in map(float, range(seconds)):
        seen = np.reshape([place(name, t, random) for name in SHIPS if radar(name, t)], (-1, 2))
        yield "radar", {"t": t, "x": seen[:, 0].tolist(), "y": seen[:, 1].tolist()}
        for name in (name for name in SHIPS if name and t % 10 == 5 and ais(name, t)):
            x, y = place(name, t + 0.5, random)
            yield "ais", {"t": t + 0.5, "target": name, "x": [x], "y": [y]}


def follow(config, messages):
    """By id, its names in turn; and the last estimate."""
    engine, names = Engine(config), {}
    for message in messages:
        last = engine.step(*message)["ships"]
        for number, name in zip(last["id"], last["target"], strict=True):
            names.setdefault(number, {}).setdefault(name)
    return sorted([*each] for each in names.values()), last


@pytest.mark.parametrize("seed", range(5))
def test_a_track_gains_its_name_and_keeps_it_in_silence(seed):
    messages = voyage(ais=lambda name, t: name == "ada" or t < 60, seed=seed)
    names, last = follow(harbour(), messages)
    assert names == [[""], ["", "ada"], ["", "bea"]]
    assert sorted(last["target"]) == ["", "ada", "bea"]


def test_a_ship_that_the_radar_never_sees_lasts_until_its_name_falls_idle():
    def messages(seconds):
        return voyage(seconds, ais=lambda name, t: t < 100, radar=lambda name, t: name != "ada")

    names, last = follow(harbour(), messages(150))
    assert ["ada"] in names and "ada" in last["target"] and len(names) == 3
    assert "ada" not in follow(harbour(), messages(170))[1]["target"]


def test_the_radar_takes_over_a_ship_that_came_by_ais():
    messages = voyage(ais=lambda name, t: t < 100, radar=lambda name, t: t > 60)
    names, last = follow(harbour(), messages)
    assert len(last["id"]) == 3 and ["ada"] in names and ["bea"] in names


def test_one_wild_report_is_ignored_and_a_name_that_has_moved_takes_its_id_along():
    engine, random = Engine(harbour(["ais"])), np.random.default_rng(0)
    for k in range(12):
        x, y = place("ada", 10 * k, random, off=5000 * (k == 4 or k >= 8))
        found = engine.step("ais", {"t": 10.0 * k, "target": "ada", "x": [x], "y": [y]})["ships"]
        assert found["id"] == [1]
        assert abs(found["x"][0] - 50 * k - 5000 * (k > 8)) < 40


def test_another_tracker_s_tracks_join_and_their_errors_do_not_average_away():
    engine, random = Engine(harbour(["ais", "arpa"], persisting=True)), np.random.default_rng(0)
    for t in map(float, range(200)):
        x, y = np.transpose([place(name, t, random, off=25) for name in SHIPS]).tolist()
        found = engine.step("arpa", {"t": t, "target": ["T1", "T2", "T3"], "x": x, "y": y})["ships"]
        if t % 10 == 5:
            x, y = place("ada", t, random)
            engine.step("ais", {"t": t, "target": "ada", "x": [x], "y": [y]})
    assert found["target"] == ["ada", "T2", "T3"] and found["id"] == [1, 2, 3]
    assert abs(found["x"][0] - 5 * 199) < 8
    assert found["cov_xx"][2] > 25**2


def test_names_survive_a_late_report_and_a_snapshot():
    messages = [*voyage(60)]
    plain, late, resumed = (Engine(harbour(late_window=3.0)) for _ in range(3))
    for message in messages[:-1]:
        plain.step(*message)
    k = next(k for k, (sensor, _) in enumerate(messages) if sensor == "ais")
    for message in [*messages[:k], *messages[k + 1 : k + 3], messages[k], *messages[k + 3 : -1]]:
        late.step(*message)
    resumed.restore(late.snapshot())
    expected, found = (engine.step(*messages[-1])["ships"] for engine in (plain, resumed))
    assert found["target"] == expected["target"] == ["ada", "bea", ""]
    assert np.allclose(found["x"], expected["x"]) and found["id"] == expected["id"]
    assert resumed.predict(61.0)["ships"]["target"] == ["ada", "bea", ""]


def test_named_and_unnamed_messages_take_the_compiled_route():
    assert called_back(Engine(harbour()), [*voyage(600)]) < 0.05


def test_a_smoothed_track_has_its_name_from_the_start():
    pandas = pytest.importorskip("pandas")
    frames = [pandas.DataFrame({"sensor": name} | m) for name, m in voyage(80)]
    rows = tracker.smooth(pandas.concat(frames), harbour())
    assert {*zip(rows["id"], rows["target"], strict=True)} == {(1, "ada"), (2, "bea"), (3, "")}
    assert len(rows["t"]) == 3 * 88


@pytest.mark.parametrize("seed", range(3))
def test_the_simulated_harbour_has_a_track_for_each_ship_and_none_ashore(seed):
    simulated, engine = simulate("harbour", {"seed": seed}), Engine(load_config("harbour"))
    estimates = [engine.step(*message)["ships"] for message in simulated.messages]
    assert abs(np.mean([len(each["id"]) for each in estimates[len(estimates) // 3 :]]) - 8) < 0.5
    named = {pair for each in estimates for pair in zip(each["target"], each["id"], strict=True)}
    names = [name for name, _ in named if name]
    assert len(names) == len({*names}) > 5


def test_join_refuses_a_tracker_of_one_target():
    with pytest.raises(TrackerError, match="join needs"):
        Engine(harbour(association={"join": True, "method": "none"}))


def test_an_event_has_the_name_of_its_track():
    source = harbour().source | {"lines": {"gate": {"points": [[200, -50], [200, 50]]}}}
    engine = Engine(build_config(source))
    for message in voyage(60):
        engine.step(*message)
    assert [(event["event"], event["target"]) for event in engine.events()] == [("crossed", "ada")]


def test_rows_with_an_empty_name_are_each_a_target():
    engine = Engine(harbour(["arpa"]))
    for t in range(4):
        message = {"t": t, "target": ["", "", "C"], "x": [0, 500, 900], "y": [0, 0, 0]}
        found = engine.step("arpa", message)["ships"]
    assert found["id"] == [1, 2, 3] and found["target"] == ["", "", "C"]


def test_a_named_target_is_shown_whatever_its_score():
    source = harbour(life={"min_score": 5.0}).source
    source["sensors"]["radar"] = PLAIN | {"score": {"neutral": 0.0, "width": 1.0}}
    found = Engine(build_config(source)).step("ais", {"t": 0, "target": "ada", "x": 0, "y": 0})
    assert found["ships"]["target"] == ["ada"]
