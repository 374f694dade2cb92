"""Replay or smoothing from files to files: one recording, or a batch that can be taken up again."""

import csv
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.config import Config, load_config
from tracker.errors import TrackerError
from tracker.estimators.base import Progress, no_progress
from tracker.events.lookout import Event
from tracker.offline.batch.workers import LostTask, workers
from tracker.offline.events import NOTHING_ASKED, asks_anything
from tracker.offline.export.tracks import estimate_writer
from tracker.offline.replay import diagnose, replay_blocks
from tracker.offline.report import RunReport, Section
from tracker.offline.results import LEADING
from tracker.offline.smooth import Part, smooth_parts
from tracker.storage.log import log_files
from tracker.storage.recordings import open_recording
from tracker.tables import atomic_output
from tracker.tables.writing import BLOCK, check_outputs, unescape

NO_TRACKS = (
    "check the config's sensors, units, noise, clutter, motion.initial and life.coast, "
    "or let `tracker init` draft one"
)


@dataclass(frozen=True)
class Job:
    """What is to be done to each recording."""

    smoothing: bool
    config: Config | Path | None
    """None: each log's own."""
    overrides: dict[str, Any] = field(default_factory=dict)
    trust_code: bool = False
    every: float | None = None
    at: Floats | None = None
    on_part: Callable[[Path, Part], None] | None = None
    """Sees each smoothed part before it is dropped. A batch then runs whole, in this process."""
    interval: float | None = None
    """Of the report's counts."""
    events: bool = False
    """Whether they are wanted in each outcome."""

    def loaded(self, source: Path) -> "Job":
        """With its config read. The maps that this names may lie beside the recording."""
        if not isinstance(self.config, Path):
            return self
        config = load_config(self.config, self.overrides, beside=source.absolute().parent)
        return replace(self, config=config, overrides={})


@dataclass
class Outcome:
    """What became of one recording."""

    rows: int = 0
    sections: list[Section] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    skipped: bool = False
    events: list[Event] = field(default_factory=list)


def run_one(
    job: Job,
    source: Path,
    output: Path | None,
    progress: Progress = no_progress,
) -> Outcome:
    """Write one recording's estimates."""
    outcome = Outcome()
    recording = open_recording(
        source, job.config, job.overrides, job.trust_code, outcome.warnings.append
    )
    if job.events and not asks_anything(recording.configs):
        raise TrackerError(NOTHING_ASKED)
    report = RunReport(recording.configs, job.interval)

    def smoothed_blocks() -> Iterator[Columns]:
        for part in smooth_parts(recording, job.every, job.at, progress):
            report.add(part)
            if job.on_part:
                job.on_part(source, part)
            yield from part.blocks()
            del part  # or it would stay in memory beside the next
        diagnose(recording)

    events = outcome.events if job.events else None
    blocks = smoothed_blocks() if job.smoothing else replay_blocks(recording, progress, events)
    with estimate_writer(output, [source]) if output else nullcontext(lambda rows: None) as write:
        empty: Columns = {name: np.zeros(0) for name in LEADING}
        for block in blocks:
            if len(block["t"]):
                write(block)
                outcome.rows += len(block["t"])
            else:
                empty = block
        if not outcome.rows:
            write(empty)
            asked = " at the times asked for" * (job.at is not None)
            outcome.warnings.append(f"{source} gives no tracks{asked}; {NO_TRACKS}")
    outcome.sections = report.sections
    outcome.events += report.events if job.events else []
    return outcome


def run_batch(
    job: Job,
    sources: Sequence[Path],
    folder: Path,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    inputs: Sequence[Path] = (),
) -> dict[str, Outcome]:
    """Write `folder/NAME.csv` for each recording, unless it is there and nothing has changed.

    One that fails stops no other. `inputs` are further files that must not be written over.
    """
    tasks = {
        name: (source.absolute(), (folder / f"{name}.csv").absolute())
        for name, source in result_names(sources).items()
    }
    if folder.exists() and not folder.is_dir():
        raise TrackerError(f"{folder} is a file; name a folder, or a table that ends in .csv")
    check_outputs([output for _, output in tasks.values()], [*sources, *inputs])
    outcomes: dict[str, Outcome | None] = {}
    jobs: dict[Path, Job] = {}  # loaded here, since a cluster's machines may lack the config
    for name, (source, output) in tasks.items():
        try:
            loaded = jobs[source.parent] = jobs.get(source.parent) or job.loaded(source)
            outcomes[name] = None if job.on_part else _recall(loaded, source, output)
        except TrackerError as error:
            outcomes[name] = Outcome(error=f"{source}: {error}")
    names = [name for name, outcome in outcomes.items() if outcome is None]
    if names:
        with ExitStack() as stack:
            stack.callback(_remove_partials, folder, [tasks[name][1] for name in names])
            most = 1 if job.on_part else len(names)
            pool = stack.enter_context(workers(scheduler, shared=jobs, most=most))
            finished = pool.as_completed(_attempt, [tasks[name] for name in names])
            for count, (index, result) in enumerate(finished, 1):
                source, output = tasks[names[index]]
                if isinstance(result, LostTask):
                    result = Outcome(error=f"{source}: {result}")
                outcomes[names[index]] = result
                progress(count / len(names))
    known = {name: outcome for name, outcome in outcomes.items() if outcome}
    for name, outcome in known.items():
        for section in outcome.sections:
            section.recording = name
        for event in outcome.events:
            event["recording"] = name
    return known


