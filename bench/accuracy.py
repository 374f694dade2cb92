"""Reprint the accuracy tables of docs/accuracy.md: `python -m bench.accuracy [FOLDER...]`.

The work is spread over the cores, and each finished piece is named on standard error.
"""

import math
import os
import runpy
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from bench import reruns
from bench.page import table
from tests.support import DATA
from tracker.config import load_config
from tracker.config.loading import SHIPPED
from tracker.offline.learning.start import start
from tracker.offline.metrics.score import score, take
from tracker.offline.metrics.truth import read_states
from tracker.offline.replay import replay
from tracker.offline.smooth import smooth
from tracker.storage.recordings import open_recording

HELD_OUT = Path(__file__).parent / "configs" / "held_out"
"""Configs that were tuned without a part of their recordings."""


class Peer(NamedTuple):
    name: str
    run: Callable | None
    """Gives its live tracks of a file, if it can be installed."""
    quoted: tuple[float, ...] = ()


@dataclass(frozen=True)
class Row:
    """Some recordings, the figures they are scored by, and what those should reach."""

    folder: str
    files: str
    figures: tuple[str, ...]
    peer: Peer
    live: tuple[float | None, ...]
    smoothed: tuple[float | None, ...]
    skip: float = 0.0
    sized: bool = True

    @property
    def name(self):
        return self.folder if self.files == "*" else f"{self.folder}/{self.files}"

    @property
    def many(self):
        return self.figures == MANY

    @property
    def learnable(self):
        """Whether `init` has all that it needs. Two folders do not say where their sensors are."""
        return self.folder not in ("bluetooth", "bees")

    @property
    def tuned(self):
        """Whether a config is shipped for it."""
        return any(SHIPPED.rglob(f"{self.folder}.toml"))

    @property
    def title(self):
        return f"`{self.name}`" + " without `size`" * (not self.sized)

    def paths(self):
        return files_of(self.folder, self.files)

    def meets(self, values, targets):
        pairs = [pair for pair in zip(values, targets, strict=True) if pair[1] is not None]
        return all(value >= target if self.many else value <= target for value, target in pairs)

    def text(self, values):
        digits = 1 if self.many else 0 if max(value or 0 for value in values) > 100 else 3
        return " / ".join("–" if value is None else f"{value:.{digits}f}" for value in values)


