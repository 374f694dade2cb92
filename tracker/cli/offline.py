"""`tracker replay` and `tracker smooth`."""

import math
import os
import signal
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from tracker.cli.common import ConfigOption, Inputs, SetOption, TrustCode, progress_bar, warn
from tracker.errors import TrackerError
from tracker.suffixes import check_suffix

if TYPE_CHECKING:
    from tracker.config import Config
    from tracker.offline.batch.jobs import Job, Outcome

OUTPUT = typer.Option(
    "--output",
    "-o",
    metavar="OUT.csv",
    help="The table of estimates, a .geojson of tracks, or a folder for one table per INPUT.",
)
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, not on local processes."),
]
Events = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Save the events of the config's lines, zones and approaches."
    ),
]


def replay(
    inputs: Inputs,
    output: Annotated[str | None, OUTPUT] = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    events: Events = None,
    scheduler: Scheduler = None,
    trust_code: TrustCode = False,
) -> None:
    """Write the estimates that the live filter gives for a recording."""
    if not (output or events):
        raise TrackerError("name a file for the estimates with --output, or one for --events")
    job, _, kept = _job(False, inputs, config, overrides, trust_code)
    _check_extras([], events, output, [*inputs, *kept])
    outcomes = _run(replace(job, events=bool(events)), inputs, output, scheduler, kept)
    _save_events(events, outcomes, output)
    _finish(outcomes, output)


def smooth(
    inputs: Inputs,
    output: Annotated[str | None, OUTPUT] = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    every: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Give the paths at this step.")
    ] = None,
    at: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Give the paths at this table's times.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the report: text, .json or .csv.")
    ] = None,
    events: Events = None,
    interval: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Of the report's counts.")
    ] = None,
    also: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="From a grid: a .png map, .geojson track or .nc beliefs."
        ),
    ] = None,
    scheduler: Scheduler = None,
    trust_code: TrustCode = False,
) -> None:
    """Write the best estimates with hindsight, and report on each track."""
    from tracker.offline.report import report_text, save_report
    from tracker.offline.smooth import check_times, read_times

    check_times(every, at is not None)
    if interval is not None and not 1e-6 <= interval < math.inf:
        raise TrackerError(f"--interval takes a number of seconds above zero, not {interval:g}")
    if report:
        check_suffix(report, "a report as JSON, CSV or text", ".json", ".csv")
    job, loaded, kept = _job(True, inputs, config, overrides, trust_code)
    times = read_times(at, loaded, at in inputs) if at else None
    kept += [at] if at else []
    extra = [*([report] if report else []), *(also or ())]
    _check_extras(extra, events, output, [*inputs, *kept])
    if also and scheduler:
        raise TrackerError("--also needs every belief in one process; leave out --scheduler")
    posteriors = None
    if also:
        from tracker.offline.export.posteriors import Posteriors

        posteriors = Posteriors(also)
    job = replace(job, every=every, at=times, on_part=posteriors.add if posteriors else None)
    job = replace(job, interval=interval, events=bool(events))
    outcomes = _run(job, inputs, output, scheduler, kept)
    if not all(outcome.error for outcome in outcomes):
        sections = [section for outcome in outcomes for section in outcome.sections]
        if report:
            save_report(report, sections)
        if posteriors:
            posteriors.write(sections[0].length_unit if sections else "m")
        print(report_text(sections), file=_news(output))
    _save_events(events, outcomes, output)
    _finish(outcomes, output)


def _check_extras(
    extra: list[Path], events: Path | None, output: str | None, kept: list[Path]
) -> None:
    from tracker.tables.writing import check_outputs, check_table_name

    if events:
        check_table_name(events)
    check_outputs([*extra, *filter(None, [events])], kept, [Path(output)] if output else [])


def _save_events(path: Path | None, outcomes: list["Outcome"], output: str | None) -> None:
    from tracker.offline.events import event_table
    from tracker.tables import write_table

    if path and not all(outcome.error for outcome in outcomes):
        events = [event for outcome in outcomes for event in outcome.events]
        write_table(path, event_table(events))
        print(f"wrote {len(events):,} events to {path}", file=_news(output or str(path)))


def _job(
    smoothing: bool,
    inputs: list[Path],
    config: str | None,
    overrides: list[str] | None,
    trust_code: bool,
) -> tuple["Job", "Config | None", list[Path]]:
    """The job; its config, checked before any work; and that config's files, which must be kept."""
    from tracker.config import find_config, load_config, parse_overrides
    from tracker.offline.batch.jobs import Job

    changes = parse_overrides(overrides)
    if config is None:
        return Job(smoothing, None, changes, trust_code), None, []
    path, beside = find_config(config), next(filter(Path.exists, inputs), inputs[0]).parent
    loaded = load_config(path, changes, beside=beside.absolute())
    names = [Path(name) for name in loaded.files]
    files = [place for n in names for place in (path.parent / n, n, beside / n.name)]
    return Job(smoothing, path, changes), loaded, [path, *files]


def _run(
    job: "Job", inputs: list[Path], output: str | None, scheduler: str | None, kept: list[Path]
) -> list["Outcome"]:
    from tracker.offline.batch.jobs import run_batch, run_merged, run_one
    from tracker.offline.export.tracks import is_geojson
    from tracker.tables.writing import check_outputs, check_table_name

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that partial files are removed
    alone = len(inputs) == 1 and not scheduler
    if not output and not alone:
        raise TrackerError("a batch needs --output: a folder, or one table that ends in .csv")
    with progress_bar("smoothing" if job.smoothing else "replaying") as progress:
        if not output:
            return [run_one(job, inputs[0], None, progress)]
        path = Path(output)
        if path.is_dir() or output.endswith(("/", os.sep)) or not (alone or path.suffix):
            return list(run_batch(job, inputs, path, scheduler, progress, kept).values())
        drawn = path.suffix.lower() in (".png", ".svg", ".pdf", ".jpg", ".nc")
        if not is_geojson(path):
            check_table_name(path, "see `tracker plot`, or --also" * drawn)
        check_outputs([path], [*inputs, *kept])
        if alone:
            return [run_one(job, inputs[0], path, progress)]
        return list(run_merged(job, inputs, path, scheduler, progress).values())


def _news(output: str | None) -> TextIO:
    """Where to print, so as not to mix with a table that goes to standard output."""
    return sys.stderr if output == "/dev/stdout" else sys.stdout


def _finish(outcomes: list["Outcome"], output: str | None) -> None:
    for text in dict.fromkeys(text for outcome in outcomes for text in outcome.warnings):
        warn(text)
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if skipped := sum(outcome.skipped for outcome in outcomes):
        print(f"skipped {skipped:,} of {len(outcomes):,} recordings, which were already done")
    if output and skipped + len(errors) < len(outcomes):
        rows = sum(outcome.rows for outcome in outcomes)
        print(f"wrote {rows:,} rows to {output}", file=_news(output))
    if errors and len(outcomes) > 1:
        errors.insert(
            0, f"{len(errors)} of {len(outcomes)} recordings failed; a rerun does only those"
        )
    if errors:
        raise TrackerError("\n".join(errors))
