"""What a controller asks of a real service: predictions, `$set`, and new settings."""

import time

import numpy as np
import pytest
import tomlkit

from sensors_sim import simulate
from tests.engine.test_time import boat_and_buoy, line, single
from tests.services import Service
from tests.support import run_tracker
from tracker import Engine, Refusal, load_config
from tracker.offline.replay import steps
from tracker.storage.recordings import open_recording


def written(folder, source):
    (path := folder / "config.toml").write_text(tomlkit.dumps(source))
    return path


def replayed(log):
    recording = open_recording(log, warn=lambda _: None)
    return [*steps(recording, Engine(recording.config))]


def test_predictions_at_a_fixed_rate_reach_only_those_who_ask(tmp_path):
    config = written(tmp_path, single("kalman").source | {"service": {"rate": 50}})
    with (
        Service(config) as service,
        service.subscriber() as usual,
        service.subscriber("$predicted/one") as steady,
        service.lockstep() as client,
    ):
        for message in line():
            last = client.step(*message)["one"]
        arrived, beats = time.monotonic(), []
        while len(beats) < 10:
            _, beat = steady.receive(30)
            beats += [beat] * (beat["t"] > 7.3)
        assert beats[-1]["t"] - 7.25 <= time.monotonic() - arrived + 0.3
        assert (np.diff([[b["t"], b["seq"]] for b in beats], axis=0) > 0).all()
        for beat in beats:
            assert beat["x"][0] == pytest.approx(last["x"][0] + last["vx"][0] * (beat["t"] - 7.25))
        assert client.predict(beat["t"])["one"]["x"] == beat["x"]
        assert [name for name, _ in iter(lambda: usual.receive(0.1), None)] == ["one"] * 30
        with pytest.raises(Refusal, match="'t' is missing"):
            client.request("$predict", {})
        with pytest.warns(UserWarning, match="ignores 'x'"):
            client.request("$reset", {"x": 1.0})


def test_a_log_of_lasers_platforms_lags_sets_and_late_messages_replays_exactly(tmp_path):
    source, messages = boat_and_buoy()
    building = load_config("building")
    for name, data in building.files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(data)
    source["sensors"] |= building.source["sensors"]
    source["sensors"]["log"]["learn"] = {"bias": {"turn_rate": 0.01}}
    source["trackers"]["buoys"]["lag"] = 0.5
    source["trackers"]["robot"] = building.source["trackers"]["robot"] | {
        "sensors": ["wheels", "laser"]
    }
    messages = sorted(
        messages[:120] + simulate("building", {"seconds": 4}).messages, key=lambda m: m[1]["t"]
    )
    for k in range(20, len(messages) - 15, 7):
        messages.insert(k + 9, messages.pop(k))
    config, log, live = written(tmp_path, source), tmp_path / "log", []
    for part in (messages[:90], messages[90:]):
        with Service(config, "--log", log) as service, service.lockstep() as client:
            for k, message in enumerate(part):
                live.append(client.step(*message))
                client.predict(message[1]["t"] + 0.05)
                if k == 85:
                    client.set("robot", x=5.0, y=4.0, heading=0.0)
                    run_tracker("set", "--tracker", "boat", "speed=2", "--control", service.control)
                    assert client.predict(message[1]["t"] + 0.5)["boat"]["speed"] == [2.0]
    assert replayed(log) == live
    run_tracker("smooth", log, "-o", tmp_path / "smoothed.csv")


def test_a_restart_with_other_noise_keeps_its_tracks_only_when_told(tmp_path):
    config, log, messages = written(tmp_path, single("kalman").source), tmp_path / "log", line()
    with Service(config, "--log", log) as service, service.lockstep() as client:
        before = [client.step(*message)["one"] for message in messages[:20]][-1]
    noisier = ("--log", log, "--set", "sensors.fix.noise.x=3")
    assert "--keep-tracks" in run_tracker("serve", config, *noisier, check=False).stderr
    with Service(config, *noisier, "--keep-tracks") as service, service.lockstep() as client:
        late = ("fix", {"t": 4.6, "x": 4.6, "y": 2.0})
        live = [client.step(*message) for message in (messages[20], late, *messages[21:])]
    first = live[0]["one"]
    assert (first["id"], first["run"]) == (before["id"], before["run"])
    assert first["cov_yy"][0] < first["cov_xx"][0] < 0.1
    assert replayed(log) == live and len(replayed(next(log.glob("before-*")))) == 20
