"""A real service that is changed, killed and replaced while it runs, on simulated data."""

import random
import signal
import socket
import time
from contextlib import ExitStack

import numpy as np
import pytest
import tomlkit

from tests.engine.streams import TRACKERS, config, stream, sweep
from tests.service.test_control import replayed, written
from tests.services import Service, eventually
from tests.support import run_tracker
from tracker import Engine, Refusal, smooth


def rewrite(path, settings):
    path.write_text(tomlkit.dumps(settings.source))


def test_a_stream_goes_through_reloads_whole_and_its_log_replays_and_smooths(tmp_path):
    first, log = config("optimal"), tmp_path / "log"
    path, messages, live = written(tmp_path, first.source), stream(200), []
    camera = first.source["sensors"]["a"]
    edits = [
        {"sensors.a.noise.x": 0.3},
        {"sensors.a.noise.x": -1.0},
        {"sensors.0": camera, "trackers.all.life.coast": 2.0},
        {"trackers.all.motoin": {}},
        {"sensors.b.bias.x": 5.0, "trackers.one": TRACKERS["single"]},
    ]
    with (
        Service(path, "--log", log) as service,
        service.subscriber() as subscriber,
        service.publisher() as publisher,
        service.lockstep() as client,
    ):
        for k, edit in enumerate([*edits, None]):
            for name, message in messages[50 * k : 50 * k + 50]:
                shift = 5.0 * (name == "b" and edit is None)
                publisher.send(name, message | {"x": [message["x"][0] + shift]})
            if edit is None or k == 4:
                service.settled(50 * k + 50)
            if edit:
                source = tomlkit.parse(tomlkit.dumps(first.source))
                for key, value in edit.items():
                    *tables, last = key.split(".")
                    table = source
                    for part in tables:
                        table = table.setdefault(part, {})
                    table[last] = value
                path.write_text(tomlkit.dumps(source))
                if k % 2:
                    with pytest.raises(Refusal, match=r"nothing has changed.*(noise\.x|motoin)"):
                        client.request("$reload", {})
                else:
                    assert client.request("$reload", {})["restarted"] == []
        live = [*iter(lambda: subscriber.receive(0.2), None)]
        assert (client.status()["processed"], client.status()["reloads"]) == (300, 3)
    assert [pair for estimates in replayed(log) for pair in estimates.items()] == live
    assert {number for name, rows in live if name == "all" for number in rows["id"]} == {1}
    tracks = smooth(log)
    rows = np.asarray(tracks["tracker"]) == "all"
    t, x, ids = (np.asarray(tracks[key])[rows] for key in ("t", "x", "id"))
    assert len({*ids}) == 1 and (t[0], t[-1]) == (0, messages[299][1]["t"])
    assert x == pytest.approx(1 + t / 2, abs=0.15) and not rows.all()


def test_sighup_and_the_command_reload_and_say_which_tracker_starts_again(tmp_path):
    first = config("single")
    path = written(tmp_path, first.source)
    with Service(path) as service, service.lockstep() as client:
        client.step("a", sweep(0.0))
        rewrite(path, first.changed({"sensors.c": first.source["sensors"]["a"]}))
        service.process.send_signal(signal.SIGHUP)
        service.status(lambda status: "c" in status["sensors"])
        assert client.step("c", sweep(0.1))["all"]["run"] == 1
        rewrite(path, first.changed({"trackers.all.motion.model": "constant_acceleration"}))
        assert "all starts run 2" in run_tracker("reload", "--control", service.control).stdout
        path.write_text("[sensors")
        failed = run_tracker("reload", "--control", service.control, check=False)
        assert failed.returncode and "not valid TOML" in failed.stderr
        assert client.step("a", sweep(0.2))["all"]["ax"] == [0.0]


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_a_standby_goes_on_with_the_endpoints_tracks_and_reloaded_config(tmp_path, end):
    first, log, messages = config("optimal"), tmp_path / "log", stream(60)
    path, engine, noisier = (
        written(tmp_path, first.source),
        Engine(first),
        {"sensors.a.noise.x": 0.5},
    )
    with (
        Service(path, "--log", log) as service,
        Service(path, "--log", log, "--standby", first="standby") as standby,
        service.lockstep(timeout=0.2, retries=150) as client,
    ):
        assert [client.step(*m) for m in messages[:30]] == [engine.step(*m) for m in messages[:30]]
        rewrite(path, first.changed(noisier))
        client.request("$reload", {})
        engine.reload(Engine(first.changed(noisier)))
        path.write_text("half an edit")
        getattr(service, end)()
        assert [client.step(*m) for m in messages[30:]] == [engine.step(*m) for m in messages[30:]]
        standby.wait_for()
        assert standby.endpoints == service.endpoints


