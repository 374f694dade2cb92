"""An engine that takes another config, on simulated data."""

import numpy as np
import pytest

from tests.engine.streams import TRACKERS, config, feed, stream, sweep
from tracker import Engine, load_config

CAMERA = {"type": "position", "noise": {"x": 0.3, "y": 0.3}}
KEEPING = {
    "noise": {"sensors.a.noise.x": 0.4},
    "calibration": {"sensors.b.bias.x": 0.01, "sensors.b.clock_offset": 0.001},
    "a first sensor": {"sensors.0": CAMERA},
    "no sensor b": {"sensors.b": None},
    "a column": {
        "sensors.a.score": {"neutral": 0.0, "width": 1.0},
        "sensors.a.classes": ["p", "q"],
    },
    "another tracker": {"trackers.more": TRACKERS["single"]},
    "late window": {"trackers.all.late_window": 2.0},
}


def reloaded(kind, messages, changes, **before):
    engine = Engine(config(kind, **before))
    answers = feed(engine, messages)
    restarted = engine.reload(Engine(engine.config.changed(changes)))
    return engine, answers, restarted


@pytest.mark.parametrize("kind", TRACKERS)
@pytest.mark.parametrize("change", KEEPING)
def test_tracks_and_ids_are_kept_and_a_message_from_before_is_still_fused(kind, change):
    messages = stream(60)
    engine, before, restarted = reloaded(kind, messages[:50], KEEPING[change])
    rest = [("a", sweep(2.75, 99, 2.4)), *(pair for pair in messages[50:] if pair[0] == "a")]
    after = feed(engine, rest)
    assert not restarted and {(a["run"], *a["id"]) for a in after} == {(1, *before[-1]["id"])}
    assert [a["x"][0] for a in after] == pytest.approx([1 + a["t"] / 2 for a in after], abs=0.4)
    assert after[0]["seq"] == before[-1]["seq"] + 1


@pytest.mark.parametrize(
    "changes",
    [
        {"association.gate": 3.0, "life.coast": 1.0, "life.lifetime": 5.0},
        {"life.zone": 3.0},
        {"life.zone": None},
        {"association": "probabilistic"},
        {"motion.initial.velocity": 2.0, "motion.noise.velocity": 0.1},
    ],
)
def test_gates_and_life_can_change(changes):
    messages = stream(60)
    changes = {f"trackers.all.{key}": value for key, value in changes.items()}
    engine, before, restarted = reloaded("optimal", messages[:50], changes)
    assert (
        not restarted and [a["id"] for a in feed(engine, messages[50:])] == [before[-1]["id"]] * 50
    )


def test_new_noise_takes_effect():
    messages = [pair for pair in stream(100) if pair[0] == "a"]
    engine, _, _ = reloaded("single", messages[:30], {"sensors.a.noise.x": 2.0})
    always = Engine(engine.config)
    assert feed(engine, messages[30:])[-1]["cov_xx"] == pytest.approx(
        feed(always, messages)[-1]["cov_xx"], rel=0.02
    )


@pytest.mark.parametrize("kind", TRACKERS)
def test_the_same_config_again_changes_nothing(kind):
    messages = stream(60)
    messages[48], messages[53] = messages[53], messages[48]
    engine, before, _ = reloaded(kind, messages[:50], {"limits.detections": 77})
    assert before + feed(engine, messages[50:]) == feed(Engine(config(kind)), messages)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("optimal", {"trackers.all.motion.model": "constant_acceleration"}),
        ("optimal", {"trackers.all": TRACKERS["particle"]}),
        ("optimal", {"trackers.all.association": "none"}),
        ("optimal", {"length_unit": "km"}),
        ("single", {"sensors.a.learn.bias.x": 0.1}),
        ("particle", {"trackers.all.motion.model": "constant_acceleration"}),
        ("grid", {"trackers.all.grid.spacing": 0.25}),
    ],
)
def test_a_tracker_whose_states_change_starts_a_new_run(kind, changes):
    messages = stream(60)
    engine, _before, restarted = reloaded(kind, messages[:50], changes)
    last = feed(engine, messages[50:])[-1]
    assert (restarted, last["run"], last["seq"]) == (["all"], 2, 100)
    assert last["x"] == pytest.approx([3.95], abs=0.5)


def test_the_frame_stays_where_the_first_fix_put_it_unless_the_origin_moves():
    def fix(k):
        return "gnss", {"t": float(k), "lat": 52 + k * 1e-5, "lon": 13.0}

    engine = Engine(gnss := load_config("gnss"))
    feed_all = lambda first: [engine.step(*fix(k))["car"] for k in range(first, first + 5)]  # noqa: E731
    feed_all(0)
    assert not engine.reload(Engine(gnss.changed({"sensors.gnss.noise.x": 2.0})))
    assert feed_all(5)[-1]["y"][0] > 4 and engine.earth.snapshot()[0] == 52
    assert engine.reload(Engine(gnss.changed({"origin": {"lat": 52.1, "lon": 13.0}}))) == ["car"]
    assert feed_all(10)[-1]["lat"] == pytest.approx([52.00014], abs=1e-4)


@pytest.mark.parametrize("kind", ["optimal", "single", "particle"])
def test_a_lag_is_unbroken(kind):
    messages, lag = stream(80), {"trackers.all.lag": 1.0}
    engine, before, _ = reloaded(kind, messages[:60], {"sensors.a.noise.x": 0.21}, **lag)
    found, wanted = (
        before + feed(engine, messages[60:]),
        feed(Engine(config(kind, **lag)), messages),
    )
    assert [a["id"] for a in found] == [a["id"] for a in wanted]
    x, steady = (np.concatenate([a.get("x", []) for a in answers]) for answers in (found, wanted))
    assert x == pytest.approx(steady, abs=0.15 if kind == "particle" else 0.02)
