import json
import os
import pty
import subprocess
from collections import Counter

import numpy as np
import pytest

from sensors_sim import simulate
from tests.support import ROOT, TRACKER, run_tracker
from tracker.config import load_config
from tracker.engine import Engine
from tracker.errors import Refusal, TrackerError
from tracker.offline.batch.jobs import Job, run_one
from tracker.offline.replay import replay
from tracker.offline.report import Section, report_text, save_report
from tracker.offline.smooth import smooth
from tracker.storage.log import LogWriter, log_files
from tracker.storage.recordings import open_recording
from tracker.tables import read_table

CONFIG = load_config("sonar")
SWEEPS = simulate("sonar", {"seconds": 8}).messages


def serve(folder, inputs, config=CONFIG):
    """Log the inputs as a service does. Returns a row for each track of each estimate."""
    engine, rows = Engine(config), []
    with LogWriter(folder, config, engine.capture) as log:
        for name, message in inputs:
            try:
                estimates = engine.reset() if name == "$reset" else engine.step(name, message)
            except Refusal:
                estimates = None
            log.write(name, message)
            log.flush()
            for e in (estimates or {}).values():
                tracks = zip(e["id"], e["x"], e["cov_xy"], strict=True)
                rows += [(e["t"], e["run"], e["seq"], *track) for track in tracks]
    return rows


def rows_of(column):
    return list(zip(*map(column, ("t", "run", "seq", "id", "x", "cov_xy")), strict=True))


@pytest.fixture
def two_fish(tmp_path):
    """One from 0 to 3 s and another from 1 to 2 s, in sweeps that go on until 4 s."""
    rows = [f"{k / 10},{5 + k / 100},0,0.2" for k in range(31)]
    rows += [f"{k / 10},10,1,0.7" for k in range(10, 21)] + [f"{k / 10},,," for k in range(31, 41)]
    (tmp_path / "fish.csv").write_text("\n".join(["t,range,bearing,size", *rows]))
    return tmp_path / "fish.csv"


def test_the_command_replays_a_troubled_log_bit_for_bit(tmp_path):
    late = [*SWEEPS[:20], *SWEEPS[21:24], SWEEPS[20], ("sonar", {"t": 2.45, "range": "far"})]
    published = serve(tmp_path / "log", [*late, *SWEEPS[24:50], ("$reset", {}), *SWEEPS[:30]])
    done = run_tracker("replay", tmp_path / "log", "-o", tmp_path / "out.csv")
    table = read_table(tmp_path / "out.csv")
    assert table.columns[:4] == ["t", "tracker", "id", "status"]
    assert rows_of(table.numbers) == published
    assert set(table.numbers("run")) == {1, 2}
    assert "refused as malformed: 1" in done.stderr


def test_a_later_file_resumes_from_its_snapshot_unless_the_config_has_changed(tmp_path):
    published = serve(tmp_path, SWEEPS, CONFIG.changed({"log.rotate_bytes": 10_000}))
    later = log_files(tmp_path)[1]
    resumed = rows_of(replay(open_recording(later)).get)
    start = published.index(resumed[0])
    assert start and resumed == published[start : start + len(resumed)]
    afresh = replay(open_recording(later, overrides={"sensors.sonar.clutter": 2.0}))
    assert afresh["seq"][0] < resumed[0][2]


def test_trackers_with_different_columns_share_a_table_in_order_of_publication(tmp_path, two_fish):
    slow = {"estimator": "kalman", "covariance": True, "motion": {"model": "random_walk"}}
    slow["motion"]["noise"] = {"position": 0.5}
    recording = open_recording(two_fish, "sonar", {"trackers.slow": slow})
    table = replay(recording)
    assert (np.diff(table["t"]) >= 0).all()
    own = table["tracker"] == "slow"
    np.testing.assert_array_equal(np.isnan(table["vx"]), own)
    np.testing.assert_array_equal(table["covariance_0_1"][own], table["cov_xy"][own])
    smoothed = smooth(recording)
    assert (
        len({*smoothed["id"]}) == len({*zip(smoothed["tracker"], smoothed["id"], strict=True)}) == 4
    )


