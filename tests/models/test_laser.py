"""A laser on an occupancy map, on simulated scans. NumPy is the kernel's oracle."""

import math

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import KDTree

from sensors_sim import simulate
from tests.models.paths import filtered, smoothed
from tracker import Engine, Refusal, TrackerError, load_config
from tracker.config.loading import SHIPPED
from tracker.estimators.particle.matching import MatchLikelihood
from tracker.health.trouble import troubles
from tracker.settings import Limits

START = {"trackers.robot.start": {"x": 3.0, "y": 4.0, "heading": 0.0}}
YAML = "image: {image}\nresolution: 0.05\norigin: [{x}, {y}, {yaw}]\nnegate: {negate}\n"


def errors(rows, truth):
    last = np.searchsorted(rows["t"], truth["t"], "right") - 1
    return np.hypot(rows["x"][last] - truth["x"], rows["y"][last] - truth["y"])


def saved(folder, picture, image="map.pgm", x=-0.525, y=-0.525, yaw=0.0, negate=0, named=None):
    picture.save(folder / image)
    text = YAML.format(image=named or image, x=x, y=y, yaw=yaw, negate=negate)
    (folder / "map.yaml").write_text(text)
    return {"sensors.laser.map": str(folder / "map.yaml")}


@pytest.fixture(scope="module")
def plan():
    return Image.open(SHIPPED / "maps" / "building.png")


@pytest.fixture(scope="module")
def tour():
    return simulate("building", {"seconds": 16, "robot.kidnappings": [8.0]})


def test_it_finds_itself_and_again_after_a_kidnapping_with_more_particles_only_while_unsure(tour):
    engine, counts = Engine("building"), []
    for message in tour.messages[:20]:
        engine.step(*message)
        counts.append(
            engine.trackers["robot"].targets.snapshot()["targets"][0][3]["cloud"]["weight"].size
        )
    assert counts[0] == 32_000 and counts[-1] == 1000
    truth, config = tour.truth["robot"], load_config("building")
    off, settled = errors(filtered(config, tour.messages), truth), truth["t"] % 8 > 3
    assert off[settled].max() < 0.1 and off.max() > 3
    assert np.quantile(errors(smoothed(config, tour.messages), truth), 0.95) < 0.1


def test_the_map_of_another_place_is_named_and_searched_less_and_less(tmp_path, monkeypatch):
    cupboard = Image.new("L", (30, 30), 0)
    cupboard.paste(254, (2, 2, 28, 28))
    config = load_config("building", saved(tmp_path, cupboard))
    searches, real = [], MatchLikelihood.search
    monkeypatch.setattr(
        MatchLikelihood, "search", lambda *given: searches.append(1) or real(*given)
    )
    engine = Engine(config)
    for message in simulate("building", {"seconds": 16}).messages:
        engine.step(*message)
    (trouble,) = troubles(config, "robot", status := engine.status())
    assert "scans fit nowhere: see that the map is of this place" in trouble.text
    assert 20 < len(searches) < status["sensors"]["laser"]["readings"]["sweeps"] / 2


def test_the_likelihood_is_that_of_the_distance_to_the_nearest_wall(tmp_path, plan):
    mount, yaw, corner = {"x": 0.3, "y": -0.1, "heading": 0.2}, 0.7, 5e5 + 4e6j
    keys = saved(tmp_path, plan, x=corner.real, y=corner.imag, yaw=yaw)
    keys |= {"sensors.laser.pose": mount, "sensors.laser.noise.range": 0.4}
    laser, random = load_config("building", keys).sensors["laser"], np.random.default_rng(0)
    ranges, bearings = random.uniform(0.5, 2, 20), random.uniform(-2, 2, 20)
    scan = laser.read("laser", {"t": 0, "range": ranges, "bearing": bearings}, Limits())
    places = (random.uniform(3, 17, 300) + 1j * random.uniform(3, 10, 300)) * np.exp(1j * yaw)
    headings, found = random.uniform(-3, 3, 300), np.zeros(300)
    states = np.array([places.real + corner.real, places.imag + corner.imag, headings])
    laser.log_likelihood(states, 300, np.arange(3), scan, found)

    rows, columns = np.nonzero(np.asarray(plan)[::-1] == 0)
    walls = 0.05 * (columns + 0.5 + 1j * (rows + 0.5)) * np.exp(1j * yaw)
    beams = 0.3 - 0.1j + ranges * np.exp(1j * (bearings + 0.2))
    ends = places[:, None] + np.exp(1j * headings)[:, None] * beams
    apart = KDTree(np.c_[walls.real, walls.imag]).query(np.stack([ends.real, ends.imag], -1))[0]
    expected = np.log(0.95 * np.exp(-(apart**2) / (2 * 0.4**2)) + 0.05).sum(axis=1)
    assert np.ptp(expected) > 20 and np.abs(found - expected).max() < 1


