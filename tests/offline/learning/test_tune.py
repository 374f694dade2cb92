import json
import os
import re
import signal
import subprocess
import tomllib
from contextlib import suppress

import numpy as np
import pytest

from sensors_sim import simulate
from tests.support import ROOT, TRACKER, run_tracker, some_long
from tracker.cli.common import progress_bar
from tracker.config import load_config
from tracker.errors import TrackerError
from tracker.offline.learning import tune as tuning
from tracker.offline.learning.likelihood import LikelihoodLoss
from tracker.offline.learning.tune import Plan, tune
from tracker.offline.metrics.score import score
from tracker.offline.replay import replay
from tracker.storage.log import LogWriter
from tracker.storage.recordings import open_recording
from tracker.tables import write_table

NOISE = {"range": 0.213, "bearing": 0.0296, "size": 0.0114}


@pytest.fixture
def one_core(monkeypatch):
    """Trials run in this process, which saves starting workers."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0}, raising=False)


def logged(folder, config, messages):
    with LogWriter(folder, config) as log:
        for name, message in messages:
            log.write(name, message)
    return open_recording(folder)


def simulated(folder, scenario, settings=None, **overrides):
    run = simulate(scenario, overrides)
    (truth,) = run.truth.values()
    return logged(folder, load_config(scenario, settings), run.messages), truth


def sonar_noise(factor):
    return {"sensors.sonar.noise": {column: factor * sigma for column, sigma in NOISE.items()}}


@pytest.mark.parametrize("factor", some_long([10, 0.1], [0.1]))
def test_without_truth_noise_is_found_from_ten_times_off(tmp_path, one_core, factor):
    recording, truth = simulated(tmp_path, "sonar", sonar_noise(factor), seed=1)
    result = tune([recording])
    assert result.config.sensors["sonar"].noise == pytest.approx(NOISE, rel=0.15)
    before = score(replay(recording), truth)
    after = score(replay(open_recording(tmp_path, result.config)), truth)
    low, high = after["nees_band"]
    assert low < after["nees"] < high
    assert not low < before["nees"] < high
    held_out = result.figures["held_out"]
    assert held_out["after"]["log_likelihood"] > held_out["before"]["log_likelihood"]


@pytest.mark.parametrize("factor", some_long([10, 0.1], [10]))
def test_with_truth_the_sensor_is_measured_and_the_errors_fall(tmp_path, one_core, factor):
    settings = sonar_noise(factor) | {"sensors.sonar.detection_probability": 0.5}
    recording, truth = simulated(tmp_path, "sonar", settings, **{"fish.clutter": 4})
    result = tune([recording], [truth], Plan(trials=60))
    sonar = result.config.sensors["sonar"]
    assert sonar.noise == pytest.approx(NOISE, rel=0.1)
    assert (sonar.detection_probability, sonar.clutter) == pytest.approx((0.9, 4), rel=0.08)
    assert (sonar.bias, sonar.scale, sonar.noise_growth, sonar.tails) == ({}, {}, {}, None)
    held_out = result.figures["held_out"]
    assert held_out["after"]["gospa"] < 0.8 * held_out["before"]["gospa"]


def test_bias_scale_growth_tails_and_score_are_measured(tmp_path):
    random, messages = np.random.default_rng(0), []
    t = np.arange(1500) / 10
    ranges, bearings = 12 + 9 * np.sin(t / 7), 0.2 * t
    for k in range(len(t)):
        error = random.standard_t(3, 2) * [0.05 + 0.01 * ranges[k], 0.01]
        message = {
            "t": t[k],
            "range": [1.1 * (ranges[k] + error[0]) + 0.5, random.uniform(0, 25)],
            "bearing": [(bearings[k] + error[1] + 0.05) % (2 * np.pi), random.uniform(0, 6.28)],
            "score": random.normal([30, 10], 10),
        }
        messages.append(("sonar", message))
    truth = {"t": t, "x": ranges * np.cos(bearings), "y": ranges * np.sin(bearings)}
    config = load_config("sonar", {"sensors.sonar.noise.size": None})
    result = tune([logged(tmp_path, config, messages)], [truth], Plan(trials=0, hold_out=0))
    sonar = result.config.sensors["sonar"]
    assert sonar.scale == pytest.approx({"range": 1.1}, abs=0.01)
    assert sonar.bias == pytest.approx({"range": 0.5, "bearing": 0.05}, rel=0.1)
    assert sonar.noise["range"] + 20 * sonar.noise_growth["range"] == pytest.approx(0.25, rel=0.2)
    assert 3 <= sonar.tails <= 6
    # Two normal densities have log odds that are a line in the score.
    assert (sonar.score.neutral, sonar.score.width) == pytest.approx((20, 5), rel=0.15)


def test_odometry_is_measured_from_the_differences_of_the_truth(tmp_path):
    run = simulate("robot", {"robot.kidnappings": [], "seconds": 120})
    messages = [
        (name, m | {c: k * np.array(m[c]) for c, k in (("speed", 1.3), ("turn_rate", 0.7))})
        if name == "wheels"
        else (name, m)
        for name, m in run.messages
    ]
    recording = logged(tmp_path, load_config("robot"), messages)
    result = tune([recording], [run.truth["robot"]], Plan(trials=0))
    wheels = result.config.sensors["wheels"]
    for column, factor in (("speed", 1.3), ("turn_rate", 0.7)):
        usual = np.mean([np.abs(m[column]) for name, m in messages if name == "wheels"])
        corrected = (usual - wheels.bias.get(column, 0)) / wheels.scale.get(column, 1)
        assert corrected == pytest.approx(usual / factor, rel=0.06)
    assert result.config.sensors["camera"].noise["bearing"] == pytest.approx(0.03, rel=0.15)


def test_a_particle_filter_is_tuned_by_likelihood(tmp_path, one_core):
    settings = {"sensors.camera.noise": {"x": 8.0, "y": 8.0}, "trackers.beetle.particles": 500}
    recording, _ = simulated(tmp_path, "beetle", settings)
    result = tune([recording], plan=Plan(trials=30, keep=["trackers.*"]))
    assert result.config.sensors["camera"].noise == pytest.approx({"x": 1, "y": 1}, rel=0.35)
    assert result.config.source["trackers"] == recording.config.source["trackers"]


def test_the_movement_on_a_grid_is_fitted_by_likelihood(tmp_path, one_core):
    animals = {"animal.count": 20, "animal.movement": 1.1}
    settings = {"trackers.animal.motion.noise.position": 0.3, "sensors.depth.noise.value": 6.0}
    recording, _ = simulated(tmp_path, "world", settings, **animals)
    config = tune([recording]).config
    assert config.trackers["animal"].motion.noise["position"] == pytest.approx(1.1, rel=0.15)
    assert config.sensors["depth"].noise["value"] == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("scenario", ["ring", "world", "bees", "manoeuvre"])
def test_any_kind_of_tracker_is_tuned_against_truth(tmp_path, one_core, scenario):
    recording, truth = simulated(tmp_path, scenario, seconds=10)
    result = tune([recording], [truth], Plan(trials=16, hold_out=0, smoothed=True))
    before, after = result.figures["learned"].values()
    assert result.trials > 5
    assert after["rmse"] < 1.1 * before["rmse"] + 1e-9
    assert after["smoothed_rmse"] <= after["rmse"]


def test_what_does_worse_on_the_held_out_part_is_not_returned(tmp_path, one_core):
    quiet = simulate(
        "sonar", {"seconds": 20, "fish.noise": sonar_noise(0.1)["sensors.sonar.noise"]}
    )
    config = load_config("sonar")
    recordings = [
        logged(tmp_path / "quiet", config, quiet.messages),
        logged(tmp_path / "usual", config, simulate("sonar", {"seconds": 20}).messages),
    ]
    result = tune(recordings, plan=Plan(trials=20, hold_out=0.5))
    assert result.changes["sensors.sonar.noise.range"][1] < 0.05
    assert not result.accepted
    assert result.config.source == config.source


def test_clutter_with_no_stated_extent_cannot_buy_likelihood_with_tiny_noise(tmp_path, one_core):
    settings = sonar_noise(0.1) | {"sensors.sonar.field_of_view": None}
    recording, _ = simulated(tmp_path, "sonar", settings, seconds=30)
    sonar = tune([recording]).config.sensors["sonar"]
    assert sonar.noise == pytest.approx(NOISE, rel=0.15)


def test_ctrl_c_keeps_the_best_so_far(tmp_path, one_core, monkeypatch):
    recording, _ = simulated(tmp_path, "sonar", sonar_noise(9), seconds=20)
    saved, real = [], LikelihoodLoss.predict

    def interrupted(likelihood, config):
        if likelihood.trials == 3:
            signal.raise_signal(signal.SIGINT)
        return real(likelihood, config)

    monkeypatch.setattr(LikelihoodLoss, "predict", interrupted)
    result = tune([recording], keep_safe=saved.append)
    assert (result.interrupted, saved) == (True, [result.config])
    assert result.config.sensors["sonar"].noise == pytest.approx(NOISE, rel=0.01)


@pytest.mark.parametrize(
    ("plan", "truths", "cure"),
    [
        (Plan(tracker="fist"), 0, "did you mean 'fish'"),
        (Plan(hold_out=1), 0, "--hold-out"),
        (Plan(keep=["sensors.sonar.noize"]), 0, "names no setting"),
        (Plan(keep=["sensors", "trackers"]), 0, "no setting to tune"),
        (Plan(smoothed=True), 0, "need --truth"),
        (Plan(skip=100), 1, "nothing is left"),
        (Plan(), 2, "one --truth for each"),
    ],
)
def test_a_plan_that_cannot_work_is_refused_with_its_cure(tmp_path, plan, truths, cure):
    recording, truth = simulated(tmp_path, "sonar", seconds=3)
    with pytest.raises(TrackerError, match=cure):
        tune([recording], [truth] * truths, plan)


def test_truth_on_another_clock_is_refused(tmp_path):
    recording, truth = simulated(tmp_path, "sonar", seconds=3)
    with pytest.raises(TrackerError, match="no time in common"):
        tune([recording], [truth | {"t": truth["t"] + 1e9}])


@pytest.mark.long
def test_the_command_keeps_comments_and_paths_and_agrees_with_one_core(tmp_path, one_core):
    (tmp_path / "mine" / "maps").mkdir(parents=True)
    text = "# My robot.\n" + (ROOT / "configs" / "robot.toml").read_text()
    (tmp_path / "mine" / "robot.toml").write_text(text)
    arena = (ROOT / "configs" / "maps" / "arena.csv").read_bytes()
    (tmp_path / "mine" / "maps" / "arena.csv").write_bytes(arena)
    wrong = {"sensors.camera.noise.range": 2.0}
    recording, truth = simulated(tmp_path / "log", "robot", wrong, seconds=15)
    write_table(tmp_path / "truth.csv", truth)
    arguments = "log -c mine/robot.toml --truth truth.csv --trials 8 --hold-out 0 -o out/tuned.toml"
    done = run_tracker(
        "tune", *arguments.split(), "--set", "sensors.camera.noise.range=2.0", cwd=tmp_path
    )
    assert "sensors.camera.noise.range" in done.stdout
    assert "learned: RMSE" in done.stdout
    written = (tmp_path / "out" / "tuned.toml").read_text()
    comments = [line.partition("#")[2] for line in text.splitlines() if "#" in line]
    assert [line.partition("#")[2] for line in written.splitlines() if "#" in line] == comments
    tuned = load_config(tmp_path / "out" / "tuned.toml")
    assert tuned.sensors["camera"].map.data == arena
    assert tuned.sensors["camera"].noise["range"] < 0.3
    alone = tune([recording], [truth], Plan(trials=8, hold_out=0)).config
    assert alone.source["trackers"] == tomllib.loads(written)["trackers"]


@pytest.mark.long
def test_a_log_is_tuned_on_a_cluster_and_its_map_is_written_beside_the_config(tmp_path):
    distributed = pytest.importorskip("distributed")
    _, truth = simulated(tmp_path / "log", "robot", {"sensors.camera.noise.range": 2.0}, seconds=10)
    write_table(tmp_path / "truth.csv", truth)
    output = tmp_path / "out" / "tuned.toml"
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        options = ["--trials", 5, "--json", "--scheduler", cluster.scheduler_address]
        options += ["--keep", "trackers", "--keep", "*.bearing", "--truth", "truth.csv"]
        done = run_tracker("tune", tmp_path / "log", "-o", output, *options, cwd=tmp_path)
        assert cluster.scheduler.n_tasks >= 5
    assert json.loads(done.stdout)["trials"] == 5
    assert load_config(output).sensors["camera"].noise["range"] < 2


@pytest.mark.skipif(os.name != "posix", reason="needs a terminal and process groups")
@pytest.mark.long
def test_ctrl_c_at_the_terminal_writes_the_best_config(tmp_path):
    import pty

    simulated(tmp_path / "log", "sonar", sonar_noise(9), seconds=120)
    screen, terminal = pty.openpty()
    command = [*TRACKER, "tune", "log", "-o", "tuned.toml", "--trials", "200"]
    options = {"stdout": subprocess.PIPE, "stderr": terminal, "start_new_session": True}
    with subprocess.Popen(
        command, cwd=tmp_path, env=os.environ | {"TERM": "xterm"}, **options
    ) as p:
        os.close(terminal)
        shown = b""
        while not re.search(rb" ([4-9]|\d\d)%", shown):
            shown += os.read(screen, 4096)
        os.killpg(p.pid, signal.SIGINT)
        with suppress(OSError):  # raised on Linux when the last process has gone
            while more := os.read(screen, 4096):
                shown += more
        assert b"held out" in p.stdout.read()
    os.close(screen)
    assert p.returncode == 0
    assert b"best so far" in shown
    assert b"Traceback" not in shown
    assert load_config(tmp_path / "tuned.toml").sensors["sonar"].noise["range"] < 0.7


@pytest.mark.parametrize(
    ("factor", "words"), [(1, "about right"), (5, "too high"), (0.3, "too low")]
)
def test_score_without_truth_says_whose_noise_is_wrong(tmp_path, factor, words):
    simulated(tmp_path, "sonar", {"sensors.sonar.noise.range": factor * NOISE["range"]})
    lines = run_tracker("score", tmp_path).stdout.splitlines()
    assert words in next(line for line in lines if "sonar range" in line)
    assert "about right" in next(line for line in lines if "sonar size" in line)


def test_the_score_command_reads_estimates_or_replays_a_log(tmp_path):
    recording, truth = simulated(tmp_path / "log", "sonar", seconds=10)
    write_table(tmp_path / "truth.csv", truth)
    write_table(tmp_path / "live.csv", replay(recording))
    done = run_tracker("score", "live.csv", "--truth", "truth.csv", "--json", cwd=tmp_path)
    expected = score(replay(recording), truth)
    for name in ("rmse", "mota", "idf1", "gospa", "nees"):
        assert json.loads(done.stdout)[name] == pytest.approx(expected[name], rel=1e-4)
    done = run_tracker("score", "log", "--truth", "truth.csv", cwd=tmp_path)
    assert f"{expected['mota']:.4g}" in done.stdout
    assert "--truth" in run_tracker("score", "live.csv", cwd=tmp_path, check=False).stderr


def test_noise_stays_near_what_was_measured_however_well_more_would_score(
    tmp_path, one_core, monkeypatch
):
    recording, truth = simulated(tmp_path, "sonar", seconds=5)

    def assess(self, config, segments, progress=None):
        return {"loss": -np.log(config.sensors["sonar"].noise["range"])}, {}

    measured = {"sensors.sonar.noise.range": 0.2}
    monkeypatch.setattr(tuning, "calibrate", lambda *_: (measured, set()))
    monkeypatch.setattr(tuning.Objective, "assess", assess)
    tried = tune([recording], [truth], Plan(trials=30)).changes["sensors.sonar.noise.range"]
    assert tried[1] == pytest.approx(0.2 * tuning.LEEWAY)


def test_a_recording_with_no_targets_counts_beside_the_others(tmp_path, one_core):
    recording, truth = simulated(tmp_path, "sonar", seconds=5)
    nobody = {name: column[:0] for name, column in truth.items()}
    result = tune([recording, recording], [truth, nobody], Plan(trials=3, hold_out=0))
    assert result.figures["learned"]["after"]["mota"] > 50


def test_progress_is_written_as_lines_to_a_file(capsys):
    with progress_bar("tuning", lines=True) as progress:
        for step in range(1, 101):
            progress(step / 100)
    assert capsys.readouterr().err.splitlines() == [f"tuning: {10 * k}%" for k in range(1, 11)]
