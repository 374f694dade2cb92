"""Bad and odd messages for every type of sensor, and what an engine answers to each.

A case is a few messages. They are sent to a new engine, and to one that has had some good messages.
A good one follows, whose estimate shows whether the case has left a mark.
"""

import math
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from tracker import Engine, Refusal

NOW = 100.0
"""The time of a case. The good messages come before it, a tenth of a second apart."""
ABSENT = object()
ROWS = 12
"""`limits.detections`."""
NOT_RANDOM = ("t", "seq", "run", "sensor", "sensor_seq", "target", "id")
"""What is compared of a particle filter's estimates."""


class Subject(NamedTuple):
    """The sensor `s`, its tracker `it`, and the columns of a good message."""

    sensor: dict
    tracker: dict
    columns: dict
    label: str | None = None
    """The column that holds names."""
    optional: tuple[str, ...] = ()
    """Further keys that it reads."""


def _kalman(model="constant_velocity", motion=None, **keys):
    return {"estimator": "kalman", "motion": {"model": model, **(motion or {})}, **keys}


MAPS = "$TRACKER_DATA/configs/maps"
XY, POLAR = {"x": 0.2, "y": 0.2}, {"range": 0.2, "bearing": 0.03}
MANY = _kalman(life={"tentative": True})
POSED = {"x": 3.0, "y": 4.0, "heading": 0.0}
ROBOT = _kalman("unicycle", {"noise": {"position": 0.05, "heading": 0.02}}, start=POSED)
PARTICLES = {"estimator": "particle", "particles": 500, "start": POSED}
PARTICLES["motion"] = ROBOT["motion"] | {"initial": {"position": 0.05, "heading": 0.02}}
WALK = {"model": "random_walk", "noise": {"position": 1.0}}
POSITION, FIX = {"type": "position", "noise": XY}, {"x": [3.0], "y": [4.0]}
LANDMARKS = {"type": "landmarks", "map": f"{MAPS}/arena.csv", "noise": POLAR}
SIGHTINGS = {"landmark": [6, 7], "range": [5.5, 8.2], "bearing": [0.09, 0.66]}
HYDROPHONES = f"{MAPS}/hydrophones.csv"
SUBJECTS = {
    "range_bearing": Subject(
        {"type": "range_bearing", "noise": POLAR | {"size": 0.02, "range_rate": 0.3}},
        _kalman(motion={"size": True}, life={"tentative": True}),
        {"range": [5.0, 9.0], "bearing": [0.3, -1.0], "size": [0.4, 0.6], "range_rate": [0.0, 0.1]},
    ),
    "geographic": Subject(
        {"type": "range_bearing", "noise": POLAR | {"elevation": 0.03}, "geographic": True},
        _kalman(motion={"dimensions": 3}, life={"tentative": True}),
        {"range": [50.0], "bearing": [0.3], "elevation": [0.1], "pose_lat": 52.0, "pose_lon": 13.0},
        optional=("pose_z", "pose_pitch", "pose_roll"),
    ),
    "position": Subject(
        POSITION | {"bias": {"x": 0.1}, "scale": {"y": 1.1}, "clock_offset": 0.01},
        MANY,
        {"x": [3.0, 8.0], "y": [4.0, -2.0]},
    ),
    "named": Subject(POSITION, _kalman(), FIX | {"target": "cat"}),
    "sent_noise": Subject(
        POSITION | {"sent_noise": {}},
        MANY,
        {"x": [3.0, 8.0], "y": [4.0, -2.0], "noise_x": [0.1, 0.3]},
        optional=("noise_y", "cov_xx", "cov_xy"),
    ),
    "box": Subject(
        {
            "type": "box",
            "noise": XY | {"length": 0.3, "heading": 0.1},
            "score": {"neutral": 1.0, "width": 1.0},
            "classes": ["car", "möwe", "7"],
        },
        _kalman(motion={"box": True}, life={"tentative": True}),
        {"x": [3.0, 18.0], "y": [4.0, -2.0], "length": [4.0, 4.5], "heading": [0.1, 3.0]}
        | {"score": [3.0, 2.0], "class": ["car", "möwe"]},
        label="class",
    ),
    "bearing": Subject(
        {"type": "bearing", "noise": {"bearing": 0.05}},
        _kalman(start={"x": 3.0, "y": 4.0}),
        {"bearing": [0.93]},
    ),
    "geodetic": Subject(
        {"type": "geodetic", "noise": {"x": 5.0, "y": 5.0}, "sent_noise": {}},
        _kalman(association="none"),
        {"lat": [52.0], "lon": [13.0], "cov_xx": [9.0], "cov_xy": [1.0], "cov_yy": [4.0]},
        optional=("alt",),
    ),
    "odometry": Subject({"type": "odometry"}, ROBOT, {"speed": [1.0], "turn_rate": [0.1]}),
    "partial_odometry": Subject(
        {"type": "odometry", "partial": True}, ROBOT, {"speed": [1.0], "turn_rate": [0.1]}
    ),
    "velocity": Subject(
        {"type": "velocity", "noise": {"speed": 0.1, "heading": 0.05}},
        _kalman("vehicle", start=POSED),
        {"speed": [1.0], "heading": [0.1]},
    ),
    "landmarks": Subject(LANDMARKS, ROBOT, SIGHTINGS, label="landmark"),
    "particles": Subject(LANDMARKS, PARTICLES, SIGHTINGS, label="landmark"),
    "laser": Subject(
        {"type": "laser", "map": f"{MAPS}/building.yaml", "reach": [0.1, 30.0]},
        PARTICLES,
        {"range": [4.0, 4.24, 3.0], "bearing": [-1.571, -0.785, 3.141]},
    ),
    "ranges": Subject(
        {"type": "ranges", "map": HYDROPHONES, "noise": {"range": 0.5}},
        _kalman(),
        {"anchor": [1, 3, 5], "range": [83.0, 79.0, 61.1]},
        label="anchor",
    ),
    "arrival_times": Subject(
        {"type": "arrival_times", "map": HYDROPHONES, "speed": 1e3, "noise": {"delay": 0.001}},
        _kalman(),
        {"anchor": [7, 1, 3, 5], "delay": [0.0, 0.0759, 0.0719, 0.054]},
        label="anchor",
    ),
    "cell": Subject(
        {"type": "cell"},
        {"estimator": "grid", "grid": {"cells": [9]}, "motion": WALK},
        {"cell": [3]},
    ),
    "field": Subject(
        {"type": "field", "map": f"{MAPS}/world.csv", "noise": {"value": 2.0}},
        {"estimator": "grid", "motion": WALK},
        {"value": [12.0]},
    ),
    "grid": Subject(
        POSITION,
        {"estimator": "grid", "grid": {"cells": [8, 8], "spacing": 0.7}, "motion": WALK},
        FIX,
    ),
    "classes": Subject(
        {"type": "classes", "map": f"{MAPS}/kicks.csv"},
        {"estimator": "fusion"},
        {"class": [1, 4], "weight": [0.7, 0.3]},
        label="class",
    ),
    "signals": Subject(
        {"type": "signals", "names": ["vertical", "fore_aft"]},
        {
            "estimator": "learned",
            "model": "$TRACKER_DATA/small.npz",
            "outputs": ["force"],
            "layers": [4],
            "gap": 1.0,
            "window": 2,
            "stride": 4,
        },
        {"vertical": [0.5], "fore_aft": [0.1]},
    ),
    "own_model": Subject(
        {"type": "$TRACKER_DATA/examples/own_model.py:Receiver", "noise": {"power": 1.0}},
        _kalman(start={"x": 3.0, "y": 4.0}),
        {"power": [-54.0]},
    ),
}

