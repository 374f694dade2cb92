"""The arguments and the report of one weighted fusion."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from tracker.arrays import Floats
from tracker.errors import TrackerError, quoted, suggestion
from tracker.estimators.virtual.fusion import Bounds, Rule
from tracker.models.sensors.classes import check_weights
from tracker.tables.aligning import aligned


def parse_weights(text: str, names: Sequence[str]) -> Floats:
    """A weight for each class, from `W,W,...` in the order of `names`, or from `CLASS=W,...`."""
    items = [item.strip().rpartition("=") for item in text.split(",")]
    labels = [label.strip() for label, _, _ in items]
    if not any(labels):
        if len(items) != len(names):
            raise TrackerError(
                f"--weights has {len(items)} weights, but there are {len(names)} classes; "
                f"give one for each of {', '.join(names)}, in that order"
            )
        labels = list(names)
    elif not all(labels) or len(set(labels)) < len(labels):
        raise TrackerError("--weights should name no class, or a different one for each weight")
    weights = np.zeros(len(names))
    for label, (_, _, number) in zip(labels, items, strict=True):
        if label not in names:
            hint = suggestion(label, names)
            raise TrackerError(f"--weights: there is no class {quoted(label)}; {hint}")
        weights[names.index(label)] = weight = _number(number)
        if not math.isfinite(weight):
            raise TrackerError(f"--weights takes finite numbers, not {quoted(number)}")
    check_weights(names, weights.tolist())
    return weights


def parse_bounds(arguments: Iterable[str]) -> Bounds:
    """Read `AXIS=LOW:HIGH`, of which an argument may hold several. A blank end is open."""
    bounds = {}
    for item in (item for argument in arguments for item in argument.split(",")):
        axis, _, ends = item.partition("=")
        first, colon, second = ends.partition(":")
        low, high = _number(first or "-inf"), _number(second or "inf")
        if not colon or math.isnan(low) or math.isnan(high):
            raise TrackerError(f"--bounds takes AXIS=LOW:HIGH, as in y=0:7.32, not {quoted(item)}")
        bounds[axis.strip().lower()] = low, high
    return bounds


def describe(rule: Rule, weights: Floats, result: Mapping[str, float]) -> str:
    """A table of the classes and the result, so that it shows which weight went to which class."""
    classes, columns = rule.classes, rule.columns[: 2 * len(rule.classes.axes)]
    moments = np.stack([classes.mean, classes.variance], axis=2).reshape(len(weights), -1)
    rows = [["class", "weight", *columns]]
    for name, weight, moment in zip(classes.names, weights, moments, strict=True):
        rows.append([name, f"{weight:g}", *map(_digits, moment)])
    rows.append(
        ["mixture" if rule.mixture else "fused", "", *(_digits(result[c]) for c in columns)]
    )
    lines = aligned(rows, str.rjust)
    if rule.bounds:
        lines.append(f"probability inside the bounds: {result['probability']:.4f}")
    return "\n".join(lines)


def _digits(value: float) -> str:
    return f"{value:.3f}" if abs(value) >= 0.1 or value == 0 else f"{value:.3g}"


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
