"""Each shipped scenario, against the shipped config of the same name."""

import subprocess
import sys

import pytest

from sensors_sim import simulate
from sensors_sim.scenario import SHIPPED, load_scenario
from tests.services import Service
from tests.support import some_long
from tracker import Engine, load_config
from tracker.messages import encode
from tracker.offline.replay import steps
from tracker.storage.recordings import open_recording

SECONDS = {"ring": 40, "world": 40, "kicks": 40, "beetle": 20}


@pytest.mark.parametrize(
    "name", some_long(SHIPPED, quick=("demo", "sonar3d", "hydrophones", "ring"))
)
def test_a_scenario_runs_live_and_its_log_replays_bit_for_bit(name, tmp_path):
    seconds = SECONDS.get(name, 4)
    count = len(simulate(name, {"seconds": seconds}).messages)
    with Service(name, "--log", tmp_path) as service, service.subscriber() as subscriber:
        flags = [f"--to={service.listen}", f"--seconds={seconds}", f"--speed={2 * seconds}"]
        subprocess.run([sys.executable, "-m", "sensors_sim", name, *flags], check=True, timeout=120)
        assert service.settled(count)["processed"] == count
        published = [subscriber.receive(30) for _ in range(count)]
    assert published[-1][1]["id"]

    recording = open_recording(tmp_path)
    replayed = [
        pair for each in steps(recording, Engine(recording.config)) for pair in each.items()
    ]
    assert list(map(encode, replayed)) == list(map(encode, published))


@pytest.mark.parametrize("name", ["sonar", "clutter", "manoeuvre", "demo"])
def test_a_sonar_config_describes_its_scenario(name):
    simulated, assumed = load_scenario(name).simulators["fish"], load_config(name).sensors["sonar"]
    assert assumed.noise == {c: getattr(simulated.noise, c) for c in simulated.columns()}
    assert assumed.field_of_view["range"] == (0, simulated.radius)
    assert assumed.detection_probability == simulated.detection_probability
    assert assumed.clutter == simulated.clutter
