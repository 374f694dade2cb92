"""Sensors that disagree: their faults are named and undone, and sound ones are left alone."""

import math
import tomllib

import numpy as np
import pandas as pd
import pytest

import tracker
from tests.offline.learning.networks import Network
from tracker.config import build_config
from tracker.offline.learning.registration.register import register
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.start import start
from tracker.offline.learning.subject import Subject
from tracker.offline.learning.tune import Plan, tune
from tracker.offline.learning.writing import config_text
from tracker.storage.formats.table import TableMessages
from tracker.storage.recordings import open_recording
from tracker.tables import Frame

TURN, CLOCK = "pose_offset.heading", "clock_offset"
RADARS = ("radar",) * 3


def registration(network, keep=(), table=None):
    config = build_config(network.config(slack=3), {}, origin="test")
    rows = Frame(network.table() if table is None else table)
    sample = Sample(config, "targets", [TableMessages(rows, config, pytest.fail).messages()])
    return register(Subject(config, sample), config, keep)


def assert_undoes(changes, network):
    """Each fault to a tenth of the greatest of its table, and nothing else."""
    found = {k.removeprefix("sensors."): v for k, v in changes.items() if k.startswith("sensors.")}
    assert found.keys() == network.faults.keys()
    for key, fault in network.faults.items():
        table = key.rpartition(".")[0] if fault == 0 else key
        size = max(abs(v - (".scale." in k)) for k, v in network.faults.items() if table in k)
        assert found[key] == pytest.approx(fault, abs=size / 10), key


def error_of(network, estimates):
    """The RMSE in the plane, in the sensors' standard deviations."""
    x, y, _ = network.places(np.asarray(estimates["t"]))
    apart = np.hypot(x - np.asarray(estimates["x"]), y - np.asarray(estimates["y"])).min(axis=0)
    return math.sqrt(np.mean(apart**2)) / network.spread("x")


FAULTY = {
    "turn": Network(RADARS[:2], {f"b.{TURN}": 0.03}),
    "three faults, slow and far": Network(
        RADARS, {"a.bias.range": 200, f"b.{TURN}": -0.02, f"c.{CLOCK}": -8}, size=2e4, period=5
    ),
    "place": Network(RADARS, {"c.pose_offset.x": 3, "c.pose_offset.y": -2}),
    "scale": Network(RADARS, {"a.scale.range": 1.03}),
}
MORE_FAULTY = {
    "bearings": Network(("finder",) * 4, {f"a.{TURN}": 0.03, f"b.{CLOCK}": 0.4}),
    "tilt, fast and near": Network(
        ("camera",) * 3, {"a.pose_offset.pitch": 0.03, "a.pose_offset.roll": 0}, size=2, period=0.01
    ),
    "height": Network(("camera", "radar3", "camera"), {"b.pose_offset.z": 3}),
    "elevation": Network(("camera",) * 3, {"c.bias.elevation": -0.03}),
    "quarter turn": Network(("lidar",) * 3, {f"a.{TURN}": math.pi / 2}),
    "errors that persist": Network(RADARS, {f"a.{TURN}": 0.03}, memory=10),
    "named targets": Network(RADARS, {f"b.{TURN}": 0.05}, targets=3, named=True),
    "targets in clutter": Network(
        ("radar", "lidar", "finder"), {f"c.{TURN}": 0.05, f"b.{CLOCK}": 0.3}, targets=4, clutter=2
    ),
    "targets by bearings": Network(("finder",) * 4, {f"b.{TURN}": 0.02}, targets=2),
}


@pytest.mark.parametrize(
    "name", [*FAULTY, *(pytest.param(name, marks=pytest.mark.long) for name in MORE_FAULTY)]
)
def test_planted_faults_are_found_and_no_others(name):
    network = (FAULTY | MORE_FAULTY)[name]
    assert_undoes(registration(network).changes, network)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(20))
