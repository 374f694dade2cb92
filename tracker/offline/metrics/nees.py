"""Whether a published covariance is honest: the normalised estimation error squared (Bar-Shalom,
Li and Kirubarajan, 2001, section 5.4)."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from tracker.arrays import Columns, Floats
from tracker.geometry.state_space import StateSpace
from tracker.offline.metrics.places import is_direction

OF_ANGLES = {"cov_bearing": (0, 0), "cov_bearing_elevation": (0, 1), "cov_elevation": (1, 1)}


def nees_figures(estimates: Columns, axes: list[str], error: Floats) -> dict[str, Any]:
    """The mean NEES of position, which should be its dimension, with its 95% chi-square band; and
    the percentage of the errors that lie inside the 95% ellipse in the plane, or band on a line."""
    unknown, n = {"nees": None, "nees_band": None, "inside": None}, len(axes)
    if (covariance := _covariance(estimates, axes)) is None:
        return unknown
    nees = np.full(len(error), math.nan)
    with np.errstate(all="ignore"):
        usable = np.linalg.det(covariance) > 0
    weighted = np.linalg.solve(covariance[usable], error[usable, :, None])[..., 0]
    nees[usable] = (error[usable] * weighted).sum(axis=1)
    flat = np.linalg.solve(covariance[usable, :2, :2], error[usable, :2, None])[..., 0]
    within = (error[usable, :2] * flat).sum(axis=1) < 2 * gammaincinv(min(n, 2) / 2, 0.95)
    along_tracks = nees[np.argsort(estimates["id"], kind="stable")]
    nees = along_tracks[np.isfinite(along_tracks) & (along_tracks >= 0)]
    if not len(nees):
        return unknown
    count = _independent_samples(nees)
    band = 2 * gammaincinv(count * n / 2, [0.025, 0.975]) / count
    return {
        "nees": float(nees.mean()),
        "nees_band": band.tolist(),
        "inside": float(100 * within.mean()),
    }


def _covariance(estimates: Columns, axes: list[str]) -> Floats | None:
    """Of `places.offsets`, (rows, axes, axes), if the table has it."""
    n, entries = len(axes), StateSpace(tuple(axes)).covariance_entries
    if is_direction(axes):
        entries = {name: entry for name, entry in OF_ANGLES.items() if entry[1] < n}
    if len(entries) < n * (n + 1) / 2 or not set(entries) <= set(estimates):
        return None
    covariance = np.zeros((len(estimates["t"]), n, n))
    for name, (i, j) in entries.items():
        covariance[:, i, j] = covariance[:, j, i] = estimates[name]
    if is_direction(axes) and n == 2:  # the meridians close in
        level = np.cos(estimates["elevation"])[:, None]
        covariance[:, 0] *= level
        covariance[:, :, 0] *= level
    return covariance


def _independent_samples(series: Floats) -> float:
    """How many independent samples a series is worth: a track's errors last for several steps."""
    spectrum = np.fft.rfft(series - series.mean(), 2 * len(series))
    covariance = np.fft.irfft(abs(spectrum) ** 2)[: len(series)]
    if covariance[0] <= 0:
        return 1.0
    lags = int(np.argmax(covariance <= 0))
    return max(len(series) / max(2 * covariance[:lags].sum() / covariance[0] - 1, 1.0), 1.0)
