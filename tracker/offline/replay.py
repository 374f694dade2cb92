"""The live filter's estimates, from a recording."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from tracker.arrays import Columns
from tracker.engine import Engine
from tracker.errors import Refusal
from tracker.estimators.base import Progress, no_progress
from tracker.messages import RESET, Estimate
from tracker.offline.results import (
    join,
    refusal_text,
    refuse_empty,
    standard_form,
    warn_of_refusals,
)
from tracker.storage.log import RESTORE
from tracker.storage.recordings import Recording

BLOCK = 5000
"""Rows that gather before they become arrays."""
SCALAR_TYPES = {"t": float, "run": int, "seq": int, "sensor": object, "target": object}
BULKY = ("belief", "particles")
"""Parts of an estimate that are pictures rather than columns."""


@dataclass
class Counts:
    """What became of a recording's messages."""

    accepted: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    """The first refusal with each code."""


def steps(
    recording: Recording,
    engine: Engine,
    progress: Progress = no_progress,
    counts: Counts | None = None,
) -> Iterator[dict[str, Estimate]]:
    """Feed a new engine the recording. Yields the estimates for each message that it accepts."""
    counts = counts or Counts()
    if recording.snapshot is not None:
        engine.restore(recording.snapshot)
    for name, message in recording.inputs(progress):
        if name == RESET:
            engine.reset()
        elif name == RESTORE:
            engine.restore(message["snapshot"])
        else:
            try:
                estimates = engine.step(name, message)
            except Refusal as refusal:
                counts.refused[refusal.code] += 1
                if refusal.code not in counts.examples:
                    counts.examples[refusal.code] = refusal_text(name, message, refusal)
                continue
            counts.accepted += 1
            yield estimates


def replay(recording: Recording, progress: Progress = no_progress) -> Columns:
    """A row for each track of each estimate, in the order in which they were published."""
    return join(replay_blocks(recording, progress))


def replay_blocks(recording: Recording, progress: Progress = no_progress) -> Iterator[Columns]:
    """The rows of `replay`, a few thousand at a time."""
    engine, counts = Engine(recording.config, live=recording.live), Counts()
    waiting: list[tuple[str, Estimate]] = []
    rows = 0
    for estimates in steps(recording, engine, progress, counts):
        for named in estimates.items():
            waiting.append(named)
            rows += len(named[1]["id"]) or 1
        if rows >= BLOCK:
            yield tabulate(waiting)
            waiting, rows = [], 0
    if not counts.accepted:
        refuse_empty(recording, counts.examples)
    warn_of_refusals(recording, counts.refused, counts.examples)
    if waiting:
        yield tabulate(waiting)


def tabulate(estimates: Iterable[tuple[str, Estimate]]) -> Columns:
    """Estimates, each with its tracker's name, as one table in the same order."""
    alike: dict[tuple[str, ...], list[tuple[int, Estimate]]] = {}
    for position, (tracker, estimate) in enumerate(estimates):
        alike.setdefault((tracker, *estimate), []).append((position, estimate))
    parts, positions = [], []
    for (tracker, *keys), members in alike.items():
        own = [estimate for _, estimate in members]
        counts = [len(estimate["id"]) for estimate in own]
        columns = {
            key: np.array(list(chain.from_iterable(estimate[key] for estimate in own)))
            for key in keys
            if isinstance(own[0][key], list) and key not in BULKY
        }
        for key in (key for key in SCALAR_TYPES if key in keys):
            columns[key] = np.repeat(np.array([e[key] for e in own], SCALAR_TYPES[key]), counts)
        parts.append(standard_form(columns, tracker=tracker))
        positions.append(np.repeat([position for position, _ in members], counts))
    order = np.argsort(np.concatenate(positions), kind="stable")
    return {name: cells[order] for name, cells in join(parts).items()}
