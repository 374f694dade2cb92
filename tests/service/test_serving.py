"""The three sockets of a real service, and the commands that use them."""

import json
import math
import re
import signal
import subprocess
import sys
import urllib.request

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from tests.services import Service, eventually
from tests.support import ROOT, TRACKER, free_port, recording, run_tracker
from tracker import Engine, Lockstep, Publisher, Refusal, TrackerError
from tracker.messages import LISTEN, PUBLISH
from tracker.storage.log import open_log
from tracker.tables import read_table


def tracks(estimate):
    """An estimate without the counts that depend on earlier tests."""
    return {key: value for key, value in estimate.items() if key not in ("seq", "run")}


def expected(messages):
    engine = Engine("sonar")
    return [tracks(engine.step(*pair)["fish"]) for pair in messages]


def ask(service, *frames, kind=zmq.REQ):
    with zmq.Context.instance().socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        socket.connect(service.control)
        socket.send_multipart(frames)
        return msgpack.unpackb(socket.recv())


def test_each_streamed_message_gives_the_engines_estimate(service, sweeps):
    with service.subscriber() as subscriber, service.publisher() as publisher:
        for name, message in sweeps:
            publisher.send(name, message | {"range": np.array(message["range"])})
        received = [subscriber.receive(30) for _ in sweeps]
    assert {name for name, _ in received} == {"fish"}
    assert [tracks(estimate) for _, estimate in received] == expected(sweeps)


def test_lockstep_gives_the_same_and_a_retry_gets_the_original_reply(service, sweeps):
    with service.lockstep() as client:
        replies = [client.step(*pair) for pair in sweeps[:50]]
        assert client.step(*sweeps[49]) == replies[49]
        assert client.step(*sweeps[45]) == replies[45]
        replies.append(client.step(*sweeps[50]))
    assert [tracks(reply["fish"]) for reply in replies] == expected(sweeps[:51])


def test_a_retried_reset_takes_effect_once(service):
    with service.lockstep() as client:
        first, again, other = (client.request("$reset", {"token": t}) for t in "aab")
    assert first == again and other["run"]["fish"] == first["run"]["fish"] + 1


def test_a_subscriber_compares_names_exactly(service, sweeps):
    with service.subscriber(["fis", "$status"]) as subscriber, service.lockstep() as client:
        client.step(*sweeps[0])
        assert [subscriber.receive(30)[0] for _ in range(2)] == ["$status", "$status"]


def nested(depth):
    lists = json.loads("[" * depth + "]" * depth)
    return msgpack.packb({"t": 0, "range": [], "bearing": [], "more": lists})


BAD = {
    "one frame": ([b"sonar"], "malformed"),
    "three frames": ([b"sonar", b"\x80", b"\x80"], "malformed"),
    "not msgpack": ([b"sonar", b"\xc1"], "malformed"),
    "not a map": ([b"sonar", b"\x90"], "malformed"),
    "not UTF-8": ([b"\xff", b"\x80"], "malformed"),
    "empty promises": ([b"sonar", b"\xdd\x00\x2d\xc6\xc0" * 1000 + bytes(3_000_000)], "malformed"),
    "no name": ([b"", b"\x80"], "unknown_sensor"),
    "misspelt": ([b"sonr", b"\x80"], "unknown_sensor"),
    "no such request": ([b"$stop", b"\x80"], "unknown_request"),
    "no time": ([b"sonar", b"\x80"], "missing_column"),
    "NaN": ([b"sonar", msgpack.packb({"t": math.nan})], "not_finite"),
    "huge": ([b"sonar", msgpack.packb({"more": bytes(5_000_000)})], "too_large"),
    "deep": ([b"sonar", nested(8)], "too_deep"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_request_gets_its_code(service, case):
    frames, code = BAD[case]
    assert ask(service, *frames)["code"] == code


def test_nesting_up_to_the_limit_is_ignored_like_any_unknown_key(service):
    assert "estimates" in ask(service, b"sonar", nested(7))


def test_a_dealer_and_a_bare_name_are_answered(service):
    assert "received" in ask(service, b"$status", kind=zmq.DEALER)


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(2**63), 2**63)
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)
keys = st.sampled_from(["t", "seq", "target", "range", "bearing", "size", "pose_x"])
maps = st.dictionaries(keys | st.text() | st.integers(0, 9), anything, max_size=8)
names = st.just(b"sonar") | st.binary(max_size=12) | st.just(b"$reset")
garbage = st.tuples(names, maps.map(msgpack.packb) | st.binary()) | st.lists(
    st.binary(), min_size=1
)


