"""A scenario: a seed, a duration, and a simulator for each tracker, from a TOML file."""

import copy
import heapq
import itertools
import tomllib
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field, ValidationError

from sensors_sim.base import Simulator, Table, Tick
from sensors_sim.bee import Bee
from sensors_sim.beetle import Beetle
from sensors_sim.building import Building
from sensors_sim.drone import Drone
from sensors_sim.fish import Fish
from sensors_sim.gait import Gait
from sensors_sim.harbour import Harbour
from sensors_sim.hydrophones import Hydrophones
from sensors_sim.kicks import Kicks
from sensors_sim.people import People
from sensors_sim.ring import Ring
from sensors_sim.robot import Robot
from sensors_sim.swarm import Swarm
from sensors_sim.world import World
from tracker.bounds import parse_toml
from tracker.errors import TrackerError, quoted, suggestion

SIMULATORS: dict[str, type[Simulator]] = {
    kind.__name__.lower(): kind
    for kind in (
        Fish,
        People,
        Harbour,
        Bee,
        Swarm,
        Hydrophones,
        Robot,
        Building,
        Beetle,
        Ring,
        World,
        Kicks,
        Gait,
        Drone,
    )
}
SHIPPED = {path.stem: path for path in sorted(Path(__file__).with_name("scenarios").glob("*.toml"))}
ALIASES = {"fish": "sonar"}

Source = str | Path | Mapping[str, Any]
T = TypeVar("T", bound=Table)


class Run(Table):
    """The keys at the top of a scenario."""

    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds every random stream."""
    seconds: Annotated[float, Field(gt=0, allow_inf_nan=True)] = 60.0
    """How long it lasts, in simulated time. `inf` never ends."""


@dataclass(frozen=True)
class Scenario:
    seed: int
    seconds: float
    simulators: dict[str, Simulator]
    """By the name of the tracker that follows their targets."""

    def ticks(self) -> Iterator[tuple[str, Tick]]:
        """Every tick in time order, with its tracker's name. Memory does not grow."""
        merged = heapq.merge(*map(self._ticks_of, self.simulators), key=_time)
        sent: Counter[str] = Counter()
        for name, tick in itertools.takewhile(lambda item: _time(item) < self.seconds, merged):
            tick.message["seq"] = sent[tick.sensor]
            sent[tick.sensor] += 1
            yield name, tick

    def _ticks_of(self, name: str) -> Iterator[tuple[str, Tick]]:
        # Seeded by name, a simulator gives the same ticks alone as beside others.
        motion, noise = np.random.default_rng([self.seed, zlib.crc32(name.encode())]).spawn(2)
        return ((name, tick) for tick in self.simulators[name].ticks(motion, noise))


def _time(item: tuple[str, Tick]) -> float:
    return item[1].message["t"]


def load_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a file, a shipped scenario by its bare name, or the same content as a dict.

    `overrides` maps dotted keys to new values; None removes a key.
    """
    if isinstance(source, Mapping):
        origin, tables = "scenario", copy.deepcopy(dict(source))
    else:
        origin, tables = str(source), _read(find_scenario(source))
    known = [*Run.model_fields, *(key for key in tables if isinstance(tables[key], dict))]
    for key, value in (overrides or {}).items():
        _override(tables, key, copy.deepcopy(value))
    try:
        run = _parse(Run, {key: tables.pop(key) for key in Run.model_fields if key in tables})
        simulators = {name: _simulator(name, table, known) for name, table in tables.items()}
        if not simulators:
            raise ValueError('needs a table such as [fish], with simulator = "fish"')
    except ValueError as error:
        raise TrackerError(f"{origin}: {error}") from None
    return Scenario(run.seed, run.seconds, simulators)


def find_scenario(name: str | Path) -> Path:
    """The file of that name if there is one, or else the shipped scenario."""
    if Path(name).is_file():
        return Path(name)
    bare = str(name).removesuffix(".toml")
    if path := SHIPPED.get(ALIASES.get(bare, bare)):
        return path
    hint = suggestion(bare, SHIPPED)
    raise TrackerError(f"{name} is neither a file nor a shipped scenario; {hint}")


def _read(path: Path) -> dict[str, Any]:
    try:
        return parse_toml(path.read_text("utf-8-sig"), str(path))
    except OSError as error:
        raise TrackerError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise TrackerError(f"{path}: save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise TrackerError(f"{path} is not valid TOML: {error}") from None


def _override(tables: dict[str, Any], key: str, value: Any) -> None:
    *path, last = key.split(".")
    for part in path:
        tables = tables.setdefault(part, {})
        if not isinstance(tables, dict):
            raise TrackerError(f"cannot set {key}: {part!r} is a value, not a table")
    if value is None:
        tables.pop(last, None)
    else:
        tables[last] = value


def _simulator(name: str, table: Any, known: list[str]) -> Simulator:
    if not isinstance(table, dict) or ("simulator" not in table and name not in known):
        raise ValueError(f"unknown key {name!r}; {suggestion(name, known)}")
    if "simulator" not in table:
        if name in ("sensors", "trackers"):
            raise ValueError("this is a tracker's config, not a scenario")
        raise ValueError(f"{name} needs the key 'simulator'; choose from {', '.join(SIMULATORS)}")
    kind = str(table.pop("simulator"))
    if kind not in SIMULATORS:
        raise ValueError(f"{name}: unknown simulator {kind!r}; {suggestion(kind, SIMULATORS)}")
    return _parse(SIMULATORS[kind], table, name)


def _parse(kind: type[T], table: dict[str, Any], *within: str) -> T:
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        fault = error.errors()[0]
    key = ".".join(map(str, (*within, *fault["loc"])))
    if fault["type"] == "value_error":
        raise ValueError(f"{key}: {fault['ctx']['error']}")
    if fault["type"] == "model_type":
        raise ValueError(f"{key}: should be a table, not {quoted(fault['input'])}")
    raise ValueError(f"{key}: {fault['msg'].removeprefix('Input ')}, not {quoted(fault['input'])}")
