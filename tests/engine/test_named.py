"""Many named targets in one message, and states beyond the plane."""

import numpy as np
import pytest

from tests.engine.streams import config, feed
from tracker import Engine, Refusal, load_config
from tracker.engine.runs import split_runs
from tracker.service.sharing import Share

NAMES = ["eel", "cod", "a name that is longer than forty letters, é", "eel2"]


def together(k, names=NAMES):
    random = np.random.default_rng(k)
    x, y = random.normal([[1 + n + k / 20 for n in range(len(names))], [2] * len(names)], 0.1)
    return {"t": k / 10, "target": names, "x": x.tolist(), "y": y.tolist()}


def singly(message):
    rows = zip(message["target"], message["x"], message["y"], strict=True)
    return [{"t": message["t"], "target": name, "x": x, "y": y} for name, x, y in rows]


@pytest.mark.parametrize("kind", ["optimal", "modes", "particle", "grid"])
def test_a_column_of_names_gives_what_a_message_for_each_does(kind):
    whole = [("a", together(k)) for k in range(12)]
    parts = [("a", part) for _, message in whole for part in singly(message)]
    last, each = feed(Engine(config(kind)), whole)[-1], feed(Engine(config(kind)), parts)[-4:]
    assert (last["target"], last["id"], last["detection"]) == (NAMES, [1, 2, 3, 4], [0, 1, 2, 3])
    assert last["x"] == pytest.approx([estimate["x"][0] for estimate in each])
    paths = []
    for messages in (whole, parts):
        (run,) = split_runs(config(kind), "all", messages, live=False)
        paths.append(
            {name: p.rows["x"].tolist() for name, p in config(kind).targets("all").smooth(run)}
        )
    assert paths[0] == paths[1] and list(paths[0]) == NAMES


@pytest.mark.parametrize("kind", ["optimal", "particle"])
def test_a_message_that_names_too_many_changes_nothing(kind):
    engine = Engine(config(kind, **{"limits.targets": 3}))
    engine.step("a", together(0, NAMES[:2]))
    before = engine.snapshot()
    with pytest.raises(Refusal, match=r"limits\.targets is 3"):
        engine.step("a", together(1))
    assert engine.snapshot() == before


def test_shares_divide_the_rows_of_a_column_of_names():
    message = together(0, [f"tag{k}" for k in range(30)])
    parts = [singly(Share(part, 3).of(message | {"notes": ["a"]}, "xy")) for part in (1, 2, 3)]
    rows = [row for part in parts for row in part]
    assert sorted(rows, key=lambda row: row["x"]) == singly(message)


MODELS = """
import numpy as np
from tracker.models import Motion, Observer

class Hover(Motion):
    states = ("x", "y", "z")

    def move(self, state, count, dt, control):
        pass

class Fix(Observer):
    required = reads = ("x", "y", "z")
    locates = True
    clutter: float = 2

    def observe(self, state, count, where, pose, expected):
        expected[:, :count] = state[where, :count]

    def locate(self, measurement, place):
        rows = measurement.values.shape[1]
        place[:rows, :2], place[:rows, 2:] = measurement.values[:2].T, (0.01, 0, 0.01)
"""


@pytest.fixture
def hovering(tmp_path):
    (tmp_path / "own.py").write_text(MODELS)
    sensor = {"type": f"{tmp_path}/own.py:Fix", "noise": dict.fromkeys("xyz", 0.1)}
    motion = {"model": f"{tmp_path}/own.py:Hover", "noise": {"position": 0.1}}
    tables = {
        "sensors": {"a": sensor},
        "trackers": {"all": {"estimator": "kalman", "motion": motion}},
    }
    fixes = [("a", {"t": k / 10, "x": [1.0], "y": [2.0], "z": [100.0]}) for k in range(6)]
    return load_config(tables), fixes


def test_a_users_own_model_starts_a_track_at_any_height(hovering):
    setup, fixes = hovering
    last = feed(Engine(setup), fixes)[-1]
    assert (last["id"], last["z"]) == ([1], [pytest.approx(100)])
    assert 0 < last["cov_zz"][0] < 0.01


def test_no_engine_changes_what_another_gives(hovering):
    def likelihood():
        engine = Engine(config(**{"sensors.a.clutter": 0.7}))
        feed(engine, [("a", together(k) | {"target": None}) for k in range(9)])
        return engine.status()["trackers"]["all"]["log_likelihood"]

    before = likelihood()
    feed(Engine(hovering[0]), hovering[1])
    assert likelihood() == before


def test_a_robot_that_reports_seldom_is_not_moved_by_anothers_odometry():
    tracker = {"estimator": "kalman", "motion": {"model": "unicycle"}, "start": {"x": 0, "y": 0}}
    engine = Engine({"sensors": {"wheels": {"type": "odometry"}}, "trackers": {"all": tracker}})
    for t, name in [(0, "parked"), *((t, "runner") for t in range(70)), (70, "parked")]:
        message = {"t": t, "target": name, "speed": 2 * (name == "runner"), "turn_rate": 0}
        last = engine.step("wheels", message)["all"]
    assert (last["id"], last["x"]) == ([1], [0])