NOT_NUMBERS = {
    "None": None,
    "true": True,
    "NumPy's true": np.True_,
    "text": "five",
    "digits": "5",
    "bytes": b"5",
    "a map": {"a": 1.0},
    "a list in a list": [[1.0]],
    "complex": 1j,
    "a Decimal": Decimal(2),
    "NaN": math.nan,
    "infinity": math.inf,
    "minus infinity": -math.inf,
    "1e300": 1e300,
    "2**63": 2**63,
    "2**64": 2**64,
    "10**400": 10**400,
}
NUMBERS = {
    "zero": 0.0,
    "negative": -2.0,
    "an integer": 2,
    "a half": 2.5,
    "tiny": 5e-324,
    "400": 400.0,
    "2e9": 2e9,
    "a Fraction": Fraction(5, 2),
    "a float32": np.float32(2.5),
    "a float64": np.float64(2.5),
    "an int64": np.int64(2),
}
VALUES = NOT_NUMBERS | NUMBERS
NAMES = {
    "unknown": "nobody",
    "empty": "",
    "beyond ASCII": "möwe 🐟",
    "with a NUL": "a\0b",
    "a lone surrogate": "\ud800",
    "256 letters": "n" * 256,
    "257 letters": "n" * 257,
    "256 wide letters": "ö" * 256,
    "NumPy's text": np.str_("cat"),
}
SPELLINGS = {
    "as text": "7",
    "as a float": 7.0,
    "with a point": "7.0",
    "with a bare point": "7.",
    "padded": " 7 ",
    "with a leading zero": "07",
    "with an exponent": "7e0",
    "as a fraction": 7.5,
    "as 1e15": 1e15,
    "as 4.00": "4.00",
}
SHAPES = {
    "absent": lambda cells: ABSENT,
    "None": lambda cells: None,
    "empty": lambda cells: [],
    "one longer": lambda cells: [*cells, cells[0]],
    "a scalar": lambda cells: cells[0],
    "a tuple": tuple,
    "an array": np.array,
    "an array of objects": lambda cells: np.array(cells, object),
    "an array of text": lambda cells: np.array(cells, str),
    "a strided array": lambda cells: np.repeat(cells, 2)[::2],
    "an array of no dimension": lambda cells: np.array(cells[0]),
    "a matrix": lambda cells: np.array([cells]),
    "nested": lambda cells: [cells],
    "nested deeply": lambda cells: [[[[[[[[[[cells]]]]]]]]]],
    "a map": lambda cells: dict(enumerate(cells)),
    "a set": lambda cells: {cells[0]},
    "text": str,
    "bytes": lambda cells: bytes(len(cells)),
    "the most rows": lambda cells: (cells * ROWS)[:ROWS],
    "too many rows": lambda cells: (cells * (ROWS + 1))[: ROWS + 1],
}
FAULTS = {
    "no time": {"t": ABSENT},
    "an infinite time": {"t": math.inf},
    "a late time": {"t": NOW - 50},
    "a negative seq": {"seq": -1},
    "a numeric target": {"target": 5},
    "a pose of NaN": {"pose_x": math.nan},
}
"""Each is paired with the others, and with faults of the columns, to pin which is named first."""


