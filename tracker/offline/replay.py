"""The live filter's estimates, from a recording."""

from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from tracker.arrays import Columns
from tracker.engine import Engine
from tracker.errors import Refusal
from tracker.estimators.base import Progress, no_progress
from tracker.events.lookout import Event
from tracker.health import Trouble, Watch
from tracker.messages import RELOAD, RESET, SET, Estimate
from tracker.offline.results import (
    join,
    refusal_text,
    refuse_empty,
    warn_of_refusals,
)
from tracker.offline.rows import Rows
from tracker.storage.log import RESTORE
from tracker.storage.recordings import Recording

BLOCK = 4000
"""Rows that gather before they become arrays."""
DIAGNOSED = 5000
"""The messages by which `diagnose` judges."""


@dataclass
class Counts:
    """What became of a recording's messages."""

    accepted: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    """The first refusal with each code."""
    trouble: list[Trouble] = field(default_factory=list)
    """What was wrong at the end of a run."""

    def note(self, troubles: list[Trouble]) -> None:
        known = {(old.code, old.subject) for old in self.trouble}
        self.trouble += [new for new in troubles if (new.code, new.subject) not in known]


def steps(
    recording: Recording,
    engine: Engine,
    progress: Progress = no_progress,
    counts: Counts | None = None,
    most: int | None = None,
    events: list[Event] | None = None,
) -> Iterator[dict[str, Estimate]]:
    """Feed a new engine the recording, or its first `most` inputs, and then warn of any trouble.

    Yields the estimates for each message that it accepts, once any `events` are in that list.
    """

    def gather() -> None:
        if events is not None:
            events.extend(engine.events())

    counts = counts or Counts()
    if recording.snapshot is not None:
        engine.restore(recording.snapshot)
    watch = Watch(recording.config, engine.status())
    for name, message in islice(recording.inputs(progress), most):
        if name == RESET:
            counts.note(watch.check(engine.status()))
            engine.reset()
            gather()
        elif name == SET:
            with suppress(Refusal):  # under another config, it may not fit
                engine.obey(name, message)
        elif name == RELOAD:
            counts.note(watch.check(engine.status()))
            engine.reload(Engine(message["config"]))
            gather()
            watch = Watch(engine.config, engine.status())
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
            gather()
            yield estimates
    counts.note(watch.check(engine.status()))
    for trouble in counts.trouble:
        recording.warn(f"{recording.path}: {trouble}")


def diagnose(recording: Recording) -> None:
    """Warn of the trouble that the live filter has at the start of a recording.

    It is how a smoother's is found, since each smoother builds on that filter or on its models.
    """
    engine = Engine(recording.config, live=recording.live)
    deque(steps(recording, engine, most=DIAGNOSED), maxlen=0)


def replay(recording: Recording, progress: Progress = no_progress) -> Columns:
    """A row for each track of each estimate, in the order in which they were published."""
    return join(replay_blocks(recording, progress))


def replay_blocks(
    recording: Recording, progress: Progress = no_progress, events: list[Event] | None = None
) -> Iterator[Columns]:
    """The rows of `replay`, a few thousand at a time. The `events` are added to a list."""
    engine, counts = Engine(recording.config, live=recording.live), Counts()
    rows = Rows()
    for estimates in steps(recording, engine, progress, counts, events=events):
        for tracker, estimate in estimates.items():
            rows.add(tracker, estimate)
        if rows.count >= BLOCK:
            yield rows.table()
            rows = Rows()
    if not counts.accepted:
        refuse_empty(recording, counts.examples)
    warn_of_refusals(recording, counts.refused, counts.examples)
    if rows.count:
        yield rows.table()