def test_systemd_hears_of_readiness_reloads_and_the_stop_and_its_watchdog_is_fed(
    tmp_path, monkeypatch
):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(tmp_path / "notify"))
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        monkeypatch.setenv("WATCHDOG_USEC", "400000")

        def hear(word):
            return eventually(
                lambda: (said := systemd.recv(200).decode()).startswith(word) and said
            )

        with Service("sonar") as service:
            assert systemd.recv(200).startswith(b"READY=1")
            assert hear("WATCHDOG=1") == hear("WATCHDOG=1") == "WATCHDOG=1"
            service.process.send_signal(signal.SIGHUP)
            assert "MONOTONIC_USEC=" in hear("RELOADING=1") and hear("READY=1")
        assert hear("STOPPING=1")


def test_stamps_say_when_each_message_came_and_went_and_are_outside_the_replay(tmp_path):
    path, log = written(tmp_path, config("single").source), tmp_path / "log"
    with (
        Service(path, "--log", log, "--set=service.stamps=true") as service,
        service.subscriber() as subscriber,
        service.publisher() as publisher,
    ):
        began = time.time()
        for k in range(6):  # a nested map has to be tidied, and a name makes the estimate longer
            publisher.send("a", sweep(k / 10, note=[{}] * (k % 2), target="cat" if k > 2 else None))
        live = [subscriber.receive(30)[1] for _ in range(6)]
    stamps = np.array([[rows.pop("t_received"), rows.pop("t_published")] for rows in live])
    assert began - 0.01 < stamps.min() and stamps.max() < time.time() + 0.01
    assert (stamps[:, 1] > stamps[:, 0]).all() and (np.diff(stamps, axis=0) >= 0).all()
    assert [estimates["all"] for estimates in replayed(log)] == live


def test_shares_of_degrees_with_no_origin_are_warned_of():
    with Service("argos", "--share", "1/2") as service:
        assert eventually(lambda: "set `origin`" in service.errors)


FAULTY = """
import math, sys
from tracker import Motion
class Faulty(Motion):
    def move(self, state, count, dt, control):
        if 2 < dt < 3:
            state[0, :count] = math.nan
        if 3 < dt < 4:
            state[0, :count] += 50
            sys.exit("out")
        if dt > 4 or 0 < dt < 0.09:
            state[0, :count] += 50
            raise RuntimeError("a bug")
"""


@pytest.mark.parametrize("kind", ["optimal", "single", "particle"])
def test_a_model_that_fails_ends_no_service_and_gives_no_nan(tmp_path, kind):
    (tmp_path / "faulty.py").write_text(FAULTY)
    source = config(kind).source | {"service": {"rate": 100}}
    source["trackers"]["all"]["motion"] = {"model": "faulty.py:Faulty", "noise": {"position": 0.5}}
    with Service(written(tmp_path, source)) as service, service.lockstep() as client:
        before = [client.step("a", sweep(k / 10))["all"] for k in range(8)][-1]
        assert eventually(lambda: "$predicted/all: the engine failed" in service.errors)
        for ahead in (3.5, 5.0):
            with pytest.raises(Refusal) as caught:
                client.predict(0.7 + ahead)
            assert caught.value.code == "internal"
        assert client.predict(3.2)["all"]["x"] == []
        assert client.predict(0.7)["all"]["x"] == pytest.approx(before["x"], abs=1e-5)
        later = [client.step("a", sweep(3.2 + k / 10))["all"]["x"] for k in range(8)]
        assert np.isfinite(np.concatenate(later)).all() and later[-1] == pytest.approx([1], abs=0.2)
        troubles = [trouble["code"] for trouble in client.status()["trouble"]]
        assert "diverged" in troubles
        with pytest.raises(Refusal, match="a bug"):
            client.step("a", sweep(9.0))
        assert client.predict(3.9)["all"]["x"] == pytest.approx(later[-1], abs=1e-5)
        assert client.status()["refusals"] == {"internal": 1}


