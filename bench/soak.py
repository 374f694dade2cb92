"""The soak test: kills, failovers, reloads, millions of messages, and twice the capacity.

Run `python -m bench.soak`. Each part prints its figures, and any that is out of bounds fails it.
"""

import argparse
import gc
import itertools
import math
import random
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
import tomlkit

from sensors_sim import simulate
from tests.services import Service
from tracker import Engine, Refusal, TrackerError
from tracker.latency.probe import Probe, endless
from tracker.storage.log import open_log

CONFIG = Path(__file__).with_suffix(".toml")


def sweeps():
    """Simulated sonar for ever."""
    return endless(simulate("sonar", {"seconds": 300}).messages)


def tags():
    """Four named targets at a time, each replaced by a new name every 100 seconds."""
    for seq in itertools.count():
        t, animal = 0.5 * seq, seq % 4
        place = {"x": [animal + math.sin(t / 9)], "y": [math.cos(t / 7)]}
        yield "tags", {"t": t, "seq": seq, "target": f"{animal}-{seq // 200}", **place}


def mixed():
    """Sweeps, a tag after every nine, and now and then a message to refuse."""
    sonar, tagged = sweeps(), tags()
    for lap in itertools.count():
        yield from itertools.islice(sonar, 9)
        yield next(tagged) if lap % 100 else ("sonar", {"t": math.nan})


def kill(folder, kills, seed=0):
    """Kill a busy service again and again, then hold its log to what its clients saw.

    Returns the acknowledged messages that were lost, the longest stretch of lost streamed ones in
    seconds, and the replies that differ from an uninterrupted run's.
    """
    chance, feeds = random.Random(seed), {"sonar": sweeps(), "tags": tags()}
    replies, streamed = {}, []
    for turn in range(kills + 1):
        asked, sent = sorted(feeds, reverse=turn % 2 == 0)  # each tracker takes both roles
        with Service(CONFIG, "--log", folder, "--set=log.rotate_bytes=300000") as service:
            with service.lockstep() as client:
                for name, message in map(next, feeds.values()):
                    with suppress(Refusal):
                        replies[name, message["seq"]] = client.step(name, message)
            if turn < kills:
                seconds = chance.uniform(0.15, 0.8)
                # Each reply writes the log, so a stream is most at risk when nobody asks.
                asking = feeds[asked] if turn % 4 < 2 else None
                streamed += _work_until_killed(service, asking, feeds[sent], seconds, replies)
    engine, logged, differing = Engine(CONFIG), set(), 0
    for name, message in open_log(folder, warn=lambda text: None).messages():
        key = name, message["seq"]
        logged.add(key)
        with suppress(Refusal):
            estimates = engine.step(name, message)
            differing += replies.get(key, estimates) != estimates
    assert len(replies) > kills and len(streamed) > kills, "the clients got nothing through"
    stretch = max((before for key, before in streamed if key not in logged), default=0.0)
    return len(replies.keys() - logged), stretch, differing


def _work_until_killed(service, asked, sent, seconds, replies):
    """Fills `replies`. Returns each streamed message, and how long before the kill it was sent."""
    times, ended, publisher = [], [], service.publisher()
    publisher.wait()

    def stream():
        deadline = time.monotonic() + seconds
        with publisher:
            while time.monotonic() < deadline:
                name, message = next(sent)
                publisher.send(name, message)
                times.append(((name, message["seq"]), time.monotonic()))
                time.sleep(0.001)
            service.process.kill()
            ended.append(time.monotonic())

    sender = threading.Thread(target=stream)
    sender.start()
    with service.lockstep(timeout=0.1, retries=0) as client:
        while asked and not ended:
            name, message = next(asked)
            with suppress(TrackerError):
                replies[name, message["seq"]] = client.step(name, message)
    sender.join()
    return [(key, ended[0] - when) for key, when in times]


def fail_over(folder, times, seed=0):
    """Kill each service under a lockstep client, while a standby waits.

    Returns the acknowledged messages that were lost, the replies that differ from an uninterrupted
    run's, and the longest wait for an answer in seconds.
    """
    chance, feed, replies, longest = random.Random(seed), sweeps(), [], 0.0
    service = Service(CONFIG, "--log", folder)
    gc.disable()  # a collection among the replies would stop this client for longer than a failover
    try:
        with service.lockstep(timeout=0.05, retries=200) as client:
            for _ in range(times):
                standby = Service(CONFIG, "--log", folder, "--standby", first="standby")
                killer = threading.Timer(chance.uniform(0.1, 1.5), service.kill)
                service, after = standby, 0
                killer.start()
                while after < 20:
                    asked, pair = time.monotonic(), next(feed)
                    replies.append((pair, client.step(*pair)))
                    longest = max(longest, time.monotonic() - asked)
                    after += not killer.is_alive()
                standby.wait_for()
    finally:
        gc.enable()
        service.stop()
    engine = Engine(CONFIG)
    logged = {message["seq"] for _, message in open_log(folder, warn=lambda text: None).messages()}
    lost = sum(message["seq"] not in logged for (_, message), _ in replies)
    return lost, sum(engine.step(*pair) != reply for pair, reply in replies), longest