def could_be_valid(frames):
    try:
        Engine("sonar").step(frames[0].decode(), msgpack.unpackb(frames[1], strict_map_key=False))
    except Exception:
        return False
    return True


def test_arbitrary_bytes_and_maps_between_good_messages_change_nothing(service, sweeps):
    good = sweeps[:12]
    right = expected(good)
    with (
        service.subscriber() as subscriber,
        service.lockstep() as client,
        zmq.Context.instance().socket(zmq.XPUB) as sender,
    ):
        sender.connect(service.listen)
        assert sender.poll(30_000)

        @given(st.lists(garbage.filter(lambda f: not could_be_valid(f)), min_size=12, max_size=12))
        def check(intruders):
            client.reset()
            before = client.status()["refused"]
            for intruder, (name, message) in zip(intruders, good, strict=True):
                sender.send_multipart(intruder)
                sender.send_multipart([name.encode(), msgpack.packb(message)])
            assert [tracks(subscriber.receive(30)[1]) for _ in good] == right
            assert client.status()["refused"] == before + 12

        check()
    assert "internal" not in service.status()["refusals"]


def test_refusals_neither_flood_nor_control_the_terminal():
    with Service("sonar") as service:
        with service.publisher() as publisher:
            for number in range(2000):
                publisher.send(f"\x1b[2J\n{number}", {})
        assert service.settled(2000)["refusals"] == {"unknown_sensor": 2000}
    assert "\x1b" not in service.errors
    assert 1 <= service.errors.count("unknown_sensor") <= 3


def test_a_looped_recording_restarts_aloud_and_silence_is_stale(service, sweeps):
    before = service.status()
    with service.publisher() as publisher:
        for pair in sweeps * 2:
            publisher.send(*pair)
    after = service.settled(before["received"] + 2 * len(sweeps))
    assert after["trackers"]["fish"]["run"] == before["trackers"]["fish"]["run"] + 1
    eventually(lambda: "time went back, so it restarts" in service.errors)
    service.status(until=lambda status: status["sensors"]["sonar"]["stale"])
    assert "sensor sonar: STALE" in run_tracker("status", "--control", service.control).stdout


def test_status_says_in_words_which_noise_is_wrong(sweeps):
    with Service(
        "sonar", "--set=sensors.sonar.noise.range=2", "--set=trackers.fish.idle=5"
    ) as service:
        with service.lockstep() as client:
            for pair in sweeps:
                client.step(*pair)
        text = run_tracker("status", "--control", service.control).stdout
        status = json.loads(run_tracker("status", "--json", "--control", service.control).stdout)
        run_tracker("reset", "--control", service.control)
        assert service.status()["trackers"]["fish"]["tracks"] == 0
    assert "sonar range: noise is set too high" in text
    assert "sonar size: noise is about right" in text
    assert "TROUBLE with the config: trackers.fish.idle has no effect" in text
    assert [found["code"] for found in status["trouble"]] == ["unused"]
    assert status["processed"] == len(sweeps) and status["trackers"]["fish"]["tracks"] > 0


