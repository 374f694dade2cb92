"""Simulated feeds that go wrong in ordinary ways, and the same feeds sent rightly."""

import math

import numpy as np
import pytest

from sensors_sim import simulate
from tests.engine.streams import TRACKERS, feed
from tracker import Engine
from tracker.config import build_config, load_config
from tracker.health import Watch
from tracker.offline.batch.jobs import Job, run_one

SONAR = {"type": "range_bearing", "noise": {"range": 0.05, "bearing": 0.004}}
CAMERA = {"type": "position", "noise": {"x": 0.05, "y": 0.05}}


def config(sensor, kind="optimal", **changes):
    return build_config({"sensors": {"a": sensor}, "trackers": {"all": TRACKERS[kind]}}, changes)


def trouble(settings, messages):
    """By code."""
    engine = Engine(settings)
    watch = Watch(settings, engine.status())
    for name, message in messages:
        engine.step(name, message)
    return {found.code: str(found) for found in watch.check(engine.status())}


def fixes(noise=0.05, count=100, period=0.1, start=0.0, **more):
    errors = np.random.default_rng(0).normal(0, noise, (count, 2))
    times = start + period * np.arange(count)
    return [
        ("a", {"t": t, "x": 3 + x, "y": 2 + y, **more})
        for t, (x, y) in zip(times, errors, strict=True)
    ]


def beam(unit=1.0, noise=0.004, **more):
    """A fish that crosses a beam 6° wide, 20 m away."""
    random = np.random.default_rng(0)
    for k in range(100):
        x, y = 20 + k / 200, -1 + k / 50
        reading = random.normal([math.hypot(x, y), math.atan2(y, x)], [0.05, noise])
        yield "a", {"t": k / 10, "range": reading[0], "bearing": unit * reading[1], **more}


@pytest.mark.parametrize("kind", ["optimal", "single", "particle", "grid"])
def test_a_feed_that_fits_its_config_gives_no_trouble(kind):
    assert not trouble(config(CAMERA, kind), fixes())


@pytest.mark.parametrize("kind", ["optimal", "single", "particle", "grid"])
@pytest.mark.parametrize("noise", [1.0, 20.0])
def test_noise_that_is_set_far_too_low_is_named(kind, noise):
    (text,) = trouble(config(CAMERA, kind), fixes(noise)).values()
    assert "tracker all" in text and "raise sensors.a.noise" in text


def test_a_gate_that_rejects_most_readings_is_named():
    narrow = config(
        CAMERA, "single", **{"trackers.all.association": {"method": "none", "gate": 0.5}}
    )
    assert "trackers.all.association.gate" in trouble(narrow, fixes())["rejected"]


def test_a_sensor_slower_than_its_tracks_last_is_told_of_life_coast():
    brief = config(CAMERA, **{"trackers.all.life.coast": 3})
    assert "life.coast" in trouble(brief, fixes(period=5))["no_tracks"]


def test_an_empty_scene_with_the_clutter_that_was_foretold_is_no_trouble():
    random = np.random.default_rng(0)
    sweeps = [random.uniform(0, 500, (2, random.poisson(3))) for _ in range(200)]
    messages = [("a", {"t": k / 10, "x": x, "y": y}) for k, (x, y) in enumerate(sweeps)]
    assert not trouble(config(CAMERA | {"clutter": 3}), messages)
    assert "clutter" in trouble(config(CAMERA | {"clutter": 30}), messages)["no_tracks"]


def test_landmarks_that_the_map_lacks_are_named():
    sightings = [("camera", {"t": t, "landmark": "Z", "range": 2, "bearing": 0}) for t in range(25)]
    assert "sensors.camera.map" in trouble(load_config("robot"), sightings)["rejected"]


def test_a_named_target_that_falls_idle_between_its_readings_is_told_of_idle():
    engine = Engine(settings := config(CAMERA, "single"), live=False)
    watch = Watch(settings, engine.status())
    feed(engine, [(n, m | {"target": str(k)}) for k, (n, m) in enumerate(fixes(period=90))])
    assert "trackers.all.idle" in str(watch.check(engine.status()))