def test_beams_with_no_return_are_skipped(tour):
    config = load_config("building", START | {"sensors.laser.reach": [0.05, 30]})
    scan = tour.messages[0][1]
    empty = [None, math.nan, math.inf, 0.0, -1.0, 30.0, 81.9]
    padded = scan | {"range": scan["range"] + empty, "bearing": scan["bearing"] + [0.1] * 7}
    assert Engine(config).step("laser", padded) == Engine(config).step("laser", scan)
    blind = Engine(config).step("laser", {"t": 0, "range": [math.inf], "bearing": [0.0]})
    assert blind["robot"]["status"] == ["coasting"]
    for bad in ({"range": ["far"], "bearing": [0.0]}, {"range": [1.0], "bearing": [math.nan]}):
        with pytest.raises(Refusal):
            Engine(config).step("laser", {"t": 0} | bad)


@pytest.mark.parametrize("form", ["pgm", "negated", "colour", "16 bits", "moved"])
def test_a_map_reads_alike_however_it_was_saved(tmp_path, plan, form):
    shades = np.asarray(plan)
    keys = {
        "pgm": lambda: saved(tmp_path, plan),
        "negated": lambda: saved(tmp_path, Image.fromarray(255 - shades), negate=1),
        "colour": lambda: saved(tmp_path, plan.convert("RGB"), "map.png"),
        "16 bits": lambda: saved(tmp_path, Image.fromarray(shades.astype("u2") * 257), "map.png"),
        "moved": lambda: saved(tmp_path, plan, named="/home/robot/maps/map.pgm"),
    }[form]()
    read, shipped = (load_config("building", k).sensors["laser"].map for k in (keys, {}))
    assert (read.occupied == shipped.occupied).all() and (read.free == shipped.free).all()


def test_faults_of_a_map_or_config_are_named(tmp_path, plan):
    keys = saved(tmp_path, plan)
    with pytest.raises(TrackerError, match="should be the YAML file"):
        load_config("building", {"sensors.laser.map": str(tmp_path / "map.pgm")})
    (tmp_path / "map.pgm").write_bytes(b"P5 nothing")
    with pytest.raises(TrackerError, match=r"map\.pgm cannot be read"):
        load_config("building", keys)
    kalman = {"estimator": "kalman", "motion": {"model": "unicycle"}}
    with pytest.raises(TrackerError, match="use estimator = 'particle'"):
        Engine(load_config("building", {"trackers.robot": kalman}))


def test_a_users_model_gives_a_likelihood_too(tmp_path):
    (tmp_path / "ring.py").write_text(
        "import numpy as np, tracker\n"
        "class Ring(tracker.Matcher):\n"
        "    required = ('radius',)\n"
        "    def log_likelihood(self, state, count, where, measurement, out):\n"
        "        off = np.hypot(*state[where, :count]) - measurement.values[0, 0]\n"
        "        out[:count] = -off**2 / 0.02\n"
    )
    motion = {"model": "random_walk", "noise": {"position": 0.1}}
    tracker = {"estimator": "particle", "motion": motion, "start": {"x": 100.0, "y": 0.0}}
    sensors = {"ring": {"type": f"{tmp_path}/ring.py:Ring"}}
    messages = [("ring", {"t": t, "radius": 101.0}) for t in range(5)]
    rows = filtered(load_config({"sensors": sensors, "trackers": {"one": tracker}}), messages)
    assert rows["x"][-1] == pytest.approx(101, abs=0.05) and rows["cov_yy"][-1] > 0.3
    del tracker["start"]
    with pytest.raises(TrackerError, match=r"give start\.x"):
        Engine({"sensors": sensors, "trackers": {"one": tracker}})
