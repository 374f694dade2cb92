"""`tracker train`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from tracker.cli.common import JsonOption, SetOption, progress_bar, warn
from tracker.suffixes import check_suffix


def train(
    tables: Annotated[
        list[Path],
        typer.Argument(metavar="TABLE...", help="Tables with t, the signals and the outputs."),
    ],
    config: Annotated[str, typer.Option("--config", "-c", help="A TOML file or a shipped config.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="The model to write. The loss curve goes beside it."),
    ],
    tracker: Annotated[
        str | None, typer.Option(help="The learned tracker, if the config has several.")
    ] = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Train a learned sensor, and report its error on groups that it has not seen."""
    from tracker.config import find_config, load_config, parse_overrides
    from tracker.offline.train import fit, report
    from tracker.tables import atomic_output

    check_suffix(output, "a model as NumPy arrays", ".npz")
    loaded = load_config(config, parse_overrides(assignments))
    inputs, curve = [*tables, find_config(config)], output.parent / f"{output.stem}.loss.png"
    # The outputs are opened first, so that a wrong path is found before the training.
    with atomic_output(curve, inputs) as picture, atomic_output(output, inputs) as model:
        with progress_bar("training") as progress:
            trained = fit.train(tables, loaded, tracker, warn=warn, progress=progress)
        model.write_bytes(trained.network.to_bytes())
        report.draw_losses(trained, picture)
    if as_json:
        print(json.dumps(report.summary(trained)))
    else:
        print(f"{report.describe(trained)}\nwrote {output} and {curve}")