MANY, ONE, STATES = ("mota", "idf1"), ("rmse",), ("x", "y", "vx", "vy")
TITLES = {MANY: "MOTA / IDF1, %", ONE: "RMSE, m", STATES: "RMSE of x / y / vx / vy"}
PASS_MARK = (0.11, 0.11, 0.52, 0.52)
SIZED = Peer("Stone Soup", reruns.stone_soup_crowd)
UNSIZED = Peer("Stone Soup", reruns.stone_soup_crowd_without_size)
UNAIMED = (None, None)
ROWS = [
    Row("crowd", "eth", MANY, SIZED._replace(quoted=(83.0, 90.3)), (90, 93), (98, 97)),
    Row("crowd", "zara01", MANY, SIZED._replace(quoted=(87.9, 92.7)), (93, 94), (98, 97)),
    Row(
        "pedestrians",
        "*",
        MANY,
        Peer("Stone Soup", reruns.stone_soup_pedestrians, (78.0, 69.1)),
        (84, 80),
        (89, 84),
    ),
    Row(
        "radar_lidar",
        "*",
        STATES,
        Peer("Its makers' pass mark", None, PASS_MARK),
        PASS_MARK,
        PASS_MARK,
    ),
    Row(
        "mrclam",
        "*",
        ONE,
        Peer("FilterPy, given the start,", reruns.filterpy_mrclam, (0.174,)),
        (0.125,),
        (0.09,),
        skip=60,
    ),
    Row(
        "bluetooth",
        "*",
        ONE,
        Peer("FilterPy", reruns.filterpy_bluetooth, (0.863,)),
        (0.5,),
        (0.35,),
    ),
    Row("bees", "*", ONE, Peer("Gaussian basis, tuned, smoothed", None, (1.97,)), (None,), (1.6,)),
]
WITHOUT_SIZE = [
    Row("crowd", name, MANY, UNSIZED, UNAIMED, UNAIMED, sized=False) for name in ("eth", "zara01")
]
GNN = "Kalman filters with GNN"
TOLD = "A robust EKF, given the start"
INERTIAL = "An error-state EKF"
FIELD = [
    Row("shoal", "*", MANY, Peer(GNN, None, (93.0, 96.6)), (94.5, 97), (99, 98)),
    Row("autoferry", "*", MANY, Peer(GNN, None, (60.6, 74.6)), (65, 78), (72, 83)),
    Row("aircraft", "*", MANY, Peer(GNN, None, (88.2, 89.1)), (90, 91), (96, 96)),
    Row(
        "kitti", "*", MANY, Peer("Norfair", reruns.norfair_kitti, (82.9, 89.5)), (84, 90), (88, 93)
    ),
    Row("yaps", "*", ONE, Peer("YAPS, smoothed", None, (4.32,)), (None,), (4.1,)),
    Row(
        "argos",
        "*",
        ONE,
        Peer("A correlated random walk, smoothed", None, (2243,)),
        (3950,),
        (2150,),
    ),
    Row(
        "drone",
        "*",
        ONE,
        Peer("A robust EKF, given the start, smoothed", None, (0.109,)),
        (0.13,),
        (0.10,),
    ),
    Row("plaza", "*", ONE, Peer(TOLD, None, (0.273,)), (0.25,), (0.17,)),
    Row("gnss", "*", ONE, Peer(TOLD, None, (3.94,)), (3.6,), (2.7,)),
    Row("laser", "*", ONE, Peer("Monte Carlo localisation", None, (0.039,)), (0.038,), (0.036,)),
    Row("mmwave", "*", MANY, Peer(f"Clusters, then {GNN}", None, (60.7, 82.7)), UNAIMED, UNAIMED),
    Row("whistles", "*", MANY, Peer(GNN, None, (45.1, 68.6)), UNAIMED, UNAIMED),
    Row("doa", "*", MANY, Peer(GNN, None, (39.9, 73.9)), UNAIMED, UNAIMED),
    Row("cameras", "flight3", ONE, Peer("An EKF", None, (0.28,)), (None,), (None,)),
    Row("cameras", "flight3skewed", ONE, Peer("An EKF", None, (1.29,)), (None,), (None,)),
    Row("canal", "*", ONE, Peer("A robust fix and a median", None, (6.9,)), (None,), (None,)),
    Row("boulder", "*", ONE, Peer(INERTIAL, None, (1.16,)), (1.05,), (0.17,)),
    Row("karlsruhe", "*", ONE, Peer(INERTIAL, None, (0.41,)), (0.39,), (0.11,)),
    Row("quadrotor", "*", ONE, Peer(INERTIAL, None, (1.73,)), (1.55,), (0.06,)),
    Row("isas", "*", ONE, Peer(INERTIAL, None, (0.153,)), (0.135,), (0.11,)),
    Row("marina", "*", ONE, Peer("Dead reckoning", None, (4.31,)), (3.4,), (2.0,)),
]
"""These are scored by the rules that come with them, in `score.py` beside their folders."""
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


@cache
def reference():
    return runpy.run_path(str(DATA / "score.py"))


def reference_score(found, smoothed):
    import pandas as pd

    pairs = [(path, pd.DataFrame(rows)) for path, rows in found.items()]
    return reference()["score"](pairs, not smoothed)


def figures_of(row, found, smoothed, after=None):
    """The row's figures for estimates by path. `after` gives the time from which a file counts."""
    if row in FIELD:
        return [*map(reference_score(found, smoothed).get, row.figures)]
    figures = []
    for path, estimates in found.items():
        truth = read_states(truth_of(path))
        if after:
            truth, estimates = (take(rows, rows["t"] >= after[path]) for rows in (truth, estimates))
        scores = score(estimates, truth, skip=row.skip)
        figures.append([(scores | scores["rmse_by_state"])[name] for name in row.figures])
    return [fmean(values) for values in zip(*figures, strict=True)]


