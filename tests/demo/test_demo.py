import os
import re
import signal
import subprocess
from contextlib import contextmanager, suppress
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support import TRACKER, run_tracker, some_long

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


@contextmanager
def running_demo(*arguments, **options):
    """A long demo, once it shows tracks, and the address of its view."""
    command = [*TRACKER, "demo", "sonar", "--seconds", "600", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes, **options) as demo:
        try:
            address = next(line for line in demo.stdout if line.startswith("view at")).split()[-1]
            next(line for line in demo.stdout if "#1 x=" in line)
            yield demo, address
        finally:
            demo.kill()


def test_three_estimators_run_live_and_smoothing_beats_each(tmp_path):
    shown = run_tracker("demo", "--seconds", 6, "--out", "out", cwd=tmp_path)
    assert "210 processed, 0 refused, 0 dropped" in shown.stderr
    assert "\x1b" not in shown.stdout
    assert "fish, run 1: 4 tracks" in shown.stdout
    expected = [("fish", "kalman", 0.4), ("robot", "particle", 0.15), ("bee", "grid", 2.5)]
    for tracker, estimator, worst in expected:
        assert re.search(rf"^{tracker} t=5.000 +#\d x=", shown.stdout, re.MULTILINE)
        [row] = re.findall(rf"{tracker} +{estimator} .*", shown.stdout)
        live, smoothed = map(float, re.findall(r"([\d.]+) m", row))
        assert smoothed < live < worst
    run_tracker("replay", "out", "-o", "again.csv", cwd=tmp_path)
    assert (tmp_path / "again.csv").read_bytes() == (tmp_path / "out" / "live.csv").read_bytes()


@pytest.mark.long
def test_a_second_demo_in_one_folder_starts_afresh_and_loses_nothing(tmp_path):
    first, second = (run_tracker("demo", "fish", "--seconds", 1.5, "--out", tmp_path) for _ in "12")
    assert first.stdout.partition("\n\n")[2] == second.stdout.partition("\n\n")[2] != ""
    assert len(list(tmp_path.rglob("*.mcap"))) == 2


def test_a_demo_too_short_to_score_says_so_and_leaves_nothing(tmp_path):
    scratch = os.environ | {"TMPDIR": str(tmp_path)}
    shown = run_tracker("demo", "sonar", "--seconds", 0.05, cwd=tmp_path, env=scratch)
    assert "nothing to compare" in shown.stdout
    assert not list(tmp_path.iterdir())


@posix
@pytest.mark.parametrize("stop", some_long(["SIGINT", "SIGTERM", "SIGKILL"], quick=["SIGINT"]))
def test_however_the_demo_ends_its_children_end_and_the_log_is_whole(tmp_path, stop):
    with running_demo("--out", tmp_path) as (demo, address):
        with build_opener(ProxyHandler({})).open(address, timeout=30) as page:
            assert b"<html" in page.read()
        os.killpg(demo.pid, signal.Signals[stop])  # as a terminal does
        # Every child holds the demo's standard error, so this returns only when all have gone.
        _, errors = demo.communicate(timeout=60)
    assert demo.returncode == (-9 if stop == "SIGKILL" else 130)
    assert "Traceback" not in errors
    assert "stopped:" in errors
    assert "cut" not in run_tracker("smooth", tmp_path).stderr


@posix
@pytest.mark.long
def test_a_folder_that_another_demo_is_using_is_refused(tmp_path):
    with running_demo("--out", tmp_path) as (demo, _):
        second = run_tracker("demo", "sonar", "--out", tmp_path, check=False)
        assert demo.poll() is None
    assert second.returncode == 1
    assert "in use by another service" in second.stderr


@posix
@pytest.mark.long
def test_a_terminal_gets_a_table_that_updates_in_place():
    ours, theirs = os.openpty()
    command = [*TRACKER, "demo", "sonar", "--seconds", "2"]
    shown = b""
    with subprocess.Popen(command, stdout=theirs, env=os.environ | {"TERM": "xterm"}) as demo:
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other end has closed
            while text := os.read(ours, 65536):
                shown += text
    os.close(ours)
    assert demo.returncode == 0
    assert b"1.9 of 2 s" in shown
    assert shown.count(b"confirmed") > 8
    assert b"fish t=" not in shown


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [(["sonnar"], "did you mean 'sonar'"), (["--seconds", "0"], "--seconds should be above zero")],
)
def test_a_mistake_is_named(arguments, complaint):
    done = run_tracker("demo", *arguments, check=False)
    assert done.returncode == 1
    assert complaint in done.stderr
