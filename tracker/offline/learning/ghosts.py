"""Finding clutter that has a place: tracks that keep starting somewhere, and never leave it.

The sign is that other tracks travel, and their ways and times give the map its scales.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Columns, Floats, Ints
from tracker.estimators.kalman.clutter_settings import Clutter
from tracker.estimators.kalman.smoothing.ghosts import ghosts, travels
from tracker.estimators.kalman.unnamed.clutter_map import TRAVEL
from tracker.geometry.directions import position_columns, unit_vectors
from tracker.models.sensing.observer import Observer
from tracker.offline.learning.changes import Changes, changed, rounded
from tracker.offline.learning.subject import Proposal, Subject

FAR = 0.9
"""The quantile of the tracks' ways, each weighted by its rows, that is taken as a far one."""
COARSEST, FINEST = 4, 5.0
"""The cells in that way, at the least; and the least cell, in standard deviations of a place."""
WIDEST = 30.0
"""The greatest cell of a tracker of places, in the same. Over more than that, targets do stay."""
RAGGED = 1.25
"""How many times more often than the rest ghosts are missed. Tracks that are as good as those are
targets that stay, such as parked cars or a seated talker."""
ENOUGH = 0.5
"""The finest cell is taken that hides this share of what any does."""
FEWEST = 3
"""Tracks that travel."""
STEADY, MEMORY = 5, 50
"""In the usual time that those last."""
GAP = 5
"""The most periods between two fragments of a track."""
MOST_MASKS = 32


class Haunts(NamedTuple):
    clutter_map: Proposal
    share: float
    """Of the tracks' rows, how many it hides."""
    masks: Changes
    """Over the tracks that it hides."""


def find_haunts(subject: Subject) -> Haunts | None:
    """None unless some tracks travel."""
    if not (subject.many and all(s.locates for _, _, s in subject.sensors(Observer))):
        return None
    if subject.settings.clutter.cell or not len((rows := _tracks(subject))["t"]):
        return None
    axes = subject.settings.state_space.axes
    rows = rows | {"id": _chains(rows, axes, GAP * subject.period)[rows["id"] - 1] + 1}
    lengths = np.bincount(rows["id"] - 1)
    origins, gone, first, last = travels(rows, axes, len(lengths))
    spread = "cov_xx" if "x" in axes else "cov_elevation" if "uz" in axes else "cov_bearing"
    finest = FINEST * math.sqrt(np.median(rows[spread]))
    coarsest = _coarsest(gone, lengths)
    if (travelled := gone > TRAVEL * coarsest).sum() < FEWEST or coarsest < finest:
        return None
    lasting = max(float(np.median((last - first)[travelled])), subject.period)
    times = {"memory": rounded(MEMORY * lasting, 2), "steady": rounded(STEADY * lasting, 2)}
    coarsest = min(coarsest, WIDEST / FINEST * finest) if "y" in axes else coarsest
    ladder = [rounded(cell, 2) for cell in coarsest / 1.5 ** np.arange(6) if cell >= finest]
    hidden = {
        cell: ghosts(rows, axes, Clutter.model_validate({"cell": cell} | times), len(lengths))
        for cell in ladder
    }
    missed = np.bincount(rows["id"] - 1, 1.0 * (rows["detection"] < 0))
    for found in hidden.values():
        often, usually = (missed[k].sum() / max(lengths[k].sum(), 1) for k in (found, ~found))
        found &= (often > RAGGED * usually) | (last - first > times["steady"])
    shares = {cell: lengths[found].sum() / lengths.sum() for cell, found in hidden.items()}
    cell = min(cell for cell, share in shares.items() if share >= ENOUGH * max(shares.values()))
    key, longest = f"{subject.key}.clutter", np.argsort(-lengths * hidden[cell])[:MOST_MASKS]
    longest, columns = longest[hidden[cell][longest]], position_columns(axes)
    starts, apart = np.unique(rows["id"], return_index=True)[1], list[int]()
    for k in longest:
        if all(np.linalg.norm(origins[k] - origins[other]) > cell / 2 for other in apart):
            apart.append(k)
    digits = 1 - math.floor(math.log10(cell))
    haunts = [[round(float(rows[c][starts[k]]), digits) for c in columns] for k in apart]
    table = {"cell": cell} | times | ({"haunts": haunts} if haunts else {})
    changes = {f"{key}.{name}": value for name, value in table.items()}
    refit = "sensors.*.clutter", "sensors.*.noise", f"{subject.key}.life", f"{subject.key}.motion"
    masks = {
        f"{key}.masks.ghost{k}": _mask(rows, rows["id"] == k + 1, axes, cell / 3) for k in longest
    }
    return Haunts(Proposal("clutter that has a place", changes, refit), shares[cell], masks)


def _coarsest(gone: Floats, lengths: Ints) -> float:
    return float(np.quantile(gone, FAR, weights=lengths, method="inverted_cdf")) / COARSEST


def _chains(rows: Columns, axes: tuple[str, ...], gap: float) -> Ints:
    """By track: a number that it shares with any that ended just as and where it began. The
    fragments of one target's track each stay put, but together they travel."""
    lengths = np.bincount(rows["id"] - 1)
    origins, gone, first, last = travels(rows, axes, len(lengths))
    latest = len(rows["id"]) - 1 - np.unique(rows["id"][::-1], return_index=True)[1]
    ends, reach = np.column_stack([rows[a][latest] for a in axes]), _coarsest(gone, lengths) / 3
    chain, free = np.arange(len(lengths)), np.ones(len(lengths), bool)
    for k in np.argsort(first, kind="stable"):
        ended = np.flatnonzero(free & (abs(last - first[k]) <= gap) & (first < first[k]))
        apart = np.linalg.norm(ends[ended] - origins[k], axis=1)
        if apart.min(initial=math.inf) < reach:
            chain[k], free[ended[apart.argmin()]] = chain[ended[apart.argmin()]], False
    return np.unique(chain, return_inverse=True)[1]


def _tracks(subject: Subject) -> Columns:
    """Of the run that has the most rows of them."""
    config = changed(subject.config, {f"{subject.key}.smoother.hindsight": False})
    targets = config.targets(subject.sample.tracker)
    parts = (part for run in subject.sample.runs(config) for part in targets.smooth(run))
    unnamed = (smoothed.rows for name, smoothed in parts if name is None)
    rows = max(unnamed, key=lambda rows: len(rows["t"]), default={"t": np.zeros(0)})
    return rows | unit_vectors(rows)


def _mask(rows: Columns, chosen: Any, axes: Sequence[str], margin: float) -> dict[str, Any]:
    columns = [column for column in ("x", "y", "bearing", "elevation") if column in rows]
    limits = {}
    for column in columns:
        cells = np.unwrap(rows[column][chosen]) if column == "bearing" else rows[column][chosen]
        limits[column] = [float(cells.min() - margin), float(cells.max() + margin)]
    if "y" not in axes:
        return {"limits": limits}
    (left, right), (low, high) = limits["x"], limits["y"]
    return {"points": [[left, low], [right, low], [right, high], [left, high]]}
