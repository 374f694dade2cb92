"""Feeds and sinks on real sockets, and in a real service."""

import json
import os
import signal
import socket
import subprocess
import threading

import psutil
import pytest

from tests.feeding import SHIPS, TEN, gga, rmc, ship
from tests.services import Service, eventually
from tests.support import TRACKER, free_port, run_tracker
from tracker.errors import TrackerError
from tracker.feeds import runner
from tracker.feeds.address import Address
from tracker.feeds.ends import sink_at, source_at
from tracker.service.access import make_keys


def feed_at(url, warn=print):
    return runner.Feed(url, source_at(Address.parse(url), False), warn)


def udp():
    link = socket.socket(type=socket.SOCK_DGRAM)
    link.bind(("127.0.0.1", 0))
    link.settimeout(60)
    return link


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("nmea+tpc://127.0.0.1:1", "did you mean 'nmea.tcp'"),
        ("nmea+tcp://127.0.0.1", "needs a host and a port"),
        ("nmea+udp://0.0.0.0:10110", "pass --insecure"),
        ("nmea+serial:///dev/null?buad=9600", "did you mean 'baud'"),
        ("nmea+serial:///dev/null?baud=fast", "whole number"),
        ("mqtt://me:s3cr/et@127.0.0.1", "needs a topic"),
        ("mqtt://me:s3cr@et@127.0.0.1:x/a", "no valid host and port"),
        ("mqtt://127.0.0.1/a?password=s3cr", "has no option 'password'"),
        ("mqtts://me:s3cr@127.0.0.1/a?ca=absent.pem", "cannot be read"),
        ("json+tcp://me:s3cr@127.0.0.1:1", "takes no user"),
    ],
)
def test_a_bad_url_is_refused_before_anything_opens_and_shows_no_secret(url, words):
    with pytest.raises(TrackerError, match=words) as caught:
        source_at(Address.parse(url), False)
    assert "s3cr" not in str(caught.value)


def test_gpsd_is_no_sink():
    with pytest.raises(TrackerError, match="only a feed"):
        sink_at(Address.parse("gpsd://"))


def test_a_feed_reconnects_and_numbers_on():
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            for data in (rmc(0) + rmc(1) + rmc(2)[:30], rmc(3) + rmc(4)):
                with server.accept()[0] as link:
                    link.sendall(data)

        threading.Thread(target=serve, daemon=True).start()
        feed = feed_at(f"nmea+tcp://127.0.0.1:{server.getsockname()[1]}")
        running = feed.run(60)
        found = [next(running)[1] for _ in range(4)]
        running.close()
    assert [(fix["seq"], fix["t"] - TEN) for fix in found] == [(0, 0), (1, 1), (2, 3), (3, 4)]
    assert feed.report()["reconnects"] == 1 and feed.report()["skipped"] == {"damaged": 1}


