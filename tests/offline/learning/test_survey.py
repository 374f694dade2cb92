"""A vehicle's logger, with all its sensors in each row and no units. The drives are simulated."""

import numpy as np
import pytest

from tracker.config import load_config
from tracker.offline.learning.survey.survey import Survey
from tracker.storage.formats.repeats import holding_time
from tracker.tables import write_table

T = np.arange(1200) / 10
SPEED, TURN = 8 + 3 * np.sin(T / 9), 0.2 * np.sin(T / 4) + 0.1 * np.cos(T / 7)
HEADING = 2 + np.cumsum(TURN) / 10
PATH = np.cumsum(SPEED * np.exp(1j * HEADING)) / 10
ODD, SWEEPS = np.arange(len(T)) % 2, np.repeat(T[::2], 2)
X, Y = np.random.default_rng(0).normal([PATH.real, PATH.imag], 1.5)


def survey(folder, section=None, **columns):
    write_table(path := folder / "d.csv", {"t": T} | columns)
    return Survey([path], (), load_config("sonar", {"table": section}), ())


@pytest.mark.parametrize("fixes", [{"x": X, "y": Y}, {"lat": 60 + Y / 111e3, "lon": X / 55.5e3}])
@pytest.mark.parametrize(
    ("speed", "turn", "units"),
    [
        (1.05, 1, None),
        (3.6, 180 / np.pi, {"speed": "km/h", "turn_rate": "degrees"}),
        (1.944, -1, {"speed": "knots", "turn_rate": "clockwise_radians"}),
        (2.237, -180 / np.pi, {"speed": "mph", "turn_rate": "clockwise"}),
    ],
)
def test_the_path_shows_the_units_of_odometry(tmp_path, fixes, speed, turn, units):
    found = survey(tmp_path, **fixes, speed=speed * SPEED, yaw_rate=turn * TURN)
    assert found.section.get("units") == units and found.section["sensor"] == ["sensor", "odometry"]


@pytest.mark.parametrize("bend", [0.0, 0.005])
def test_a_gyros_bias_on_a_road_that_hardly_bends_is_no_other_unit(tmp_path, bend):
    path = np.cumsum(SPEED * np.exp(1j * bend * T)) / 10
    columns = {"x": path.real, "y": path.imag, "speed": SPEED, "turn_rate": 0 * T + bend - 0.01}
    found = survey(tmp_path, {"sensor": ["gnss", "wheels"]}, **columns)
    assert found.section == {"sensor": ["gnss", "wheels"]} and not found.notes


def test_a_speed_in_no_known_unit_is_warned_of(tmp_path):
    [note] = survey(tmp_path, x=X, y=Y, speed=SPEED / 20, turn_rate=TURN).notes
    assert note.doubtful and "20 times as fast" in note.text


@pytest.mark.parametrize(
    "changes",
    [
        {"turn_rate": 3 * abs(TURN)},
        {"turn_rate": 0 * T},
        {"speed": 0 * T},
        {"speed": np.where(ODD, SPEED, np.nan), "turn_rate": np.where(ODD, np.nan, TURN)},
        {"z": T},
        {"t": SWEEPS, "y": Y + 50 * ODD},
    ],
    ids=["unsigned", "no gyro", "no wheels", "in turn", "flying", "two targets"],
)
def test_odometry_is_not_guessed_unless_the_path_bears_it_out(tmp_path, changes):
    found = survey(tmp_path, **{"x": X, "y": Y, "speed": SPEED, "turn_rate": TURN} | changes)
    assert [*found.sensors] == ["sensor"] and "sensor" not in found.section


@pytest.mark.parametrize(("unit", "zero", "sign"), [("compass", 90, -1), ("degrees", 0, 1)])
def test_the_path_shows_which_way_a_heading_counts(tmp_path, unit, zero, sign):
    fix = np.arange(len(T)) % 2 == 0
    x, y = np.where(fix, [X, Y], np.nan)
    heading = np.where(fix, np.nan, (zero + sign * np.degrees(HEADING)) % 360)
    found = survey(tmp_path, sensor=np.where(fix, "fix", "compass"), x=x, y=y, heading=heading)
    assert found.section["units"] == {"heading": unit} and not found.notes[0].doubtful


