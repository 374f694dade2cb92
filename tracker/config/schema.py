"""The top level of a config, and the errors that name a wrong key."""

import copy
import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, StringConstraints, ValidationError, model_validator

from tracker.bounds import check_nesting
from tracker.config.service import LogSettings, ServiceSettings
from tracker.errors import TrackerError, quoted, suggestion
from tracker.estimators import AnyTracker, new_targets
from tracker.estimators.base import Context
from tracker.estimators.targets import Targets
from tracker.events.settings import Approach, Line, Questions, Zone
from tracker.models import AnySensor
from tracker.readings.earth import Earth, Origin, in_frame
from tracker.settings import Limits, Settings, Surroundings
from tracker.tables.settings import TableSettings
from tracker.tables.units import UNITS

Name = Annotated[str, StringConstraints(pattern=r"^\w[\w\-/ ]{0,63}$")]


class Config(Settings):
    """The top level."""

    seed: int = 0
    """Seeds every random stream."""
    length_unit: str = "m"
    """The unit of every length in messages, settings and estimates. It labels reports and plots."""
    origin: Origin | None = None
    """Where x, y and z count from on the Earth. With it, estimates gain `lat` and `lon`. Unset: the
    first place that any sensor has in degrees."""
    sensors: dict[Name, AnySensor] = Field(min_length=1)
    """The sensors, by the name that their messages carry."""
    trackers: dict[Name, AnyTracker] = Field(min_length=1)
    """The trackers, by the name that their estimates carry."""
    lines: dict[Name, Line] = Field(default={})
    """Lines across which targets are [counted](events.md), by name."""
    zones: dict[Name, Zone] = Field(default={})
    """Polygons whose entries and exits are counted, by name."""
    approaches: dict[Name, Approach] = Field(default={})
    """Warnings that targets will pass close, by name."""
    table: TableSettings = TableSettings()
    """How to read tables."""
    service: ServiceSettings = ServiceSettings()
    """How the service runs."""
    log: LogSettings = LogSettings()
    """How the service keeps its log."""
    limits: Limits = Limits()
    """Bounds on what the service takes on."""

    _source: dict[str, Any] = PrivateAttr()
    _surroundings: Surroundings = PrivateAttr()
    _origin: str = PrivateAttr()

    @property
    def _placed(self) -> list[str]:
        """The trackers whose tracks are places, and not directions or other values."""
        return [name for name, t in self.trackers.items() if t.has_position and not t.angular]

    @model_validator(mode="after")
    def _check_routes(self) -> Self:
        for name, tracker in self.trackers.items():
            for sensor in tracker.sensors or ():
                if sensor not in self.sensors:
                    hint = suggestion(sensor, self.sensors)
                    raise ValueError(f"trackers.{name}.sensors: no sensor {sensor!r}; {hint}")
        carriers = self._placed
        for name, platform in ((n, each.platform) for n, each in self.sensors.items()):
            if platform and platform not in carriers:
                hint = suggestion(platform, carriers)
                raise ValueError(f"sensors.{name}.platform: no tracker {platform!r}; {hint}")
            if platform and name in self.context(platform).sensors:
                text = f"list the sensors that follow it, without {name!r}"
                raise ValueError(f"trackers.{platform}.sensors: it is a platform, so {text}")
        return self

    @model_validator(mode="after")
    def _check_questions(self) -> Self:
        placed = self._placed
        for table in Questions._fields:
            for name, question in getattr(self, table).items():
                for tracker in set(question.trackers or ()) - {*placed}:
                    text = f"no tracker of position {tracker!r}; {suggestion(tracker, placed)}"
                    raise ValueError(f"{table}.{name}.trackers: {text}")
                if not any(name in getattr(self.questions(one), table) for one in placed):
                    raise ValueError(f"{table}.{name}: no tracker has targets for it to watch")
        for tracker in placed:
            known = [*placed, *(n for n in self.context(tracker).sensors if n not in self.trackers)]
            for name, approach in self.questions(tracker).approaches.items():
                if (platform := approach.platform) and platform not in known:
                    text = f"{platform!r} is no tracker, and no sensor of {tracker!r}"
                    hint = suggestion(platform, known)
                    raise ValueError(f"approaches.{name}.platform: {text}; {hint}")
        return self

    @model_validator(mode="after")
    def _place_sensors(self) -> Self:
        """Put each pose that is in degrees into the frame."""
        frame = (earth := self.earth()) and earth.frame
        for name, sensor in self.sensors.items():
            if frame and sensor.pose.lat is not None and sensor.pose.lon is not None:
                pose = sensor.pose
                local = (
                    sensor.pose.lat,
                    sensor.pose.lon,
                    pose.heading,
                    pose.z,
                    pose.pitch,
                    pose.roll,
                )
                found = in_frame(local[: 3 + 3 * sensor.spatial], frame)
                keys = ("x", "y", "heading", "z", "pitch", "roll")
                pose = pose.model_copy(update=dict(zip(keys, found, strict=False)))
                self.sensors[name] = sensor.model_copy(update={"pose": pose})
        return self

    def earth(self) -> Earth | None:
        """A new one, if anything here deals in degrees."""
        if not (self.origin or any(sensor.on_earth for sensor in self.sensors.values())):
            return None
        if self.length_unit not in UNITS or UNITS[self.length_unit].kind != "length":
            raise ValueError(f"degrees need a length_unit such as 'm', not {self.length_unit!r}")
        poses = (sensor.pose for _, sensor in sorted(self.sensors.items()))
        places = (Origin(lat=p.lat, lon=p.lon or 0.0) for p in poses if p.lat is not None)
        return Earth(self.origin or next(places, None), float(UNITS[self.length_unit].size))

    @property
    def metre(self) -> float:
        """In the `length_unit`, or 1 if that is no length that is known."""
        unit = UNITS.get(self.length_unit)
        return 1 / float(unit.size) if unit and unit.kind == "length" else 1.0

    @property
    def source(self) -> dict[str, Any]:
        """The config as it was written, with any overrides: plain values, fit for JSON."""
        return copy.deepcopy(self._source)

    @property
    def files(self) -> Mapping[str, bytes]:
        """The content of each file that the config names."""
        return self._surroundings.files

    @property
    def fingerprint(self) -> str:
        """Differs between two configs unless the state of one can be resumed with the other."""
        parts = {key: self._source.get(key) for key in ("seed", "sensors", "trackers")}
        if self.earth():
            parts["earth"] = [self._source.get("origin"), self.length_unit]
        parts |= {key: self._source[key] for key in Questions._fields if self._source.get(key)}
        # The order of tables does not matter, except that a state holds its modes by position.
        parts["modes"] = {n: list(t.get("modes", ())) for n, t in self._source["trackers"].items()}
        digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode())
        for _, data in sorted(self.files.items()):
            digest.update(data)
        return digest.hexdigest()[:16]

    def changed(self, overrides: Mapping[str, Any]) -> "Config":
        """A config with new values at these dotted keys. A value of None removes the key."""
        if not overrides:
            return self
        return _rebuild(self._source, self._origin, self._surroundings, overrides)

    def rewritten(self, source: dict[str, Any], files: Mapping[str, bytes]) -> "Config":
        """Another config from the same place, which names these files."""
        return _rebuild(source, self._origin, replace(self._surroundings, files=dict(files)))

    def context(self, tracker: str) -> Context:
        """What the estimators of a tracker know of this config."""
        names = self.trackers[tracker].sensors or self.sensors
        return Context(tracker, {n: self.sensors[n] for n in names}, self.limits, self.seed)

    def questions(self, tracker: str) -> Questions:
        """The lines, zones and approaches that a tracker answers."""

        def asked(table: Mapping[str, Any]) -> dict[str, Any]:
            return {
                name: question
                for name, question in table.items()
                if tracker in self._placed
                and tracker in (question.trackers or [tracker])
                and tracker != getattr(question, "platform", None)
            }

        return Questions(asked(self.lines), asked(self.zones), asked(self.approaches))

    def targets(self, tracker: str, context: Context | None = None) -> Targets:
        """New estimators for a tracker."""
        context = context or replace(self.context(tracker), earth=self.earth())
        try:
            return new_targets(self.trackers[tracker], context)
        except TrackerError as error:
            raise TrackerError(f"{self._origin}: trackers.{tracker}: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's model class exists only where its file has been run, so send the source.
        return _rebuild, (self._source, self._origin, self._surroundings)


def _rebuild(
    source: dict[str, Any],
    origin: str,
    surroundings: Surroundings,
    overrides: Mapping[str, Any] | None = None,
) -> Config:
    places = {key: value for key, value in vars(surroundings).items() if key != "length_unit"}
    return build_config(source, overrides, origin=origin, **places)


def build_config(
    source: Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    origin: str = "config",
    folder: Path | None = None,
    files: Mapping[str, bytes] | None = None,
    trust_code: bool = True,
    beside: Path | None = None,
) -> Config:
    """Check a config given as plain values. Errors start with `origin`.

    The other keywords say where to find the files that it names: see `Surroundings`.
    """
    check_nesting(source, origin)
    tables = copy.deepcopy(dict(source))
    for key, value in (overrides or {}).items():
        check_nesting(value, f"the override {quoted(key)}", key.count(".") + 1)
        _override(tables, key, copy.deepcopy(value))
    # TOML has dates and JSON has none; a setting reads either spelling.
    tables = json.loads(json.dumps(tables, default=_plain))
    _strip_slashes(tables, origin)
    unit = str(tables.get("length_unit", "m"))
    surroundings = Surroundings(folder, dict(files or {}), trust_code, beside, unit)
    try:
        config = Config.model_validate(tables, context=surroundings)
    except ValidationError as error:
        faults = (f"{origin}: {_explain(fault)}" for fault in error.errors())
        raise TrackerError("\n".join(faults)) from None
    config._source, config._surroundings, config._origin = tables, surroundings, origin
    return config


def _strip_slashes(tables: dict[str, Any], origin: str) -> None:
    """A sensor may be written as its ROS topic is, with a slash in front."""
    if isinstance(sensors := tables.get("sensors"), dict):
        tables["sensors"] = {name.removeprefix("/"): table for name, table in sensors.items()}
        if len(tables["sensors"]) < len(sensors):
            raise TrackerError(f"{origin}: two sensors' names differ only by a slash in front")
    for table in trackers.values() if isinstance(trackers := tables.get("trackers"), dict) else ():
        if isinstance(table, dict) and isinstance(names := table.get("sensors"), list):
            table["sensors"] = [n.removeprefix("/") if isinstance(n, str) else n for n in names]


def _plain(value: Any) -> Any:
    if hasattr(value, "isoformat"):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _override(tables: dict[str, Any], key: str, value: Any) -> None:
    *path, last = key.split(".")
    table = tables
    for part in path:
        table = table.setdefault(part, {})
        if not isinstance(table, dict):
            raise TrackerError(f"cannot set {key}: {part!r} is a value, not a table")
    if value is None:
        table.pop(last, None)
    else:
        table[last] = value


def _explain(fault: Any) -> str:
    key = ".".join(str(part) for part in fault["loc"] if part != "[key]")
    if fault["type"] == "missing":
        return f"{key} is missing"
    if fault["type"] == "value_error":
        text = str(fault["ctx"]["error"])
    elif fault["type"] in ("dict_type", "model_type"):
        text = f"should be a table, as in {{ name = value }}, not {quoted(fault['input'])}"
    elif fault["type"] == "string_pattern_mismatch" and "[key]" in fault["loc"]:
        text = "a name has up to 64 letters, digits, spaces, '_', '-' or '/'"
    else:
        text = f"{fault['msg'].removeprefix('Input ')}, not {quoted(fault['input'])}"
    return f"{key}: {text}" if key else text