def _good(subject, t=NOW, seq=10):
    return {"t": t, "seq": seq} | subject.columns


def _changes(subject):
    """By name: the keys in which one message differs from a good one."""
    columns = {key: cells for key, cells in subject.columns.items() if isinstance(cells, list)}
    first, last = next(iter(columns)), next(reversed(columns))
    rows = len(columns[first])
    yield "good", {}
    for shape, reshape in SHAPES.items():
        yield f"every column is {shape}", {key: reshape(cells) for key, cells in columns.items()}
        for key in dict.fromkeys([first, last]):
            yield f"{key} is {shape}", {key: reshape(columns[key])}
    for kind in ("float32", "int64", "bool", ">f8"):
        numeric = (key for key in columns if key != subject.label)
        yield f"arrays of {kind}", {key: np.array(columns[key]).astype(kind) for key in numeric}
    for key, cells in columns.items():
        yield f"{key} is left out", {key: ABSENT}
        for what, value in (VALUES | (NAMES | SPELLINGS if key == subject.label else {})).items():
            yield f"{key} ends in {what}", {key: [*cells[:-1], value]}
    if subject.label:
        yield "one label in every row", {subject.label: columns[subject.label][:1] * rows}
        yield "no label is known", {subject.label: [f"nobody {k}" for k in range(rows)]}
    scalars = ["t", "seq", "target", "pose_x", "pose_heading", "pose_vx"]
    for key in dict.fromkeys([*scalars, *subject.optional, *subject.columns]):
        if key not in columns:
            yield f"{key} is left out", {key: ABSENT}
            yield f"{key} is a column", {key: [0.5] * rows}
            yield f"{key} is too long a column", {key: [0.5] * (rows + 1)}
            yield from ((f"{key} is {what}", {key: value}) for what, value in VALUES.items())
    for what, name in NAMES.items():
        yield f"the target's name is {what}", {"target": name}
        yield f"a row's target is {what}", {"target": [*"abc"[: rows - 1], name]}
    for shape, reshape in SHAPES.items():
        if shape != "an array of no dimension":  # for which the release raised a TypeError
            yield f"a column of targets is {shape}", {"target": reshape([*"abcd"[:rows]])}
    yield "one target in every row", {"target": ["cat"] * rows}
    yield "t is an integer", {"t": int(NOW)}
    yield "t is in milliseconds", {"t": 1.7e12}
    yield "t is in nanoseconds", {"t": 1_700_000_000 * 10**9}
    yield "seq is a whole float", {"seq": 10.0}
    yield "seq is the greatest", {"seq": 2**63 - 1}
    yield "a whole pose", {"pose_x": 0.1, "pose_y": -0.1, "pose_heading": 0.02}
    yield "a heading of many turns", {"pose_heading": 1e4}
    yield "unknown keys", {"note": {"a": [1, None, b"x"]}, "größe": math.nan, "k" * 300: object()}
    yield "keys that are not text", {5: 1.0, None: 2.0, b"t": "x", (1, 2): 3.0}
    yield "a column's key is bytes", {first: ABSENT, first.encode(): columns[first]}
    if "lat" in columns or "pose_lat" in subject.columns:
        keys = ("lat", "lon") if "lat" in columns else ("pose_lat", "pose_lon")
        for place in [
            (90.0, 0.0),
            (90.1, 0.0),
            (0.0, 0.0),
            (52.0, 373.0),
            (52.0, -347.0),
            (-52.0, -167.0),
            (52.0, 359.0),
            (52.0, -181.0),
        ]:
            yield f"the place is {place}", dict(zip(keys, place, strict=True))
    faults = FAULTS | {
        "a missing column": {first: ABSENT},
        "text in a column": {last: ["five"] * rows},
        "a column of NaN": {first: [math.nan] * rows},
        "a huge column": {last: [1e12] * rows},
        "a ragged column": {last: columns[last] * 2},
        "too many rows": {key: cells * (ROWS + 1) for key, cells in columns.items()},
    }
    for index, (one, keys) in enumerate(faults.items()):
        for other, more in [*faults.items()][:index]:
            yield f"{other} and {one}", more | keys


