"""The map of a grid's results: land, where the time was spent, and the tracks."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.grid.beliefs import region
from tracker.estimators.grid.routes import with_detours
from tracker.estimators.grid.smoothing.smoother import Posterior
from tracker.estimators.grid.world import World

LAND = "#d9d2c0"
REGIONS = {0.99: "#e3eef8", 0.9: "#bcd7ee", 0.5: "#85b6df"}
"""By the share of the time that a region holds: its colour."""
MOST_NAMED = 10


def draw(path: Path, found: Mapping[str, Posterior]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.5, 7), layout="compressed")
    axes, first = figure.subplots(), next(iter(found.values()))
    (_over_time if first.world.y.count == 1 else _on_map)(
        axes, first.world, first.length_unit, found
    )
    title = next(iter(found)) if len(found) == 1 else f"{len(found)} targets"
    axes.set_title(title, parse_math=False)
    legend = figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.savefig(path, dpi=150, bbox_inches="tight")


def _on_map(axes: Any, world: World, unit: str, found: Mapping[str, Posterior]) -> None:
    from matplotlib.colors import to_rgb

    residence = np.mean([posterior.residence for posterior in found.values()], axis=0)
    image = np.ones((*world.open.shape, 3))
    for share, colour in REGIONS.items():
        image[region(residence, share)] = to_rgb(colour)
        axes.fill([], [], color=colour, label=f"{share:.0%} of the time")
    if world.masked:
        image[~world.open] = to_rgb(LAND)
        axes.fill([], [], color=LAND, label="land" if world.lonlat else "closed")
    extent = (*world.x.edges, *world.y.edges)
    axes.imshow(image, origin="lower", extent=extent, interpolation="nearest")

    for number, (target, posterior) in enumerate(found.items()):
        rows = posterior.rows
        x, y = _line(world, rows["x"], rows["y"])
        if len(found) > 1:
            label = target if len(found) <= MOST_NAMED else None
            axes.plot(x, y, color=f"C{number}", linewidth=1.2, label=label)
        else:
            path = _line(world, rows["path_x"], rows["path_y"])
            axes.plot(*path, color="0.35", linewidth=0.8, linestyle="--", label="likeliest path")
            _coloured_by_time(axes, x, y, rows, world.lonlat)
        for k, marker, colour, label in ((0, "^", "#2ca02c", "start"), (-1, "s", "#d62728", "end")):
            style = {"markerfacecolor": colour, "markeredgecolor": "white", "markersize": 9}
            axes.plot(x[k], y[k], marker, label=None if number else label, zorder=4, **style)

    seen = region(residence, max(REGIONS))
    for axis, name, used in ((world.x, "x", seen.any(axis=0)), (world.y, "y", seen.any(axis=1))):
        places = np.concatenate([axis.centres[used], *(p.rows[name] for p in found.values())])
        margin, (low, high) = 0.2 * np.ptp(places) + 2 * axis.step, axis.edges
        axes.set(
            **{f"{name}lim": (max(places.min() - margin, low), min(places.max() + margin, high))}
        )
    if world.lonlat:
        axes.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
        axes.set_aspect(1 / max(math.cos(math.radians(np.mean(axes.get_ylim()))), 0.1))
    else:
        axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")


def _coloured_by_time(axes: Any, x: Floats, y: Floats, rows: Any, dated: bool) -> None:
    from matplotlib import dates

    axes.plot(x, y, color="0.15", linewidth=1, label="track")
    dated = dated and rows["t"][0] >= 0 and rows["t"][-1] < 2e11
    times = dates.date2num(rows["t"].astype("datetime64[s]")) if dated else rows["t"]
    dots = axes.scatter(rows["x"], rows["y"], c=times, s=12, cmap="plasma", zorder=3)
    bar = axes.figure.colorbar(dots, shrink=0.7, label="" if dated else "t (s)")
    if dated:
        bar.locator = dates.AutoDateLocator()
        bar.formatter = dates.AutoDateFormatter(bar.locator)


def _over_time(axes: Any, world: World, unit: str, found: Mapping[str, Posterior]) -> None:
    """One dimension: position against time, over the beliefs if there is one target."""
    for number, (target, posterior) in enumerate(found.items()):
        t, x = posterior.rows["t"], posterior.rows["x"]
        if len(found) == 1:
            stride, shown = len(t) // 1000 + 1, []
            for row, belief in posterior.beliefs():
                if not row % stride:
                    shown.append(belief[0])
            values = np.transpose(shown[::-1])
            mesh = axes.pcolormesh(
                t[::stride], world.x.centres, values, cmap="Blues", rasterized=True
            )
            axes.figure.colorbar(mesh, shrink=0.7, label="probability")
        label = "mean" if len(found) == 1 else target if len(found) <= MOST_NAMED else None
        axes.plot(t, x, ".", color=f"C{number + 1}", markersize=3, label=label)
    axes.set(xlabel="t (s)", ylabel=f"x ({unit})")


def _line(world: World, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """A track that keeps off land, broken where it crosses the seam of a loop."""
    x, y, _ = with_detours(world, x, y)
    crossings = [
        axis.loop & (np.abs(np.diff(places)) > axis.count * axis.step / 2)
        for axis, places in ((world.x, x), (world.y, y))
    ]
    seams = np.flatnonzero(crossings[0] | crossings[1]) + 1
    return np.insert(x, seams, np.nan), np.insert(y, seams, np.nan)
