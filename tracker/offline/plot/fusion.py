"""A picture of one weighted fusion: the classes, the result and the bounds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.errors import TrackerError, suggestion
from tracker.estimators.virtual.fusion import Rule

BOUNDS: dict[str, Any] = {"facecolor": "#2e7d3218", "edgecolor": "#2e7d32", "label": "bounds"}
MOST_AXES = 4


@dataclass(frozen=True)
class _Gaussian:
    """A Gaussian to draw, with a mean and a standard deviation for each axis."""

    mean: Floats
    sigma: Floats
    label: str
    colour: str
    line: float


def draw_fusion(
    rule: Rule, weights: Floats, result: Mapping[str, float], path: Path, suffix: str
) -> None:
    """Save densities if there is one axis, or else ellipses for each pair of the first few axes."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    classes, names = rule.classes, rule.classes.axes
    shares = weights / weights.max()
    shapes = [
        _Gaussian(
            mean, np.sqrt(variance), f"class {name}, weight {weight:g}", f"C{k}", 0.6 + 1.6 * s
        )
        for k, (name, mean, variance, weight, s) in enumerate(
            zip(classes.names, classes.mean, classes.variance, weights, shares, strict=True)
        )
    ]
    mean, variance = np.array([[result[a], result[f"var_{a}"]] for a in names]).T
    title = "mixture" if rule.mixture else "fused"
    shapes.append(_Gaussian(mean, np.sqrt(variance), title, "black", 3.0))
    title += ": " + ", ".join(f"{a} = {result[a]:.4g}" for a in names)
    if rule.bounds:
        title += f"; probability inside {result['probability']:.3f}"

    with rc_context({"text.parse_math": False}):  # names are the user's, and may hold a $
        pairs = list(combinations(range(min(len(names), MOST_AXES)), 2))
        rows = max(1, len(pairs))
        figure = Figure(figsize=(9, 1 + 3.5 * rows), layout="constrained")
        formats, kind = figure.canvas.get_supported_filetypes(), suffix[1:].lower() or "png"
        if kind not in formats:
            raise TrackerError(f"cannot draw a {suffix} file; {suggestion(kind, formats)}")
        panels = figure.subplots(rows, squeeze=False)[:, 0]
        for panel, pair in zip(panels, pairs, strict=False):
            _ellipses(panel, shapes, rule, *pair)
        if not pairs:
            _densities(panels[0], shapes, rule)
        figure.suptitle(title)
        figure.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside right center",
            title="1 standard deviation" if pairs else None,
        )
        figure.savefig(path, format=kind, dpi=130)


def _ellipses(panel: Any, shapes: list[_Gaussian], rule: Rule, across: int, up: int) -> None:
    from matplotlib.patches import Rectangle

    angle, names = np.linspace(0, math.tau, 200), rule.classes.axes
    for shape in shapes:
        x, y = shape.mean[across], shape.mean[up]
        outline = x + shape.sigma[across] * np.cos(angle), y + shape.sigma[up] * np.sin(angle)
        panel.plot(*outline, color=shape.colour, linewidth=shape.line, label=shape.label)
        panel.plot(x, y, "+", color=shape.colour, markeredgewidth=shape.line, markersize=9)
    view_x, (left, right) = _extent(shapes, rule, across)
    view_y, (bottom, top) = _extent(shapes, rule, up)
    if names[across] in rule.bounds or names[up] in rule.bounds:
        panel.add_patch(Rectangle((left, bottom), right - left, top - bottom, **BOUNDS))
    panel.set(xlabel=names[across], ylabel=names[up], xlim=view_x, ylim=view_y)


def _densities(panel: Any, shapes: list[_Gaussian], rule: Rule) -> None:
    z = np.linspace(-4, 4, 200)
    for shape in shapes:
        x = shape.mean[0] + shape.sigma[0] * z
        density = np.exp(-z * z / 2) / (shape.sigma[0] * math.sqrt(math.tau))
        panel.plot(x, density, color=shape.colour, linewidth=shape.line, label=shape.label)
    view, inside = _extent(shapes, rule, 0, sigmas=3)
    if rule.bounds:
        panel.axvspan(*inside, **BOUNDS)
    panel.set(xlabel=rule.classes.axes[0], ylabel="density", xlim=view, ylim=(0, None))


def _extent(
    shapes: list[_Gaussian], rule: Rule, axis: int, sigmas: float = 1
) -> tuple[tuple[float, float], tuple[float, float]]:
    """What to show of an axis, and its bounds, with an open end just out of sight."""
    low, high = rule.bounds.get(rule.classes.axes[axis], (-math.inf, math.inf))
    marks = [s.mean[axis] + side * sigmas * s.sigma[axis] for s in shapes for side in (-1, 1)]
    marks += filter(math.isfinite, (low, high))
    margin = (max(marks) - min(marks)) / 20
    first, last = min(marks) - margin, max(marks) + margin
    return (first, last), (max(low, first - margin), min(high, last + margin))