def cases(subject):
    """By name: pairs of a sensor's name, or a request's, and a map."""

    def at(*times):
        return [("s", _good(subject, NOW + t, 10 + k)) for k, t in enumerate(times)]

    good, found = _good(subject), {}
    for name, keys in _changes(subject):
        found[name] = [("s", {k: v for k, v in (good | keys).items() if v is not ABSENT})]
    for what, name in NAMES.items():
        found[f"the sensor's name is {what}"] = [(name, good)]
    place = {"x": 3.0, "y": 4.0}
    requests = {f"x as {what}": place | {"x": value} for what, value in NOT_NUMBERS.items()} | {
        "a place": place,
        "nothing": {},
        "x alone": {"x": 3.0},
        "a far place": {"x": 500.0, "y": 500.0},
        "an unknown state": place | {"colour": 1.0},
        "a noise of zero": place | {"noise_x": 0.0},
        "a noise alone": {"x": 3.0, "noise_y": 1.0},
        "degrees": {"lat": 52.0, "lon": 13.0},
        "bad degrees": {"lat": 95.0, "lon": 13.0},
        "a target": place | {"target": "cat"},
        "a numeric target": place | {"target": 5},
        "an unknown tracker": place | {"tracker": "other"},
    }
    found |= {f"$set of {what}": [("$set", keys)] for what, keys in requests.items()}
    times = NOT_NUMBERS | {"now": NOW, "the past": NOW - 0.25, "long ago": NOW - 50}
    found |= {f"$predict at {what}": [("$predict", {"t": t})] for what, t in times.items()}
    return found | {
        "an empty map": [("s", {})],
        "every key is bytes": [("s", {key.encode(): value for key, value in good.items()})],
        "the keys are in reverse": [("s", dict(reversed(good.items())))],
        "a duplicate": at(0) * 2,
        "an older duplicate": [*at(0, 0.01, 0.02), *at(0)],
        "a duplicate with other readings": [*at(0), *found["every column is empty"]],
        "a duplicate with a fault": [*at(0), *found["a pose of NaN and a huge column"]],
        "twice with no seq": found["seq is left out"] * 2,
        "one seq at two times": [*at(0), *at(0.01)],
        "two at one time": at(0, 0),
        "late": at(0, -0.25),
        "late by the whole window": at(0, -1),
        "too late": at(0, -1.01),
        "after a silence": at(0, 5),
        "held": at(0, 50),
        "held, and sent again": [*at(0, 50), at(0, 50)[1]],
        "held until three agree": at(0, 50, 50.1, 50.2),
        "a clock that starts again": at(0, -50, -49.9, -49.8),
        "too many targets": [
            (name, message | {"target": f"target {k}"})
            for k, (name, message) in enumerate(at(*np.linspace(0, 0.05, 7).tolist()))
        ],
    }


def answers(name, send):
    """By case, and by whether the engine is `new` or `running`: the answer to each message.

    That is a refusal's code, or the estimate. `send` is `outputs.send`.
    """
    subject = SUBJECTS[name]
    limits = {"detections": ROWS, "targets": 5}
    sensors = {"s": subject.sensor}
    engine = Engine({"sensors": sensors, "trackers": {"it": subject.tracker}, "limits": limits})

    def answer(sensor, message):
        try:
            estimate = send(engine, sensor, message).get("it")
        except Refusal as refusal:
            return refusal.code
        except Exception as error:
            return f"raises {type(error).__name__}"
        if estimate and subject.tracker["estimator"] == "particle":
            return {key: value for key, value in estimate.items() if key in NOT_RANDOM}
        return estimate

    snapshots, found = {"new": engine.snapshot()}, {}
    for seq in range(5):
        engine.step("s", _good(subject, NOW - 0.5 + seq / 10, seq))
    snapshots["running"] = engine.snapshot()
    for case, messages in cases(subject).items():
        for state, snapshot in snapshots.items():
            engine.restore(snapshot)
            followed = [*messages, ("s", _good(subject, NOW + 0.1, 20))]
            found[f"{case} ({state})"] = [answer(*message) for message in followed]
    return found
