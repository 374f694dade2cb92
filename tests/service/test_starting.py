"""What starting costs, and where it works."""

import os
import resource
import subprocess
import sys

import pytest

from sensors_sim import simulate
from tests.services import Service, eventually
from tests.support import TRACKER, run_tracker
from tracker import Engine, Lockstep
from tracker.config import load_config
from tracker.service.process import ServiceProcess
from tracker.service.warming import start_helper
from tracker.storage.log import open_log


@pytest.mark.long
def test_with_nowhere_to_cache_it_compiles_says_so_and_gives_what_cached_kernels_do(tmp_path):
    # A folder under a file cannot be made even by root, whom permissions would not stop.
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "folder")
    names = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    environment = os.environ | dict.fromkeys(names, nowhere) | {"PYTHONDONTWRITEBYTECODE": "1"}
    Service("robot").stop()  # fills the cache
    with (
        Service("robot") as cached,
        Service("robot", env=environment, cwd=tmp_path) as compiled,
        cached.lockstep() as one,
        compiled.lockstep() as other,
    ):
        eventually(lambda: "compiling" in compiled.errors)
        for pair in simulate("robot", {"seconds": 3}).messages:
            assert one.step(*pair) == other.step(*pair)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_helper_leaves_in_the_cache_what_the_service_will_need(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with start_helper(load_config("sonar")) as helper:
        try:
            assert eventually(lambda: list(tmp_path.glob("kernels/predict-*")))
        finally:
            helper.kill()


def test_without_a_folder_it_logs_to_a_new_one(tmp_path, sweeps):
    with ServiceProcess("sonar", cwd=tmp_path) as service, Lockstep(service.control) as client:
        client.step(*sweeps[0])
    (folder,) = (tmp_path / "logs").iterdir()
    assert folder.name in service.ready
    assert list(open_log(folder).messages()) == sweeps[:1]


@pytest.mark.parametrize("command", ["--help", "status", "reset"])
def test_help_and_client_commands_import_no_numba(service, command):
    arguments = [command] if command == "--help" else [command, "--control", service.control]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *TRACKER[1:], *arguments],
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 0 and "typer" in done.stderr and "numba" not in done.stderr


def test_it_serves_with_no_compiler_and_with_over_a_thousand_inherited_descriptors(sweeps):
    """Without the compiler, the sockets are reached through pyzmq."""
    resource = pytest.importorskip("resource")
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4096)), hard))
    spare, engine = [os.dup(0) for _ in range(1100)], Engine("sonar")
    try:
        with (
            Service("sonar", pass_fds=spare) as compiled,
            Service("sonar", pass_fds=spare, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}) as plain,
            compiled.lockstep() as one,
            plain.lockstep() as other,
        ):
            for pair in sweeps[:8]:
                wanted = engine.step(*pair)
                assert one.step(*pair) == wanted
                assert other.step(*pair)["fish"]["x"] == pytest.approx(wanted["fish"]["x"])
            with plain.publisher() as publisher:
                publisher.send(*sweeps[8])
            assert plain.settled(9)["processed"] == 9
    finally:
        for descriptor in spare:
            os.close(descriptor)


def test_after_tracker_compile_a_service_compiles_nothing_even_from_a_cache_it_cannot_write():
    assert "compiled sonar into" in run_tracker("compile", "sonar").stdout
    no_writes = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))  # noqa: E731
    with Service("sonar", preexec_fn=no_writes) as service, service.lockstep() as client:
        posed = {"t": 0.0, "range": 5.0, "bearing": 0.0, "pose_x": 1.0, "target": "cat"}
        assert client.step("sonar", posed)["fish"]["x"] == [6.0]
    assert "compil" not in service.errors