@pytest.mark.parametrize(
    ("x", "seconds"),
    [(np.repeat(X[::10], 10), 1.5), (X, None), (X[np.maximum(np.arange(len(T)), 900)], None)],
    ids=["held", "fresh", "parked"],
)
def test_held_readings_are_told_from_a_parked_target(x, seconds):
    messages = ({"t": t, "x": [value]} for t, value in zip(T, x, strict=True))
    assert holding_time(messages) == (seconds and pytest.approx(seconds))


@pytest.mark.parametrize("blank", [{"lat": 0, "lon": 0}, {"lat": 91, "lon": 181}])
def test_a_stand_in_for_no_fix_is_found_and_spoils_neither_origin_nor_odometry(tmp_path, blank):
    lost = T % 40 < 8
    fixes = {"lat": 60 + Y / 111e3, "lon": 10 + X / 55.5e3}
    fixes = {column: np.where(lost, blank[column], cells) for column, cells in fixes.items()}
    found = survey(tmp_path, **fixes, speed=3.6 * SPEED, turn_rate=TURN)
    assert found.section["blank"] == blank and found.section["units"] == {"speed": "km/h"}
    assert found.origin() == {}


def test_a_target_that_waits_at_the_origin_is_no_stand_in(tmp_path):
    path = (PATH - PATH[300]) * (T > 30)
    assert not survey(tmp_path, x=path.real, y=path.imag).section


def test_a_still_target_among_others_is_no_stand_in(tmp_path):
    x, y = np.where(ODD, 500, X), np.where(ODD, 400, Y)
    assert not survey(tmp_path, t=SWEEPS, x=x, y=y).section


def test_two_cars_in_line_are_not_one_with_rounded_times(tmp_path):
    t = np.arange(len(T)) // 2
    assert not survey(tmp_path, t=t, x=20.0 * t + 15 * ODD, y=0 * T).section


@pytest.mark.parametrize("targets", [1, 2, 5])
def test_rounded_times_are_told_from_sweeps_of_a_convoy(tmp_path, targets):
    rows = np.arange(len(T))
    places = PATH if targets == 1 else PATH[rows // targets] + 20j * (rows % targets)
    t = np.floor(T) if targets == 1 else rows // targets
    found = survey(tmp_path, t=t, x=places.real, y=places.imag)
    assert found.section == ({"tick": 1} if targets == 1 else {})


@pytest.mark.parametrize(("factor", "unit"), [(1, None), (100, "cm"), (1000, "mm"), (1e-3, "?")])
@pytest.mark.parametrize("spelling", ["%d", "%.1f"])
def test_the_anchors_show_the_unit_of_ranges(tmp_path, factor, unit, spelling):
    (tmp_path / "anchors.csv").write_text("anchor,x,y\n0,0,0\n1,20,0\n2,20,12\n3,0,12")
    anchor = np.arange(len(T)) % 4
    ranges = abs(10 + 6j + 5 * np.exp(1j * T / 5) - np.array([0, 20, 20 + 12j, 12j])[anchor])
    found = survey(tmp_path, anchor=np.strings.mod(spelling, anchor), range=factor * ranges)
    assert found.section.get("units", {}).get("range") == (None if unit == "?" else unit)
    assert any(note.doubtful for note in found.notes) == (unit == "?")


def test_a_phones_accuracy_is_the_noise_of_its_fix(tmp_path):
    found = survey(tmp_path, lat=60 + Y / 111e3, lon=X / 55.5e3, horizontalAccuracy=3 + T)
    assert found.sensors["sensor"].others == ["noise_lat", "noise_lon"]


def test_a_sensor_that_a_draft_leaves_out_is_not_named_as_held(tmp_path):
    found = survey(tmp_path, x=X, y=Y)
    doubled = [("sensor", {"t": t, "x": [t, t], "y": [0, 0]}) for t in T]
    found.without_repeats([doubled])
    assert found.section_for(["sensor"]) == {"held": {"sensor": 0.05}}
    assert found.section_for(["other"]) == {}


def test_two_targets_on_one_bearing_are_no_doubled_row():
    assert holding_time({"t": t, "bearing": [t, t]} for t in T) is None
