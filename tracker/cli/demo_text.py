"""What `tracker demo` shows: tracks as they come, and then how well they did."""

import math
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table

from tracker.cli.live_text import estimate_line
from tracker.demo.review import SETTLING, Debrief
from tracker.messages import Estimate
from tracker.offline.metrics.score import Scores
from tracker.offline.report import report_text
from tracker.tables.aligning import aligned

STATES = ("x", "y", "vx", "vy", "heading", "size", "mode")
"""The columns that are shown, of an estimate that has a position."""


def show_tracks(estimates: Iterable[tuple[str, Estimate]], seconds: float) -> None:
    """On a terminal, a table that updates in place. Elsewhere, a line a second for each tracker."""
    console = Console()
    if not console.is_interactive:
        due: dict[str, float] = {}
        for name, estimate in estimates:
            if estimate["t"] >= due.get(name, 0):
                due[name] = math.floor(estimate["t"]) + 1
                print(estimate_line(name, estimate), flush=True)
        return
    latest: dict[str, Estimate] = {}
    with Live(console=console, get_renderable=lambda: _tracks(latest.copy(), seconds)):
        for name, estimate in estimates:
            latest[name] = estimate


def _tracks(latest: dict[str, Estimate], seconds: float) -> Table:
    rows = [
        {"tracker": name} | _track(estimate, row)
        for name, estimate in sorted(latest.items())
        for row in range(len(estimate["id"]))
    ]
    present = dict.fromkeys(key for row in rows for key in row)
    columns = dict.fromkeys(["tracker", "id", "status", *(s for s in STATES if s in present)])
    columns |= present
    now = max((estimate["t"] for estimate in latest.values()), default=0.0)
    caption = f"{now:.1f} of {seconds:g} s"
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), caption=caption)
    for column in columns:
        width = {"id": 2, "status": 9}.get(column, 6)
        table.add_column(column, justify="right", min_width=width)
    for row in rows:
        style = "" if row["status"] == "confirmed" else "yellow"
        table.add_row(*(_cell(row.get(column)) for column in columns), style=style)
    return table


def _track(estimate: Estimate, row: int) -> dict[str, Any]:
    columns = [key for key, cells in estimate.items() if isinstance(cells, list)]
    if "x" in estimate:
        columns = [key for key in columns if key in ("id", "status", *STATES)]
    return {key: estimate[key][row] for key in columns if not key.startswith(("var_", "detection"))}


def _cell(value: Any) -> str:
    return f"{value:.2f}" if isinstance(value, float) else "" if value is None else str(value)


def review_text(found: Debrief, folder: Path | None) -> str:
    """The smoother's report, each tracker's errors, and what to try next."""
    rows: list[tuple[str, ...]] = [("tracker", "estimator", "live", "smoothed")]
    rows += [
        (each.tracker, each.estimator, *(_error(s, found) for s in (each.live, each.smoothed)))
        for each in found.accuracy
    ]
    lines = ["", report_text(found.report), ""]
    lines.append(f"RMSE against the simulators' truth, after the first {SETTLING:g} s")
    lines += [f"  {line}" for line in aligned(rows)]
    if folder is None:
        return "\n".join(
            [*lines, "", "Pass --out DIR to keep the log, the estimates and the truth."]
        )
    kept = f"The log, live.csv, smoothed.csv and the truth are in {folder}. To look again:"
    return "\n".join([*lines, "", kept, f"  tracker view {shlex.quote(str(folder))}"])


def _error(scores: Scores | None, found: Debrief) -> str:
    if scores is None or scores["rmse"] is None:
        return "nothing to compare"
    unit = f" {found.length_unit}" if "x" in scores["rmse_by_state"] else ""
    many = "" if scores["single"] else f" (MOTA {scores['mota']:.1f}%)"
    return f"{scores['rmse']:.3f}{unit}{many}"
