"""`tracker score`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from tracker.cli.common import ConfigOption, JsonOption, SetOption, TrustCode, progress_bar, warn

TrackerOption = Annotated[
    str | None, typer.Option("--tracker", help="Which tracker, if there are several.")
]
SkipOption = Annotated[
    float, typer.Option(metavar="SECONDS", help="Leave out so much from the start of the truth.")
]
WithinOption = Annotated[
    float, typer.Option(metavar="DISTANCE", help="How near a track must be to match a target.")
]


def score(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="INPUT", help="A table of estimates, or a log or measurements to replay."
        ),
    ],
    truth: Annotated[
        Path | None, typer.Option(help="A table of true states. Without it: are the noises right?")
    ] = None,
    config: ConfigOption = None,
    tracker: TrackerOption = None,
    run: Annotated[int | None, typer.Option(help="Which run, if they overlap in time.")] = None,
    skip: SkipOption = 0.0,
    within: WithinOption = 1.0,
    overrides: SetOption = None,
    trust_code: TrustCode = False,
    as_json: JsonOption = False,
) -> None:
    """Say how accurate estimates are or, without truth, whose noise is set wrong."""
    from tracker.config.loading import parse_overrides
    from tracker.errors import TrackerError
    from tracker.offline.metrics.consistency import consistency
    from tracker.offline.metrics.score import score as compare
    from tracker.offline.metrics.truth import doubts, read_estimates, read_truth
    from tracker.offline.replay import replay
    from tracker.storage.log import is_log
    from tracker.storage.recordings import open_recording

    recording = None
    if config or is_log(path):
        recording = open_recording(path, config, parse_overrides(overrides), trust_code, warn)
    elif overrides:
        raise TrackerError("--set changes a config: name one with --config")
    if truth is None:
        if recording is None:
            raise TrackerError(
                f"{path}: give --truth to score a table of estimates, "
                "or --config to check a table of measurements"
            )
        with progress_bar("replaying") as progress:
            found = consistency(recording, tracker, progress)
        print(json.dumps(found) if as_json else "\n".join(_consistency(found)))
        return
    true = read_truth(truth, recording.config if recording else None)
    with progress_bar("replaying") as progress:
        estimates = replay(recording, progress) if recording else read_estimates(path)
    scores = compare(estimates, true, skip=skip, within=within, tracker=tracker, run=run)
    for doubt in doubts(estimates, true):
        warn(doubt)
    if scores["truth_points"] and not scores["compared"]:
        warn("no estimate was matched with the truth: do they share a clock, a frame and a unit?")
    print(json.dumps(scores) if as_json else "\n".join(_accuracy(scores, within)))


def figure(value: float | None) -> str:
    return "none" if value is None else f"{value:.4g}"


def _accuracy(scores: dict[str, Any], within: float) -> list[str]:
    def listed(figures: dict[str, float]) -> str:
        return ", ".join(f"{name} {figure(value)}" for name, value in figures.items())

    counts = f"{scores['compared']} of {scores['truth_points']} true points"
    rows = [("RMSE", scores["rmse"], f"{listed(scores['rmse_by_state'])}; at {counts}")]
    if not scores["single"]:
        faults = f"{scores['misses']} misses, {scores['false_positives']} false positives"
        rows += [
            ("MOTA", scores["mota"], f"percent, matching within {within:g}: {faults}"),
            ("IDF1", scores["idf1"], "percent"),
            ("switches", scores["switches"], "of identity"),
            ("GOSPA", scores["gospa"], listed(scores["gospa_parts"])),
        ]
    if (nees := scores["nees"]) is not None:
        low, high = scores["nees_band"]
        words = "too cautious" if nees < low else "too confident" if nees > high else "honest"
        rows.append(("NEES", nees, f"95% band {low:.3g} to {high:.3g}: the covariance is {words}"))
        rows.append(("inside", scores["inside"], "percent of the truth is in the 95% ellipse"))
    return [f"{name:<10}{figure(value):<10}{remark}" for name, value, remark in rows]


def _consistency(found: dict[str, Any]) -> list[str]:
    lines = []
    for tracker, sensors in found.items():
        columns = {f"{s} {c}": nis for s, read in sensors.items() for c, nis in read.items()}
        width = max(map(len, columns), default=0)
        lines.append(f"{tracker}:" if columns else f"{tracker}: no readings were compared")
        lines += [
            f"  {name:<{width}}  NIS {nis['nis']:<8.3g}{nis['verdict']}"
            for name, nis in columns.items()
        ]
    return lines
