"""What the view draws beside the estimates: sensors, their latest readings, and beliefs.

The service builds a scene between two messages, so its size is bounded whatever the load.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tracker.config import Config
from tracker.engine.engine import Engine
from tracker.events.settings import Line
from tracker.maps.occupancy import Occupancy
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.sensor import Sensor
from tracker.readings.measurement import Measurement

MOST_VALUES = 6000
"""Numbers from all the sensors' readings. Past it, the rows of each are thinned evenly."""
MOST_LANDMARKS = 2000
MOST_WALLS = 20_000
"""Occupied cells of a map. Past it, cells are merged."""
STALE = 0.1
"""A target is drawn as stale after this share of its tracker's `idle`, and at least `max_gap`."""

Scene = dict[str, Any]


def scene(engine: Engine, with_config: bool = False) -> Scene:
    """The present scene, as plain values. `with_config` adds the layout."""
    config, share = engine.config, MOST_VALUES / len(engine.streams)
    drawn: Scene = {
        "sensors": {
            name: _reading(config.sensors[name], stream.latest, share)
            for name, stream in engine.streams.items()
            if stream.latest
        },
        "pictures": {name: tracker.targets.pictures() for name, tracker in engine.trackers.items()},
        "origin": engine.earth and engine.earth.snapshot(),
    }
    return drawn | layout(config) if with_config else drawn


def layout(config: Config) -> Scene:
    """The part of a scene that never changes."""
    trackers = {
        name: {
            "estimator": tracker.estimator,
            "sensors": list(config.context(name).sensors),
            "idle": tracker.idle,
            "stale": max(tracker.max_gap, STALE * tracker.idle),
            "lines": _shapes(config.questions(name).lines),
            "zones": _shapes(config.questions(name).zones),
        }
        for name, tracker in config.trackers.items()
    }
    geometry = {name: _geometry(sensor) for name, sensor in config.sensors.items()}
    units = {"length_unit": config.length_unit, "metre": config.metre}
    return units | {"trackers": trackers, "geometry": geometry}


def _shapes(shapes: Mapping[str, Line]) -> Scene:
    return {
        name: {"degrees" if shape.degrees else "points": shape.corners.tolist()}
        for name, shape in shapes.items()
    }


def _reading(sensor: Sensor, measurement: Measurement, most_values: float) -> Scene:
    """Calibrated columns, in the sensor's frame. A label is an index, or −1 if unknown."""
    stride = max(math.ceil(measurement.values.size / most_values), 1)
    columns = zip(sensor.columns, measurement.values[:, ::stride].tolist(), strict=True)
    return {
        "t": measurement.t,
        "target": measurement.target if isinstance(measurement.target, str) else None,
        "pose": list(measurement.pose),
        "columns": {name: cells for name, cells in columns if name not in measurement.absent},
    }


def _geometry(sensor: Sensor) -> Scene:
    """Where a sensor stands and what it sees. The pose of one that `rides` is on the target."""
    view = sensor.field_of_view if isinstance(sensor, Observer) else {}
    geometry: Scene = {
        "type": sensor.type,
        "pose": list(sensor.place),
        "rides": sensor.rides,
        "field_of_view": {column: list(ends) for column, ends in view.items()},
    }
    if isinstance(chart := getattr(sensor, "map", None), Occupancy):
        geometry["walls"] = _walls(chart)
    if places := list(getattr(sensor, "places", {}).items()):
        kept = places[:: math.ceil(len(places) / MOST_LANDMARKS)]
        geometry["landmarks"] = {name: list(place) for name, place in kept}
        heights = getattr(sensor, "heights", {})
        geometry["heights"] = {name: heights[name] for name, _ in kept if name in heights}
        geometry["depth"] = getattr(sensor, "depth", False)
    return geometry


def _walls(chart: Occupancy) -> Scene:
    cells, side = np.argwhere(chart.occupied), 1
    while len(cells) > MOST_WALLS:
        cells, side = np.unique(cells // 2, axis=0), 2 * side
    x, y = chart.in_world(*((cells[:, ::-1] + 0.5) * side).T)
    return {"x": x.round(4).tolist(), "y": y.round(4).tolist(), "side": side * chart.resolution}
