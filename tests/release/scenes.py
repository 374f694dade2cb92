"""The runs that a release's logs and snapshots are recorded from.

A scene is a config's text, the messages before a snapshot, and those after it.
"""

import math

import inputs
import numpy as np

from sensors_sim import simulate

VELOCITY = '{ model = "constant_velocity", noise = { velocity = 0.5 } }'
CAMERAS = """[sensors]
a = { type = "position", noise = { x = 0.2, y = 0.2 } }
b = { type = "position", noise = { x = 0.3, y = 0.3 } }

[trackers.all]
"""
KALMAN = f'{CAMERAS}estimator = "kalman"\nmotion = {VELOCITY}\n'
MODES = f"""{CAMERAS}estimator = "kalman"
modes = {{ straight = {VELOCITY}, turning = {{ model = "coordinated_turn" }} }}
"""
PARTICLE = f'{CAMERAS}estimator = "particle"\nparticles = 300\nmotion = {VELOCITY}\n'
ROBOTS = """[sensors]
wheels = { type = "odometry", delay = 0.15 }
camera = { type = "landmarks", map = "mrclam/landmarks.csv", noise = { range = 0.1, bearing = 0.03 } }

[trackers.all]
estimator = "kalman"
start = { x = 0.0, y = 0.0, heading = 0.0 }
motion = { model = "unicycle", noise = { position = 0.02, heading = 0.02 } }
"""  # noqa: E501


