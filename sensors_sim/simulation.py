"""A whole scenario in memory, for tests, benchmarks and notebooks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensors_sim.base import Rows
from sensors_sim.scenario import Source, load_scenario
from tracker.errors import TrackerError
from tracker.messages import Message


@dataclass(frozen=True)
class Simulation:
    messages: list[tuple[str, Message]]
    """(sensor, message) in time order, exactly as `sensors-sim` would publish them."""
    truth: dict[str, dict[str, np.ndarray]]
    """By tracker: the columns `t`, `id`, `x`, `y`, …, with a row per target and time."""


def simulate(scenario: Source, overrides: Mapping[str, Any] | None = None) -> Simulation:
    """Run a scenario: a TOML file, a shipped one by its bare name, or the same content as a dict.

    `overrides` maps dotted keys to new values, such as `{"seconds": 10, "fish.count": 100}`.
    """
    loaded = load_scenario(scenario, overrides)
    if math.isinf(loaded.seconds):
        raise TrackerError("simulate keeps every message, so 'seconds' should be finite")
    messages = []
    truth: dict[str, Rows] = {
        name: {column: [] for column in ("t", *simulator.truth_columns())}
        for name, simulator in loaded.simulators.items()
    }
    for name, tick in loaded.ticks():
        messages.append((tick.sensor, tick.message))
        if tick.truth:
            truth[name]["t"] += [tick.message["t"]] * len(tick.truth["id"])
            for column, cells in tick.truth.items():
                truth[name][column] += cells
    arrays = {name: {c: np.array(rows[c]) for c in rows} for name, rows in truth.items()}
    return Simulation(messages, arrays)
