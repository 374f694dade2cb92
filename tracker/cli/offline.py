"""`tracker replay` and `tracker smooth`."""

import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tracker.cli.common import ConfigOption, Inputs, SetOption, TrustCode, progress_bar, warn
from tracker.errors import TrackerError

if TYPE_CHECKING:
    from collections.abc import Callable

    from tracker.offline.jobs import Job, Outcome
    from tracker.offline.smooth import Part

OUTPUT = typer.Option(
    "--output",
    "-o",
    metavar="OUT.csv",
    help="The table of estimates, or a folder for one table per INPUT.",
)
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, not on local processes."),
]


def replay(
    inputs: Inputs,
    output: Annotated[str, OUTPUT],
    config: ConfigOption = None,
    overrides: SetOption = None,
    scheduler: Scheduler = None,
    trust_code: TrustCode = False,
) -> None:
    """Write the estimates that the live filter gives for a recording."""
    job, kept = _job(False, config, overrides, trust_code)
    _finish(_run(job, inputs, output, scheduler, kept), output)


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
    scheduler: Scheduler = None,
    trust_code: TrustCode = False,
) -> None:
    """Write the best estimates with hindsight, and report on each track."""
    from dataclasses import replace

    from tracker.offline.report import report_text, save_report
    from tracker.offline.smooth import check_times, read_times
    from tracker.tables.writing import check_output

    check_times(every, at is not None)
    job, kept = _job(True, config, overrides, trust_code)
    times = read_times(at, job.config, at in inputs) if at else None
    kept += [at] if at else []
    if report:
        check_output(report, [*inputs, *kept])
        if output and report.resolve() == Path(output).resolve():
            raise TrackerError("--report and --output name the same file")
    outcomes = _run(replace(job, every=every, at=times), inputs, output, scheduler, kept)
    sections = [section for outcome in outcomes for section in outcome.sections]
    if sections:
        print(report_text(sections))
    if report and not all(outcome.error for outcome in outcomes):
        save_report(report, sections)
    _finish(outcomes, output)


def _job(
    smoothing: bool, config: str | None, overrides: list[str] | None, trust_code: bool
) -> tuple["Job", list[Path]]:
    """The job, and the files of its config, which no output may replace."""
    from tracker.config import find_config, load_config, parse_overrides
    from tracker.offline.jobs import Job

    changes = parse_overrides(overrides)
    if config is None:
        return Job(smoothing, None, changes, trust_code), []
    loaded, path = load_config(config, changes), find_config(config)
    named = [folder / name for name in loaded.files for folder in (path.parent, Path())]
    return Job(smoothing, loaded), [path, *named]


def _run(
    job: "Job",
    inputs: list[Path],
    output: str | None,
    scheduler: str | None,
    kept: list[Path],
    on_part: "Callable[[Part], None] | None" = None,
) -> list["Outcome"]:
    from tracker.offline.jobs import run_batch, run_merged, run_one
    from tracker.tables.writing import check_output

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that partial files are removed
    path, alone = Path(output) if output else None, len(inputs) == 1 and not scheduler
    with progress_bar("smoothing" if job.smoothing else "replaying") as progress:
        if path and (
            path.is_dir() or str(output).endswith(("/", os.sep)) or not (alone or path.suffix)
        ):
            return list(run_batch(job, inputs, path, scheduler, progress, kept).values())
        if path:
            check_output(path, [*inputs, *kept])
        if alone:
            return [run_one(job, inputs[0], path, progress, on_part)]
        if path is None:
            raise TrackerError("a batch needs --output: a folder, or one table that ends in .csv")
        return list(run_merged(job, inputs, path, scheduler, progress).values())


def _finish(outcomes: list["Outcome"], output: str | None) -> None:
    for text in dict.fromkeys(text for outcome in outcomes for text in outcome.warnings):
        warn(text)
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if skipped := sum(outcome.skipped for outcome in outcomes):
        print(f"skipped {skipped:,} of {len(outcomes):,} recordings, which were already done")
    if output and skipped + len(errors) < len(outcomes):
        rows = sum(outcome.rows for outcome in outcomes)
        print(f"wrote {rows:,} rows to {output}", file=sys.stderr if "/dev/" in output else None)
    if errors and len(outcomes) > 1:
        errors.insert(
            0, f"{len(errors)} of {len(outcomes)} recordings failed; a rerun does only those"
        )
    if errors:
        raise TrackerError("\n".join(errors))
