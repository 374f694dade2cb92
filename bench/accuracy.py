"""Reprint the accuracy tables of docs/accuracy.md: `python -m bench.accuracy [FOLDER...]`."""

import math
import sys
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np

from bench.page import table
from tests.support import DATA
from tracker.offline.metrics.score import score, take
from tracker.offline.metrics.truth import read_states
from tracker.offline.replay import replay
from tracker.offline.smooth import smooth
from tracker.storage.recordings import open_recording

HELD_OUT = Path(__file__).parent / "configs" / "held_out"
"""Configs that were tuned without a part of their recordings."""


@dataclass(frozen=True)
class Row:
    """Some recordings, the figures they are scored by, and what those should reach."""

    folder: str
    files: str
    figures: tuple[str, ...]
    peer: str
    live: tuple[float | None, ...]
    smoothed: tuple[float | None, ...]
    skip: float = 0.0

    @property
    def name(self):
        return self.folder if self.files == "*" else f"{self.folder}/{self.files}"

    @property
    def many(self):
        return self.figures == MANY

    def paths(self):
        return files_of(self.folder, self.files)

    def meets(self, values, targets):
        pairs = [pair for pair in zip(values, targets, strict=True) if pair[1] is not None]
        return all(value >= target if self.many else value <= target for value, target in pairs)

    def text(self, values):
        digits = 1 if self.many else 3
        return " / ".join("–" if value is None else f"{value:.{digits}f}" for value in values)


MANY, ONE, STATES = ("mota", "idf1"), ("rmse",), ("x", "y", "vx", "vy")
TITLES = {MANY: "MOTA / IDF1, %", ONE: "RMSE, m", STATES: "RMSE of x / y / vx / vy"}
PASS_MARK = (0.11, 0.11, 0.52, 0.52)
ROWS = [
    Row("crowd", "eth", MANY, "Stone Soup 83.0 / 90.3", (90, 93), (98, 97)),
    Row("crowd", "zara01", MANY, "Stone Soup 87.9 / 92.7", (93, 94), (98, 97)),
    Row("pedestrians", "*", MANY, "Stone Soup 78.0 / 69.1", (84, 80), (89, 84)),
    Row("radar_lidar", "*", STATES, "pass mark 0.11 / 0.11 / 0.52 / 0.52", PASS_MARK, PASS_MARK),
    Row("mrclam", "*", ONE, "FilterPy, given the start, 0.174", (0.125,), (0.09,), skip=60),
    Row("bluetooth", "*", ONE, "FilterPy 0.863", (0.5,), (0.35,)),
    Row("bees", "*", ONE, "Gaussian basis 4.25, tuned 1.97", (None,), (1.6,)),
]
SHARE_HELD_OUT = {
    "crowd": 0.5,
    "pedestrians": 0.5,
    "radar_lidar": 0.5,
    "mrclam": 0.34,
    "bluetooth": 0.5,
}
"""As `tracker tune --hold-out`: the last files or, of a single file, its end."""


def files_of(folder, pattern="*"):
    truths = sorted((DATA / folder).glob(f"{pattern}.truth.csv"))
    return [path.with_suffix("").with_suffix(".csv") for path in truths]


def truth_of(path):
    return path.with_suffix(".truth.csv")


def measure(row, config, paths, smoothed, after=0.0):
    """The row's figures, as means over the files. `after` is the share of each that is left out."""
    figures = []
    for path in paths:
        recording, truth = open_recording(path, config), read_states(truth_of(path))
        at = None if row.many else np.unique(truth["t"])
        estimates = smooth(recording, at=at) if smoothed else replay(recording)
        if after:
            times = [message["t"] for _, message in recording.messages()]
            cut = times[math.ceil(after * len(times))]
            truth, estimates = (take(table, table["t"] >= cut) for table in (truth, estimates))
        scores = score(estimates, truth, skip=row.skip)
        figures.append([(scores | scores["rmse_by_state"])[name] for name in row.figures])
    return [fmean(values) for values in zip(*figures, strict=True)]


def shipped(row):
    cells = [f"`{row.name}`", TITLES[row.figures]]
    for smoothed, targets in ((False, row.live), (True, row.smoothed)):
        values = measure(row, row.folder, row.paths(), smoothed)
        missed = "" if row.meets(values, targets) else f" (aim: {row.text(targets)})"
        cells.append(row.text(values) + missed)
    return [*cells, row.peer]


def held_out(row):
    paths, share = files_of(row.folder), SHARE_HELD_OUT[row.folder]
    whole = int(share * len(paths))
    paths, after = (paths[-whole:], 0.0) if whole else (paths, 1 - share)
    if not set(paths) <= set(row.paths()):
        return None
    part = ", ".join(f"`{path.stem}`" for path in paths) if whole else f"the last {share:.0%}"
    config = HELD_OUT / f"{row.folder}.toml"
    results = [row.text(measure(row, config, paths, smoothed, after)) for smoothed in (False, True)]
    return [f"`{row.folder}`", part, *results]


def chosen_rows(folders):
    """The rows of these folders, or of all, whose recordings are there."""
    known = dict.fromkeys(row.folder for row in ROWS)
    if unknown := [folder for folder in folders if folder not in known]:
        sys.exit(f"error: no recording {unknown[0]!r}; choose from {', '.join(known)}")
    rows = [row for row in ROWS if row.folder in (folders or known)]
    for row in rows:
        if not row.paths():
            print(
                f"skipped {row.name}: set TRACKER_DATA to the folder that holds it", file=sys.stderr
            )
    return [row for row in rows if row.paths()]


def main():
    if rows := chosen_rows(sys.argv[1:]):
        headings = ["Recording", "Figure", "Live", "Smoothed", "Peer (quoted)"]
        print(table(headings, map(shipped, rows)), end="\n\n", flush=True)
        left_out = (held_out(row) for row in rows if row.folder in SHARE_HELD_OUT)
        headings = ["Recording", "Left out of the tuning", "Live", "Smoothed"]
        print(table(headings, filter(None, left_out)), end="\n\n")


if __name__ == "__main__":
    main()