def test_odometry_is_called_stale_while_it_is_silent_and_after_it_is_back():
    robot = {"sensors.wheels": {"type": "odometry"}, "trackers.all.motion": {"model": "unicycle"}}
    settings = config(CAMERA, "single", **robot)

    def silent(start, end):
        times = [k / 10 for k in range(100) if not start <= k / 10 < end]
        wheels = [("wheels", {"t": t, "speed": 0.0, "turn_rate": 0.0}) for t in times]
        return trouble(settings, sorted(fixes() + wheels, key=lambda named: named[1]["t"]))

    assert "none has come for 5 s" in silent(5, 10)["stale_odometry"]
    assert "sensors.wheels.timeout" in silent(2, 7)["stale_odometry"]
    assert not silent(2, 3)


def test_a_clock_that_goes_back_again_and_again_is_named():
    engine = Engine(settings := config(CAMERA))
    watch = Watch(settings, engine.status())
    feed(engine, fixes(count=30) * 5)
    assert "trackers.all.late_window" in str(watch.check(engine.status()))


@pytest.mark.parametrize("kind", ["optimal", "single", "particle"])
@pytest.mark.parametrize("view", [{}, {"bearing": [-0.06, 0.06]}])
@pytest.mark.parametrize("noise", [0.004, 0.0004])
def test_degrees_are_noticed_in_a_beam_too_narrow_to_reach_a_full_turn(kind, view, noise):
    settings = config(SONAR | {"field_of_view": view}, kind)
    assert "degrees" in str(trouble(settings, beam(math.degrees(1), noise)))
    assert not trouble(settings, beam(1, noise))


def test_degrees_are_noticed_all_round_and_radians_up_to_a_full_turn_are_not():
    sweeps = simulate("sonar", {"seconds": 5}).messages
    for change, codes in ((np.degrees, ["degrees"]), (lambda b: np.mod(b, math.tau), [])):
        changed = [(name, m | {"bearing": change(m["bearing"])}) for name, m in sweeps]
        assert [*trouble(load_config("sonar"), changed)][:1] == codes


@pytest.mark.parametrize("rounding", [float, lambda t: float(str(t))])
def test_unix_time_that_has_been_through_a_32_bit_float_is_named(rounding):
    messages = fixes(start=1.76e9 + 300)
    rounded = [(name, m | {"t": rounding(np.float32(m["t"]))}) for name, m in messages]
    assert "32-bit" in trouble(config(CAMERA), rounded)["float32_time"]
    assert not trouble(config(CAMERA), messages)


def test_a_daily_fix_of_many_targets_at_midnight_is_not_taken_for_rounded_time():
    settings = config(CAMERA, "single", **{"trackers.all.max_gap": 1e6, "trackers.all.idle": 1e6})
    days = fixes(count=3, period=86_400, start=20_000 * 86_400)
    assert not trouble(settings, [(n, m | {"target": str(k)}) for n, m in days for k in range(30)])


def test_keys_for_unnamed_targets_are_reported_at_the_first_named_message():
    settings = config(CAMERA, **{"trackers.all.life.coast": 30})
    assert "trackers.all.life.coast ha" in trouble(settings, fixes(count=1, target="b"))["unused"]
    assert not trouble(settings, fixes(count=1))


def test_trouble_shows_after_a_long_healthy_run_and_clears_once_it_is_mended():
    engine = Engine(settings := config(CAMERA, "single"))
    watch, seen = Watch(settings, engine.status()), []
    for noise, count in ((0.05, 3000), (50.0, 1000), (0.05, 1500)):
        start = (engine.status()["trackers"]["all"]["t"] or 0) + 0.1
        for k, named in enumerate(fixes(noise, count, start=start), 1):
            engine.step(*named)
            found = watch.check(engine.status()) if k % 100 == 0 else None
        seen.append([own.code for own in found if own.code != "misfit"])
    assert seen == [[], ["rejected"], []]


@pytest.mark.parametrize("smoothing", [False, True])
def test_the_offline_commands_warn_of_trouble(tmp_path, smoothing):
    job, path = Job(smoothing, config(CAMERA, "single")), tmp_path / "in.csv"
    for noise, count in ((0.05, 0), (20.0, 1)):
        path.write_text("t,x,y\n" + "".join("{t},{x},{y}\n".format(**m) for _, m in fixes(noise)))
        warnings = run_one(job, path, tmp_path / "out.csv").warnings
        assert len(warnings) == sum("sensors.a.noise" in text for text in warnings) == count


@pytest.mark.parametrize("name", ["sonar", "clutter", "manoeuvre", "robot", "ring", "world"])
def test_a_shipped_config_has_no_trouble_with_its_simulation(name):
    assert not trouble(load_config(name), simulate(name, {"seconds": 10}).messages)
