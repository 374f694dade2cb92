"""A yacht's log from gpsd, a serial port and a TCP server, each of which is cut once."""

import os
import pty
import signal
import socket

from interop.support import accepted, connected
from tests.services import Service
from tests.support import free_port, recording

FIXES, POSITIONS, SHIPS = 142, 1322, 162


def halves():
    data = recording("as_saved/gofree-merrimac.log").read_bytes()
    middle = data.index(b"$GPGGA", len(data) // 2)
    return data[:middle], data[middle:]


def assert_whole(service, url, reconnects):
    service.status(lambda status: status["received"] == FIXES + POSITIONS and not status["queued"])
    status = service.status(lambda status: status["feeds"][url]["reconnects"] == reconnects)
    assert accepted(status, "gnss") == FIXES and status["sensors"]["ais"]["missing"] == 0
    with service.lockstep() as client:
        targets = client.predict(status["trackers"]["ships"]["t"])["ships"]["target"]
    assert len({*targets} - {None, ""}) == SHIPS


def patient(ships, url):
    """The ships are timed by the last fix and the time since, which a cut in a replay adds to."""
    return Service(ships, "--feed", url, "--set", "trackers.ships.late_window=120")


def test_a_tcp_server(ships):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        with patient(ships, url := f"nmea+tcp://127.0.0.1:{server.getsockname()[1]}") as service:
            for half in halves():
                with server.accept()[0] as link:
                    link.sendall(half)
            with server.accept()[0]:
                assert_whole(service, url, reconnects=2)


def test_a_serial_port(ships, tmp_path):
    device = tmp_path / "ttyUSB0"
    with patient(ships, url := f"nmea+serial://{device}?baud=38400") as service:
        for last, half in enumerate(halves()):
            master, slave = pty.openpty()
            device.symlink_to(os.ttyname(slave))
            connected(service, url)
            with os.fdopen(master, "wb") as port:
                port.write(half + b"$GPEND,\r\n"), port.flush()
                service.status(lambda s, n=last + 1: s["feeds"][url]["skipped"].get("END") == n)
                if last:
                    assert_whole(service, url, reconnects=1)
                device.unlink()
            os.close(slave)
            service.status(lambda status: not status["feeds"][url]["connected"])


def test_gpsd(ships, start, tmp_path):
    url = f"gpsd://127.0.0.1:{(port := free_port())}"
    with patient(ships, url) as service:
        fixes = positions = 0
        for half in halves():
            (log := tmp_path / "half.log").write_bytes(half)
            fake = start(
                "gpsfake",
                "--quiet",
                "--nowait",
                "--cycle=0.005",
                f"--port={port}",
                log,
                env=os.environ | {"TMPDIR": str(tmp_path)},
            )
            status = service.status(
                lambda s, a=fixes, b=positions: (
                    accepted(s, "gnss") > a + 10 and accepted(s, "ais") > b + 50
                )
            )
            os.killpg(fake.pid, signal.SIGKILL)
            status = service.status(lambda status: not status["feeds"][url]["connected"])
            fixes, positions = accepted(status, "gnss"), accepted(status, "ais")
        assert (
            status["feeds"][url]["reconnects"] >= 1 and status["trackers"]["ships"]["tracks"] > 30
        )