def test_predictions_that_outlast_their_period_shut_out_no_message(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time, tracker\nclass Slow(tracker.Motion):\n"
        "    def move(self, state, count, dt, control):\n        time.sleep(0.02)\n"
    )
    source = config("single").source | {"service": {"rate": 1000}}
    source["trackers"]["all"]["motion"] = {"model": "slow.py:Slow", "noise": {"position": 0.5}}
    source["trackers"]["all"]["max_gap"] = 1000
    with Service(written(tmp_path, source)) as service, service.lockstep() as client:
        assert [client.step("a", sweep(k / 10))["all"]["seq"] for k in range(9)] == [*range(1, 10)]


class Mixed:
    """Each thing is done to a service and to an engine that nothing interrupts."""

    def __init__(self, folder, stack, lag, seed):
        tables = config().source
        kinds = ("optimal", "single") if lag else ("optimal", "single", "particle", "grid")
        tables["trackers"] = {
            kind: TRACKERS[kind] | ({"lag": lag} if lag else {}) for kind in kinds
        }
        self.path, self.log, self.stack = written(folder, tables), folder / "log", stack
        self.engine, self.chance = Engine(self.path), random.Random(seed)
        self.t, self.sent, self.commands, self.published = 0.0, [], [], []
        self.start()

    def start(self, *flags):
        self.service = self.stack.enter_context(Service(self.path, "--log", self.log, *flags))
        self.client = self.stack.enter_context(self.service.lockstep())

    def both(self, of_service, of_engine):
        answers = []
        for ask in (of_service, of_engine):
            try:
                answers.append(ask())
            except Refusal as refusal:
                answers.append(getattr(refusal, "estimates", None) or refusal.code)
        assert answers[0] == answers[1]

    def send(self, pair):
        def step():
            self.published.append(self.engine.step(*pair))
            return self.published[-1]

        self.both(lambda: self.client.step(*pair), step)

    def message(self, late=0.0):
        self.t += self.chance.choice([0.0, 0.05, 0.1]) * (not late)
        t, name = self.t - late, self.chance.choice(sorted(self.engine.config.sensors))
        x = 3 + np.sin(t / 2) + self.chance.gauss(0, 0.1)
        self.sent.append((name, sweep(t, len(self.sent), float(x))))
        self.send(self.sent[-1])

    def late(self):
        self.message(self.chance.uniform(0.01, 1.3))

    def duplicate(self):
        self.send(self.chance.choice(self.sent[-12:]))

    def predict(self):
        t = self.t + self.chance.uniform(-1.2, 1)
        self.both(lambda: self.client.predict(t), lambda: self.engine.predict(t))

    def look(self):
        assert "sensors" in self.client.request("$scene", {"config": True})
        assert self.client.status()["trackers"].keys() == self.engine.trackers.keys()

    def command(self, name=None):
        request = {"token": len(self.commands)}
        if name != "$reset":
            name, request = "$set", request | {"tracker": "single", "x": 3.0, "y": 2.1}
        self.client.request(name, request)
        self.engine.obey(name, request)
        self.commands.append((name, request))

    def reset(self):
        self.command("$reset")

    def retry(self):
        for command in self.commands[-2:]:
            self.client.request(*command)

    def reload(self):
        camera = self.engine.config.source["sensors"]["a"]
        extra = None if "0" in self.engine.config.sensors else camera
        changed = self.engine.config.changed(
            {"sensors.a.noise.x": self.chance.uniform(0.1, 0.4), "sensors.0": extra}
        )
        rewrite(self.path, changed)
        assert (
            self.client.request("$reload", {})["restarted"]
            == self.engine.reload(Engine(changed))
            == []
        )

    def restart(self):
        self.chance.choice([self.service.kill, self.service.stop])()
        self.start()
        self.duplicate()
        self.retry()


@pytest.mark.parametrize(
    ("lag", "seed"),
    [
        (None, 0),
        (0.5, 1),
        *(pytest.param(0.5 * (k % 2), k, marks=pytest.mark.long) for k in range(2, 8)),
    ],
)
def test_any_mix_of_messages_requests_reloads_and_restarts_is_as_an_uninterrupted_engine(
    tmp_path, lag, seed
):
    steps = {"message": 200, "late": 50, "duplicate": 15, "predict": 20, "look": 4, "command": 6}
    steps |= {"retry": 3, "reset": 1, "reload": 8, "restart": 3}
    with ExitStack() as stack:
        mixed = Mixed(tmp_path, stack, lag, seed)
        order = [name for name, count in steps.items() for _ in range(count)]
        mixed.chance.shuffle(order)
        for name in ["message", *order]:
            getattr(mixed, name)()
        assert mixed.client.status()["trackers"]["single"]["estimates"] > 150
    assert replayed(mixed.log) == mixed.published