def test_smoothed_ids_differ_between_runs_and_targets(tmp_path):
    def seen(target, bearing):
        sweep = {"target": target, "range": [5.0], "bearing": [bearing], "size": [0.3]}
        return [("sonar", sweep | {"t": k / 10}) for k in range(8)]

    run = sorted(seen("a", 0.0) + seen("b", 2.0), key=lambda named: named[1]["t"])
    serve(tmp_path, [*run, ("$reset", {}), *run])
    done = []
    table = smooth(open_recording(tmp_path), progress=done.append)
    tracks = Counter(zip(table["run"], table["target"], table["id"], strict=True))
    assert tracks == {(1, "a", 1): 8, (1, "b", 2): 8, (2, "a", 3): 8, (2, "b", 4): 8}
    assert done == sorted(done) and done[-1] == 1


def test_every_and_at_give_the_path_at_those_times(two_fish):
    recording = open_recording(two_fish, "sonar")
    spaced = smooth(recording, every=0.3)
    assert spaced["t"][spaced["id"] == 1].tolist() == [3 * k / 10 for k in range(11)]
    chosen = smooth(recording, at=np.array([2.55, 0.25, 99.0]))
    assert chosen["t"].tolist() == [0.25, 2.55]
    assert chosen["x"] == pytest.approx([5.025, 5.255], abs=0.01)


def test_the_report_gives_each_life_and_the_count(two_fish, tmp_path):
    report, out = tmp_path / "report.json", tmp_path / "out.csv"
    done = run_tracker("smooth", two_fish, "-c", "sonar", "-o", out, "--report", report)
    [run] = json.loads(report.read_text())["runs"]
    assert [(track["first"], track["last"]) for track in run["tracks"]] == [(0, 3), (1, 2)]
    assert [track["size"] for track in run["tracks"]] == pytest.approx([0.2, 0.7], abs=0.01)
    assert run["count"] == [[0, 1], [1, 2], [2.1, 1], [3.1, 0]]
    for column in ("x", "y", "cov_xx", "cov_xy", "cov_yy"):
        assert run["tracks"][0][column] == read_table(out).numbers(column)[-1]
    assert "fish, run 1: 2 tracks" in done.stdout and "at most 2 at once" in done.stdout


def test_a_saved_report_keeps_its_format(two_fish, tmp_path):
    kept = json.loads((ROOT / "tests/fixtures/report_v1.json").read_text())
    save_report(tmp_path / "new.json", run_one(Job(True, CONFIG), two_fish, None).sections)
    new = json.loads((tmp_path / "new.json").read_text())
    assert new["version"] == kept["version"]
    assert kept["runs"][0].keys() == new["runs"][0].keys()
    assert kept["runs"][0]["tracks"][0].keys() <= new["runs"][0]["tracks"][0].keys()


def test_a_long_report_is_cut_short_in_print_and_whole_when_saved(tmp_path):
    tracks = [{"id": k, "first": float(k), "last": 500.0} for k in range(1, 101)]
    count = [(float(k), k) for k in range(1, 101)]
    sections = [Section("fish", 1, "m", tracks, count, [{"switch_time": 83.6}])]
    text = report_text(sections)
    assert "and 60 more" in text and "83.60" in text and len(text.splitlines()) < 70
    save_report(tmp_path / "tracks.csv", sections)
    assert read_table(tmp_path / "tracks.csv").numbers("id").tolist() == list(range(1, 101))


@pytest.mark.parametrize("function", [replay, smooth])
def test_a_recording_with_nothing_usable_says_why(tmp_path, function):
    (tmp_path / "in.csv").write_text("t,range,bearing\n1,inf,0\n")
    with pytest.raises(TrackerError, match=r"t = 1.0: 'range' holds inf"):
        function(open_recording(tmp_path / "in.csv", "sonar"))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["-o", "fish.csv"], "is an input"),
        (["-o", "out.csv", "--report", "out.csv"], "two outputs"),
        (["-o", "out.csv", "--every", "0"], "above zero"),
        (["-o", "out.csv", "--every", "1e-9"], "longer step"),
    ],
)
def test_a_refused_command_changes_no_file(two_fish, arguments, said):
    before = two_fish.read_text()
    done = run_tracker(
        "smooth", two_fish, "-c", "sonar", *arguments, check=False, cwd=two_fish.parent
    )
    assert done.returncode == 1 and said in done.stderr
    assert [path.read_text() for path in two_fish.parent.iterdir()] == [before]


def test_a_terminal_shows_a_progress_bar(two_fish):
    screen, terminal = pty.openpty()
    command = [*TRACKER, "replay", two_fish, "-c", "sonar", "-o", two_fish.with_name("out.csv")]
    subprocess.run(command, stderr=terminal, check=True, env=os.environ | {"TERM": "xterm"})
    shown = os.read(screen, 100_000)
    os.close(screen), os.close(terminal)
    assert b"replaying" in shown and b"%" in shown
