"""Each message's latency, as a table and as a picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.errors import TrackerError
from tracker.latency.probe import Timing
from tracker.tables import Table, write_table

PERCENTILES = {"p50": 50, "p99": 99, "p99.9": 99.9, "max": 100}


def write_samples(path: Path, timing: Timing, sensors: Sequence[str]) -> None:
    """Seconds from the first message, and to each one's last answer: blank if none came."""
    columns: Any = {"t": timing.due - timing.due[0], "sensor": np.array(sensors, object)}
    write_table(path, columns | {"latency": timing.answered - timing.due})


def holds_samples(columns: Columns) -> bool:
    return "latency" in columns and not {"x", "id"} & columns.keys()


def draw_samples(figure: Any, table: Table) -> None:
    """Latency in time, by sensor, and the share of messages that took longer than each latency."""
    t, micros = table.numbers("t"), 1e6 * table.numbers("latency")
    if not (answered := micros > 0).any():
        raise TrackerError(f"{table.name} has no latency above zero")
    sensors = np.array(table.text("sensor") if "sensor" in table.columns else [""] * len(t))
    figure.set_size_inches(11, 4)
    course, tail = figure.subplots(1, 2, width_ratios=(3, 2), sharey=True)
    for name in np.unique(sensors):
        chosen = answered & (sensors == name)
        course.plot(t[chosen], micros[chosen], ".", markersize=2, label=name, rasterized=True)
    if lost := np.count_nonzero(~answered):
        top = np.full(lost, np.max(micros[answered]))
        course.plot(t[~answered], top, "x", color="black", label=f"unanswered ({lost:,})")
    course.set(xlabel="time (s)", ylabel="latency (µs)", yscale="log")
    course.set_title(f"{len(t):,} messages, from each scheduled send to its estimate", loc="left")
    course.yaxis.set_major_formatter("{x:,.0f}")
    if len(course.lines) > 1:
        course.legend(markerscale=3)
    _draw_tail(tail, np.sort(micros[answered]))


def _draw_tail(axes: Any, micros: Floats) -> None:
    axes.plot(len(micros) / np.arange(len(micros), 0, -1), micros, drawstyle="steps-post")
    axes.set(xscale="log", xlabel="percentile")
    marks = [one_in for one_in in (2, 10, 100, 1000, 10_000, 100_000) if one_in <= len(micros)]
    axes.set_xticks(marks, [f"{100 - 100 / one_in:g}" for one_in in marks])
    axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    figures = (f"{name} {np.percentile(micros, q):,.0f}" for name, q in PERCENTILES.items())
    axes.set_title(f"{', '.join(figures)} µs", loc="left")
