"""`tracker plot`."""

from pathlib import Path
from typing import Annotated

import typer

from tracker.cli.common import SetOption, warn
from tracker.cli.score import TrackerOption
from tracker.errors import TrackerError


def plot(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="ESTIMATES",
            help="A table of estimates or latencies, or a grid's beliefs (.nc).",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png, .svg or .pdf file.")],
    truth: Annotated[Path | None, typer.Option(help="A table of true states.")] = None,
    config: Annotated[
        str | None,
        typer.Option("--config", "-c", help="Gives the unit, sensors, landmarks, lines and zones."),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="Of the states, or deg for x, y as lon, lat. Default: m.")
    ] = None,
    tracker: TrackerOption = None,
    run: Annotated[int | None, typer.Option(help="Which run, if they overlap in time.")] = None,
    overrides: SetOption = None,
) -> None:
    """Draw what suits a result: tracks, counts, errors in their band, modes or a belief."""
    from tracker.latency.samples import draw_samples, holds_samples
    from tracker.offline.metrics.truth import doubts, read_states, read_truth
    from tracker.offline.plot.figure import check_format, draw_results, picture
    from tracker.offline.plot.result import split_results
    from tracker.storage.log import is_log
    from tracker.tables import read_table

    if path.exists() and is_log(path):
        raise TrackerError(f"{path} is a log: first run tracker smooth {path} -o tracks.csv")
    if path.suffix.lower() == ".nc":
        from tracker.offline.export.posteriors import plot_saved

        if any((truth, config, unit, tracker, run, overrides)):
            raise TrackerError(f"{path} holds beliefs, which are drawn with no option but -o")
        check_format(output)
        plot_saved(path, output)
        print(f"wrote {output}")
        return
    layout = loaded = None
    if config:
        from tracker.config import load_config, parse_overrides
        from tracker.engine import scene

        layout = scene.layout(loaded := load_config(config, parse_overrides(overrides)))
    elif overrides:
        raise TrackerError("--set changes a config: name one with --config")
    with picture(output, [path, *filter(None, [truth])]) as figure:
        estimates, true = read_states(path), read_truth(truth, loaded) if truth else None
        if holds_samples(estimates):
            draw_samples(figure, read_table(path))
        else:
            try:
                results = split_results(estimates, true, tracker, run, loaded)
            except TrackerError as error:
                raise TrackerError(f"{path}: {error}") from None
            for doubt in doubts(estimates, None):
                warn(doubt)
            if truth and not any(result.errors for result in results):
                warn(
                    "no estimate was matched with the truth: do they share a clock, frame and unit?"
                )
            draw_results(figure, results, unit, layout)
    print(f"wrote {output}")
