"""The panels of a picture. Each draws one thing about a `Result` on a Matplotlib axes."""

import math
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.ticker import MaxNLocator

from tracker.arrays import Columns, Floats
from tracker.offline.metrics.score import take
from tracker.offline.plot.result import Result, count_over_time, tracks

BAND, ELLIPSE = 1.960, 2.448
"""The standard deviations that hold 95% of a Gaussian on a line, and in the plane."""
TRUTH: dict[str, Any] = {"color": "0.15", "linewidth": 0.8, "linestyle": (0, (4, 2)), "zorder": 3}
COVARIANCE = ("cov_xx", "cov_xy", "cov_yy")
EXTENT = ("extent_xx", "extent_xy", "extent_yy")
OUTLINE = 2.0
"""The standard deviations of its returns at which an evenly filled ellipse has its edge."""
ELLIPSES = 25
INTERVALS = 150
GAP = 10
"""Usual steps with no match, across which no band is drawn."""
MOST_CURVES = 12
MOST_PATHS = 1000
"""Of tracks on one axis or in angle alone, which have no other picture."""
MOST_NAMES = 30


def draw_tracks(axes: Axes, result: Result, unit: str, geometry: dict[str, Any]) -> None:
    """Paths on a map, with the sensors and landmarks of `geometry` (see `engine.scene`)."""
    rows = result.estimates
    _draw_paths(axes, result, "y")
    if not result.many and set(COVARIANCE) <= set(rows):
        style = {"facecolor": ("C0", 0.08), "edgecolor": ("C0", 0.35), "linewidth": 0.6}
        _draw_ellipses(axes, rows, COVARIANCE, ELLIPSE, ELLIPSES, style)
        axes.fill([], [], facecolor=("C0", 0.15), edgecolor=("C0", 0.4), label="95%")
    if set(EXTENT) <= set(rows):
        _draw_extents(axes, result)
    _draw_geometry(axes, geometry)
    axes.autoscale_view()
    if unit == "deg":
        squeeze = max(math.cos(math.radians(float(np.median(rows["y"])))), 0.1)
        axes.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
    else:
        squeeze = 1.0
        axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    axes.set_aspect(1 / squeeze, adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    _legend(axes, f"{len(np.unique(rows['id'])):,} tracks" if result.many else "track")


def draw_side(axes: Axes, result: Result, unit: str) -> None:
    """The same paths from the side. Height has a separate scale, and on the Earth is altitude."""
    level = "alt" in result.estimates and not (result.truth and "alt" not in result.truth)
    _draw_paths(axes, result, "alt" if level else "z")
    axes.autoscale_view()
    axes.set(xlabel=f"x ({unit})", ylabel="altitude (m)" if level else f"z ({unit})")
    axes.set_title("from the side", loc="left")


def _draw_paths(axes: Axes, result: Result, up: str) -> None:
    rows = result.estimates

    def paths(table: Columns) -> list[Floats]:
        return [np.column_stack([track["x"], track[up]]) for track in tracks(table)]

    ours = paths(rows)
    colours = [_colour(result, k) for k in range(len(ours))]
    width = 1.6 if len(ours) < 50 else 0.8
    axes.add_collection(LineCollection(ours, colors=colours, linewidths=width, label="estimate"))
    if result.truth and up in result.truth:
        faint = 1.0 if len(ours) < 50 else 0.35
        axes.add_collection(
            LineCollection(paths(result.truth), label="truth", alpha=faint, **TRUTH)
        )
    ends = np.array([path[-1] for path in ours])
    axes.scatter(ends[:, 0], ends[:, 1], s=12 * width, c=colours, zorder=4, label="end")
    if result.many and len(ours) <= MOST_NAMES:
        for track, end, colour in zip(tracks(rows), ends, colours, strict=True):
            _name(axes, track, end, colour)


def _draw_extents(axes: Axes, result: Result) -> None:
    style: dict[str, Any] = {"facecolor": "none", "linewidth": 0.9}
    each = [*tracks(result.estimates)]
    most = int(np.clip(4 * ELLIPSES // len(each), 1, ELLIPSES))
    for k, track in enumerate(each[:MOST_PATHS]):
        colour = {"edgecolor": (_colour(result, k), 0.7)}
        axes.update_datalim(_draw_ellipses(axes, track, EXTENT, OUTLINE, most, style | colour))
    axes.fill([], [], edgecolor="0.4", label="extent", **style)


def _draw_ellipses(
    axes: Axes, rows: Columns, names: tuple[str, ...], sigmas: float, most: int, style: Any
) -> Floats:
    """Along one track, from its end, without those that would pile up where it stands still.
    Returns the corners of boxes that hold them."""
    # The first may be a prior as wide as the world, which would hide the rest.
    rows = take(rows, np.unique(np.linspace(0, len(rows["t"]) - 1, most + 1).astype(int)[1:]))
    (xx, xy, yy), centres = (rows[name] for name in names), np.column_stack([rows["x"], rows["y"]])
    mean, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    major, minor = sigmas * np.sqrt(abs(mean + spread)), sigmas * np.sqrt(abs(mean - spread))
    kept: list[int] = []
    for k in np.flatnonzero(np.isfinite(major))[::-1]:
        if (np.linalg.norm(centres[kept] - centres[k], axis=1) > major[k]).all():
            kept.append(k)
    angles = np.degrees(np.arctan2(2 * xy, xx - yy) / 2)
    place = {"units": "xy", "offsets": centres[kept], "offset_transform": axes.transData}
    ellipses = EllipseCollection(2 * major[kept], 2 * minor[kept], angles[kept], **place | style)
    axes.add_collection(ellipses, autolim=False)
    reach = sigmas * np.sqrt(abs(np.column_stack([xx, yy])))
    return np.vstack([(centres - reach)[kept], (centres + reach)[kept]])


def _colour(result: Result, k: int) -> str:
    return f"C{k % 10}" if result.many else "C0"


def _name(axes: Axes, track: Columns, end: Any, colour: str) -> None:
    axes.annotate(track["name"][-1], end, (4, 3), textcoords="offset points", color=colour, size=8)


def _draw_geometry(axes: Axes, geometry: dict[str, Any]) -> None:
    sensors = {n: g["pose"][:2] for n, g in geometry.items() if g["type"].endswith("bearing")}
    landmarks = {n: place for g in geometry.values() for n, place in g.get("landmarks", {}).items()}
    mark = "landmark" if any(g["type"] == "landmarks" for g in geometry.values()) else "anchor"
    for places, marker, label in ((sensors, "^", "sensor"), (landmarks, "D", mark)):
        if places:
            x, y = zip(*places.values(), strict=True)
            axes.scatter(x, y, s=24, c="0.4", marker=marker, label=label, zorder=5)
        for name, place in places.items() if len(places) <= MOST_NAMES else ():
            axes.annotate(name, place, (5, 3), textcoords="offset points", color="0.4", size=8)


def draw_count(axes: Axes, result: Result) -> None:
    times, count = count_over_time(result.estimates)
    axes.fill_between(times, count, step="post", color="C0", alpha=0.15, linewidth=0)
    axes.step(times, count, where="post", color="C0", label="estimate")
    if result.truth:
        axes.step(*count_over_time(result.truth), where="post", label="truth", **TRUTH)
    axes.set(ylabel="tracks", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    _legend(axes, "count")


def draw_state(axes: Axes, result: Result, state: str, label: str) -> None:
    """One state against time, in its band."""
    sigma = result.sigma(state)
    rows = result.estimates | ({} if sigma is None else {"band": BAND * sigma})
    each, most = [*tracks(rows)], MOST_PATHS if result.on_lanes else MOST_CURVES
    dotted = len(rows["t"]) < 60 or not result.on_lanes
    for k, track in enumerate(each[:most]):
        (t, value), colour = _broken(track, state), _colour(result, k)
        marker = _marker(t) if dotted else ""
        axes.plot(t, value, color=colour, linewidth=1.2, label="estimate", marker=marker)
        if "band" in track:
            band = _broken(track, "band", like=state)[1]
            style: dict[str, Any] = {"color": colour, "alpha": 0.2, "linewidth": 0, "label": "95%"}
            axes.fill_between(t, value - band, value + band, **style)
        if result.on_lanes and result.many and len(each) <= MOST_NAMES:
            _name(axes, track, (t[-1], value[-1]), colour)
    for track in (
        islice(tracks(result.truth), most) if result.truth and state in result.truth else ()
    ):
        axes.plot(*_broken(track, state), label="truth", **TRUTH)
    if state == "bearing" and result.on_lanes:  # overhead, its band is as wide as the world
        axes.set_ylim(*np.clip(axes.get_ylim(), -1.05 * math.pi, 1.05 * math.pi))
    axes.set_ylabel(label)
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    _legend(axes, state + f": the first {most:,} of {len(each):,} tracks" * (len(each) > most))


def draw_error(axes: Axes, result: Result, state: str, label: str) -> None:
    """The error in one state, in the band that the estimate predicted for it."""
    errors, sigma = result.errors, result.sigma(state)
    assert errors
    t, error = result.estimates["t"][errors.rows], errors.by_state[state]
    style: Any = {"marker": ".", "markersize": 1.5, "linestyle": ""} if result.many else {}
    axes.plot(t, error, color="C3", linewidth=0.9, label="error", rasterized=result.many, **style)
    title, reach = f"error in {state}", abs(error)
    if sigma is not None:
        band = BAND * sigma[errors.rows]
        title += f": {np.mean(abs(error) <= band):.0%} inside the band"
        times, frame = np.unique(t, return_inverse=True)
        mean = np.bincount(frame, band) / np.bincount(frame)
        name = "mean 95%" if result.many else "predicted 95%"
        steps = np.diff(times) if result.many and len(times) > 1 else np.zeros(1)
        gaps = 1 + np.flatnonzero(steps > GAP * np.median(steps))
        times, mean = np.insert(times, gaps, times[gaps]), np.insert(mean, gaps, np.nan)
        axes.fill_between(times, -mean, mean, color="C0", alpha=0.25, linewidth=0, label=name)
        reach = np.fmax(reach, band)
    if result.many:
        title += f" (matched within {errors.within:g})"
    # A start from nowhere would flatten the rest. What is cut off still counts in the title.
    if limit := 1.1 * min(reach.max(), 3 * float(np.quantile(reach, 0.95))):
        axes.set_ylim(-limit, limit)
    axes.set_ylabel(label)
    _legend(axes, title)


def draw_chances(axes: Axes, result: Result) -> None:
    """Each mode's probability. Many tracks may report at different times, so theirs is the mean
    over short intervals, and is blank in those with none."""
    t = result.estimates["t"][order := np.argsort(result.estimates["t"], kind="stable")]
    for name in result.chances:
        times, mean = t, result.estimates[name][order]
        if result.many:
            counts, edges = np.histogram(t, min(len(np.unique(t)), INTERVALS))
            mean = np.histogram(t, edges, weights=mean)[0] / np.where(counts, counts, np.nan)
            times = (edges[:-1] + edges[1:]) / 2
        label = "mode 1" if name == "mode" else name.replace("_", " ", 1)
        marker = _marker(times[np.isfinite(mean)])
        axes.plot(times, mean, label=label, linewidth=1.2, marker=marker)
    if result.truth and not result.many and "mode" in result.chances and "mode" in result.truth:
        axes.plot(result.truth["t"], result.truth["mode"], label="truth", **TRUTH)
    axes.set(ylabel="probability", ylim=(-0.04, 1.04))
    _legend(axes, "probability, mean of the tracks" if result.many else "probability")


def _broken(track: Columns, name: str, like: str | None = None) -> tuple[Floats, Floats]:
    """Times and values, with a break in the line wherever an angle or a ring's cell wraps round,
    or a bearing passes overhead."""
    t, value = track["t"], track[name].astype(float)
    if (like or name) not in ("cell", "roll", "heading", "bearing"):
        return t, value
    wrapping = track[like or name]
    jump = math.pi / 2 if (like or name) == "bearing" else max(np.ptp(wrapping) / 2, 2)
    wraps = np.flatnonzero(abs(np.diff(wrapping)) > jump) + 1
    return np.insert(t, wraps, t[wraps]), np.insert(value, wraps, np.nan)


def _marker(times: Floats) -> str:
    return "." if len(times) < 60 else ""


def _legend(axes: Axes, title: str) -> None:
    """The title and the legend share the line above the panel, so neither hides the data."""
    handles, labels = axes.get_legend_handles_labels()
    unique = dict(reversed(list(zip(labels, handles, strict=True))))
    names = list(dict.fromkeys(labels))
    axes.set_title(title, loc="left")
    if len(names) > 1 or names[0] not in (title, "estimate", "error"):
        place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axes.legend([unique[name] for name in names], names, ncols=len(names), **place)