def measure(row, config, paths, smoothed, after=0.0):
    """The row's figures over the files. `after` is the share of each that is left out."""
    found, cuts = {}, {}
    for path in paths:
        recording = open_recording(path, config if row.sized else without_size(config), given(path))
        at = None if row.many else np.unique(read_states(truth_of(path))["t"])
        found[path] = smooth(recording, at=at) if smoothed else replay(recording)
        if after:
            times = [message["t"] for _, message in recording.messages()]
            cuts[path] = times[math.ceil(after * len(times))]
    return figures_of(row, found, smoothed, cuts)


def given(path):
    """A laser's recording comes with its own map, and its start."""
    if not (chart := path.with_suffix(".yaml")).exists():
        return {}
    truth = read_states(truth_of(path))
    start = {state: float(truth[state][0]) for state in ("x", "y", "heading")}
    return {"sensors.laser.map": str(chart), "trackers.robot.start": start}


def without_size(config):
    def pruned(tables):
        kept = ((key, value) for key, value in tables.items() if key != "size")
        return {key: pruned(value) if isinstance(value, dict) else value for key, value in kept}

    return load_config(pruned(load_config(config).source))


def peer_of(row):
    """Its figures from a rerun, with the quoted ones too unless the rerun equals or beats them."""
    name, run, quoted = row.peer
    try:
        found = run and figures_of(row, {path: run(path) for path in row.paths()}, False)
    except ImportError as error:
        print(f"{name} is not rerun: {error}", file=sys.stderr)
        found = None
    if not found:
        return f"{name} {row.text(quoted)} (quoted)" if quoted else "–"
    behind = quoted and not row.meets(found, quoted)
    return f"{name} {row.text(found)}" + (f" (quoted: {row.text(quoted)})" if behind else "")


def shipped(row):
    """The cells of its tuned config."""
    cells = []
    for smoothed, targets in ((False, row.live), (True, row.smoothed)):
        values = measure(row, row.folder, row.paths(), smoothed)
        missed = "" if row.meets(values, targets) else f" (aim: {row.text(targets)})"
        cells.append(row.text(values) + missed)
    return cells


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


def first_contact(row, path):
    """A file's live and smoothed estimates, by the config that `init` learns from it alone."""
    with tempfile.TemporaryDirectory() as folder:
        source, began = path if row.sized else unsized(path, Path(folder)), time.perf_counter()
        recording = open_recording(source, start([source]).config, warn=lambda text: None)
        seconds = time.perf_counter() - began
        print(f"init took {seconds:.0f} s for {row.folder}/{path.name}", file=sys.stderr)
        at = None if row.many else np.unique(read_states(truth_of(path))["t"])
        return replay(recording), smooth(recording, at=at)


def honesty(row, found, smoothed):
    """`inside`, and the mean NEES in the plane over that of an honest covariance."""
    scores, skip = [], reference()["SKIP"].get(row.folder, row.skip)
    for path, estimates in found.items():
        truth = {k: v for k, v in read_states(truth_of(path)).items() if k not in ("z", "alt")}
        scores.append(score(estimates, truth, skip=skip))
    inside, nees = (fmean(each[name] for each in scores) for name in ("inside", "nees"))
    return reference_score(found, smoothed)["inside"] if row in FIELD else inside, nees / 2


def learned(row, results):
    """The cells of `init` and, for one target, the row of the table of covariances."""
    kinds = [dict(zip(row.paths(), each, strict=True)) for each in zip(*results, strict=True)]
    cells = [row.text(figures_of(row, found, smoothed)) for smoothed, found in enumerate(kinds)]
    if row.many:
        return cells, None
    pairs = [honesty(row, found, smoothed) for smoothed, found in enumerate(kinds)]
    return cells, [row.title, *(f"{p[0]:.0f}" for p in pairs), *(f"{p[1]:.2f}" for p in pairs)]