def _remove_partials(folder: Path, outputs: Sequence[Path]) -> None:
    """A worker that is killed leaves the hidden file that it was writing: a table or a receipt."""
    stems = {f".{path.stem[:100]}" for output in outputs for path in (output, _receipt(output))}
    for stale in folder.rglob(".*.????????.partial*"):
        if stale.name.rpartition(".partial")[0][:-9] in stems:
            stale.unlink(missing_ok=True)


def run_merged(
    job: Job,
    sources: Sequence[Path],
    output: Path,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> dict[str, Outcome]:
    """As `run_batch`, into one table with a `recording` column, where runs and ids count on.

    The separate results wait in a hidden folder beside it until every recording has succeeded.
    """
    folder = output.with_name(f".{output.name}.parts")
    outcomes = run_batch(job, sources, folder, scheduler, progress)
    done = {name: outcome for name, outcome in outcomes.items() if not outcome.error}
    last = {"run": 0, "id": 0}
    with estimate_writer(output, sources) if done else nullcontext(lambda rows: None) as write:
        for name, outcome in done.items():
            offset = dict(last)
            for block in _blocks(folder / f"{name}.csv"):
                for key in last.keys() & block.keys():
                    block[key] = block[key].astype(np.int64) + offset[key]
                    last[key] = int(block[key].max(initial=last[key]))
                write(block | {"recording": np.full(len(block["t"]), name)})
            for section in outcome.sections:
                section.run += offset["run"]
                last["run"] = max(last["run"], section.run)
                for track in section.tracks:
                    track["id"] += offset["id"]
            for event in outcome.events:
                event["run"] += offset["run"]
                event["id"] += offset["id"]
                event["other"] = event["other"] and event["other"] + offset["id"]
    if len(done) in (0, len(outcomes)):
        shutil.rmtree(folder, ignore_errors=True)
    return outcomes


def result_names(sources: Sequence[Path]) -> dict[str, Path]:
    """A name for each recording: its own, or its path below a common folder where names repeat."""
    paths = {Path(os.path.abspath(source)): source for source in sources}  # noqa: PTH100

    def stem(path: Path) -> str:
        return path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem

    stems = [stem(path).lower() for path in paths]
    named: dict[str, Path] = {}
    for path, source in paths.items():
        name = stem(path)
        if stems.count(name.lower()) > 1:
            twins = [other for other in paths if stem(other).lower() == name.lower()]
            below = path.parent.relative_to(os.path.commonpath([t.parent for t in twins]))
            alone = sum(twin.parent == path.parent for twin in twins) == 1
            name = "-".join([*below.parts, name if alone else path.name])
        if name in named:
            raise TrackerError(f"{source} and {named[name]} would both give {name}.csv; rename one")
        named[name] = source
    return named


def _attempt(jobs: dict[Path, Job], task: tuple[Path, Path]) -> Outcome:
    source, output = task
    job = jobs[source.parent]
    try:
        stamp = _stamp(job, source)
        outcome = run_one(job, source, output)
        with atomic_output(_receipt(output)) as partial:
            partial.write_text(json.dumps([stamp, _state(output), asdict(outcome)]))
    except Exception as error:  # a fault of any kind belongs to this recording alone
        text = str(error) if isinstance(error, TrackerError) else f"{type(error).__name__}: {error}"
        return Outcome(error=text if str(source) in text else f"{source}: {text}")
    return outcome


def _recall(job: Job, source: Path, output: Path) -> Outcome | None:
    """The outcome of an earlier run, if its result still stands."""
    try:
        stamp, state, saved = json.loads(_receipt(output).read_text())
        if [stamp, state] != [_stamp(job, source), _state(output)]:
            return None
        sections = [Section(**section) for section in saved["sections"]]
        return Outcome(saved["rows"], sections, saved["warnings"], None, True, saved["events"])
    except (OSError, ValueError, TypeError, KeyError):
        return None


def _receipt(output: Path) -> Path:
    return output.parent / ".done" / f"{output.stem}.json"


def _state(path: Path) -> list[int]:
    found = path.stat()
    return [found.st_size, found.st_mtime_ns]


def _stamp(job: Job, source: Path) -> str:
    """Changes with anything that the result depends on, the release included."""
    files = log_files(source) if source.is_dir() else [source] * source.exists()
    config = isinstance(job.config, Config) and (job.config.source, job.config.fingerprint)
    at = None if job.at is None else job.at.tolist()
    what = [version("streamtracker"), job.smoothing, config, job.overrides, job.every, at]
    what += [job.interval, job.events]
    inputs = [(str(file), _state(file)) for file in files]
    return hashlib.sha256(json.dumps([what, inputs], default=str).encode()).hexdigest()


def _blocks(path: Path) -> Iterator[Columns]:
    """One of our own tables, as text, so that its numbers pass through untouched."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = csv.reader(file)
        names = [unescape(name) for name in next(rows)]
        yield {name: np.zeros(0, object) for name in names}
        while block := [[*map(unescape, row)] for row in islice(rows, BLOCK)]:
            yield dict(zip(names, np.array(block, object).T, strict=True))
