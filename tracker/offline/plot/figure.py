"""Which panels suit a result, and the page that holds them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, SubFigure

from tracker.errors import TrackerError, suggestion
from tracker.offline.metrics.degrees import is_in_degrees
from tracker.offline.metrics.places import is_direction
from tracker.offline.plot import panels
from tracker.offline.plot.events import draw_boundaries, draw_tallies
from tracker.offline.plot.result import Result
from tracker.tables import atomic_output

STYLE: Any = {
    "text.parse_math": False,  # names are the user's, and may hold a $
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.92",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.5,
    "agg.path.chunksize": 20_000,
    "savefig.dpi": 120,
}
FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
ATTITUDE = ("roll", "pitch", "heading")
MOST_STATES = 8
UNIX_TIMES = (5e8, 5e9)
"""Times in this range, 1985 to 2128, are shown as dates."""
DAY = 86_400

Panel = Callable[[Axes], None]


def check_format(path: Path) -> None:
    if (kind := path.suffix[1:].lower()) not in FORMATS:
        raise TrackerError(f"{path}: the suffix names no picture; {suggestion(kind, FORMATS)}")


@contextmanager
def picture(path: Path, inputs: list[Path]) -> Iterator[Figure]:
    """A figure, which is saved if the block succeeds, in the format that the suffix names."""
    check_format(path)
    with atomic_output(path, inputs) as partial_file, rc_context(STYLE):
        figure = Figure(layout="constrained")
        yield figure
        figure.savefig(partial_file)


def draw_results(
    figure: Figure, results: list[Result], unit: str | None, layout: dict[str, Any] | None
) -> None:
    """A band of the page for each result. `layout` is that of `engine.scene`, if it is known."""
    series = [_time_panels(result, _unit(result, unit, layout)) for result in results]
    heights = [
        max((5.5 + 2.2 * r.has_height) * r.on_map, 0.8 + 1.7 * sum(s.values()))
        for r, s in zip(results, series, strict=True)
    ]
    figure.set_size_inches(12.5, sum(heights))
    bands = figure.subfigures(len(results), squeeze=False, height_ratios=heights)[:, 0]
    for band, result, stacked in zip(bands, results, series, strict=True):
        band.suptitle(result.name, x=0.005, ha="left", size=13, weight="bold")
        beside = band
        if result.on_map:
            left, beside = band.subfigures(1, 2)
            length, geometry = _unit(result, unit, layout), _geometry(layout, result.name)
            ratios = [5.5, 2.2][: 1 + result.has_height]
            above, *below = left.subplots(len(ratios), squeeze=False, height_ratios=ratios)[:, 0]
            if result.answers and not result.reframed:
                draw_boundaries(above, result.answers)
            panels.draw_tracks(above, result, length, {} if result.reframed else geometry)
            for axes in below:
                panels.draw_side(axes, result, length)
        _stack(beside, stacked, result)


def _unit(result: Result, given: str | None, layout: dict[str, Any] | None) -> str:
    if is_in_degrees(result.estimates):
        return "deg"
    if is_direction(result.states) and result.on_lanes:
        return "rad"
    if result.reframed:
        return "m"
    if not result.on_map:  # nothing but the user can say what one axis or a value measures
        return given or ""
    return given or (layout["length_unit"] if layout else "m")


def _time_panels(result: Result, unit: str) -> dict[Panel, float]:
    """With the height of each."""
    chosen: list[Panel] = []
    if result.many:
        chosen.append(partial(panels.draw_count, result=result))
    if answers := result.answers:
        span = tuple(result.estimates["t"][[0, -1]])
        chosen += [
            partial(draw_tallies, answers=answers, table=table, span=span)
            for table in answers.times
        ]
    lanes: dict[Panel, float] = {}
    for state in result.states[:MOST_STATES]:
        label = f"{state} ({unit})" if unit else state
        curves = partial(panels.draw_state, result=result, state=state, label=label)
        if result.on_lanes:
            lanes[curves] = 1 + 2 / len(result.states)
        if (result.on_map or result.on_lanes) and result.errors:
            chosen.append(partial(panels.draw_error, result=result, state=state, label=f"Δ{label}"))
        elif not (result.on_lanes or (result.on_map and result.many)):
            chosen.append(curves)
    for angle in ATTITUDE if "var_roll" in result.estimates and not result.many else ():
        chosen.append(
            partial(panels.draw_state, result=result, state=angle, label=f"{angle} (rad)")
        )
    if result.chances:
        chosen.append(partial(panels.draw_chances, result=result))
    return lanes | dict.fromkeys(chosen, 1.0)


def _stack(place: SubFigure, chosen: dict[Panel, float], result: Result) -> None:
    """Panels above one another, on one axis of time."""
    heights = [*chosen.values()]
    stack = place.subplots(len(chosen), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, draw in zip(stack, chosen, strict=True):
        draw(axes)
    first, last = result.estimates["t"][[0, -1]].tolist()
    if first < last:
        stack[-1].set_xlim(first, last)
    if UNIX_TIMES[0] < first < last < UNIX_TIMES[1]:
        stack[-1].tick_params(bottom=False, labelbottom=False)
        for axes in stack:
            axes.grid(False, axis="x")
            axes.tick_params(bottom=False)
        dates = stack[-1].secondary_xaxis("bottom", (lambda t: t / DAY, lambda days: days * DAY))
        dates.xaxis.set_major_locator(locator := AutoDateLocator(UTC, minticks=4, maxticks=10))
        dates.xaxis.set_major_formatter(ConciseDateFormatter(locator, UTC, show_offset=False))
        dates.set_xlabel(f"time (UTC), from {datetime.fromtimestamp(first, UTC):%Y-%m-%d %H:%M}")
    else:
        stack[-1].set_xlabel("time (s)")


def _geometry(layout: dict[str, Any] | None, tracker: str) -> dict[str, Any]:
    if layout is None or tracker not in layout["trackers"]:
        return {}
    return {name: layout["geometry"][name] for name in layout["trackers"][tracker]["sensors"]}
