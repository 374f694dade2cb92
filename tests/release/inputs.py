"""The simulated input from which the references of each shipped config are recorded."""

import csv
import math

import numpy as np

from sensors_sim import simulate

SCENARIOS = {
    "bees": ("bees", 5),
    "bees_basis": ("bees", 5),
    "beetle": ("beetle", 16),
    "building": ("building", 2),
    "demo": ("demo", 3),
    "gait": ("gait", 0.2),
    "hydrophones": ("hydrophones", 25),
    "kicks": ("kicks", 15),
    "manoeuvre": ("manoeuvre", 4),
    "ring": ("ring", 30),
    "robot": ("robot", 5),
    "sonar": ("sonar", 4),
    "sonar3d": ("sonar3d", 3),
    "sonar_greedy": ("sonar", 4),
    "swarm": ("swarm", 1.5),
    "recordings/laser": ("building", 2),
    "world": ("world", 30),
}
"""By config: the shipped scenario that feeds it, and for how many seconds."""
LANDMARKS = {1: (4.0, 1.0), 2: (3.0, -3.0), 3: (6.0, 4.0)}
ANCHORS = {
    "drone": {k + 1: (8.0 * (k % 2), 7.0 * (k // 2 % 2), 0.2 + 2.6 * (k // 4)) for k in range(8)},
    "plaza": {0: (-20.0, -15.0), 1: (25.0, -10.0), 5: (20.0, 30.0), 6: (-15.0, 25.0)},
    "yaps": {1: (-90.0, -70.0), 2: (80.0, -60.0), 3: (95.0, 85.0), 4: (-70.0, 90.0), 5: (5.0, 0.0)},
}
"""By recording: made-up places for its anchors."""
RELEASE = 1444694400.0  # of the shark


def config_inputs(folder):
    """Messages, by the path of each config that `folder` holds."""
    inputs = {
        f"configs/{name}": simulate(scenario, {"seconds": seconds}).messages
        for name, (scenario, seconds) in SCENARIOS.items()
    }
    inputs["configs/clutter"] = simulate("clutter", {"seconds": 7, "fish.clutter": 40}).messages
    for make in STAND_INS:
        inputs[f"configs/recordings/{make.__name__}"] = list(make(np.random.default_rng(1)))
    inputs["examples/own_model"] = own_model(folder)[:45]
    return {name: found for name, found in inputs.items() if (folder / f"{name}.toml").exists()}


def own_model(folder):
    with (folder / "examples" / "own_model.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [(row["sensor"], {"t": float(row["t"]), "power": [float(row["power"])]}) for row in rows]


def as_saved(random):
    for k in range(8):
        x, y = 369_500 + 300 * math.cos(k), 5_271_000 + 300 * math.sin(k)
        bearing = [math.remainder(k + math.pi + random.normal(0, 0.2), math.tau)]
        pose = {"pose_x": x, "pose_y": y}
        yield "antenna", {"t": 600.0 * k, "target": "collar", "bearing": bearing, **pose}


def bluetooth(random):
    poses = [(0, 3, 0), (6, 0, math.pi / 2), (12, 3, math.pi), (6, 6, -math.pi / 2)]
    for k in range(60):
        t, (x, y, heading) = k / 10, poses[k % 4]
        bearing = math.atan2(2.5 - y, 4 + 0.5 * t - x) - heading + random.normal(0, 0.1)
        yield f"anchor{k % 4 + 1}", {"t": t, "bearing": [math.remainder(bearing, math.tau)]}


def _walkers(random, t, noise):
    places = np.array([(-10 + t, -4.0), (-5 - t, 3 - 0.5 * t), (-14.0, -8 + t)])
    seen = random.random(3) < 0.9
    return (places + random.normal(0, noise, (3, 2)))[seen].T, seen


def crowd(random):
    for k in range(20):
        (x, y), seen = _walkers(random, 0.4 * k, 0.2)
        size = (np.array([0.3, 0.45, 0.6]) + random.normal(0, 0.01, 3))[seen]
        columns = {"range": np.hypot(x, y), "bearing": np.arctan2(y, x), "size": size}
        yield "sonar", {"t": 0.4 * k} | {name: cells.tolist() for name, cells in columns.items()}


def pedestrians(random):
    for k in range(30):
        (x, y), _ = _walkers(random, k / 7, 0.2)
        score = random.uniform(60, 120, len(x)).tolist()
        yield "camera", {"t": k / 7, "x": x.tolist(), "y": y.tolist(), "score": score}


def mrclam(random, steps=40, noise=0.02):
    """A robot that leaves the origin on an arc."""
    for k in range(steps):
        t = k / 10
        heading, x, y = 0.1 * t, 3 * math.sin(0.1 * t), 3 - 3 * math.cos(0.1 * t)
        yield "wheels", {"t": t, "speed": [0.3], "turn_rate": [0.1]}
        if k % 2:
            dx, dy = (np.array(list(LANDMARKS.values())) - (x, y)).T
            ranges = np.hypot(dx, dy) + random.normal(0, noise, 3)
            bearings = np.arctan2(dy, dx) - heading + random.normal(0, noise, 3)
            columns = {"range": ranges.tolist(), "bearing": bearings.tolist()}
            yield "camera", {"t": t, "landmark": list(LANDMARKS), **columns}


def radar_lidar(random):
    for k in range(50):
        t = k / 20
        x, y, error = 3 + 4 * t, 2 + t, random.normal(size=3)
        if k % 2:
            reach = math.hypot(x, y)
            columns = {
                "range": [reach + 0.3 * error[0]],
                "bearing": [math.atan2(y, x) + 0.03 * error[1]],
                "range_rate": [(4 * x + y) / reach + 0.3 * error[2]],
            }
            yield "radar", {"t": t, **columns}
        else:
            yield "lidar", {"t": t, "x": [x + 0.15 * error[0]], "y": [y + 0.15 * error[1]]}


def running(random, samples=130):
    for k in range(samples):
        vertical, fore_aft = np.sin([k / 25, k / 25 + 1]) + random.normal(0, 0.05, 2)
        yield "accelerometer", {"t": k / 500, "vertical": [vertical], "fore_aft": [fore_aft]}


def sea_temperature(month, lat, lon):
    return 28 - 0.7 * (lat - 24) + 0.1 * (lon + 70) + np.cos(month * math.tau / 12)


def shark(random):
    for day in range(2, 134, 6):
        value = sea_temperature(10.4 + day / 30.4, 41.5 - day / 9, -69) + random.normal(0, 0.5)
        yield "sst", {"t": RELEASE + day * 86_400, "value": [value]}


def _columns(**columns):
    return {name: np.asarray(cells).tolist() for name, cells in columns.items()}


def _polar(random, places, noise):
    """Range, bearing and elevation of rows of x, y and z."""
    x, y, z = np.transpose(places)
    exact = np.linalg.norm(places, axis=1), np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    ranges, bearings, elevations = random.normal(exact, np.array(noise)[:, None])
    return _columns(range=ranges, bearing=bearings, elevation=elevations)


def degrees(x, y):
    """Roughly, of a place so many metres east and north of 52° N, 13° E."""
    return {"lat": [52 + y / 111_270], "lon": [13 + x / 68_680]}


def aircraft(random):
    starts = np.array([(4e4, 1e4, 3e3), (-3e4, 5e4, 9e3), (1e4, -6e4, 6e3)])
    velocities = np.array([(-110, -20, -5), (150, -160, 0), (40, 190, 4)])
    for k in range(16):
        seen = (starts + 10 * k * velocities)[random.random(3) < 0.9]
        false = random.uniform((-6e4, -6e4, 0), (6e4, 6e4, 2e4), (2, 3))
        sweep = _polar(random, np.r_[seen, false], (50, 0.0035, 0.0087))
        yield "radar", {"t": 10.0 * k, "pose_lat": 51.5, "pose_lon": -0.5, "pose_z": 30.0} | sweep


def argos(random):
    """A seal that crosses the date line. Every third fix states no error."""
    for k, t in enumerate(np.cumsum(random.uniform(600, 9000, 30)).tolist()):
        lat, lon = random.normal((53 + 2e-6 * t, 179.5 + 8e-6 * t), 0.01).tolist()
        ellipse = {"cov_xx": [9e5], "cov_xy": [2e4 * (k - 15)], "cov_yy": [4e5]} if k % 3 else {}
        yield "argos", {"t": t, "lat": [lat], "lon": [math.remainder(lon, 360)], **ellipse}


def autoferry(random):
    """From a moving ferry: two boats, of which the first gives two returns."""
    for k in range(36):
        t, sensor = k / 2, "lidar" if k % 3 else "radar"
        boats = np.array([(80 - 3 * t, 30, 0), (86 - 3 * t, 32, 0), (-40, -70 + 4 * t, 0)])
        sweep = _polar(random, boats - (t, 0, 0), (2, 0.03, 0))
        del sweep["elevation"]
        yield sensor, {"t": t, "pose_x": t, "pose_y": 0.0, "pose_heading": 0.0} | sweep


def drone(random):
    for k in range(25):
        t = k / 20
        place = 4 + math.cos(t), 3 + math.sin(t), 1 + 0.2 * t
        ranges = [math.dist(place, anchor) - 0.3 for anchor in ANCHORS["drone"].values()]
        yield (
            "uwb",
            {"t": t} | _columns(anchor=[*ANCHORS["drone"]], range=random.normal(ranges, 0.08)),
        )


def _drive(random, steps, period, speed):
    """Along an arc: the time, the place, and odometry whose gyro has a bias."""
    for k in range(steps):
        t = k * period
        place = speed / 0.05 * math.sin(0.05 * t), speed / 0.05 * (1 - math.cos(0.05 * t))
        read = random.normal((1.01 * speed, 0.052), (0.02, 0.002))
        yield t, place, {"t": t} | _columns(speed=read[:1], turn_rate=read[1:])


def gnss(random):
    for k, (t, place, odometry) in enumerate(_drive(random, 50, 0.25, 10.0)):
        yield "wheels", odometry
        if k % 2 == 0 and not 30 < k < 40:
            yield "gnss", {"t": t} | degrees(*random.normal(place, 1.0).tolist())


def plaza(random):
    for k, (t, place, odometry) in enumerate(_drive(random, 48, 0.4, 2.0)):
        yield "wheels", odometry
        name, anchor = [*ANCHORS["plaza"].items()][k % 4]
        reading = 1.05 * math.dist(place, anchor) + random.normal(0, 0.4)
        yield "uwb", {"t": t + 0.1, "anchor": [name], "range": [reading]}


def kitti(random):
    """From a moving car: three cars, and a false box with a low score."""
    for k in range(20):
        t = k / 10
        places = [(15 + t, 3.0), (40 - 14 * t, -4.0), (30 - 6 * t, 8.0), random.uniform(5, 35, 2)]
        x, y = random.normal(places, 0.1).T
        z, length, width, height, heading = random.normal((-0.9, 4.2, 1.7, 1.5, 0), 0.08, (4, 5)).T
        boxes = _columns(x=x, y=y, z=z, length=length, width=width, height=height, heading=heading)
        boxes |= _columns(score=random.normal((7, 5, 6, -1), 0.5)) | {"class": ["car"] * 4}
        yield "lidar", {"t": t, "pose_x": 6 * t, "pose_y": 0.0, "pose_heading": 0.0} | boxes


def shoal(random):
    for k in range(25):
        fish = np.array([(12, -0.5 + 0.04 * k, 0.2), (20 - 0.02 * k, 0.6, -0.7), (16, 0, 0.01 * k)])
        yield (
            "sonar",
            {"t": k / 5} | _polar(random, fish[random.random(3) < 0.8], (0.05, 0.01, 0.01)),
        )


def yaps(random):
    for k in range(20):
        place = -30 + 3.0 * k, 20 * math.sin(k / 6)
        heard = [name for name in ANCHORS["yaps"] if random.random() < 0.9]
        delays = random.normal([math.dist(place, ANCHORS["yaps"][n]) / 1565 for n in heard], 0.001)
        yield "hydrophones", {"t": 30.0 * k} | _columns(anchor=heard, delay=delays - delays.min())


STAND_INS = (
    *(aircraft, argos, as_saved, autoferry, bluetooth, crowd, drone, gnss, kitti, mrclam),
    *(pedestrians, plaza, radar_lidar, running, shark, shoal, yaps),
)
"""Each simulates the public recording that it is named after."""
