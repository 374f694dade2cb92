"""A key that is set either acts or is warned of. The filters themselves are the oracle."""

import warnings

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.engine.streams import TRACKERS
from tests.support import DATA
from tracker import Engine, load_config
from tracker.cli import build_app
from tracker.config import build_config
from tracker.config.loading import SHIPPED
from tracker.config.unused import unused_keys
from tracker.engine.runs import split_runs
from tracker.errors import TrackerError, UnusedSetting

SENSOR_KEYS = {
    "pose.x": 0.3,
    "bias.x": 0.2,
    "scale.y": 1.1,
    "noise.size": 0.1,
    "noise_growth.x": 0.1,
    "tails": 2,
    "field_of_view.x": [0.0, 1.5],
    "field_of_view.size": [0.0, 0.1],
    "detection_probability": 0.3,
    "clutter": 50,
    "echoes": 20,
    "score": {"neutral": 5, "width": 1},
}
TRACKER_KEYS = {
    "motion.initial.position": 2.0,
    "motion.initial.velocity": 9.0,
    "motion.diagonal": True,
    "dwell": 0.1,
    "start.vx": 3.0,
    "association.gate": 0.5,
    "association.size_gate": 0.01,
    "association.candidates": 1,
    "life.births": 20,
    "life.lifetime": 0.2,
    "life.confirm": 0.999999,
    "life.hits": 9,
    "life.hide": 0.999,
    "life.end": 0.99,
    "life.coast": 0.05,
    "life.zone": 0.3,
    "life.misses": 0,
    "life.tentative": True,
    "smoother.min_points": 100,
    "method": "auxiliary",
    "resample_below": 0.01,
}
CHANGES = {f"sensors.a.{key}": value for key, value in SENSOR_KEYS.items()}
CHANGES |= {f"trackers.all.{key}": value for key, value in TRACKER_KEYS.items()}
KINDS = TRACKERS | {"named": TRACKERS["optimal"]}


def tables(kind):
    camera = {"type": "position", "noise": {"x": 0.2, "y": 0.2}}
    return {"sensors": {"a": camera}, "trackers": {"all": KINDS[kind]}}


def sweeps(target):
    """A target that is hidden for a while and, if it is unnamed, others close beside it."""
    random = np.random.default_rng(1)
    for k in range(25):
        rows = 0 if 12 <= k < 15 else 1 if target or k < 3 else 3
        x, y = random.normal([[1 + k / 20], [2]], 0.2, (2, rows))
        columns = {"x": x, "y": y + 0.4 * np.arange(rows), "size": y / 4, "score": y}
        yield "a", {"t": k / 10, "target": target, **columns}


def outputs(config, target):
    """The live estimates with their likelihood, and then the smoothed ones."""
    engine = Engine(config, live=False)
    yield [engine.step(*named) for named in sweeps(target)], engine.status()["trackers"]
    (run,) = split_runs(config, "all", sweeps(target), live=False)
    yield [{c: v.tolist() for c, v in s.rows.items()} for _, s in config.targets("all").smooth(run)]


@pytest.mark.parametrize("kind", ["optimal", "single", "named", "particle", "grid"])
def test_a_key_changes_the_estimates_unless_it_is_called_unused(kind):
    target = "buoy" if kind == "named" else None
    usual, wrong = [*outputs(build_config(tables(kind)), target)], []
    for key, value in CHANGES.items():
        try:
            config = build_config(tables(kind), {key: value})
        except TrackerError:  # not a key of this estimator
            continue
        acts = any(new != old for new, old in zip(outputs(config, target), usual, strict=True))
        unused = unused_keys(config, {"all": bool(target)})
        if acts == any(own.startswith(key) for own in unused):
            wrong.append((key, acts))
    assert not wrong


@pytest.mark.parametrize(
    ("config", "key", "value", "reason"),
    [
        ("radar_lidar", "trackers.car.life.coast", 9, "follows one target"),
        ("bluetooth", "trackers.walker.smoother.hindsight", False, "follows one target"),
        ("robot", "sensors.wheels.pose.x", 0.2, "does not depend on where it stands"),
        ("robot", "trackers.robot.motion.initial.heading", 0.2, "without start.heading"),
        ("world", "trackers.animal.start.heading", 1, "no odometry"),
        ("manoeuvre", "trackers.fish.modes.turning.initial.velocity", 3, "modes start alike"),
        ("sonar_greedy", "trackers.fish.life.lifetime", 3, "life.misses"),
        ("sonar", "sensors.sonar.compensated", True, "noise.range_rate"),
        ("gait", "trackers.force.stride", 3, "one sample"),
        ("demo", "trackers.robot.sensors", ["camera"], "sensors.wheels has no effect: no tracker"),
    ],
)
def test_loading_warns_with_the_reason(config, key, value, reason):
    with pytest.warns(UnusedSetting, match=reason) as caught:
        load_config(config, {key: value})
    assert len(caught) == 1


def test_odometry_that_steers_nothing_is_warned_of():
    with pytest.warns(UnusedSetting, match="sensors.wheels has no effect: odometry steers only"):
        Engine(
            tables("single")
            | {"sensors": tables("single")["sensors"] | {"wheels": {"type": "odometry"}}}
        )


def test_a_sensors_key_is_used_if_any_of_its_trackers_uses_it():
    both = tables("single") | {"trackers": {"one": KINDS["single"], "all": KINDS["optimal"]}}
    assert not unused_keys(build_config(both, {"sensors.a.clutter": 3}))


def test_the_shipped_configs_give_no_warning():
    with warnings.catch_warnings(action="error"):
        for path in SHIPPED.rglob("*.toml"):
            if (
                "$TRACKER_DATA" not in path.read_text(encoding="utf-8")
                or (DATA / path.stem).exists()
            ):
                load_config(path, beside=DATA / path.stem)


@pytest.mark.parametrize("command", ["replay -o out.csv", "smooth", "tune -o out.toml --trials 0"])
def test_a_command_warns_once_in_plain_words(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(
        "t,x,y\n" + "".join(f"{k},{k},{k % 2 / 9}\n" for k in range(9))
    )
    options = "in.csv -c radar_lidar --set trackers.car.life.coast=9 --set trackers.car.life.hits=3"
    done = CliRunner().invoke(build_app(), f"{command} {options}".split(), catch_exceptions=False)
    assert done.stderr == (
        "warning: trackers.car.life.coast, trackers.car.life.hits have no effect: "
        "the tracker follows one target, or those that messages name\n"
    )
