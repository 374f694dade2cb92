"""First configs for some sensors: one for each account of them that no small change leads to."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from tracker.config import Config
from tracker.errors import TrackerError
from tracker.geometry.state_space import BOX
from tracker.models import SENSORS, profiles
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.profile import in_unit
from tracker.offline.learning.body_drafts import body_motion, datums
from tracker.offline.learning.changes import rounded
from tracker.offline.learning.extended import extended
from tracker.offline.learning.field_of_view import field_of_view
from tracker.offline.learning.sample import Sample
from tracker.offline.learning.scales import Scales
from tracker.offline.learning.subject import Subject
from tracker.offline.learning.survey.bodies import body_model
from tracker.offline.learning.survey.sensors import Found
from tracker.offline.learning.thinning import places_target
from tracker.readings.measurement import Measurement

Table = dict[str, Any]

TRACKER = "targets"
DEGREE = 111e3
"""Of latitude, in metres."""
AXES = {"lon": "x", "lat": "y", "alt": "z"}
ESTIMATORS = ("kalman", "particle", "grid", "fusion")
"""Of those that suit the sensors, the last is taken."""
PUBLISHING = {"confirm": 0.7, "hide": 0.5}
"""A track that is likelier than not is worth showing. Only truth can do better."""


def provisional(sensors: Mapping[str, Found]) -> Table:
    """Tables under which messages can be read, and hold every column that might be used."""
    tables = {}
    for name, found in sensors.items():
        table: Table = {"type": found.type} | ({"map": str(found.map)} if found.map else {})
        if (noise := SENSORS.load(found.type).model_fields.get("noise")) and noise.is_required():
            unmeasured = ("landmark", "anchor", "score", "class")
            axes = AXES if found.type == "geodetic" else {}
            table["noise"] = {axes.get(c, c): 1.0 for c in found.columns if c not in unmeasured}
            if found.type != "field" and any(
                c.startswith(("cov_", "noise_")) for c in found.others
            ):
                table["sent_noise"] = {}
        table |= {"score": {"neutral": 0.0, "width": 1e9}} if "score" in found.columns else {}
        table |= {key: spans[0].usual for key, spans in profiles()[found.type].spans.items()}
        table |= {"geographic": True} if "pose_lat" in found.others else {}
        tables[name] = table | found.more
    kinds = {found.type for found in sensors.values()}
    suited = [profiles()[kind].estimator for kind in kinds]
    suited += ["particle"] * (kinds - {"odometry", "velocity"} == {"bearing"})
    tracker: Table = {"estimator": max(suited, key=ESTIMATORS.index)}
    tracker |= {} if "fusion" in suited else {"motion": {"model": "random_walk"}}
    if "direction" in kinds:
        solid = any("elevation" in found.columns for found in sensors.values())
        tracker["motion"] |= {"angular": True, "dimensions": 2 + solid}
    if "axis" in kinds:
        tracker["motion"]["dimensions"] = 1
    if model := body_model(sensors):
        tracker = {"estimator": "kalman", "motion": {"model": model}}
    return {"sensors": tables, "trackers": {TRACKER: tracker}}


class Drafter:
    """`config` is the provisional one, by which the sample was read."""

    def __init__(self, config: Config, sample: Sample) -> None:
        self._config, self._source, self._subject = config, config.source, Subject(config, sample)
        everything = [m for run in sample.runs(config) for m in sample.measurements(run)]
        self._heard: dict[str, list[Measurement]] = {
            name: [m for m in everything if m.sensor == name] for name in config.sensors
        }
        for name in (name for name, heard in self._heard.items() if not heard):
            self._source["sensors"][name].pop("score", None)
        self._named = all(m.target is not None for m in everything)
        self._observers = {
            n: sensor for n, sensor in config.sensors.items() if isinstance(sensor, Observer)
        }
        self._scales = dict(sample.scales)
        self._kinds = {sensor.type for sensor in config.sensors.values()}
        self._reach = 10.0
        """How far apart the places are from which bearings were taken."""
        self._duration = max(float(np.ptp([m.t for m in everything])), 1e-3)

    def drafts(self, delays: Mapping[str, float]) -> Iterator[tuple[str, Table]]:
        """Each with the words for it. `delays` are how long signals take to reach all anchors."""
        sensors, tracker = self._source["sensors"], self._source["trackers"][TRACKER]
        for name, scales in self._scales.items():
            if "sent_noise" in sensors[name]:
                floor = {column: noise / 3 for column, noise in scales.noise.items()}
                sensors[name]["sent_noise"] = {"factor": 1.0, "floor": _figures(floor)}
            noise = {c: max(n, self._subject.least_noise(name, c)) for c, n in scales.noise.items()}
            sensors[name]["noise"] = _figures(noise)
        for name, delay in delays.items():
            self._time_arrivals(name, delay)
        if tracker["estimator"] in ("grid", "fusion"):
            yield "one target", {"sensors": sensors, "trackers": {TRACKER: self._mapped(tracker)}}
            return
        locating = [name for name, sensor in self._observers.items() if sensor.locates]
        shared = not (self._named or self._kinds & {"odometry", "laser", "imu", "height"})
        shared &= not any(sensor.label or sensor.rides for sensor in self._observers.values())
        crossing = shared and not locating and len(sensors) > 1
        crowded = shared and any(self._is_crowded(name) for name in locating or sensors)
        tracker = tracker | {
            "motion": self._motion(tracker["estimator"] == "particle" and not crowded, sensors)
        }
        if crowded and locating and self._subject.sample.clouds:
            many = self._many({name: sensors[name] for name in locating}, tracker)
            if found := extended(self._config.changed(many), self._subject.sample):
                yield "extended targets", {part: found.source[part] for part in many}
                return
        if not (crowded and (locating or crossing)):
            zeroed = sensors | datums(sensors, self._observers, self._config.metre)
            yield "one target", self._single(zeroed | self._wandering(sensors), tracker)
            placing = [name for name, s in self._config.sensors.items() if places_target(s)]
            # Speeds are there to bridge gaps, of which the fixes themselves say little.
            reckons = tracker["motion"]["model"] in ("unicycle", "rigid_body") or (
                "imu" in self._kinds and any("speed" in s.noise for s in self._observers.values())
            )
            if 0 < len(placing) < len(sensors) and not reckons:
                unaided = tracker | {"motion": self._motion(False, placing)}
                words = f"doing without {' and '.join(sorted(sensors.keys() - placing))}"
                yield words, self._single({name: sensors[name] for name in placing}, unaided)
        if shared and (crowded or not any(sensor.on_earth for sensor in self._observers.values())):
            if locating:
                yield "many targets", self._many({n: sensors[n] for n in locating}, tracker)
            if len(sensors) > len(locating) and (locating or (crossing and crowded)):
                aimed = " and ".join(name for name in sensors if name not in locating)
                yield f"the bearings of {aimed}", self._many(sensors, tracker)

    def _wandering(self, sensors: Table) -> Table:
        """Beside odometry: the sensors whose errors are known to wander, each with such an error.
        A short drive can hardly tell it from the odometry's drift, so it is assumed."""
        found, metre = {}, self._config.metre
        steered = "odometry" in self._kinds and not self._kinds & {"laser", "landmarks"}
        for name, sensor in self._observers.items() if steered else ():
            if memory := (profile := sensor.profile).memory:
                spreads = {c: in_unit(c, size, metre) for c, size in profile.shared_error.items()}
                errors = {c: {"spread": size, "memory": memory} for c, size in spreads.items()}
                found[name] = sensors[name] | {"learn": {"bias": errors}}
        return found

    def _is_crowded(self, name: str) -> bool:
        """Whether there must be several targets: messages often hold several, or take turns."""
        rows = np.array([m.values.shape[1] for m in self._heard[name]] or [0])
        return bool((rows > 1).sum() > 0.3 * (rows > 0).sum()) or self._scales[name].turns > 1

    def _time_arrivals(self, name: str, delay: float) -> None:
        sensor: Any = self._observers[name]
        across, metre = float(np.linalg.norm(np.ptp(sensor.points, axis=0))), self._config.metre
        speed = min(
            (medium.usual * metre for medium in sensor.profile.spans["speed"]),
            key=lambda speed: abs(math.log(2 * speed * delay / across)),
        )
        self._source["sensors"][name] |= {
            "speed": speed,
            "noise": {"delay": rounded(across / speed / 300)},
        }
        self._scales[name] = self._scales[name]._replace(step=across / 100)

    def _pace(self) -> Scales:
        """Of the sensor that sees the target's movement most finely."""
        placing = [scales for n, scales in self._scales.items() if self._observers[n].locates]
        ranging = [scales for n, scales in self._scales.items() if self._observers[n].label]
        if placing or ranging:
            return min(placing or ranging, key=lambda scales: scales.step)
        poses = np.array([m.pose[:2] for heard in self._heard.values() for m in heard])
        period = min((scales.period for scales in self._scales.values()), default=1.0)
        reach = float(np.ptp(poses, axis=0).max()) or 10.0
        if names := {m.target for heard in self._heard.values() for m in heard} - {None}:
            stands = [
                [m.pose[:2] for ms in self._heard.values() for m in ms if m.target == n]
                for n in names
            ]
            reach = float(np.median([np.ptp(places, axis=0).max() for places in stands])) or reach
        self._reach = reach
        return Scales(period, 2 * reach * period / max(self._duration, 10 * period), {}, 1.0)

    def _motion(self, vague: bool, sensors: Collection[str]) -> Table:
        body = getattr(self._subject.settings, "body", None)
        if body and len(sensors) == len(self._config.sensors):
            return body_motion(body.model, self._observers, self._scales, self._config.metre)
        if self._kinds & {"odometry", "laser", "landmarks"}:
            return self._steered()
        period, step, *_ = self._pace()
        measured = {c: s.noise[c] for n, s in self._scales.items() if n in sensors for c in s.noise}
        table: Table = {"model": "constant_velocity"} | _axes(self._observers.values())
        noise, initial = {"velocity": step / period**1.5 / 3}, {"velocity": step / period}
        if rate := self._usual_rate():  # amid clutter, a step is mostly to another detection
            initial["velocity"] = min(initial["velocity"], 2 * rate)
        observers = self._observers.values()
        # Ranges say little of height.
        if any("z" in s.reads for s in observers) and any(s.locates for s in observers):
            noise["vz"], initial["vz"] = noise["velocity"], initial["velocity"]
        if "turn_rate" in measured:
            table["model"] = "coordinated_turn"
            gyro = next(s for s in self._scales.values() if "turn_rate" in s.noise)
            noise["turn_rate"] = measured["turn_rate"] / math.sqrt(gyro.period)
        features = {"size": ("size",)} | ({"box": BOX} if "box" in self._kinds else {})
        for key, states in features.items():
            if read := [state for state in states if state in measured]:
                table[key] = True
                noise |= {state: measured[state] / math.sqrt(period) / 5 for state in read}
        if vague and self._kinds <= {"bearing", "velocity"}:
            initial["position"] = self._reach
        return table | {"noise": _figures(noise), "initial": _figures(initial)}

    def _usual_rate(self) -> float:
        """A high one of the range rates, or 0."""
        rates = [
            m.values[sensor.measured.index("range_rate")]
            for name, sensor in self._observers.items()
            for m in self._heard[name]
            if "range_rate" in sensor.measured and "range_rate" not in m.absent
        ]
        return float(np.quantile(np.abs(np.concatenate([[0.0], *rates])), 0.9))

    def _steered(self) -> Table:
        wheels = [n for n, sensor in self._config.sensors.items() if sensor.type == "odometry"]
        speeds = np.abs(
            [m.values[0, -1] for n in wheels for m in self._heard[n] if m.values.size] or [0]
        )
        speed = float(np.quantile(speeds, 0.9)) or self._config.metre
        if not wheels:
            return {"model": "unicycle", "noise": {"position": rounded(speed / 3), "heading": 0.3}}
        noise = {
            "position": speed / 20,
            "heading": 0.02,
            "distance": 0.05 * math.sqrt(self._config.metre),
            "turn": 0.05,
        }
        return {"model": "unicycle", "noise": _figures(noise)}

    def _mapped(self, tracker: Table) -> Table:
        if tracker["estimator"] == "fusion":
            return tracker
        name, sensor = next(
            (n, sensor)
            for n, sensor in self._config.sensors.items()
            if sensor.profile.estimator == "grid"
        )
        heard = [m for m in self._heard[name] if m.values.size]
        values, period = (
            np.array([m.values[0, 0] for m in heard]),
            self._duration / max(len(heard), 1),
        )
        if sensor.type == "cell":
            side = 1.0
            tracker = tracker | {"grid": {"cells": [max(int(values.max()) + 1, 2)], "loop": ["x"]}}
        else:
            chart = sensor.chart  # type: ignore[attr-defined]
            side = float(np.ptp(chart.x)) / max(len(chart.x) - 1, 1)
            side *= DEGREE * self._config.metre if chart.lonlat else 1
            noise = rounded(float(values.std()) / 4 or 1.0)
            self._source["sensors"][name]["noise"] = {"value": noise}
        drift = rounded(side / math.sqrt(period))
        return tracker | {"motion": {"model": "random_walk", "noise": {"position": drift}}}

    def _single(self, sensors: Table, tracker: Table) -> Table:
        unused = ("score", "classes")
        sensors = {
            n: {k: v for k, v in table.items() if k not in unused} for n, table in sensors.items()
        }
        if tracker["estimator"] == "particle":
            tracker = (
                tracker | {"particles": 1000} | ({"adapt": {}} if "laser" in self._kinds else {})
            )
        elif not self._named:
            tracker = tracker | {"association": "none"}
        if (
            all(sensor.placeless for sensor in self._observers.values())
            and "laser" not in self._kinds
        ):
            tracker["start"] = dict.fromkeys(
                ("x", "y", "heading")[: 2 + ("odometry" in self._kinds)], 0.0
            )
        return {"sensors": sensors, "trackers": {TRACKER: tracker}}

    def _many(self, sensors: Table, tracker: Table) -> Table:
        tables, scales = {}, {name: self._scales[name] for name in sensors}
        named = [name for name in self._subject.naming_sensors if name in sensors]
        for name in named if len(named) < len(sensors) else ():
            tables[name], tracker = sensors[name], tracker | {"association": {"join": True}}
            del scales[name]
        for name, scale in scales.items():
            sensor = self._observers[name].model_copy(update={"noise": scale.noise})
            tables[name] = sensors[name] | {
                "field_of_view": field_of_view(sensor, self._heard[name]),
                "detection_probability": rounded(0.8 / scale.turns),
                "clutter": rounded(0.2 * scale.rows + 0.01),
            }
        slowest = max(scales.values(), key=lambda scale: scale.period)
        lifetime = 50 * slowest.period
        life = {
            "births": max(slowest.rows * slowest.turns, 1) / lifetime,
            "lifetime": lifetime,
            "coast": 10 * slowest.period,
        }
        tracker = tracker | {"estimator": "kalman", "life": _figures(life) | PUBLISHING}
        if not any(self._observers[name].locates for name in sensors):
            tracker["association"] = "optimal"
        return {"sensors": tables, "trackers": {TRACKER: tracker}}


def _axes(sensors: Collection[Observer]) -> Table:
    """The settings that give a motion the axes that these read."""
    read = {state for sensor in sensors if not sensor.placeless for state in sensor.reads}
    solid = {"z", "uz"} & {state for sensor in sensors for state in sensor.reads}
    table: Table = {"angular": True} if "ux" in read else {}
    return table | ({"dimensions": 3} if solid else {"dimensions": 1} if read == {"x"} else {})


def _figures(values: Mapping[str, float]) -> dict[str, float]:
    if not all(0 < value < 1e15 for value in values.values()):
        raise TrackerError(f"the readings are of no plausible size: {dict(values)}")
    return {key: rounded(value) for key, value in values.items()}
