import csv
import shutil

import numpy as np
import pytest

from tests.services import Service
from tests.support import ROOT, run_tracker
from tracker.offline.replay import replay
from tracker.offline.smooth import smooth
from tracker.storage.recordings import open_recording

MODEL, CONFIG, TABLE = (ROOT / "examples" / f"own_model.{kind}" for kind in ("py", "toml", "csv"))


@pytest.fixture(scope="module")
def results():
    recording = open_recording(TABLE, CONFIG)
    return replay(recording), smooth(recording)


def path_of(table, tracker):
    """The last x and y at each time from 5 s on."""
    rows = (table["tracker"] == tracker) & (table["t"] >= 5)
    last = dict(zip(table["t"][rows], np.c_[table["x"], table["y"]][rows], strict=True))
    return np.array(list(last.values()))


def test_the_example_is_short_and_has_no_jacobian():
    assert len(MODEL.read_text().splitlines()) < 40
    assert "linearise" not in MODEL.read_text()


@pytest.mark.parametrize("tracker", ["kalman", "particle", "grid"])
def test_each_estimator_follows_the_tag_with_the_users_models(results, tracker):
    truth = np.array([(-6 + 0.4 * t, -2 + 0.1 * t) for t in range(5, 30)])
    for table in results:
        assert np.hypot(*(path_of(table, tracker) - truth).T).mean() < 0.5


@pytest.mark.parametrize("tracker", ["particle", "grid"])
def test_the_numerical_jacobian_agrees_with_estimators_that_need_none(results, tracker):
    for table in results:
        assert path_of(table, "kalman") == pytest.approx(path_of(table, tracker), abs=0.15)


def test_a_log_runs_its_code_only_when_trusted(tmp_path):
    home, log, witness = tmp_path / "home", tmp_path / "log", tmp_path / "imported"
    home.mkdir()
    shutil.copy(CONFIG, home)
    (home / MODEL.name).write_text(f"{MODEL.read_text()}\nopen({str(witness)!r}, 'w').close()\n")
    with (
        Service(home / CONFIG.name, "--log", log, "--only", "kalman") as service,
        service.lockstep() as client,
        TABLE.open() as table,
    ):
        live = [
            client.step(row["sensor"], {"t": float(row["t"]), "power": float(row["power"])})
            for row in csv.DictReader(table)
        ]
    witness.unlink()

    output = ["-o", tmp_path / "out.csv"]
    for command in (
        ["replay", *output],
        ["smooth", *output],
        ["score"],
        ["tune", "-o", "new.toml"],
    ):
        done = run_tracker(*command, log, check=False, cwd=home)
        assert done.returncode == 1
        assert "--trust-code" in done.stderr
    assert not witness.exists()

    shutil.rmtree(home)  # the log holds its own copy
    run_tracker("replay", log, *output, "--trust-code")
    assert witness.exists()
    with (tmp_path / "out.csv").open() as table:
        replayed = [float(row["x"]) for row in csv.DictReader(table)]
    assert replayed == [estimates["kalman"]["x"][0] for estimates in live]
