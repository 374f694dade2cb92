"""The time from a write to the socket of the service, through a feed and through a bare client.

ROS 2 is timed only where there is nothing but loopback: `interop/run pytest bench/test_feeds.py`.
"""

import itertools
import shutil
import socket
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

import pytest
import zmq

from bench import results
from tests.feeding import TEN, gps_raw, sentence
from tests.services import eventually
from tests.support import ROOT, TRACKER, free_port

ROUNDS, COUNT, RATE = 7, 60, 100


def moment(k):
    return datetime.fromtimestamp(TEN + k, UTC)


PACKETS = {
    "nmea": lambda k: sentence(f"GPRMC,{moment(k):%H%M%S},A,4807.038,N,01131.000,E,0,0,010624,,,A"),
    "gpsd": lambda k: (
        b'{"class":"TPV","mode":2,"time":"%b","lat":48.1,"lon":11.5}\n'
        % moment(k).isoformat().encode()
    ),
    "json": lambda k: b'{"sensor": "gnss", "t": %d, "lat": 48.1, "lon": 11.5}\n' % k,
    "mavlink": lambda k: gps_raw(k + 1),
}


@contextmanager
def running(*command):
    with subprocess.Popen([*map(str, command)], cwd=ROOT, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def over_tcp(name, stack):
    """Each of these gives a URL, its port, and a function that connects and gives the writer."""
    server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    port = server.getsockname()[1]

    def connect():
        link = stack.enter_context(server.accept()[0])
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return PACKETS[name], link.sendall

    return f"{name}{'+tcp' * (name != 'gpsd')}://127.0.0.1:{port}", port, connect


def over_mqtt(name, stack):
    from paho.mqtt import client as paho

    if not (broker := shutil.which("mosquitto", path="/usr/sbin:/usr/bin:/usr/local/sbin")):
        pytest.skip("needs mosquitto")
    stack.enter_context(running(broker, "-p", port := free_port()))  # which binds only loopback

    def is_up():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    eventually(is_up)
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port, keepalive=600)
    return (
        f"mqtt://127.0.0.1:{port}/fix",
        port,
        lambda: (PACKETS["json"], lambda data: client.publish("fix", data)),
    )


def over_dds(name, stack, domains=itertools.count(1)):  # noqa: B008
    if (
        subprocess.run(["ip", "-o", "link", "show", "up"], capture_output=True).stdout.count(b"\n")
        != 1
    ):
        pytest.skip("DDS may run only where there is nothing but loopback")
    from tracker.feeds.address import Address
    from tracker.feeds.ros import dds

    kind, url = "sensor_msgs/msg/NavSatFix", f"ros2://?domain={(domain := next(domains))}"
    (node := dds.Node(Address.parse(url))).open()
    writer = node.endpoint(dds.pub.DataWriter, "fix", kind)

    def packet(k):
        return dds.new(kind, header={"stamp": {"sec": k + 1}}, latitude=48.1, longitude=11.5)

    return url, domain, lambda: (packet, lambda message: dds.send(writer, message))


class Side:
    def __init__(self, name, stack, ours):
        self.socket = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
        self.socket.subscribe(b"")
        endpoint = f"tcp://127.0.0.1:{self.socket.bind_to_random_port('tcp://127.0.0.1')}"
        url, port, connect = {"mqtt": over_mqtt, "ros2": over_dds}.get(name, over_tcp)(name, stack)
        bare = [sys.executable, "-m", "bench.bare_feed", name, port, endpoint]
        stack.enter_context(running(*[*TRACKER, "play", url, "--to", endpoint] if ours else bare))
        self.numbers, self.socket.rcvtimeo = itertools.count(), 10_000
        with ThreadPoolExecutor() as pool:  # a bound SUB subscribes only when it is polled
            connecting = pool.submit(connect)
            eventually(lambda: self.socket.poll(10) or connecting.done())
        self.packet, self.write = connecting.result()
        eventually(lambda: (self.write(self.packet(next(self.numbers))), self.socket.poll(100))[1])
        while self.socket.poll(700):
            self.socket.recv_multipart()

    def latency(self):
        seconds = []
        for packet in [self.packet(k) for k in itertools.islice(self.numbers, COUNT)]:
            time.sleep(1 / RATE)
            began = time.perf_counter()
            self.write(packet)
            self.socket.recv_multipart()
            seconds.append(time.perf_counter() - began)
        return statistics.median(seconds)


@pytest.mark.parametrize("name", [*PACKETS, "mqtt", "ros2"])
def test_a_feed_adds_little(name, monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    with ExitStack() as stack:
        sides = Side(name, stack, ours=True), Side(name, stack, ours=False)
        ours, bare = zip(*([side.latency() for side in sides] for _ in range(ROUNDS)), strict=True)
    work = f"Latency of the `{name}` feed at {RATE} a second"
    results.record_times(work, "a bare client of the same library", ours, bare, at_most=1.5)