def test_at_any_rate_and_scale_sound_sensors_are_left_alone_and_a_fault_is_found(seed):
    random = np.random.default_rng(seed)
    family = (["radar", "lidar", "finder"], ["camera", "radar3"])[seed % 2]
    size, period, noise = 10 ** random.uniform([0, -2, -3.5], [4.5, 1, -2.3])
    kinds, memory = tuple(random.choice(family, 4)), random.choice([0, 5])
    drawn = {"seed": seed, "size": size, "period": period, "noise": noise, "memory": memory}
    assert not registration(Network(kinds, **drawn)).changes
    key, fault = ((TURN, 20 * noise), (CLOCK, 2 * period))[seed // 2 % 2]
    faulty = Network(kinds, {f"{random.choice([*'abcd'])}.{key}": fault}, **drawn)
    assert_undoes(registration(faulty).changes, faulty)


def test_sound_sensors_get_no_word():
    assert not registration(Network(RADARS, memory=10)).notes


def test_a_fault_is_given_with_its_sensor_its_figure_and_its_key():
    [note] = registration(Network(RADARS, {f"b.{TURN}": -math.radians(2)}, noise=1e-4)).notes
    assert note.doubtful
    assert note.text.startswith("b is turned 2 ± 0.0")
    assert note.text.endswith(f"° clockwise from its pose, which sensors.b.{TURN} undoes")


def test_of_two_clocks_the_later_is_blamed_with_a_doubt_unless_it_is_kept():
    network = Network(RADARS[:2], {f"a.{CLOCK}": 0.3})
    found = registration(network)
    assert_undoes(found.changes, network)
    assert "cannot tell that from an error in the clock of b" in found.faults[0].text
    changes = registration(network, keep=["sensors.a"]).changes
    assert changes == {f"sensors.b.{CLOCK}": pytest.approx(-0.3, abs=0.02)}


def test_a_still_target_shows_no_clock_and_cannot_tell_a_turn_from_a_shift():
    found = registration(Network(RADARS, {f"a.{CLOCK}": 0.3, f"b.{TURN}": 0.03}, pace=0))
    assert [*found.changes] == [f"sensors.b.{TURN}"]
    assert "cannot tell that from an error in the place of b" in found.faults[0].text
    assert "the clock of a or b or c would hardly show" in found.limits[0].text


@pytest.mark.long
def test_two_bearings_in_a_plane_cannot_check_each_other():
    found = registration(Network(("finder",) * 2, {f"a.{TURN}": 0.03}))
    assert not found.changes
    assert "the pose and clock of a, b are not checked" in found.limits[0].text


@pytest.mark.long
def test_positions_in_a_national_grid_lose_no_digits():
    network = Network(("lidar",) * 3, {f"b.{CLOCK}": 0.3}, noise=1e-4)
    table = network.table()
    poses = [table.pop(f"pose_{part}") for part in ("x", "y", "heading")]
    world = poses[0] + 1j * poses[1] + (table.x + 1j * table.y) * np.exp(1j * poses[2])
    table["x"], table["y"] = np.real(world) + 5e5, np.imag(world) + 6e6
    assert_undoes(registration(network, table=table).changes, network)


@pytest.mark.long
@pytest.mark.parametrize("name", ["bearings", "quarter turn", "targets in clutter"])
def test_init_names_the_faults_and_writes_a_config_that_undoes_them(name):
    network = MORE_FAULTY[name]
    found = start([Frame(table := network.table())])
    warnings = [note.text for note in found.notes if " undoes" in note.text]
    assert len(warnings) == len(network.faults)
    assert all(f"sensors.{key} undoes" in " ".join(warnings) for key in network.faults)
    tracks = pd.DataFrame(tracker.smooth(table, tomllib.loads(config_text(found))))
    assert tracks.id.nunique() == network.targets
    assert error_of(network, tracks) < 1


@pytest.mark.long
@pytest.mark.parametrize("with_truth", [False, True])
def test_tune_corrects_the_sensor_at_fault_and_raises_no_noise(with_truth):
    network = Network(RADARS, {f"a.{TURN}": 0.03, f"c.{CLOCK}": 0.4})
    config = build_config(network.config(), {}, origin="test")
    recording = open_recording(Frame(network.table()), config, None, False, pytest.fail)
    t = np.arange(0, 40, 0.05)
    x, y, _ = network.places(t)[:, 0]
    truths = [{"t": t, "id": np.zeros(len(t), int), "x": x, "y": y}] * with_truth
    tuned = tune([recording], truths, Plan(trials=40, in_process=True))
    assert_undoes({k: new for k, (_, new) in tuned.changes.items() if "offset" in k}, network)
    assert len(tuned.warnings) == 2
    for sensor in tuned.config.sensors.values():
        assert all(noise < 1.3 * network.spread(c) for c, noise in sensor.noise.items())


def test_tune_warns_when_its_answer_fails_a_check():
    network = Network(RADARS[:2], {f"a.{TURN}": 0.1})
    config = build_config(network.config(), {}, origin="test")
    recording = open_recording(Frame(network.table()), config, None, False, pytest.fail)
    [warning] = tune([recording], plan=Plan(trials=2, keep=["sensors"])).warnings
    assert warning.startswith("the track passes far from")
