"""Kills, restarts, and a disk that takes no more."""

import resource
import threading

import pytest

from bench import soak
from tests.services import Service, eventually
from tests.support import run_tracker
from tracker import Engine, Refusal, TrackerError, load_config
from tracker.service import journal as journal_module
from tracker.service.journal import Journal
from tracker.service.lock import Lock
from tracker.storage.log import open_log

ANY_PORTS = [f"--{role}=tcp://127.0.0.1:0" for role in ("listen", "publish", "control")]


@pytest.mark.long
def test_kills_lose_no_acknowledged_message_and_resume_exactly(tmp_path):
    lost, _, differing = soak.kill(tmp_path, kills=3)
    assert (lost, differing) == (0, 0)


def test_late_held_and_reset_inputs_are_logged_and_a_retry_outlives_a_kill(tmp_path, sweeps):
    wild = "sonar", sweeps[0][1] | {"t": 1e9}
    inputs = [*sweeps[:9], ("$reset", {}), *sweeps[5:40], sweeps[2], wild, sweeps[41], sweeps[40]]
    with (
        Service("sonar", "--log", tmp_path) as first,
        first.lockstep(timeout=0.2, retries=300) as client,
    ):
        codes = []
        for pair in inputs:
            try:
                last = client.request(*pair)
            except Refusal as refusal:
                codes.append(refusal.code)
        first.kill()
        assert codes == ["late", "held"]
        logged = [(n, m) for n, m in open_log(tmp_path, lambda text: None).messages()]
        assert [pair for i, pair in enumerate(logged) if pair not in logged[i - 1 : i]] == inputs
        replies = []
        retry = threading.Thread(target=lambda: replies.append(client.request(*inputs[-1])))
        retry.start()
        with Service("sonar", "--log", tmp_path, **first.endpoints) as second:
            retry.join()
    assert replies == [last] and last["estimates"]["fish"]["id"]
    assert "cut off" in second.errors and "resumed" in second.errors


class Counting(Engine):
    steps = 0

    def rerun(self, name, frame):
        self.steps += 1
        return super().rerun(name, frame)


@pytest.fixture
def crashed(tmp_path, sweeps, monkeypatch):
    """A folder as a kill leaves it, with a checkpoint after 250 of 260 messages."""
    monkeypatch.setattr(Lock, "take", lambda lock: True)
    engine = Engine("sonar")
    journal = Journal(tmp_path, engine.config, False, pytest.fail)
    log = journal.start(engine)
    for count, pair in enumerate(sweeps[:260], 1):
        engine.step(*pair)
        log.write(*pair)
        journal.flush(worked=1e6 * (count // 50))
        log.background.submit(int).result()
    log.background.shutdown()
    log.file.abandon()
    return tmp_path


@pytest.mark.parametrize(
    ("harm", "steps", "held"),
    [
        (lambda log, checkpoint: None, 10, 260),
        (lambda log, checkpoint: checkpoint.unlink(), 260, 260),
        (
            lambda log, checkpoint: checkpoint.write_bytes(checkpoint.read_bytes()[:-1] + b"!"),
            260,
            260,
        ),
        (lambda log, checkpoint: log.with_stem("000002").touch(), 10, 260),
        (lambda log, checkpoint: cut(log, after=100), 100, 100),
    ],
    ids=["checkpoint", "none", "damaged", "empty newest file", "checkpoint ahead of the log"],
)
def test_resuming_runs_only_what_follows_a_fitting_checkpoint(crashed, sweeps, harm, steps, held):
    harm(crashed / "000001.mcap", crashed / "checkpoint")
    resumed, uninterrupted = Counting("sonar"), Engine("sonar")
    Journal(crashed, resumed.config, False, lambda text: None).resume(resumed)
    assert resumed.steps == steps
    for pair in sweeps[:held]:
        uninterrupted.step(*pair)
    assert resumed.step(*sweeps[held]) == uninterrupted.step(*sweeps[held])


def cut(path, after):
    ends = [end for *_, end in journal_module.LogFile(path).inputs(lambda text: None)]
    path.write_bytes(path.read_bytes()[: ends[after - 1] + 7])


def test_a_changed_config_is_refused_until_the_old_log_is_moved_aside(crashed):
    change = "sensors.sonar.clutter"
    with pytest.raises(TrackerError, match=r"another config.*--fresh"):
        Journal(crashed, load_config("sonar", {change: 2}), False, pytest.fail)
    with Service("sonar", "--log", crashed, f"--set={change}=2", "--fresh") as service:
        assert service.status()["trackers"]["fish"]["estimates"] == 0
    (aside,) = crashed.glob("before-*")
    assert len(list(open_log(aside, lambda text: None).messages())) == 260
    assert not list(open_log(crashed).messages())


def test_a_second_service_on_the_same_folder_or_endpoint_is_refused(tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")
    with Service("sonar", "--log", folder, listen=f"ipc://{folder}/in") as first:
        for arguments, words in [
            (["--log", folder], "in use by another service"),
            (["--no-log", "--control", first.control], "pass another --control"),
            (["--no-log", "--listen", first.listen], "pass another --listen"),
        ]:
            done = run_tracker("serve", "sonar", *ANY_PORTS, *arguments, check=False)
            assert done.returncode and words in done.stderr
        with first.publisher() as publisher:
            publisher.send("sonar", {"t": 0.0, "range": [], "bearing": []})
        assert first.settled(1)["processed"] == 1


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_on_a_full_disk_tracking_goes_on_and_the_fault_is_loud(tmp_path, sweeps):
    engine, unlimited = Engine("sonar"), resource.getrlimit(resource.RLIMIT_FSIZE)
    with (
        Service("sonar", "--log", tmp_path, "--set=log.sync=true") as service,
        service.lockstep() as client,
    ):
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (6000, unlimited[1]))
        with pytest.warns(UserWarning, match="not logged"):
            for pair in sweeps[:100]:
                assert client.step(*pair) == engine.step(*pair)
        assert client.status()["log"]["unlogged"] > 0
        eventually(lambda: "THE LOG HAS FAILED" in service.errors)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, unlimited)
        service.status(until=lambda status: not status["log"]["fault"])
        service.kill()
    with Service("sonar", "--log", tmp_path) as service, service.lockstep() as client:
        assert client.step(*sweeps[100]) == engine.step(*sweeps[100])
