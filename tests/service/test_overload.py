"""More input than the engine can take, and consumers that take none."""

import itertools
import re
from contextlib import nullcontext

import pytest

from sensors_sim import simulate
from tests.services import Service
from tracker import Refusal
from tracker.latency.probe import endless


def flood(service, sweeps, count):
    with service.publisher() as publisher:
        for name, message in itertools.islice(endless(sweeps), count):
            publisher.send(name, message if message["seq"] % 50 else {})
        return service.settled(count)


@pytest.mark.parametrize("bound", ["max_lag=0.001", "queue_bytes=50000"])
def test_every_message_is_processed_refused_or_dropped(bound):
    """The sweeps are of dense clutter, since no Python sender of small ones outruns the service."""
    with Service("clutter", f"--set=service.{bound}") as service:
        status = flood(service, simulate("clutter", {"seconds": 5}).messages, 2000)
    assert status["dropped"] > 0 and "input outruns the engine" in service.errors
    assert status["processed"] + status["refused"] + status["dropped"] == 2000
    assert status["received"] == 2000


def test_waiting_drops_nothing_even_with_a_subscriber_that_never_reads(sweeps):
    settings = ["overload=wait", "max_lag=0.001", "socket_queue=10"]
    with (
        Service("sonar", *(f"--set=service.{setting}" for setting in settings)) as service,
        service.subscriber() as stalled,
    ):
        status = flood(service, sweeps, 25_000)
        delivered = sum(1 for _ in iter(lambda: stalled.receive(0.5), None))
    assert (status["processed"], status["refused"], status["dropped"]) == (24_500, 500, 0)
    assert 0 < delivered < 24_500


@pytest.mark.parametrize("policy", ["drop", "wait"])
def test_a_backlog_is_accounted_for_at_a_reset_and_at_a_stop(policy):
    """Large sweeps keep most of it with the sender, or on its way."""
    crowd = simulate("sonar", {"fish.count": 400, "seconds": 2}).messages
    messages, count = endless(crowd), 900
    settings = [f"overload={policy}", "max_lag=0.05", "socket_queue=50"]
    with (
        Service("sonar", *(f"--set=service.{setting}" for setting in settings)) as service,
        service.publisher() as publisher,
        service.lockstep(timeout=30) as client,
    ):
        for pair in itertools.islice(messages, count):
            publisher.send(*pair)
        client.reset()
        status = client.status()
        assert status["processed"] + status["refused"] + status["dropped"] == count
        assert status["trackers"]["fish"]["t"] is None
        for pair in itertools.islice(messages, count):
            publisher.send(*pair)
        service.stop()
    totals = re.search(r"stopped: (.*)", service.errors)[1].replace(",", "")
    assert sum(map(int, re.findall(r"\d+", totals))) == 2 * count


@pytest.mark.parametrize("tracker", ["fsih", "fish"], ids=["refused", "accepted"])
def test_under_wait_no_request_and_no_stop_drops_a_message(tracker):
    crowd = simulate("sonar", {"fish.count": 400, "seconds": 2}).messages
    messages, settings = endless(crowd), ["overload=wait", "max_lag=0.01"]
    with (
        Service("sonar", *(f"--set=service.{setting}" for setting in settings)) as service,
        service.publisher() as publisher,
        service.lockstep() as client,
    ):
        client.step("sonar", {"t": 0.0, "range": 5.0, "bearing": 0.0, "target": "tagged"})
        for pair in itertools.islice(messages, 500):
            publisher.send(*pair)
        with pytest.raises(Refusal) if tracker == "fsih" else nullcontext():
            client.set(tracker, "tagged", x=1.0)
        for pair in itertools.islice(messages, 500):
            publisher.send(*pair)
        client.reset()
        assert client.status()["processed"] == 1001
        for pair in itertools.islice(messages, 500):
            publisher.send(*pair)
        service.stop()
    assert "stopped: 1,501 processed, 0 refused, 0 dropped" in service.errors
