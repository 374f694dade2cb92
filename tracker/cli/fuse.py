"""`tracker fuse`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from tracker.cli.common import JsonOption


def fuse(
    classes: Annotated[
        Path,
        typer.Argument(
            metavar="CLASSES", help="Labelled samples (class,y,z) or summaries (class,y,var_y,...)."
        ),
    ],
    weights: Annotated[
        str,
        typer.Option(
            metavar="W,W,...", help="A weight for each class in turn, or CLASS=W for some of them."
        ),
    ],
    bounds: Annotated[
        list[str] | None,
        typer.Option(metavar="AXIS=LOW:HIGH", help="Also give the probability of being inside."),
    ] = None,
    mixture: Annotated[
        bool, typer.Option("--mixture", help="Take exactly one class to be true.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Draw the classes, the result and the bounds."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fuse Gaussian classes by their weights."""
    from tracker.estimators.virtual.fusion import Rule
    from tracker.models.sensors.classes import read_classes
    from tracker.offline.fuse import describe, parse_bounds, parse_weights
    from tracker.offline.plot.fusion import draw_fusion
    from tracker.tables import atomic_output

    rule = Rule(read_classes(classes, str(classes)), parse_bounds(bounds or ()), mixture)
    given = parse_weights(weights, rule.classes.names)
    result = dict(zip(rule.columns, rule.apply(given), strict=True))
    if output:
        with atomic_output(output, [classes]) as picture:
            draw_fusion(rule, given, result, picture, output.suffix)
    print(json.dumps(result) if as_json else describe(rule, given, result))
