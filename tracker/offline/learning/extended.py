"""A first config for extended targets, with the size and the rate of a usual one.

Likelihood cannot give those, since each part of a target is predicted best by a track of its own.
So the tracker is run with ever larger values of `extended.spread`. While that is too small, tracks
are of parts, which come and go; and their extents grow and their number falls as it rises. All that
settles once they are of whole targets, until targets are merged. The first such plateau is taken.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tracker.arrays import Columns, Flags
from tracker.config import Config
from tracker.offline.learning.changes import Changes, changed, rounded
from tracker.offline.learning.clumps import Clumps
from tracker.offline.learning.sample import Sample

RUNG, RUNGS = 2**0.25, 24
"""The ratio between the spreads that are tried, and their number."""
SETTLED = 0.18
"""The greatest `unrest` on a plateau. If there is none, twice that will do."""
RADIUS = 3.0
"""Spreads, within which are most of the other returns of a return's target."""


class Usual(NamedTuple):
    """Of the tracks at one rung."""

    spread: float
    spread_z: float
    tracks: float
    """In a sweep."""
    missed: float
    """The share of their sweeps in which they have no returns."""

    def unrest(self, below: "Usual") -> float:
        growth, fall = self.spread / below.spread, self.tracks / below.tracks
        return abs(math.log(growth)) + abs(math.log(fall)) + self.missed


def extended(draft: Config, sample: Sample) -> Config | None:
    """From a draft for many targets, if some of its sensors give clouds and tracks form."""
    solid = "z" in draft.trackers[sample.tracker].state_space.names  # type: ignore[attr-defined]
    clouds = {n: c for n, c in sample.clouds.items() if draft.sensors[n].spatial == solid}
    if not clouds:
        return None
    height = spread = min(clumps.radius for clumps in clouds.values()) / RADIUS
    rungs = list[Usual]()
    for _ in range(RUNGS):
        trial = _settings(draft, sample, clouds, spread, height * solid)
        trial[f"trackers.{sample.tracker}.smoother.hindsight"] = False
        if usual := _usual(changed(draft, trial), sample):
            rungs, height = [*rungs, usual], max(usual.spread_z, spread / 2)
        if len(rungs) > 1 and rungs[-1].unrest(rungs[-2]) < SETTLED:
            break
        spread *= RUNG
    if len(rungs) < 2:
        return None
    below, found = min(pairwise(rungs), key=lambda pair: pair[1].unrest(pair[0]))
    if found.unrest(below) > 2 * SETTLED:
        return None
    return changed(draft, _settings(draft, sample, clouds, found.spread, found.spread_z))


def _settings(
    draft: Config, sample: Sample, clouds: Mapping[str, Clumps], spread: float, height: float
) -> Changes:
    """For targets of this size. In the plane, `height` is 0."""
    key, period = f"trackers.{sample.tracker}", min(sample.scales[n].period for n in clouds)
    radius, speed, returns, changes = RADIUS * spread, spread / period / 2, {}, Changes()
    for name, clumps in clouds.items():
        returns[name] = rounded(clumps.usual_count(radius), 2)
        strays = np.mean(clumps.neighbours(radius) < returns[name] / 4) * sample.scales[name].rows
        changes[f"sensors.{name}.clutter"] = rounded(strays + 0.1)
        changes[f"sensors.{name}.detection_probability"] = 0.95
        if "range_rate" in (columns := draft.sensors[name].columns):
            scatter, fast = clumps.rates(columns.index("range_rate"), radius)
            changes |= {f"sensors.{name}.noise.range_rate": rounded(scatter)} if scatter else {}
            speed = max(speed, fast)
    for state in ("velocity", "vz")[: 1 + bool(height)]:
        changes[f"{key}.motion.initial.{state}"] = rounded(speed)
        changes[f"{key}.motion.noise.{state}"] = rounded(speed / math.sqrt(10 * period))
    sizes = {"spread": rounded(spread, 2)} | ({"spread_z": rounded(height, 2)} if height else {})
    changes[f"{key}.extended"] = sizes | {"returns": returns}
    return changes | {f"{key}.life.births": rounded(1 / (20 * period))}


def _missed(rows: Columns, sample: Sample) -> Flags:
    """By row: whether its track has had no returns for as long as the slowest sensor's period."""
    order, period = np.lexsort((rows["t"], rows["id"])), max(sample.periods.values())
    t, seen = rows["t"][order], rows["detection"][order] >= 0
    return t - t[np.maximum.accumulate(np.arange(len(t)) * seen)] > 0.75 * period


def _usual(config: Config, sample: Sample) -> Usual | None:
    runs, targets = sample.runs(config), config.targets(sample.tracker)
    tables = [smoothed.rows for run in runs for _, smoothed in targets.smooth(run)]
    xx, xy, yy, zz, returns = (
        np.concatenate([rows.get(name, 0 * rows["t"]) for rows in tables])
        for name in ("extent_xx", "extent_xy", "extent_yy", "extent_zz", "returns")
    )
    if not returns.sum():
        return None
    widest = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    level, upward = (
        math.sqrt(np.quantile(v, 0.5, weights=returns, method="inverted_cdf")) for v in (widest, zz)
    )
    sweeps = sum(len(np.unique(run.used["t"])) for run in runs)
    missed = float(np.concatenate([_missed(rows, sample) for rows in tables]).mean())
    return Usual(level, upward, len(returns) / sweeps, missed) if level else None
