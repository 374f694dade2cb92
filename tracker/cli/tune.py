"""`tracker tune`."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tracker.cli.common import (
    ConfigOption,
    Inputs,
    JsonOption,
    SetOption,
    TrustCode,
    progress_bar,
    warn,
)
from tracker.cli.score import SkipOption, TrackerOption, WithinOption, figure

if TYPE_CHECKING:
    from tracker.offline.learning.tune import Tuned

FIGURES = {
    "log_likelihood": "log-likelihood a message",
    "rmse": "RMSE",
    "mota": "MOTA %",
    "idf1": "IDF1 %",
    "gospa": "GOSPA",
    "nees": "NEES (2 is honest, or 3 with height)",
}


def tune(
    inputs: Inputs,
    output: Annotated[Path, typer.Option("--output", "-o", help="The tuned config, as TOML.")],
    config: ConfigOption = None,
    truth: Annotated[
        list[Path] | None, typer.Option(help="A table of true states: one for each input.")
    ] = None,
    tracker: TrackerOption = None,
    trials: Annotated[int, typer.Option(min=0, help="The most settings to try.")] = 400,
    hold_out: Annotated[
        float, typer.Option(help="The share of the data that is kept back to check the result.")
    ] = 0.25,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY", help="Leave this setting or table alone; * matches any text."),
    ] = None,
    smoothed: Annotated[
        bool, typer.Option("--smoothed", help="Judge by the smoother's errors too.")
    ] = False,
    skip: SkipOption = 0.0,
    within: WithinOption = 1.0,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="With truth: run trials on this Dask cluster."),
    ] = None,
    overrides: SetOption = None,
    trust_code: TrustCode = False,
    as_json: JsonOption = False,
) -> None:
    """Learn a config's settings from recordings, with or without truth."""
    from tracker.config import Config
    from tracker.config.loading import config_text, find_config, parse_overrides
    from tracker.errors import TrackerError
    from tracker.offline.learning import tune as tuning
    from tracker.offline.learning.changes import config_as_text
    from tracker.offline.metrics.truth import read_truth
    from tracker.storage.recordings import open_recording
    from tracker.tables import atomic_output
    from tracker.tables.writing import check_outputs

    if output.suffix.lower() != ".toml":
        raise TrackerError(f"{output}: a config is written as TOML, so end its name in .toml")
    check_outputs([output], [*inputs, *(truth or ())])
    first = open_recording(inputs[0], config, parse_overrides(overrides), trust_code, warn)
    others = [open_recording(path, first.config, None, trust_code, warn) for path in inputs[1:]]
    source = find_config(config) if config else None
    original = config_text(source) if source else None

    def save(tuned: Config) -> None:
        text = config_as_text(tuned, original, source.parent if source else None, output)
        with atomic_output(output, [*inputs, *(truth or ())]) as temporary:
            temporary.write_text(text, encoding="utf-8")

    def keep_safe(best: Config) -> None:
        save(best)
        warn(f"stopped, and wrote the best so far to {output}; checking it (Ctrl-C again to skip)")

    truths = [read_truth(path, first.config) for path in truth or ()]
    plan = tuning.Plan(tracker, trials, hold_out, keep or (), skip, within, smoothed, scheduler)
    with progress_bar("tuning", lines=trials > 0) as progress:
        result = tuning.tune([first, *others], truths, plan, progress, keep_safe)
    save(result.config)
    for text in result.warnings:
        warn(text)
    if as_json:
        evidence = asdict(replace(result, config=None))  # type: ignore[arg-type]
        del evidence["config"]
        print(json.dumps(evidence, default=lambda settings: settings.model_dump()))
    else:
        print("\n".join(_report(result, output)))


def _report(result: "Tuned", output: Path) -> list[str]:
    from tracker.tables.aligning import aligned

    settings = [["setting", "before", "after", "measured" if result.measured else ""]]
    for key, (old, new) in result.changes.items():
        measured = _setting(result.measured[key]) if key in result.measured else ""
        settings.append([key, _setting(old), _setting(new), measured])
    figures = [["", "before", "after"]]
    for part, both in result.figures.items():
        for key in both["after"]:
            name = key.removeprefix("smoothed_")
            label = f"{part.replace('_', ' ')}: {'smoothed ' * (name != key)}{FIGURES[name]}"
            figures.append([label, *(figure(both[when].get(key)) for when in both)])
    if not result.accepted:
        end = f"What {result.trials} trials found is no better, so {output} keeps the old settings."
    elif not result.changes:
        end = f"{result.trials} trials found nothing better, so {output} keeps the old settings."
    else:
        end = f"Wrote {output} after {result.trials} trials."
    kept = [f"Kept: {'; '.join(result.structures)}."] * bool(result.structures and result.accepted)
    changes = [*aligned(settings), *kept, ""] if result.changes else []
    return [*changes, *aligned(figures), "", *(f"Note: {text}." for text in result.notes), end]


def _setting(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_setting, value))}]"
    if isinstance(value, str | bool):
        return str(value).lower() if isinstance(value, bool) else value
    if value is None or isinstance(value, int | float):
        return "unset" if value is None else f"{value:g}"
    return " ".join(f"{key}={_setting(entry)}" for key, entry in dict(value).items())