def unsized(path, folder):
    import pandas as pd

    pd.read_csv(path).drop(columns="size").to_csv(folder / path.name, index=False)
    return folder / path.name


def split_beam():
    """The tracks in all, and the share of the withheld echoes that one is within 0.5 m of."""
    tracks, near = 0, []
    for path in files_of("splitbeam"):
        recording, echoes = open_recording(path, start([path]).config), read_states(truth_of(path))
        tracks += len(np.unique(smooth(recording)["id"]))
        found = smooth(recording, at=echoes["t"])
        for k, t in enumerate(echoes["t"]):
            apart = np.hypot.reduce([found[a][found["t"] == t] - echoes[a][k] for a in "xyz"])
            near.append(apart.min(initial=math.inf) <= 0.5)
    return (
        f"`splitbeam`, by `init`: {tracks} tracks, within 0.5 m of {fmean(near):.1%} of the echoes"
    )


def chosen_rows(folders):
    """The rows of these folders, or of all, whose recordings are there."""
    every = [*ROWS[:2], *WITHOUT_SIZE, *ROWS[2:], *FIELD]
    known = dict.fromkeys(row.folder for row in every)
    if unknown := [folder for folder in folders if folder not in known]:
        sys.exit(f"error: no recording {unknown[0]!r}; choose from {', '.join(known)}")
    rows = [row for row in every if row.folder in (folders or known)]
    for row in rows:
        if not row.paths():
            print(
                f"skipped {row.name}: set TRACKER_DATA to the folder that holds it", file=sys.stderr
            )
    return [row for row in rows if row.paths()]


def run(task, *arguments):
    """In a worker."""
    warnings.filterwarnings("ignore", ".*the config has no sensor")  # the ferry's cameras
    began, result = time.perf_counter(), task(*arguments)
    if arguments and task is not first_contact:
        seconds = time.perf_counter() - began
        print(f"{task.__name__} took {seconds:.0f} s for {arguments[0].name}", file=sys.stderr)
    return result


def print_tables(rows, begin):
    """`begin` starts a task, and gives its future."""
    tasks = [
        (
            [begin(first_contact, row, path) for path in row.paths() if row.learnable],
            row.tuned and begin(shipped, row),
            begin(peer_of, row),
        )
        for row in rows
    ]
    fish = files_of("splitbeam") and "shoal" in (row.folder for row in rows) and begin(split_beam)
    left_out = [begin(held_out, row) for row in rows if row.folder in SHARE_HELD_OUT and row.sized]
    scores, covariances = [], []
    for row, (firsts, tuned, peer) in zip(rows, tasks, strict=True):
        cells, inside = learned(row, [f.result() for f in firsts]) if firsts else ("––", None)
        cells = [*cells, *(tuned.result() if tuned else "––"), peer.result()]
        scores.append([row.title, TITLES[row.figures], *cells])
        covariances.append(inside)
        firsts.clear()  # its estimates are large
    headings = ["Recording", "Figure", "`init`, live", "Smoothed", "Tuned, live", "Smoothed"]
    print(table([*headings, "Peer"], scores), end="\n\n", flush=True)
    if fish:
        print(fish.result(), end="\n\n")
    headings = ["Recording", "Inside, live", "Smoothed", "NEES over honest, live", "Smoothed"]
    print(table(headings, filter(None, covariances)), end="\n\n", flush=True)
    headings = ["Recording", "Left out of the tuning", "Live", "Smoothed"]
    print(table(headings, filter(None, (each.result() for each in left_out))), end="\n\n")


def main():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # of the workers
    pool = ProcessPoolExecutor(mp_context=get_context("spawn"))
    try:
        if rows := chosen_rows(sys.argv[1:]):
            print_tables(rows, partial(pool.submit, run))
    finally:
        pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
