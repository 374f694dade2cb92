"""`tracker view` over HTTP, beside a stand-in for the service."""

import signal
import subprocess
import sys
from http.client import HTTPConnection

import pytest
import zmq

from tests.browser import View
from tests.services import eventually
from tests.support import run_tracker
from tracker.messages import decode, encode
from tracker.view.server import STATIC


class StandIn:
    """The two sockets that the view connects to."""

    def __init__(self, context):
        self.publisher, self.router = context.socket(zmq.XPUB), context.socket(zmq.ROUTER)
        self.publish, self.control = (
            f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
            for socket in (self.publisher, self.router)
        )


@pytest.fixture(scope="module")
def pair():
    context = zmq.Context()
    service = StandIn(context)
    with View.of(service) as view:
        for _ in range(2):  # estimates, and the heartbeat
            assert service.publisher.poll(30_000)
            service.publisher.recv()
        yield service, view
    context.destroy(0)


def ask(view, path="/layout", method="GET", **headers):
    connection = HTTPConnection("127.0.0.1", view.port, timeout=30)
    connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
    response = connection.getresponse()
    response.read()
    connection.close()
    return response


def test_the_service_is_asked_for_scenes_only_while_a_page_asks_for_frames(pair):
    service, view = pair

    def asked(milliseconds):
        if not service.router.poll(milliseconds):
            return None
        *address, name, request = service.router.recv_multipart()
        service.router.send_multipart([*address, encode({"sensors": {}, "pictures": {}})])
        return name, decode(request)

    assert eventually(lambda: view.get("frame") and asked(200)) == (b"$scene", {"config": True})
    eventually(lambda: asked(2000) is None)


@pytest.mark.parametrize("path", ["/", "/layout", "/frame", "/main.js"])
@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.example"},
        {"Host": "localhost.elsewhere.example"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
    ],
)
def test_requests_made_by_other_sites_are_refused(pair, path, headers):
    assert ask(pair[1], path, **headers).status == 403


def test_its_own_page_is_answered_under_a_strict_policy_even_through_a_tunnel(pair):
    same = {"Host": "localhost:8", "Origin": "http://localhost:8", "Sec_Fetch_Site": "same-origin"}
    response = ask(pair[1], "/", **same)
    assert response.status == 200
    policy = response.getheader("Content-Security-Policy")
    assert "default-src 'none'" in policy and "unsafe" not in policy


def test_only_the_pages_files_and_sensible_queries_are_answered(pair):
    assert ask(pair[1], "/../server.py").status == 404
    assert ask(pair[1], "/frame?since=soon").status == 400
    assert ask(pair[1], "/frame", "POST").status == 405


def test_the_page_names_no_other_site():
    for file in STATIC.iterdir():
        assert "://" not in file.read_text("utf-8").replace("http://www.w3.org/2000/svg", "")


def test_messages_that_are_no_estimates_are_passed_over(pair):
    service, view = pair
    good = {"t": 1.0, "run": 1, "id": [7], "x": [float("nan")], "y": [2.0], "belief": [[0.5, 0.5]]}
    for frames in (
        [b"alone"],
        [b"fish", b"\xc1"],
        [b"\xff", encode(good)],
        [b"sonar", encode({"t": 0.1, "range": [3.0]})],
        [b"fish", encode(good | {"target": ["a"]})],
        [b"$status", encode({})],
        [b"fish", encode(good)],
    ):
        service.publisher.send_multipart(frames)
    trackers = eventually(lambda: view.get("frame")["trackers"])
    assert list(trackers) == ["fish"]
    assert trackers["fish"]["tracks"] == {"t": [1.0], "id": [7], "x": [None], "y": [2.0]}


def test_a_port_in_use_is_named(pair):
    service, view = pair
    ends = "--from", service.publish, "--control", service.control
    done = run_tracker("view", *ends, "--port", view.port, check=False)
    assert done.returncode == 1
    assert f"port {view.port}" in done.stderr and "--port 0" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_quietly(pair, number):
    with View.of(pair[0]) as view:
        view.process.send_signal(number)
        assert view.process.wait(30) == 0
        assert view.errors == ""


def test_the_live_view_loads_no_compiler():
    code = "import sys, tracker.view.live, tracker.view.server; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
