"""Whatever the rate, scale and fault, `init` tracks well or warns of the right thing."""

import re

import numpy as np
import pytest

from tests.offline.learning import scenes
from tests.support import some_long
from tracker.config import load_config
from tracker.offline.learning.checks import Fault, check
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.start import start
from tracker.offline.learning.subject import Subject
from tracker.offline.smooth import smooth
from tracker.storage.recordings import open_recording
from tracker.tables import Frame

WARNINGS = {
    scenes.clean: None,
    scenes.masts: "leaps",
    scenes.bursts: "between readings",
    scenes.shared_name: "share (the|a) name",
    scenes.clocks_back: "an hour comes twice",
    scenes.wrong_date: r"at \+31 days",
    scenes.sudden_turns: "several ids|passes for noise",
    scenes.folded_doppler: "column that misleads|range_rate",
    scenes.constant_column: "never changes",
    scenes.late_stamps: "stamps of gps are .* late",
    scenes.fast_gyro: None,
    scenes.moved_anchor: "without the anchor c,",
}
NAMED = (scenes.shared_name, scenes.clocks_back, scenes.wrong_date, scenes.late_stamps)
NAMED += (scenes.moved_anchor,)
"""Those that are to be told of even though they are mended."""
QUICK = {*WARNINGS} - {scenes.fast_gyro, scenes.constant_column, scenes.wrong_date}


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    monkeypatch.setattr("tracker.offline.learning.selection.WORK", 3.0)


def outcome(plant, seed, folder, overrides=None):
    """Whether each target has one track that stays with it, and all that was warned of."""
    scene, warnings, maps = scenes.Scene.drawn(seed), [], []
    table = Frame(plant(scene))
    if scene.anchors:
        maps.append(folder / "anchors.csv")
        maps[0].write_text(scene.anchors)
    found = start([table], maps, overrides, warnings.append)
    warnings += [note.text for note in found.notes if note.doubtful]
    recording = open_recording(table, found.config, warn=lambda text: None)
    rows = smooth(recording, at=np.union1d(scene.t, (scene.t[1:] + scene.t[:-1]) / 2))
    places, at = rows["x"] + 1j * rows["y"], np.searchsorted(scene.t, rows["t"])
    errors = abs(places[:, None] - scene.places[at]).min(axis=1) / scene.noise
    exact = scene.t[at] == rows["t"]
    followed = np.sum(errors[exact] < 3) > 0.95 * scene.places.size
    longest_step = abs(np.diff(scene.places, axis=0)).max() / scene.noise
    near = errors[~exact].max() < 3 * longest_step + 5
    return followed and near and len(set(rows["id"])) == scene.targets, "\n".join(warnings)


@pytest.mark.parametrize("plant", some_long(WARNINGS, QUICK), ids=lambda plant: plant.__name__)
def test_each_kind_of_fault_is_mended(plant, tmp_path):
    well, warnings = outcome(plant, 0, tmp_path)
    assert well
    assert re.search(WARNINGS[plant], warnings) if plant in NAMED else not warnings


@pytest.mark.long
@pytest.mark.parametrize("seed", range(1, 9))
@pytest.mark.parametrize("plant", WARNINGS, ids=lambda plant: plant.__name__)
def test_any_draw_is_tracked_well_or_warned_of(plant, seed, tmp_path):
    well, warnings = outcome(plant, 100 * seed + [*WARNINGS].index(plant), tmp_path)
    if WARNINGS[plant]:
        assert well or re.search(WARNINGS[plant], warnings)
    else:
        assert well and not warnings


@pytest.mark.parametrize(
    ("plant", "overrides", "words"),
    [
        (scenes.shared_name, {"table.namesakes": {"z": 1}}, "passes far from|passes for noise"),
        (scenes.bursts, {"trackers.targets.motion.model": "constant_acceleration"}, "between"),
        (scenes.sudden_turns, {"trackers.targets.motion.noise.velocity": 1e-3}, "several ids"),
    ],
    ids=lambda case: getattr(case, "__name__", ""),
)
def test_a_fault_that_may_not_be_mended_is_warned_of(plant, overrides, words, tmp_path):
    well, warnings = outcome(plant, 0, tmp_path, overrides)
    assert not well and re.search(words, warnings)


def test_a_named_target_that_leaps_is_warned_of(tmp_path):
    def moved_twice(scene):
        scene.move(1)
        scene.places += 5000 * scene.noise * (np.arange(scene.count)[:, None] // 70)
        return scene.table(named=True)

    assert "leaps 2 times" in outcome(moved_twice, 0, tmp_path)[1]


def test_tracks_that_sit_on_each_other_are_warned_of():
    t, random = np.repeat(np.arange(60.0), 6), np.random.default_rng(0)
    table = Frame({"t": t, "x": random.normal(t, 1), "y": random.normal(0 * t, 1)})
    sensor = {"type": "position", "noise": {"x": 2, "y": 2}}
    tracker = {"estimator": "kalman", "motion": {"model": "constant_velocity"}}
    config = load_config({"sensors": {"radar": sensor}, "trackers": {"people": tracker}})
    sample = Sample(config, "people", [open_recording(table, config).messages()])
    assert Fault.DOUBLED in check(Subject(config, sample), config).faults
