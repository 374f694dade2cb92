"""Events where users meet them: on the wire, in the metrics, in tables, reports and plots."""

import csv
import json
import math
import socket
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
import tomlkit

import tracker
from tests.events.scenes import GATE, PEN, config, straight, sweeps, table, told
from tests.services import Service, eventually
from tests.support import run_tracker
from tracker.offline.plot.events import answers_of
from tracker.tables import write_table

TIMES = np.arange(130) / 10


def back(t):
    return 8 - 1.5 * t, 3.5


@pytest.mark.long
def test_counts_survive_a_kill_and_a_reload_and_replay_exactly(tmp_path):
    path, log, heard = tmp_path / "c.toml", tmp_path / "log", []
    path.write_text(tomlkit.dumps(config(**GATE)))
    messages = [*sweeps(TIMES, straight, back, noise=0.05)]

    def feed(service, part, expected):
        with service.subscriber("$events/fish") as events, service.lockstep() as client:
            for message in part:
                client.step("eye", message)
            heard.extend(events.receive(30)[1] for _ in range(expected))

    with Service(path, "--log", log) as service:
        feed(service, messages[:55], 1)  # the second fish has crossed, but is not yet clear
        service.kill()
    with Service(path, "--log", log, "--metrics", "127.0.0.1:0") as service:
        path.write_text(tomlkit.dumps(config(**GATE, **PEN)))
        with service.lockstep() as client:
            client.request("$reload", {})
        feed(service, messages[55:], 3)
        assert service.status()["trackers"]["fish"]["lines"] == {
            "gate": {"to_right": 1, "to_left": 1}
        }
        wanted = 'tracker_zone_exits_total{name="pen",tracker="fish"} 1.0'
        opener = build_opener(ProxyHandler({}))
        text = eventually(
            lambda: wanted in (s := opener.open(service.metrics).read().decode()) and s
        )
        assert 'tracker_crossings_total{direction="to_left",name="gate",tracker="fish"} 1.0' in text
    assert [kind for kind, _, _ in told(heard)] == ["crossed", "crossed", "entered", "left"]
    assert [event["seq"] for event in heard] == [1, 2, 3, 4]
    replayed = tracker.list_events(log, live=True)
    for name in ("t", "id", "event", "seq"):
        assert replayed[name].tolist() == [event[name] for event in heard]


@pytest.mark.long
def test_a_json_sink_carries_events(tmp_path):
    (tmp_path / "c.toml").write_text(tomlkit.dumps(config(**GATE)))
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(30)
        sink = f"json+udp://127.0.0.1:{listener.getsockname()[1]}"
        with Service(tmp_path / "c.toml", "--sink", sink) as service, service.lockstep() as client:
            service.status(lambda status: status["sinks"].get(sink, {}).get("connected"))
            for message in sweeps(TIMES[:50], straight):
                client.step("eye", message)
            event = eventually(lambda: "event" in (got := json.loads(listener.recv(9999))) and got)
    assert told([event]) == [("crossed", "gate", 1)]


def test_a_config_that_asks_nothing_links_no_routine_of_events():
    code = f"""if True:
        import tracker
        from tracker.events import following, ledger
        engine = tracker.Engine({config()})
        engine.step("eye", {{"t": 0.0, "x": [1.0], "y": [1.0]}})
        assert engine.events() == [] and not (following.follow.linked or ledger.note.linked)
    """
    subprocess.run([sys.executable, "-c", code], check=True)


def test_smooth_writes_events_and_reports_counts_by_interval(tmp_path):
    (tmp_path / "c.toml").write_text(tomlkit.dumps(config(**GATE, **PEN)))
    write_table(tmp_path / "in.csv", table(sweeps(TIMES, straight, back)))
    saves = ("--events", tmp_path / "e.csv", "--report", tmp_path / "r.json", "--interval", "5")
    done = run_tracker("smooth", tmp_path / "in.csv", "-c", tmp_path / "c.toml", *saves)
    assert "wrote 4 events" in done.stdout and "Lines, in all and by interval" in done.stdout
    header, *rows = csv.reader((tmp_path / "e.csv").read_text().splitlines())
    assert header[:7] == ["t", "tracker", "id", "target", "event", "name", "direction"]
    assert [row[4:7] for row in rows[:3]] == [
        ["crossed", "gate", "1"],
        ["crossed", "gate", "-1"],
        ["entered", "pen", ""],
    ]
    (section,) = json.loads((tmp_path / "r.json").read_text())["runs"]
    counts = [(row["from"], row["to_right"], row["to_left"]) for row in section["lines"]]
    assert counts == [(0, 1, 0), (5, 0, 1), (10, 0, 0)]
    assert [(row["entered"], row["left"]) for row in section["zones"]] == [(0, 0), (1, 0), (0, 1)]


def test_the_table_of_tracks_says_what_each_did():
    def half_circle(t):
        return 20 + 10 * math.cos(math.pi * t / 12.9), 10 * math.sin(math.pi * t / 12.9)

    def hidden_for_a_second(t):
        return None if 5 <= t < 6 else (-t, -20 - t)

    found = tracker.list_tracks(table(sweeps(TIMES, half_circle, hidden_for_a_second)), config())
    expected = {
        "duration": [12.9, 12.9],
        "length": [10 * math.pi, 12.9 * math.sqrt(2)],
        "mean_speed": [10 * math.pi / 12.9, math.sqrt(2)],
        "max_speed": [10 * math.pi / 12.9, math.sqrt(2)],
        "straightness": [2 / math.pi, 1],
    }
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, rel=0.02), name
    assert found["readings"].tolist() == [130, 120]
    assert np.exp(1j * found["course"]) == pytest.approx([-1, (-1 - 1j) / 2**0.5], abs=0.01)


def test_a_plot_places_a_line_in_degrees_from_a_table_whose_origin_was_its_first_fix():
    settings = config(lines={"gate": {"degrees": [[50.6, -1.09], [50.8, -1.09]]}})
    settings["sensors"] = {"eye": {"type": "geodetic", "noise": {"x": 1.0, "y": 1.0}}}
    t = np.arange(200.0)
    fixes = {"t": t, "lat": 50.7 + 0 * t, "lon": -1.1 + t / 10_000, "target": ["ship"] * 200}
    late = {name: cells[60:] for name, cells in tracker.smooth(fixes, settings).items()}
    answers = answers_of(tracker.load_config(settings), "fish", late)
    assert answers.times["lines"]["gate"] == {"to_right": [pytest.approx(100, abs=0.01)]}
    assert answers.corners["lines"]["gate"][:, 0].mean() == pytest.approx(late["x"][40], abs=0.1)


def test_events_are_refused_of_a_config_that_asks_for_none():
    with pytest.raises(tracker.TrackerError, match=r"has no \[lines.NAME\]"):
        tracker.list_events(table(sweeps(TIMES, straight)), config())
