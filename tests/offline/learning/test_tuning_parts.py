import tomllib

import numpy as np
import pytest

from tracker.config import load_config
from tracker.offline.learning.changes import changed, config_as_text
from tracker.offline.learning.parameters import find_parameters
from tracker.offline.learning.search import Search

TEXT = """\
# Top.
[sensors."my lidar"]  # on the mast
type = "position"
noise.x = 0.50  # metres
noise.y = 0.50
tails = 4  # goes

[sensors."my lidar".field_of_view]
x = [0, 10]  # ahead

[trackers.car]
estimator = "kalman"
motion = { model = "coordinated_turn" }  # it steers
"""


def search_of(function, size, trials=400):
    return Search(lambda points: map(function, points), np.full(size, 1e-3), trials)


def test_descent_follows_a_slanted_valley_and_leaves_an_idle_coordinate_alone():
    search = search_of(lambda p: 10 * (p[0] - p[1]) ** 2 + (p[0] + p[1] - 4) ** 2, 3)
    search.attempt([search.best])
    search.descend(0.7)
    assert search.best[:2] == pytest.approx([2, 2], abs=0.1)
    assert search.best[2] == 0
    assert search.left > 200


def test_evolution_leaves_a_hollow_that_holds_the_descent():
    def rough(p):
        return float(((p - 1) ** 2 + 3 * (1 - np.cos(2 * np.pi * p))).sum())

    search = search_of(rough, 2)
    search.attempt([search.best])
    search.descend(0.2)
    assert search.least > 1.5
    search.evolve([0, 1], spread=1.0, reserve=0, seed=0)
    assert search.least < 1.1  # the hollows lie at about 0, 1 and 2


def test_the_search_keeps_to_its_trials_and_passes_over_points_that_fail():
    tried = []

    def function(p):
        tried.append(p)
        return np.nan if p[0] > 1 else np.inf if p[1] < 0 else -p[0]

    search = search_of(function, 2, trials=30)
    search.stride(np.ones(2))
    search.descend(0.7, reserve=20)
    search.evolve([0, 1], 0.5, 0, 0)
    search.descend(0.7)
    assert len(tried) <= 30
    assert 0.5 < search.best[0] <= 1


def test_the_text_changes_only_where_the_config_does(tmp_path):
    config = load_config(tomllib.loads(TEXT))
    changes = {
        "sensors.my lidar.noise.x": 0.25,
        "sensors.my lidar.tails": None,
        "sensors.my lidar.bias.y": -0.1,
        "sensors.my lidar.field_of_view.y": [-5.0, 5.0],
        "trackers.car.motion.noise.velocity": 3.0,
        "trackers.car.life.births": 0.1,
    }
    tuned = changed(config, changes)
    motion = config.trackers["car"].motion
    assert tuned.trackers["car"].motion.noise == motion.noise | {"velocity": 3.0}
    text = config_as_text(tuned, TEXT, tmp_path, tmp_path / "tuned.toml")
    assert tomllib.loads(text) == tuned.source
    for kept in ("# Top.", "# on the mast", "0.25  # metres", "0.50\n", "[0, 10]  # ahead"):
        assert kept in text
    assert "}  # it steers" in text


@pytest.mark.parametrize("name", ["sonar", "sonar_greedy", "manoeuvre", "beetle", "ring", "world"])
def test_every_parameter_of_a_shipped_config_can_be_turned_both_ways(name):
    config = load_config(name)
    (tracker,) = config.trackers
    parameters = find_parameters(
        config, tracker, many=name not in ("beetle", "ring", "world"), truth=True
    )
    assert any(not parameter.of_sensor for parameter in parameters)
    for way in (-0.6, 0.6):
        turned = changed(config, {parameter.key: parameter.value(way) for parameter in parameters})
        assert turned.fingerprint != config.fingerprint
