"""Lines and zones on a map, and their counts over time."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tracker.arrays import Columns, Floats
from tracker.config import Config
from tracker.events.boundaries import corners_in
from tracker.geometry.geodesy import Frame
from tracker.offline.events import TALLIES, events_along, tally_of
from tracker.offline.metrics.degrees import is_in_degrees
from tracker.offline.metrics.score import take

INK = "0.1"
LABEL: dict[str, Any] = {"textcoords": "offset points", "color": INK, "size": 8, "zorder": 7}
LABEL["bbox"] = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5}


@dataclass(frozen=True)
class Answers:
    """Both are by the config's table, `lines` or `zones`, and then by name."""

    corners: dict[str, dict[str, Floats]]
    times: dict[str, dict[str, dict[str, list[float]]]]
    """Of the events of each of the `TALLIES`."""


def answers_of(config: Config, tracker: str, rows: Columns) -> Answers | None:
    """From one tracker's table of estimates, if the config has lines or zones for it."""
    if tracker not in config.trackers or "y" not in rows:
        return None
    lines, zones, _ = config.questions(tracker)
    shapes = {table: named for table, named in (("lines", lines), ("zones", zones)) if named}
    times: Any = {
        table: {name: defaultdict(list) for name in named} for table, named in shapes.items()
    }
    runs, angular, frame = rows.get("run", np.ones(len(rows["t"]))), is_in_degrees(rows), None
    for number in np.unique(runs) if shapes else ():
        run = take(rows, runs == number)
        frame = None if angular else _frame(config, run)
        for event in events_along(config, tracker, run, frame, None, live="seq" in rows):
            table, tally = tally_of(event)
            times[table][event["name"]][tally].append(event["t"])
    corners = {
        table: {n: corners_in(shape, frame, "z" in rows, angular) for n, shape in named.items()}
        for table, named in shapes.items()
    }
    return Answers(corners, times) if shapes else None


def _frame(config: Config, rows: Columns) -> Frame | None:
    """A frame that was anchored at a first fix is found again from a row that has both forms."""
    earth = config.earth()
    if not earth or earth.frame or "lat" not in rows or not np.isfinite(rows["lat"]).any():
        return earth.frame if earth else None
    k = int(np.flatnonzero(np.isfinite(rows["lat"]))[0])
    place = [rows[name][k : k + 1] for name in ("lat", "lon", "alt") if name in rows]
    position = np.array([rows[axis][k] for axis in "xyz"[: len(place)]])
    frame = Frame(place[0][0], place[1][0], metres=1 / config.metre)
    for _ in range(8):
        lat, lon, *_ = frame.degrees(frame.place(*place).position - position)
        frame = Frame(lat[0], lon[0], metres=frame.metres)
    return frame


def draw_boundaries(axes: Axes, answers: Answers) -> None:
    """An arrow on each line points to its right."""
    for name, corners in answers.corners.get("zones", {}).items():
        axes.fill(*corners.T, facecolor=(INK, 0.07), edgecolor=INK, linestyle="--", zorder=6)
        axes.annotate(name, corners[corners[:, 1].argmax()], (3, 4), **LABEL)
    for name, corners in answers.corners.get("lines", {}).items():
        axes.plot(*corners.T, color=INK, linewidth=1.8, zorder=6)
        axes.annotate(name, corners[0], (3, 4), **LABEL)
        steps = np.diff(corners, axis=0)
        k = int(np.argmax(lengths := np.hypot(*steps.T)))
        right = 18 * steps[k, ::-1] * (1, -1) / lengths[k]
        arrow = {"arrowstyle": "<|-", "color": INK, "shrinkA": 0, "shrinkB": 0}
        middle = corners[k] + steps[k] / 2
        axes.annotate("", middle, right, textcoords="offset points", arrowprops=arrow, zorder=7)


def draw_tallies(axes: Axes, answers: Answers, table: str, span: tuple[float, float]) -> None:
    """The crossings of each line so far, in each direction, or the targets in each zone."""
    for k, (name, times) in enumerate(answers.times[table].items()):
        first, second = (np.sort(times[tally]) for tally in TALLIES[table])
        t = np.union1d([*first, *second], span)
        up, down = np.searchsorted(first, t, "right"), np.searchsorted(second, t, "right")
        style: Any = {"where": "post", "color": f"C{k % 10}", "linewidth": 1.2}
        if table == "lines":
            axes.step(t, up, label=f"{name}: {up[-1]:,} and {down[-1]:,}", **style)
            axes.step(t, down, linestyle="--", **style)
        else:
            axes.step(t, up - down, label=f"{name}: {up[-1]:,} entered", **style)
    axes.set_ymargin(0.3)  # room for the legend
    axes.autoscale_view()
    axes.set(ylabel="crossings so far" if table == "lines" else "targets inside", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.legend(loc="upper left", ncols=1 + len(answers.times[table]) // 6)
    axes.set_title(
        "lines: with the arrow, and dashed against it" if table == "lines" else "zones", loc="left"
    )
