"""Times that the order of the rows shows to be wrong, and names that several targets share."""

from datetime import UTC, datetime

import numpy as np
import pytest

from tracker.config import load_config
from tracker.storage.formats.table import TableMessages
from tracker.tables import Frame

CHANGE = datetime(2023, 10, 29, 3, tzinfo=UTC).timestamp()
ROWS = np.arange(120)


def read(t, section=None, **columns):
    """The messages in the order of their rows, which `range` counts, and the warnings."""
    table = {"t": t, "range": 1.0 + np.arange(len(t)), "bearing": 0 * t} | columns
    config, warnings = load_config("sonar", {"table": section}), []
    found = [m for _, m in TableMessages(Frame(table), config, warnings.append).messages()]
    return sorted(found, key=lambda message: message["range"]), warnings


def times(messages):
    return [message["t"] for message in messages]


@pytest.mark.parametrize("step", [7.0, 60.0, 1200.0])
@pytest.mark.parametrize("newest_first", [False, True])
def test_an_hour_that_comes_twice_is_two_hours(step, newest_first):
    true = (CHANGE + 1 + step * (ROWS - 50))[:: -1 if newest_first else 1]
    found, [warning] = read(true - 3600 * (true > CHANGE))
    assert times(found) == true.tolist() and "an hour comes twice" in warning


def test_each_target_of_a_file_sorted_by_target_has_its_hour_mended():
    true = np.r_[CHANGE + 1 + 120 * (ROWS - 50), CHANGE + 5 + 120 * (ROWS - 9), CHANGE + 9e3 + ROWS]
    found, [_] = read(true - 3600 * (true > CHANGE), target=np.repeat([*"abc"], len(ROWS)))
    assert times(found) == true.tolist()


@pytest.mark.parametrize("rows", [slice(0, 1), slice(40, 41), slice(40, 47)])
@pytest.mark.parametrize("days", [1, 365])
def test_rows_with_a_wrong_date_are_moved_between_their_neighbours(rows, days):
    true = CHANGE + 900.0 * ROWS
    written = true.copy()
    written[rows] += days * 86400 * (-1) ** (rows.start > 0)
    found, [warning] = read(written)
    assert times(found) == true.tolist() and f"line {rows.start + 1}:" in warning


def test_a_row_whose_time_fits_nowhere_is_left_out():
    found, [warning] = read(np.where(ROWS == 30, 123.0, CHANGE + ROWS))
    assert times(found) == np.delete(CHANGE + ROWS, 30).tolist() and "line 31:" in warning


def test_a_clock_that_restarts_is_warned_of():
    _, [warning] = read(ROWS % 70 * 1.01)
    assert "line 71: time goes back" in warning


@pytest.mark.parametrize(
    "order",
    [np.random.default_rng(0).permutation(ROWS), np.roll(ROWS, 50), np.roll(ROWS, 1), ROWS ^ 1],
    ids=["shuffled", "files joined in the wrong order", "the last first", "swapped"],
)
@pytest.mark.parametrize("step", [1.0, 3000.0])
def test_rows_that_are_only_out_of_order_keep_their_times(order, step):
    found, warnings = read(t := CHANGE + step * order)
    assert times(found) == t.tolist() and not warnings


def test_namesakes_are_told_apart_by_a_speed_and_other_names_are_kept():
    names, far = np.where(ROWS % 3, "twin", "other"), ROWS % 3 == 2
    section = {"namesakes": {"twin": 5.0}}
    found, _ = read(1.0 * ROWS, section, target=names, range=1.0 + ROWS + 1000 * far)
    assert [m["target"] for m in found] == ["other", "twin"] * 40 + ["twin (2)"] * 40


def test_each_of_several_stand_ins_is_left_out():
    found, _ = read(1.0 * ROWS, {"blank": [{"range": 1}, {"range": 3, "bearing": 0}]})
    assert times(found)[:2] == [1, 3]
