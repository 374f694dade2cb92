import json
import operator
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from sensors_sim import simulate
from tests.support import TRACKER, run_tracker
from tracker.config import load_config
from tracker.offline.batch import workers
from tracker.offline.batch.jobs import Job, result_names, run_batch, run_one
from tracker.tables import read_table

JOB = Job(True, load_config("sonar"))


def dives(folder, count, seconds=5):
    paths = [folder / f"dive{seed}.csv" for seed in range(count)]
    for seed, path in enumerate(paths):
        rows = [
            ",".join(map(str, (m["t"], *row)))
            for _, m in simulate("sonar", {"seconds": seconds, "seed": seed}).messages
            for row in zip(m["range"], m["bearing"], m["size"], strict=True)
        ]
        path.write_text("\n".join(["t,range,bearing,size", *rows]))
    return paths


def serial(path):
    run_one(JOB, path, path.with_suffix(".serial"))
    return path.with_suffix(".serial").read_bytes()


def test_a_bad_recording_stops_no_other_and_a_rerun_does_only_what_is_left(tmp_path):
    paths, out = dives(tmp_path, 3), tmp_path / "out"
    good = paths[1].read_text()
    paths[1].write_text(good + "\n9,oops,0,0")
    first = run_tracker("smooth", *paths, "-c", "sonar", "-o", out, check=False)
    assert first.returncode == 1 and "dive1.csv, line" in first.stderr
    written = {path: path.stat().st_mtime_ns for path in out.glob("*.csv")}
    assert {path.name for path in written} == {"dive0.csv", "dive2.csv"}

    paths[1].write_text(good)
    second = run_tracker("smooth", *paths, "-c", "sonar", "-o", out)
    assert "skipped 2 of 3" in second.stdout and "dive0: fish" in second.stdout
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert [(out / path.name).read_bytes() for path in paths] == [*map(serial, paths)]


def test_a_result_is_made_again_when_anything_that_it_depends_on_changes(tmp_path):
    [path], out = dives(tmp_path, 1), tmp_path / "out"

    def skipped(job):
        return run_batch(job, [path], out)["dive0"].skipped

    other = Job(True, JOB.config.changed({"sensors.sonar.clutter": 2.0}))
    assert [skipped(job) for job in (JOB, JOB, other, other)] == [False, True, False, True]
    path.write_text(path.read_text() + "\n9,1,0,0.5")
    assert not skipped(other)
    (out / "dive0.csv").unlink()
    assert not skipped(other)


def test_several_recordings_share_one_table_with_runs_and_ids_of_their_own(tmp_path):
    paths, out, report = dives(tmp_path, 2), tmp_path / "all.csv", tmp_path / "report.json"
    run_tracker("smooth", *paths, "-c", "sonar", "-o", out, "--report", report)
    assert not list(tmp_path.glob(".*"))
    table, runs = read_table(out), json.loads(report.read_text())["runs"]
    for number, (path, run) in enumerate(zip(paths, runs, strict=True), 1):
        own = np.array(table.text("recording")) == path.stem
        np.testing.assert_array_equal(
            table.numbers("x")[own], read_table(serial(path)).numbers("x")
        )
        assert set(table.numbers("run")[own]) == {number} == {run["run"]}
        assert set(table.numbers("id")[own]) == {track["id"] for track in run["tracks"]}
        assert not set(table.numbers("id")[own]) & set(table.numbers("id")[~own])


def test_recordings_of_the_same_name_get_different_results():
    paths = ["may/a.csv", "june/a.csv", "june/b.csv.gz", "june/c.csv", "june/c.txt", "may/a.csv"]
    assert list(result_names([*map(Path, paths)])) == ["may-a", "june-a", "b", "c.csv", "c.txt"]


def test_local_workers_need_no_dask(monkeypatch):
    monkeypatch.setattr(workers, "find_spec", lambda name: None)
    with workers.workers(shared=10) as pool:
        assert list(pool.map(operator.mul, range(5))) == [0, 10, 20, 30, 40]
        with pytest.raises(ZeroDivisionError):
            list(pool.map(operator.truediv, [0]))


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_serial_result(tmp_path):
    distributed = pytest.importorskip("distributed")
    paths, out, started = dives(tmp_path, 6, seconds=20), tmp_path / "out", []

    def start(*command):
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return started[-1]

    local = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=0, dashboard_address=None, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        address = cluster.scheduler_address
        options = ["--no-nanny", "--no-dashboard", "--nthreads", "1", "--host", "127.0.0.1"]
        try:
            for _ in range(2):
                start(sys.executable, "-m", "distributed.cli.dask_worker", address, *options)
            client.wait_for_workers(2, timeout=120)
            pids = client.run(os.getpid)
            command = start(
                *TRACKER, "smooth", *paths, "-c", "sonar", "-o", out, "--scheduler", address
            )
            deadline, busy = time.monotonic() + 120, []
            while not busy:
                assert time.monotonic() < deadline and command.poll() is None
                tasks = client.processing()
                busy = [w for w in tasks if any(key.startswith("_call") for key in tasks[w])]
                time.sleep(0.02)
            next(process for process in started if process.pid == pids[busy[0]]).kill()
            assert command.wait(200) == 0
        finally:
            for process in started:
                process.kill()
                process.wait()
    assert [(out / path.name).read_bytes() for path in paths] == [*map(serial, paths)]
    assert not list(out.rglob(".*partial*"))
