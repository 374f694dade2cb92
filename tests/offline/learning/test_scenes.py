"""`init` finds angles alone, one axis, clutter that has a place, and names among unnamed tracks."""

import numpy as np
import pandas as pd
import pytest

import tracker
from tracker.offline.learning.start import start
from tracker.offline.learning.writing import account


def learned(table, tmp_path):
    table.to_csv(path := tmp_path / "scene.csv", index=False)
    found = start([path])
    return found, tracker.replay(path, found.config), tracker.smooth(path, found.config)


def test_two_talkers_on_one_array_are_two_tracks(tmp_path):
    t, random = np.repeat(np.arange(200) / 10, 2), np.random.default_rng(0)
    bearings = (
        np.tile([3.0, -1.5], 200) + np.tile([0.03, 0.0], 200) * t + random.normal(0, 0.03, 400)
    )
    wrapped = (bearings + np.pi) % (2 * np.pi) - np.pi
    _, live, smoothed = learned(pd.DataFrame({"t": t, "bearing [radians]": wrapped}), tmp_path)
    assert set(live["id"]) == set(smoothed["id"]) == {1, 2} and "x" not in live
    assert sorted(smoothed["bearing"][-2:]) == pytest.approx([3.6 - 2 * np.pi, -1.5], abs=0.03)


@pytest.mark.long
@pytest.mark.parametrize("heading", ["range", "pitch [kHz]", "frequency"])
def test_sweeping_tones_are_tracked_on_one_axis_and_a_steady_one_is_not(heading, tmp_path):
    random, rows = np.random.default_rng(1), []
    for t in np.arange(1500) / 100:
        age, number = t % 1.5, t // 1.5
        sweep = [6 + number + (-1) ** number * 5 * age] * int(age < 1)
        peaks = [*random.normal([*sweep, 22.0], 0.03), *random.uniform(0, 25, random.poisson(2))]
        rows += [(t, peak) for peak in peaks]
    found, live, smoothed = learned(pd.DataFrame(rows, columns=["t", heading]), tmp_path)
    assert "y" not in live and found.config.trackers["targets"].clutter.cell
    assert len(set(smoothed["id"])) == 10 and np.mean(abs(live["x"] - 22) < 0.2) < 0.02


def test_ships_on_radar_and_ais_have_one_track_each(tmp_path):
    random, rows = np.random.default_rng(2), []
    for t in np.arange(200) * 2.5:
        for name, place in {
            "ada": 200 - 600j + 4 * t,
            "bea": 2200 - 4 * t,
            "": 700j + 4 * t,
        }.items():
            seen = random.normal((abs(place + 50), np.angle(place + 50)), (10, 0.008))
            rows.append({"t": t, "sensor": "radar", "range": seen[0], "bearing [radians]": seen[1]})
            if name and t % 10 == 0 and (name == "ada" or t < 250):
                x, y = random.normal((place.real + 50, place.imag), 3)
                rows.append({"t": t, "sensor": "ais", "target": name, "x": x, "y": y})
    _, live, smoothed = learned(pd.DataFrame(rows), tmp_path)
    assert len(set(live["id"])) == 3
    assert sorted(smoothed["target"][smoothed["t"] == 497.5]) == ["", "ada", "bea"]


def test_an_x_with_an_unknown_y_is_not_taken_for_one_axis_in_silence(tmp_path):
    t, noise = np.arange(100) / 10, np.random.default_rng(3).normal(0, 0.05, (2, 100))
    found, _, _ = learned(pd.DataFrame({"t": t, "x": t + noise[0], "across": noise[1]}), tmp_path)
    assert any(note.doubtful and "table.columns.y" in note.text for note in found.notes)


def test_one_axis_is_not_said_to_be_in_metres(tmp_path):
    t = np.arange(100) / 10
    tone = np.random.default_rng(4).normal(440 + 5 * t, 0.2)
    found, _, _ = learned(pd.DataFrame({"t": t, "frequency": tone}), tmp_path)
    assert "Used for sensor, as axis: x from frequency." in account(found)