def test_metrics_agree_with_the_status_and_carry_no_name_from_the_wire(service, sweeps):
    with service.lockstep() as client:
        client.step(*sweeps[0])
        with pytest.raises(Refusal):
            client.step("stranger", {})
    status = service.status()

    def scrape():
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = direct.open(service.metrics, timeout=30).read().decode()
        assert "stranger" not in text
        samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
        values = {(s.name, *s.labels.values()): s.value for s in samples}
        return values["tracker_received_total",] == status["received"] and values

    values = eventually(scrape)
    assert values["tracker_refused_total", "unknown_sensor"] == status["refusals"]["unknown_sensor"]
    assert values["tracker_step_seconds_count",] >= status["processed"] > 0
    assert values["tracker_tracks", "fish"] == status["trackers"]["fish"]["tracks"]
    assert ("tracker_lag_seconds",) in values


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_echo_prints_estimates_with_no_escape_from_the_wire(service, sweeps, options):
    command = [*TRACKER, "echo", "--publish", service.publish, "--count", "2", *options]
    feed = iter(sweeps)
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as echo,
        service.lockstep() as client,
    ):

        def done():
            name, message = next(feed)
            client.step(name, message | {"target": "\x1b[31m"})
            return echo.poll() is not None

        try:
            eventually(done)
        finally:
            echo.kill()
        lines = echo.stdout.read().splitlines()
    assert len(lines) == 2 and all("fish" in x and "[31m" in x and x.isprintable() for x in lines)


def test_the_client_in_the_protocol_page_runs_with_nothing_of_ours(service):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/protocol.md").read_text(), re.DOTALL)[1]
    assert len([line for line in code.splitlines() if line]) <= 10
    assert "tracker" not in re.findall(r"\w+", code.splitlines()[0])
    code = code.replace(LISTEN, service.listen).replace(PUBLISH, service.publish)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert "'confirmed'" in done.stdout, done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly_with_a_whole_log(tmp_path, sweeps, number):
    with Service("sonar", "--log", tmp_path) as service:
        with service.publisher() as publisher:
            for pair in sweeps:
                publisher.send(*pair)
        service.settled(len(sweeps))
        service.process.send_signal(number)
        assert service.process.wait(30) == 0
    assert list(open_log(tmp_path, warn=pytest.fail).messages()) == sweeps
    assert f"stopped: {len(sweeps)} processed" in service.errors


def test_a_played_recording_replays_from_the_log_bit_for_bit(tmp_path):
    table = min(recording("pedestrians").glob("*.csv"), key=lambda path: len(path.name))
    config = "recordings/pedestrians"
    with Service(config, "--log", tmp_path / "log") as service, service.subscriber() as subscriber:
        said = run_tracker("play", table, "--to", service.listen, "--speed", "200")
        count = int(re.search(r"sent ([\d,]+)", said.stdout)[1].replace(",", ""))
        published = [subscriber.receive(30)[1] for _ in range(count)]
        assert service.settled(count)["compiled"] > 0.95 * count
    run_tracker("replay", tmp_path / "log", "-o", tmp_path / "replayed.csv")
    replayed = read_table(tmp_path / "replayed.csv")
    assert len(replayed) > count
    for column in ("id", "x", "y", "vx", "vy", "cov_xx", "cov_xy", "cov_yy"):
        assert replayed.numbers(column).tolist() == [v for e in published for v in e[column]]


def test_clients_give_up_clearly_when_nothing_is_there():
    with zmq.Context.instance().socket(zmq.PULL) as other:
        other.bind("tcp://127.0.0.1:0")
        endpoint = other.last_endpoint.decode()
        with Publisher(endpoint, timeout=0.05) as publisher, pytest.raises(TrackerError):
            publisher.send("sonar", {})
        with Lockstep(endpoint, timeout=0.05) as client, pytest.raises(TrackerError):
            client.status()
        done = run_tracker("status", "--control", endpoint, "--timeout", "0.05", check=False)
    assert done.returncode and "is `tracker serve` running" in done.stderr
    with pytest.raises(TrackerError, match="an endpoint looks like"):
        Publisher(str(free_port()))


def test_bench_measures_a_config():
    done = run_tracker("bench", "sonar", "--seconds", "0.3", "--rate", "200", "--json")
    figures = json.loads(done.stdout)
    assert (figures["sent"], figures["unanswered"]) == (60, 0)
    assert 0 < figures["latency"]["p50"] <= figures["latency"]["max"] and figures["capacity"] > 0
