import json
import socket
import subprocess
from itertools import count

import pytest
from pymavlink import mavutil

from interop.support import accepted, connected, peer
from tests.services import Service, eventually
from tests.support import free_port, recording
from tracker.storage.recordings import open_recording
from tracker.tables import read_table


def test_mavsdk_receives_the_estimate(ships, start):
    port, origin = free_port(), "origin={lat=0,lon=0}"
    station = start(*peer("mavsdk", "ground_station.py"), port, stdout=subprocess.PIPE, text=True)
    sink, times = f"mavlink+udp://127.0.0.1:{port}", count()
    with Service(ships, "--sink", sink, "--set", origin) as service, service.lockstep() as client:
        fix = {"lat": 0.001, "lon": 0.002}
        eventually(
            lambda: client.step("gnss", {"t": next(times)} | fix) and station.poll() is not None
        )
    (line,) = (line for line in station.stdout if line.startswith("odometry"))
    assert json.loads(line.removeprefix("odometry")) == pytest.approx(
        [110.574, 222.639, 0], abs=0.01
    )


def test_a_log_that_is_played_over_udp_gives_the_fixes_of_the_file(ships, tmp_path):
    path, url = recording("as_saved/small.tlog"), f"mavlink+udp://127.0.0.1:{(port := free_port())}"
    table = read_table(path)
    rows = [sensor == "gnss" for sensor in table.text("sensor")]
    log, fixes = mavutil.mavlink_connection(str(path)), 0
    with Service(ships, "--feed", url, "--log", tmp_path / "log") as service:
        connected(service, url)
        with socket.socket(type=socket.SOCK_DGRAM) as link:
            while message := log.recv_msg():
                link.sendto(message.get_msgbuf(), ("127.0.0.1", port))
                fixes += (fixed := message.get_type() == "GPS_RAW_INT" and message.fix_type > 1)
                if fixed and fixes > 10 and fixes % 2:  # UDP drops what outruns its reader
                    service.status(lambda status, n=fixes: accepted(status, "gnss") >= n)
        service.status(lambda status: accepted(status, "gnss") == sum(rows) == fixes)
    live = [message for _, message in open_recording(tmp_path / "log").messages()]
    for column in ("lat", "lon", "alt"):
        assert [fix[column] for fix in live] == table.numbers(column)[rows].tolist()
    times = table.numbers("t")[rows]
    assert [fix["t"] - live[0]["t"] for fix in live] == pytest.approx(times - times[0], abs=1e-5)