def _fixes(targets, start=0.0, count=60):
    random, messages = np.random.default_rng(2), []
    for k in range(count):
        t, which = start + k / 20, k % len(targets)
        x, y = np.array([1 + t / 2, 3.0 * which]) + random.normal(0, 0.15, 2)
        named = {} if targets[which] is None else {"target": targets[which]}
        messages.append(("ab"[k // 3 % 2], {"t": t, "seq": k, "x": [x], "y": [y], **named}))
    return messages


def first_scenes(folder):
    pets, mixed = _fixes(("cat", "dog")), _fixes(("cat", None, "dog"))
    robots = [
        (sensor, message | {"target": target})
        for pair in zip(*(inputs.mrclam(np.random.default_rng(k), 24) for k in (1, 2)), strict=True)
        for target, (sensor, message) in zip(("one", "two"), pair, strict=True)
    ]
    # One message comes late before the snapshot, and another after it, to a time before it.
    late = [*pets[:28], *pets[29:33], pets[28], *pets[34:36]], [pets[33], *pets[36:]]
    leap = _fixes(("cat", "dog"), start=20.0, count=20)  # held until the third agrees
    radio = (folder / "examples" / "own_model.toml").read_text()
    radio = radio.replace("own_model.py:", "examples/own_model.py:")
    radio = radio.replace('estimator = "particle"', 'estimator = "particle"\nparticles = 300')
    radio = radio.replace("[101, 61], spacing = 0.2", "[41, 25], spacing = 0.5")
    return {
        "named": (KALMAN, pets[:36], pets[36:]),
        "named_modes": (MODES, pets[:36], pets[36:]),
        "named_robots": (ROBOTS, robots[:44], robots[44:]),
        "named_and_unnamed": (KALMAN, mixed[:36], mixed[36:]),
        "named_late": (KALMAN, *late),
        "named_held": (KALMAN, [*pets[:36], *leap[:2]], leap[2:]),
        "named_particles": (PARTICLE, pets[:36], pets[36:]),
        "own_model": (radio, inputs.own_model(folder)[:20], inputs.own_model(folder)[20:40]),
    }


BOAT = """[sensors]
gnss = { type = "geodetic", noise = { x = 1.0, y = 1.0 } }
log = { type = "velocity", noise = { speed = 0.1, heading = 0.02 } }

[sensors.sonar]
type = "range_bearing"
noise = { range = 0.2, bearing = 0.03 }
platform = "boat"
pose = { x = 2.0, heading = 1.571 }

[trackers.boat]
estimator = "kalman"
sensors = ["gnss", "log"]
motion = { model = "vehicle" }

[trackers.fish]
estimator = "kalman"
sensors = ["sonar"]
motion = { model = "constant_velocity" }
"""
CLASSES = f"""[sensors.camera]
type = "position"
noise = {{ x = 0.2, y = 0.2 }}
classes = ["cat", "dog", "möwe"]
score = {{ neutral = 0.5, width = 0.2 }}
sent_noise = {{}}

[trackers.all]
estimator = "kalman"
covariance = true
motion = {VELOCITY}
"""
GRID = f"""{CAMERAS}estimator = "grid"
grid = {{ cells = [24, 20], spacing = 0.25, origin = [0.0, -1.0] }}
motion = {{ model = "random_walk", noise = {{ position = 0.6 }} }}
"""
WHEELED_GRID = """[sensors]
wheels = { type = "odometry" }
camera = { type = "position", noise = { x = 0.3, y = 0.3 } }

[trackers.all]
estimator = "grid"
grid = { cells = [24, 12], spacing = 0.25, origin = [-1.0, -1.0] }
start = { x = 0.0, y = 0.0, heading = 0.0 }
motion = { model = "random_walk", noise = { position = 0.3 } }
"""
CRASHED = ("degrees", "named_particles", "ring", "set")
"""The scenes of which the log of a killed service is kept too."""
RIVALS = ("grid_rival", "particle_rival")
"""The scenes whose snapshot holds a rival, which takes over afterwards."""


def _split(messages, share=0.6):
    cut = int(share * len(messages))
    return messages[:cut], messages[cut:]


def _delayed(messages, every=7, by=4):
    """Every so-manyth message arrives some places later."""
    places = [k + (by + 0.5) * (k % every == every - 1) for k in range(len(messages))]
    return [messages[k] for k in np.argsort(places)]


def _boat(random):
    """Its first sweep comes before any fix, and so is refused."""
    for k in range(24):
        t = k / 2
        x, y = (np.array([(12.0, 15 + 0.3 * t), (25 - 0.5 * t, 10.0)]) - (2 * t + 2, 0)).T
        ranges, bearings = np.hypot(x, y), np.arctan2(y, x) - 1.571
        sweep = {"range": random.normal(ranges, 0.2), "bearing": random.normal(bearings, 0.03)}
        yield "sonar", {"t": t} | {name: cells.tolist() for name, cells in sweep.items()}
        yield "gnss", {"t": t + 0.1} | inputs.degrees(*random.normal((2 * t, 0), 0.5).tolist())
        yield "log", {"t": t + 0.2, "speed": [random.normal(2, 0.1)], "heading": [0.0]}


def _animals(random):
    for k in range(30):
        x, y = random.normal([(k / 10, 5 - k / 20, 9), (0, 3, k / 15)], 0.15).tolist()
        labels = ["cat", "dog" if k % 5 else "cat", "möwe" if k % 4 else "fox"]
        stated = {"score": random.uniform(0.5, 1, 3).tolist(), "noise_x": [0.1, 0.0, 0.3]}
        yield "camera", {"t": k / 10, "seq": k, "x": x, "y": y, "class": labels, **stated}


def _herd(random):
    """A column of names, which lacks one of them now and then."""
    for k in range(24):
        names = ["cat", "dog", "möwe"][: 2 + bool(k % 4)]
        x, y = random.normal([[1 + k / 20] * len(names), range(len(names))], 0.15).tolist()
        yield "a", {"t": k / 10, "seq": k, "target": names, "x": x, "y": y}


def _cart(random):
    for k in range(20):
        t = k / 4
        x, y = random.normal((8 * math.sin(0.1 * t), 8 - 8 * math.cos(0.1 * t)), 0.2).tolist()
        yield "wheels", {"t": t, "speed": [0.8], "turn_rate": [0.1]}
        yield "camera", {"t": t + 0.1, "x": [x], "y": [y]}


def _kidnapped(by):
    """The snapshot falls three fixes after the target is carried off."""
    fixes = _fixes((None,), count=36)
    carried = [(sensor, fix | {"y": [fix["y"][0] + by]}) for sensor, fix in fixes[24:]]
    return [*fixes[:24], *carried[:3]], carried[3:]


def second_scenes(folder):
    def shipped(name, *changes):
        text = (folder / "configs" / f"{name}.toml").read_text()
        for old, new in changes:
            assert old in text, old
            text = text.replace(old, new)
        text = text.replace("$TRACKER_DATA/", "")
        return text.replace('"maps/', '"configs/maps/')

    def made(make):
        return list(make(np.random.default_rng(3)))

    def simulated(scenario, seconds, **overrides):
        return simulate(scenario, {"seconds": seconds} | overrides).messages

    fixes, sweeps = _fixes((None,)), simulated("sonar", 4)
    kalman, particle = 'estimator = "kalman"', 'estimator = "particle"'
    single = f'{KALMAN}association = "none"\ncovariance = true\n'
    placed = ("$set", {"tracker": "all", "x": 1.5, "y": 0.5, "noise_x": 0.1})
    steered = [*fixes[:20], placed, *fixes[20:34], placed], [*fixes[34:45], ("$reset", {})]
    leap = _fixes((None,), start=20.0, count=20)
    started = f"{particle}\nstart = {{ x = 3.0, y = 4.0, heading = 0.0 }}"
    laser = shipped("building", (particle, started), ("1000", "300"), ("{}", "{ most = 600 }"))
    small = ("running.npz", "small.npz"), ("[100, 100]", "[4]"), ("window = 25", "window = 2")
    learned = shipped("recordings/running", *small)
    whole_runs = {
        "anchors": (shipped("recordings/drone"), made(inputs.drone)),
        "arrival_times": (shipped("hydrophones"), simulated("hydrophones", 25)),
        "bearings": (shipped("swarm"), simulated("swarm", 1.5)),
        "beetle": (shipped("beetle", ("2000", "1000")), simulated("beetle", 12)),
        "boxes": (shipped("recordings/kitti"), made(inputs.kitti)),
        "classes": (CLASSES, made(_animals)),
        "degrees": (shipped("recordings/gnss"), _delayed(made(inputs.gnss), by=2)),
        "degrees_modes": (shipped("recordings/argos"), made(inputs.argos)),
        "degrees_radar": (shipped("recordings/aircraft"), made(inputs.aircraft)),
        "field": (shipped("world"), simulated("world", 20)),
        "fusion": (shipped("kicks"), simulated("kicks", 12)),
        "grid_named": (GRID, _delayed(_fixes(("cat", "dog"), count=40))),
        "grid_odometry": (WHEELED_GRID, made(_cart)),
        "lag": (shipped("sonar", (kalman, f"{kalman}\nlag = 0.5")), _delayed(sweeps)),
        "lag_grid": (f"{GRID}lag = 0.2\n", fixes[:30]),
        "lag_named": (f"{KALMAN}lag = 0.3\n", _fixes(("cat", "dog"))),
        "laser": (laser, simulated("building", 3, **{"robot.beams": 40})),
        "late": (shipped("sonar"), [*_delayed(sweeps), sweeps[3], sweeps[-2]]),
        "learned": (learned, made(inputs.running)),
        "moving_sensor": (shipped("recordings/autoferry"), made(inputs.autoferry)),
        "named_column": (KALMAN, made(_herd)),
        "odometry": (shipped("recordings/plaza"), _delayed(made(inputs.plaza), by=2)),
        "particles": (f"{PARTICLE}covariance = true\n", _delayed(fixes)),
        "platform": (BOAT, made(_boat)),
        "ring": (shipped("ring", ("idle =", "belief = true\nidle =")), simulated("ring", 20)),
    }
    kept = ("named_held", "named_modes", "named_particles", "named_robots", "own_model")
    return {
        **{name: scene for name, scene in first_scenes(folder).items() if name in kept},
        **{name: (text, *_split(messages)) for name, (text, messages) in whole_runs.items()},
        "grid_held": (GRID, [*fixes[:20], *leap[:2]], leap[2:]),
        "grid_rival": (GRID.replace("0.6", "0.2"), *_kidnapped(3.0)),
        "particle_rival": (PARTICLE, *_kidnapped(30.0)),
        "set": (single, steered[0], [*steered[1], *fixes[45:]]),
        "set_grid": (GRID, steered[0], [*steered[1], *fixes[45:]]),
    }
