"""Several services behind standard ZeroMQ proxies."""

import itertools
import signal
import threading
from contextlib import ExitStack, contextmanager, suppress

import zmq

from bench import soak
from tests.services import Service, eventually
from tracker import Engine, Publisher, Subscriber


@contextmanager
def proxy():
    """Gives the endpoints for its publishers and for its subscribers."""
    context = zmq.Context()
    ends = context.socket(zmq.XSUB), context.socket(zmq.XPUB)
    for end in ends:
        end.linger = 0
        end.bind("tcp://127.0.0.1:0")
    endpoints = [end.last_endpoint.decode() for end in ends]

    def run():
        with ends[0], ends[1], suppress(zmq.ContextTerminated):
            zmq.proxy(*ends)

    threading.Thread(target=run).start()
    try:
        yield endpoints
    finally:
        context.term()


def by_message(estimates):
    """Without the numbers that each service counts for itself."""
    own = ("id", "seq")
    return {
        (e["sensor"], e["sensor_seq"]): {k: v for k, v in e.items() if k not in own}
        for e in estimates
    }


def test_shares_of_trackers_and_targets_add_up_and_a_stuck_one_holds_up_no_other():
    sweeps, tags = (list(itertools.islice(feed, 60)) for feed in (soak.sweeps(), soak.tags()))
    engine = Engine(soak.CONFIG)
    whole = [estimate for pair in tags + sweeps for estimate in engine.step(*pair).values()]
    with ExitStack() as stack:
        sensors, listen = stack.enter_context(proxy())
        publish, consumers = stack.enter_context(proxy())
        heavy, *light = services = [
            stack.enter_context(
                Service(soak.CONFIG, "--connect", *share, listen=listen, publish=publish)
            )
            for share in (
                ["--only=fish"],
                ["--only=tagged", "--share=1/2"],
                ["--only=tagged", "--share=2/2"],
            )
        ]
        beats = stack.enter_context(Subscriber(consumers, "$status"))
        subscriber = stack.enter_context(Subscriber(consumers))
        publisher = stack.enter_context(Publisher(sensors))
        subscriber.wait()
        heard = set()
        eventually(lambda: heard.add(beats.receive(30)[1]["service"]) or len(heard) == 3)
        heavy.process.send_signal(signal.SIGSTOP)
        try:
            for pair in itertools.chain.from_iterable(zip(sweeps, tags, strict=True)):
                publisher.send(*pair)
            received = [subscriber.receive(30) for _ in tags]
        finally:
            heavy.process.send_signal(signal.SIGCONT)
        assert {name for name, _ in received} == {"tagged"}
        received += [subscriber.receive(30) for _ in sweeps]
        assert by_message(estimate for _, estimate in received) == by_message(whole)
        counts = [service.status()["processed"] for service in light]
        assert sum(counts) == len(tags) and min(counts) > 0
        assert [service.status()["refused"] for service in services] == [0, 0, 0]
