"""Simulated sensors that stand round some targets, at any rate and scale, with planted faults."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

COLUMNS = {
    "finder": ("bearing",),
    "camera": ("bearing", "elevation"),
    "radar": ("range", "bearing"),
    "radar3": ("range", "bearing", "elevation"),
    "lidar": ("x", "y"),
}
TYPES = {"bearing": "bearing", "range": "range_bearing", "x": "position"}
ANGLES = ("bearing", "elevation")
PARTS = ("x", "y", "z", "heading", "pitch", "roll")


@dataclass
class Network:
    """The sensors are called a, b, c and so on, and stand `size` from the middle."""

    kinds: tuple[str, ...]
    faults: dict[str, float] = field(default_factory=dict)
    """By the key under `sensors` that undoes each."""
    seed: int = 0
    size: float = 100.0
    period: float = 0.2
    noise: float = 0.003
    """In radians, or as a share of the size."""
    targets: int = 1
    named: bool = False
    clutter: int = 0
    count: int = 200
    pace: float = 1.0
    memory: float = 0.0
    """The periods over which errors persist."""

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        self.names = "abcdef"[: len(self.kinds)]
        self.solid = any("elevation" in COLUMNS[kind] for kind in self.kinds)
        self._phases = self.random.uniform(0, 2 * np.pi, (3, self.targets, 1))
        self._rates = self.pace * self.random.uniform(0.03, 0.06, (3, self.targets, 1))

    def places(self, t):
        """(3, targets, times)"""
        waves = np.sin(self._rates * t / self.period + self._phases)
        x, y, z = self.size * waves * np.reshape([0.45, 0.45, 0.1], (3, 1, 1))
        return np.array([x, y, (z + self.size / 4) * self.solid])

    def table(self):
        parts = [self._rows(k, name) for k, name in enumerate(self.names)]
        return pd.concat(parts).sort_values("t", kind="stable", ignore_index=True)

    def _rows(self, k, name):
        def fault(key):
            return self.faults.get(f"{name}.{key}", 0.0)

        random, columns = self.random, COLUMNS[self.kinds[k]]
        around = 2 * np.pi * k / max(len(self.names), 3) + 0.4
        stated = [self.size * np.cos(around), self.size * np.sin(around), 0, around - 2.8, 0, 0]
        pose = np.add(stated, [fault(f"pose_offset.{part}") for part in PARTS])
        t = self.period * (1 + k / 10) * (np.arange(self.count / (1 + k / 10)) + random.random())
        places = self.places(t)
        false = self.size * random.uniform(-0.6, 0.6, (3, self.clutter, len(t)))
        false[2] = abs(false[2]) * self.solid
        places = np.concatenate([places, false], axis=1)
        attitude = Rotation.from_euler("ZYX", pose[3:]).inv()
        x, y, z = attitude.apply(places.reshape(3, -1).T - pose[:3]).T
        z = z * ("elevation" in columns)
        true = {"x": x, "y": y, "range": np.sqrt(x * x + y * y + z * z)}
        true |= {"bearing": np.arctan2(y, x), "elevation": np.arctan2(z, np.hypot(x, y))}
        rows = {"t": np.tile(t + fault("clock_offset"), places.shape[1]), "sensor": name}
        rows |= {"target": np.repeat([*"pqrstu"[: self.targets]], len(t))} if self.named else {}
        rows |= {f"pose_{part}": stated[PARTS.index(part)] for part in ("x", "y", "heading")}
        for column in columns:
            errors = random.normal(size=places.shape[1:])
            kept = np.exp(-1 / self.memory) if self.memory else 0.0
            for i in range(1, len(t)):
                errors[:, i] = kept * errors[:, i - 1] + np.sqrt(1 - kept**2) * errors[:, i]
            read = true[column] * (fault(f"scale.{column}") or 1) + fault(f"bias.{column}")
            rows[column] = read + self.spread(column) * errors.ravel()
        return pd.DataFrame(rows)

    def spread(self, column):
        return self.noise * (1 if column in ANGLES else self.size)

    def config(self, slack=1.0):
        """One that knows nothing of the faults, with `slack` times the true noise."""
        many = self.targets > 1 and not self.named
        sensors = {
            name: {
                "type": TYPES[COLUMNS[kind][0]],
                "noise": {column: slack * self.spread(column) for column in COLUMNS[kind]},
            }
            for name, kind in zip(self.names, self.kinds, strict=True)
        }
        speed = 0.02 * self.size / self.period
        motion = {
            "model": "constant_velocity",
            "dimensions": 2 + self.solid,
            "noise": {"velocity": 0.1 * speed / self.period**0.5},
            "initial": {"velocity": speed},
        }
        tracker = {"estimator": "kalman", "motion": motion, "max_gap": 100 * self.period}
        tracker |= {"late_window": 5 * self.period, "association": "optimal" if many else "none"}
        life = {"births": 0.02 / self.period, "lifetime": 200 * self.period}
        tracker |= {"life": life | {"coast": 8 * self.period}} if many else {}
        return {"sensors": sensors, "trackers": {"targets": tracker}}
