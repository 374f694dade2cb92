"""The performance page: the text of docs/performance.md, around the figures of some runs."""

import os
import platform
import re
import statistics
from importlib.metadata import distributions, version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tests.support import ROOT

TEXT = ROOT / "docs" / "performance.md"
PACKAGES = (
    "numba",
    "numpy",
    "pyzmq",
    "scipy",
    "stonesoup",
    "filterpy",
    "hmmlearn",
    "scikit-learn",
    "trackforge",
    "pyxtrackers",
    "norfair",
)
BUDGET = 0.01
"""Seconds for each of 100 messages a second."""


def write(runs, folder):
    """Fill each `<!-- name -->` … `<!-- end -->` of the page. A run is a list of its notes."""
    by_source = _grouped([note for run in runs for note in run], "source")
    wire, steps = (by_source.pop((name,), []) for name in ("test_configs", "test_steps"))
    notes = [note for some in by_source.values() for note in some]
    curves = _curves(_of(notes, "scaling"))
    latencies = {}
    for note in _of(notes, "latency"):
        latencies.setdefault(note["name"], []).extend(note["microseconds"])
    parts = {
        "machine": _machine(len(runs)),
        "wire": _wire(wire),
        "steps": _ratios(steps),
        "ratios": _ratios(_of(notes, "ratio")),
        "latency": _latencies(latencies),
        "capacity": _capacity(curves),
        "bounds": _bounds(_of(notes, "bound")),
    }
    folder.mkdir(parents=True, exist_ok=True)
    _histogram(latencies).savefig(folder / "latency.png")
    _scaling(curves).savefig(folder / "scaling.png")
    section = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
    text = section.sub(lambda m: f"{m[1]}{parts[m[2]]}\n{m[3]}", TEXT.read_text("utf-8"))
    (folder / TEXT.name).write_text(text, "utf-8")
    return folder / TEXT.name


def verdicts(runs):
    """Each figure by run, beside any target, and whether a run missed that. Not for the page."""
    figures = [{"against": ""} | n for run in runs for n in run if n["kind"] in ("ratio", "bound")]
    rows = []
    for (work, against), notes in _grouped(figures, "work", "against").items():
        values = [statistics.median(n["ratios"]) if "ratios" in n else n["value"] for n in notes]
        least, most, times = notes[0]["at_least"], notes[0]["at_most"], ["", ""]
        if against:
            unit = "times as fast" if notes[0]["speedup"] else "times as long"
            times = [_duration(statistics.median(n[s] for n in notes)) for s in ("ours", "peer")]
        else:
            unit = notes[0]["unit"]
        target = ""
        if least:
            target = f"≥ {least:,g}" + " missed" * (min(values) < least)
        elif most:
            target = f"≤ {most:,g}" + " missed" * (max(values) > most)
        rows.append([work, against, *times, f"{', '.join(map(_number, values))} {unit}", target])
    return table(["Work", "Against", "Ours", "Theirs", "By run", "Target"], rows)


def table(headings, rows):
    lines = [f"| {' | '.join(cells)} |" for cells in [headings, *rows]]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def _of(notes, kind):
    return [note for note in notes if note["kind"] == kind]


def _grouped(notes, *keys):
    groups = {}
    for note in notes:
        groups.setdefault(tuple(note[key] for key in keys), []).append(note)
    return groups


def _number(value, digits=3):
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def _duration(seconds):
    unit, size = next((u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 0)) if seconds >= s)
    return f"{_number(seconds / (size or 1e-6))} {unit}"


def _machine(runs):
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor()
    packages = ", ".join(
        f"{name} {version(name)}" for name in PACKAGES if any(distributions(name=name))
    )
    return (
        f"{runs} run{'s in a row' * (runs > 1)} on {os.cpu_count()} cores of {processor} "
        f"({platform.machine()}, {platform.system()}), with Python {platform.python_version()},\n"
        f"{packages}."
    )


def _ratios(notes):
    rows = []
    for (work, against), same in _grouped(notes, "work", "against").items():
        medians = [statistics.median(note["ratios"]) for note in same]
        rounds = [ratio for note in same for ratio in note["ratios"]]
        times = [_duration(statistics.median(n[side] for n in same)) for side in ("ours", "peer")]
        ratios = ", ".join(map(_number, medians))
        spread = f"{_number(min(rounds))}–{_number(max(rounds))}"
        means = "as fast" if same[0]["speedup"] else "as long"
        rows.append([work, against, *times, f"{ratios} times {means}", spread])
    return table(["Work", "Against", "Ours", "Theirs", "Ratio, by run", "Rounds"], rows)


def _wire(notes):
    """A row for each config, from its latency, its burst and its share that is compiled."""
    rows = {}
    for (work,), same in _grouped(notes, "work").items():
        cells = rows.setdefault(re.search(r"`\w+`", work)[0], [])
        if "ratios" in same[0]:
            cells.append(_duration(statistics.median(note["ours"] for note in same)))
            cells.append(", ".join(_number(statistics.median(note["ratios"])) for note in same))
        else:
            cells.append(f"{min(note['value'] for note in same):.1f}%")
    headings = ["Config", "Median latency at 100 a second", "Times the relay's, by run"]
    headings += ["A message in a burst", "Times the relay's, by run", "Compiled"]
    return table(headings, [[name, *cells] for name, cells in rows.items()])


def _latencies(latencies):
    rows = [
        [name, *(_duration(1e-6 * p) for p in np.percentile(values, [50, 99, 99.9, 100]))]
        for name, values in latencies.items()
    ]
    return table(["", "p50", "p99", "p99.9", "Maximum"], rows)


def _bounds(notes):
    rows = []
    for (work, unit), same in _grouped(notes, "work", "unit").items():
        values = ", ".join(_number(note["value"]) for note in same)
        rows.append([work, f"{values} {unit}"])
    return table(["Work", "By run"], rows)


def _curves(notes):
    """By what grows: the sizes, and the median seconds at each."""
    return {
        what: np.transpose(
            [
                (size, statistics.median(note["seconds"] for note in same))
                for (size,), same in sorted(_grouped(of_curve, "size").items())
            ]
        )
        for (what,), of_curve in _grouped(notes, "what").items()
    }


def _capacity(curves):
    cells = []
    for sizes, seconds in curves.values():
        most = np.exp(np.interp(np.log(BUDGET), np.log(seconds), np.log(sizes)))
        cells.append("over " * bool(seconds[-1] < BUDGET) + _number(most, 2))
    return table([what.capitalize() for what in curves], [cells])


def _histogram(latencies):
    figure = Figure((7.5, 3), layout="constrained")
    axes = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log"})
    bins = np.histogram_bin_edges(np.log(np.concatenate([[100], *latencies.values()])), 90)
    for name, values in latencies.items():
        axes.hist(values, np.exp(bins), label=name, alpha=0.6)
    axes.set(xlabel="scheduled send to receipt (µs)", ylabel="messages")
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.legend(frameon=False)
    return figure


def _scaling(curves):
    figure = Figure((9, 3), layout="constrained")
    panels = figure.subplots(1, max(len(curves), 1), sharey=True, squeeze=False)[0]
    for axes, (what, (sizes, seconds)) in zip(panels, curves.items(), strict=False):
        axes.loglog(sizes, 1000 * seconds, "o-")
        axes.axhline(1000 * BUDGET, color="grey", linestyle="--", label="100 messages a second")
        axes.set_xlabel(what)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("time for a message (ms)")
    panels[0].yaxis.set_major_formatter("{x:g}")
    panels[0].legend(frameon=False, loc="upper left")
    return figure
