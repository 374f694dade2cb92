"""Logs that earlier releases wrote, of simulated data: the robot's, stopped once, with a reset and
its map; and one that holds a reload."""

import shutil

import numpy as np
import pytest

from tests.services import Service
from tests.support import ROOT
from tracker import smooth
from tracker.offline.replay import replay
from tracker.storage.log import open_log
from tracker.storage.recordings import open_recording
from tracker.tables import read_table

FOLDER = ROOT / "tests" / "fixtures" / "log_v1"


@pytest.mark.parametrize("part", [".", "000002.mcap"])
def test_a_log_of_format_1_still_replays(part):
    then, now = read_table(FOLDER / "estimates.csv"), replay(open_recording(FOLDER / part))
    rows = slice(-len(now["t"]), None)
    assert len(now["t"]) == len(then) if part == "." else 0 < len(now["t"]) < len(then)
    for column in ("t", "run", "id"):
        assert now[column].tolist() == then.numbers(column)[rows].tolist()
    assert now["x"] == pytest.approx(then.numbers("x")[rows], abs=1e-6)


def test_a_service_resumes_from_a_log_of_format_1(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "log")
    with Service(folder / "config.toml", "--log", folder) as service:
        status = service.status()["trackers"]["robot"]
    assert (status["run"], status["tracks"]) == (2, 1)
    assert status["t"] == read_table(FOLDER / "estimates.csv").numbers("t")[-1]


def test_a_log_of_format_2_still_opens():
    one, two = (open_log(FOLDER.with_name(f"log_v{n}"), pytest.fail) for n in (1, 2))
    assert list(two.messages()) == list(one.messages())
    assert (two.source, two.files) == (one.source, one.files)


def test_a_log_that_holds_a_reload_replays_and_smooths_as_one_track():
    """x is 1 + t / 2. Half way, one sensor's noise falls, and the other gains a bias of 5."""
    folder = FOLDER.with_name("log_reload")
    then, now = read_table(folder / "estimates.csv"), replay(open_recording(folder))
    for column in then.columns:
        assert now[column] == pytest.approx(then.numbers(column), abs=1e-8)
    t, x, ids = (np.asarray(smooth(folder)[column]) for column in ("t", "x", "id"))
    assert {*ids} == {1} and (t[0], t[-1]) == (0, 2.3)
    assert x == pytest.approx(1 + t / 2, abs=0.1)