def reload(folder, times):
    """Stream at 200 Hz through reloads, of which every fourth is invalid.

    Returns the messages that got no estimate, the ids, and the longest wait for one in seconds.
    """
    folder.mkdir()
    config, text = folder / "config.toml", CONFIG.read_text()
    config.write_text(text)
    count = 200 + 60 * times
    fixes = [
        ("tags", {"t": k / 200, "seq": k, "target": "a", "x": k / 200, "y": 0.0})
        for k in range(count)
    ]

    def operator():
        with service.lockstep() as client:
            for k in range(times):
                time.sleep(0.2)
                tables = tomlkit.parse(text)
                tables["sensors"]["tags"]["noise"]["x"] = -1.0 if k % 4 == 3 else 0.1 + k / 100
                if k % 2:
                    tables["sensors"]["spare"] = dict(tables["sensors"]["tags"].unwrap())
                config.write_text(tomlkit.dumps(tables))
                with suppress(Refusal):
                    client.request("$reload", {})

    with (
        Service(config, "--log", folder / "log") as service,
        service.subscriber() as subscriber,
        Probe() as probe,
    ):
        probe.exchange(service.listen, service.publish, fixes[:10], 200)
        (thread := threading.Thread(target=operator)).start()
        timing = probe.exchange(service.listen, service.publish, fixes[10:], 200)
        thread.join()
        assert service.status()["reloads"] == times - times // 4
        ids = {estimate["id"][0] for _, estimate in iter(lambda: subscriber.receive(0.2), None)}
    return timing.lost, ids, timing.latencies.max()


def endure(folder, messages):
    """Returns the memory after a tenth of the messages and after all, and messages a second."""
    settings = ["service.overload=wait", "log.rotate_bytes=8000000", "log.keep_bytes=32000000"]
    feed, memory, tenth = mixed(), [], messages // 10
    with (
        Service(CONFIG, "--log", folder, *(f"--set={s}" for s in settings)) as service,
        service.publisher() as publisher,
    ):
        began = time.monotonic()
        for sent, total in ((0, tenth), (tenth, messages)):
            for name, message in itertools.islice(feed, total - sent):
                publisher.send(name, message)
            status = service.settled(total)
            memory.append(psutil.Process(service.process.pid).memory_info().rss)
        assert status["processed"] + status["refused"] == messages
        return *memory, messages / (time.monotonic() - began)


def overload(folder, seconds):
    """Send at twice the service's capacity, with a subscriber that never reads.

    The sweeps are large, since no Python sender of small ones could outrun it.

    Returns the slowest answer to `$status`, the longest lag, the number sent and the last status.
    """
    crowd = endless(simulate("sonar", {"fish.count": 400, "seconds": 10}).messages)
    trial, slowest, lag = 500, 0.0, 0.0
    with (
        Service(CONFIG, "--log", folder) as service,
        service.subscriber(),
        service.publisher() as publisher,
        service.lockstep() as client,
    ):
        began = time.monotonic()
        for pair in itertools.islice(crowd, trial):
            publisher.send(*pair)
        rate = 2 * service.settled(trial)["processed"] / (time.monotonic() - began)
        count = round(rate * seconds)

        def flood():
            began = time.monotonic()
            for index, (name, message) in enumerate(itertools.islice(crowd, count)):
                if (pause := began + index / rate - time.monotonic()) > 0.002:
                    time.sleep(pause)
                publisher.send(name, message)

        sender = threading.Thread(target=flood)
        sender.start()
        while sender.is_alive():
            asked = time.monotonic()
            lag = max(lag, client.status()["lag"])
            slowest = max(slowest, time.monotonic() - asked)
            sender.join(0.1)
        return slowest, lag, trial + count, service.settled(trial + count)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--failovers", type=int, default=20)
    parser.add_argument("--reloads", type=int, default=20)
    parser.add_argument("--messages", type=int, default=5_000_000)
    parser.add_argument("--overload-seconds", type=float, default=10.0)
    options, failed = parser.parse_args(), []

    def report(passed, text):
        print("ok    " if passed else "FAILED", text, flush=True)
        failed.append(not passed)

    with tempfile.TemporaryDirectory() as scratch:
        lost, stretch, differing = kill(Path(scratch, "kill"), options.kills)
        report(not lost, f"{options.kills} kills: {lost} acknowledged messages lost")
        report(stretch <= 0.1, f"at most {1000 * stretch:.0f} ms of streamed messages lost")
        report(not differing, f"{differing} replies differ from an uninterrupted run's")

        lost, differing, longest = fail_over(Path(scratch, "standby"), options.failovers)
        report(not lost, f"{options.failovers} failovers: {lost} acknowledged messages lost")
        report(not differing, f"{differing} replies differ from an uninterrupted run's")
        report(longest < 1, f"a standby answered within {1000 * longest:.0f} ms")

        lost, ids, longest = reload(Path(scratch, "reload"), options.reloads)
        report(
            not lost and ids == {1}, f"{options.reloads} reloads: {lost} messages lost, ids {ids}"
        )
        report(longest <= 0.05, f"no estimate waited over {1000 * longest:.1f} ms")

        early, late, capacity = endure(Path(scratch, "endure"), options.messages)
        report(
            abs(late / early - 1) <= 0.05,
            f"{options.messages:,} messages at {capacity:,.0f} a second: "
            f"{early / 1e6:.1f} MB after the first tenth, {late / 1e6:.1f} MB at the end",
        )

        slowest, lag, sent, status = overload(Path(scratch, "overload"), options.overload_seconds)
        fates = {key: status[key] for key in ("processed", "refused", "dropped")}
        report(slowest < 1, f"at twice its capacity, $status took at most {1000 * slowest:.0f} ms")
        report(lag < 1.5, f"lag stayed under {lag:.2f} s")
        balanced = sent == status["received"] == sum(fates.values())
        report(balanced and fates["dropped"], f"{status['received']:,} received: {fates}")
    raise SystemExit(any(failed))


if __name__ == "__main__":
    main()