def test_a_feed_of_which_nothing_can_be_used_says_so(monkeypatch):
    monkeypatch.setattr(runner, "USELESS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as server:
        said = []
        feed = feed_at(f"json+tcp://127.0.0.1:{server.getsockname()[1]}", said.append)
        assert feed._connect()
        with server.accept()[0] as link:
            link.sendall(rmc(0))
            assert [*feed.run(0.6)] == []
    assert said == [f"{feed.name}: nothing that it sends can be used; skipped: 1 not JSON"]


def test_a_service_with_keys_runs_its_feeds_and_sinks_and_restarts_them(tmp_path):
    (config := tmp_path / "ships.toml").write_text(SHIPS)
    make_keys(keys := tmp_path / "keys", ["client"])
    with udp() as plotter, socket.create_server(("127.0.0.1", 0)) as receiver:
        receiver.settimeout(60)
        feed = f"nmea+tcp://127.0.0.1:{receiver.getsockname()[1]}"
        sink = f"json+udp://127.0.0.1:{plotter.getsockname()[1]}"
        with Service(config, "--feed", feed, "--sink", sink, "--keys", keys) as service:
            service.status(lambda s: s["sinks"].get(sink, {}).get("connected"), keys=keys)
            with receiver.accept()[0] as link:
                link.sendall(rmc(0) + gga(0) + rmc(1) + gga(1) + ship(7) + b"$SDMTW,12.6,C*01\n")
                estimates = [json.loads(plotter.recv(9999)) for _ in range(3)]
                assert [e["sensor"] for e in estimates] == ["gnss", "gnss", "ais"]
                assert estimates[2]["lat"] == pytest.approx([48.2])
                service.status(lambda s: s["feeds"][feed]["skipped"], keys=keys)
                said = run_tracker("status", "--control", service.control, "--keys", keys).stdout
                assert f"feed {feed}: connected, 3 messages\n  skipped: 1 MTW" in said
                with pytest.raises(TrackerError, match="no reply"):
                    service.lockstep(timeout=0.3, retries=0).status()
                for child in psutil.Process(service.process.pid).children():
                    child.kill()
            with receiver.accept()[0] as link:
                link.sendall(rmc(2) + rmc(3))
                service.status(lambda s: s["sensors"]["gnss"]["accepted"] == 4, keys=keys)
            assert "is started again" in service.errors
            children = psutil.Process(service.process.pid).children()
            service.kill()
            eventually(lambda: not any(map(is_alive, children)))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_play_and_echo_refuse_a_service_whose_lengths_are_not_metres():
    with Service("sonar", "--set=length_unit=cm") as service:
        url, control = f"nmea+udp://127.0.0.1:{free_port()}", ["--control", service.control]
        for command in (
            ["play", url, "--to", service.listen],
            ["echo", "--to", url, "--from", service.publish],
        ):
            done = run_tracker(*command, *control, check=False)
            assert done.returncode and "length_unit is 'cm'" in done.stderr


@pytest.mark.long
def test_play_and_echo_take_urls_and_a_fault_is_trouble(tmp_path):
    (config := tmp_path / "gps.toml").write_text(SHIPS.replace("sensors.gnss", "sensors.gps"))
    feed = f"nmea+tcp://127.0.0.1:{(port := free_port())}"
    with Service(config) as service, udp() as plotter:
        sink, control = f"nmea+udp://127.0.0.1:{plotter.getsockname()[1]}", service.control
        commands = [
            ["play", feed, "--to", service.listen, "--control", control],
            ["echo", "--to", sink, "--from", service.publish, "--control", control, "--count=1"],
        ]
        play, echo = (subprocess.Popen([*TRACKER, *c], stdout=-1, text=True) for c in commands)
        try:
            status = service.status(
                lambda s: s["trouble"] and s["sinks"].get(sink, {}).get("connected")
            )
            assert "Connection refused" in status["trouble"][0]["text"]
            with socket.create_server(("127.0.0.1", port)) as server, server.accept()[0] as link:
                link.sendall(rmc(0))
                assert plotter.recv(999).startswith(b"$RATLL,00,4807.03800,N,01131.00000,E,")
                os.kill(play.pid, signal.SIGINT)
                assert "sent 1 messages" in play.communicate(timeout=60)[0]
            assert "sent 1 messages" in echo.communicate(timeout=60)[0]
        finally:
            play.kill(), echo.kill()


@pytest.mark.long
def test_init_learns_by_listening_and_from_a_log(tmp_path):
    lines = (json.dumps({"t": k, "x": k + k % 3 / 9, "y": k % 7 / 9}) + "\n" for k in range(90))
    data = "".join(lines).encode()
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            for _ in range(2):
                with server.accept()[0] as link:
                    link.sendall(data)
                    link.recv(1)

        threading.Thread(target=serve, daemon=True).start()
        url, config = f"json+tcp://127.0.0.1:{server.getsockname()[1]}", tmp_path / "site.toml"
        assert f"--feed {url}" in run_tracker("init", url, "--seconds=1", "-o", config).stdout
        assert len(next(tmp_path.glob("site-*.jsonl")).read_text().splitlines()) == 90
        with Service(config, "--feed", url, "--log", tmp_path / "log") as service:
            service.status(lambda status: status["processed"] == 90)
    assert 'type = "position"' in run_tracker("init", tmp_path / "log").stdout


@pytest.mark.long
@pytest.mark.parametrize("query", ["", "?tracker=ships"])
def test_a_json_sink_carries_events(tmp_path, query):
    line = "[lines.gate]\npoints = [[500, -900], [500, 900]]\n"
    (config := tmp_path / "ships.toml").write_text(SHIPS + line)
    with udp() as reader:
        sink = f"json+udp://127.0.0.1:{reader.getsockname()[1]}{query}"
        with Service(config, "--sink", sink) as service, service.lockstep() as client:
            service.status(lambda status: status["sinks"].get(sink, {}).get("connected"))
            for t in range(30):
                client.step("gnss", {"t": 10 * t, "lat": 0, "lon": 3e-4 * t})
            event = eventually(lambda: "event" in (m := json.loads(reader.recv(9999))) and m)
    assert (event["tracker"], event["event"], event["name"]) == ("ships", "crossed", "gate")
