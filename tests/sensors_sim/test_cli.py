import csv
import signal
import subprocess
import sys

import msgpack
import pytest
import zmq

from sensors_sim import simulate

COMMAND = [sys.executable, "-m", "sensors_sim"]


def sensors_sim(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def listener():
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo, socket.linger = 60_000, 0
        socket.subscribe("")
        socket.bind("tcp://127.0.0.1:*")
        yield socket


def receive(socket):
    name, frame = socket.recv_multipart()
    return name.decode(), msgpack.unpackb(frame)


def test_it_publishes_every_message_from_the_first(listener):
    arguments = ["demo", "--to", listener.last_endpoint, "--speed", "0", "--set", "seed=3"]
    expected = simulate("demo", {"seed": 3}).messages
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, text=True) as process:
        assert [receive(listener) for _ in expected] == expected
        assert f"sent {len(expected)} messages, 200 from sonar" in process.stdout.read()
    assert process.returncode == 0


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_endless_run_stops_cleanly_and_keeps_its_truth(listener, tmp_path, stop):
    truth = tmp_path / "truth.csv"
    arguments = ["bees", "--to", listener.last_endpoint, "--seconds", "inf", "--truth", truth]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE) as process:
        try:
            times = [receive(listener)[1]["t"] for _ in range(3)]
        finally:
            process.send_signal(stop)
        assert process.stderr.read() == b""
    assert process.returncode == 0
    assert [float(row["t"]) for row in rows_of(truth)[:2]] == times[:2]
    assert list(tmp_path.iterdir()) == [truth]


def test_tables_hold_the_messages_and_the_truth_exactly(tmp_path):
    settings = ["--set", "fish.count=1", "--set", "fish.clutter=0.1", "--seconds", 20]
    sensors_sim("sonar", *settings, "--table", "sweeps.csv", "--truth", "truth.csv", cwd=tmp_path)
    run = simulate("sonar", {"fish.count": 1, "fish.clutter": 0.1, "seconds": 20})
    expected = [(m["t"], cell) for _, m in run.messages for cell in m["range"] or [None]]
    rows = rows_of(tmp_path / "sweeps.csv")
    assert list(rows[0]) == ["t", "sensor", "range", "bearing", "size"]
    assert [(float(r["t"]), float(r["range"]) if r["range"] else None) for r in rows] == expected
    assert any(cell is None for _, cell in expected)
    truth = rows_of(tmp_path / "truth.csv")
    assert {c: [float(row[c]) for row in truth] for c in truth[0]} == {
        column: cells.tolist() for column, cells in run.truth["fish"].items()
    }


def test_the_truth_of_several_trackers_names_each(tmp_path):
    sensors_sim("demo", "--seconds", 1, "--table", "a.csv", "--truth", "b.csv", cwd=tmp_path)
    assert {row["tracker"] for row in rows_of(tmp_path / "b.csv")} == {"fish", "bee", "robot"}


def test_a_gait_table_holds_the_answers_to_train_on(tmp_path):
    sensors_sim("gait", "--seconds", 12, "--table", tmp_path / "gait.csv")
    rows = rows_of(tmp_path / "gait.csv")
    assert {row["subject"] for row in rows} == {"1", "2"}
    forces = simulate("gait", {"seconds": 12}).truth["force"]["out2"]
    assert [float(row["out2"]) for row in rows] == forces.tolist()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--set", "fish.cont=3"], "did you mean 'count'"),
        (["--set", "count"], "--set takes dotted.key=value"),
        (["--speed", "-1"], "--speed should be positive"),
        (["--to", "nowhere"], "an endpoint looks like"),
        (["--truth", "mine.toml"], "should be different files"),
        (["--truth", "."], "not an ordinary file"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(tmp_path, arguments, complaint):
    scenario = tmp_path / "mine.toml"
    scenario.write_text('[fish]\nsimulator = "fish"\n')
    done = sensors_sim("mine.toml", "--table", "sweeps.csv", *arguments, cwd=tmp_path)
    assert done.returncode == 1
    assert complaint in done.stderr
    assert list(tmp_path.iterdir()) == [scenario]
