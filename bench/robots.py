"""Reprint the table of robots and rigs in docs/accuracy.md: `python -m bench.robots`."""

from statistics import fmean

import numpy as np

from bench.accuracy import files_of, truth_of
from bench.page import table
from tracker.offline.metrics.score import score, take
from tracker.offline.metrics.truth import read_states
from tracker.offline.replay import replay
from tracker.storage.recordings import open_recording

SEEDS, FIRST_SCAN, NEAR = 10, 60, 0.3
LAG = 2.0


def consistency(folder):
    """The mean NEES of the live position, averaged over the files."""
    figures = []
    for path in files_of(folder):
        found, truth = replay(open_recording(path, folder)), read_states(truth_of(path))
        figures.append(score(found, truth)["nees"])
    return f"{fmean(figures):.1f}, where {2 + ('z' in found)} is honest"


def global_localisation(path):
    truth, worst = read_states(truth_of(path)), []
    truth = take(truth, np.arange(len(truth["t"])) >= FIRST_SCAN - 1)
    for seed in range(SEEDS):
        found = replay(open_recording(path, "laser", {"seed": seed}))
        last = np.searchsorted(found["t"], truth["t"], "right") - 1
        worst.append(np.hypot(*(found[axis][last] - truth[axis] for axis in "xy")).max())
    return f"{sum(error <= NEAR for error in worst)} of {SEEDS} seeds"


def lagged(path):
    found = replay(open_recording(path, "crowd", {"trackers.people.lag": LAG}))
    scores = score(found, read_states(truth_of(path)))
    return f"{scores['mota']:.1f} / {scores['idf1']:.1f}"


def main():
    rows = [
        [f"`{folder}`", "Mean NEES of the live position", consistency(folder)]
        for folder in ("plaza", "gnss", "drone")
        if files_of(folder)
    ]
    for path in files_of("laser", "intel"):
        figure = f"With no start, always within {NEAR} m from scan {FIRST_SCAN} on"
        rows.append(["`laser/intel`", figure, global_localisation(path)])
    for path in files_of("crowd", "eth"):
        rows.append(["`crowd/eth`", f"MOTA / IDF1, %, at a `lag` of {LAG:g} s", lagged(path)])
    print(table(["Recording", "Figure", "Result"], rows), end="\n\n")


if __name__ == "__main__":
    main()
