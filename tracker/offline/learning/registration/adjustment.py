"""The targets' paths and the sensors' errors, fitted together to all readings by Gauss-Newton.

A path is a cubic B-spline with a penalty on its bends (Eilers and Marx, Statistical Science 11,
1996), so it can be read at any sensor's times. About the present fit, the weighted residuals are
r = J·c + X·θ, for changes c of the splines and θ of the errors. What the splines can explain is
taken out of both r and X, and θ is fitted to what is left of the readings (Speckman, Journal of the
Royal Statistical Society B 50, 1988). So only disagreement between sensors counts, and no sensor is
turned merely to make a path smoother. Each noise, and the penalty, is a variance component
(Förstner, 1979), whose redundancy is measured with random probes. Wild readings get Cauchy weights.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tracker.arrays import Floats, Ints
from tracker.offline.learning.registration.faults import CLOCK, KEYS, large_errors, misfit
from tracker.offline.learning.registration.sightings import Sightings

SPACING = 1.5
"""Of a path's knots, in periods of the fastest sensor that sees it."""
CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""From the powers of a time within a cell to the weights of its four coefficients."""
CAUCHY = 3.0
"""The standard deviations at which a reading has half its weight."""
QUIETEST = 0.003
"""The least noise, over that of the config, which a fault may have raised."""
STIFFEST = 1e-4
"""The least bend, over a reading's error of place. It keeps the equations well conditioned."""
NUDGE, PROBES, BLOCKS = 1e-5, 8, 8


class Evidence(NamedTuple):
    """The normal equations for all errors, sensor after sensor, each over its large size."""

    information: Floats
    """(blocks of time, errors, errors)"""
    pull: Floats
    """(blocks of time, errors)"""
    weight: Floats
    """By error: its information if the paths were known."""


class Adjustment:
    """Call `linearise` and `step` in turn."""

    def __init__(self, sightings: Mapping[str, Sightings], periods: Mapping[str, float]) -> None:
        self._seen = seen = [*sightings.values()]
        self.large = np.array([large_errors(s, periods[name]) for name, s in sightings.items()])
        self.errors = np.zeros_like(self.large)
        """(sensors, `KEYS`)"""
        self._axes = 2 + any(s.sensor.spatial for s in seen)
        self._counts = [len(s.t) for s in seen]
        self._path = np.unique(np.concatenate([s.path for s in seen]), return_inverse=True)[1]
        self._spacing = np.full(self._path.max() + 1, np.inf)
        spacings = np.repeat([SPACING * periods[name] for name in sightings], self._counts)
        np.minimum.at(self._spacing, self._path, spacings)
        self._t = np.concatenate([s.t for s in seen])
        self._places = np.hstack([s.places for s in seen])
        self._velocities = np.zeros_like(self._places)
        self._reach = min(s.distance for s in seen) or 1.0
        # A row of the equations is one column of one reading.
        readings = np.split(np.arange(len(self._t)), np.cumsum(self._counts)[:-1])
        columns = [rows for s, rows in zip(seen, readings, strict=True) for _ in s.columns]
        self._reading = np.concatenate(columns)
        self._group = np.repeat(np.arange(len(columns)), [*map(len, columns)])
        self._block = (self._t.argsort().argsort() * BLOCKS // len(self._t))[self._reading]
        self._noise = np.concatenate([s.noise[:, 0] for s in seen])
        self._least = QUIETEST * self._noise
        self._bend = np.full(self._axes, np.nan)
        self._random = np.random.default_rng(0)

    def linearise(self) -> Evidence:
        residuals, slopes, design = self._tangent()
        if np.isnan(self._bend[0]):
            self._noise = np.maximum(self._spreads(residuals), self._noise)
            self._bend[:] = 1 / np.median(np.linalg.norm(slopes, axis=1) / self._noise[self._group])
            self._stiffest = STIFFEST * self._bend
        noise = self._noise[self._group]
        weights = 1 / (noise * np.hypot(1, residuals / noise / CAUCHY))
        self._origins = self._origins_of_paths()
        places = (self._places - self._origins)[: self._axes].T
        self._basis, self._rates, bends = self._splines()
        axes, rows = sparse.eye(self._axes), np.arange(len(residuals)).repeat(self._axes)
        columns = (self._axes * self._reading[:, None] + np.arange(self._axes)).ravel()
        by_place = sparse.csr_array(((weights[:, None] * slopes).ravel(), (rows, columns)))
        spline = sparse.kron(self._basis, axes, "csr")
        penalty = sparse.kron(bends, sparse.diags(1 / self._bend))
        # The last rows damp the step, where too few sensors see the target to place it.
        system = sparse.vstack([by_place @ spline, penalty, spline / self._reach], "csr")
        known = np.zeros((system.shape[0], 1 + design.shape[1] + PROBES))
        known[: len(weights), 0] = weights * residuals + by_place @ places.ravel()
        known[-places.size :, 0] = places.ravel() / self._reach
        known[: len(weights), 1:-PROBES] = design = weights[:, None] * design
        known[:, -PROBES:] = self._random.choice([-1.0, 1.0], (len(known), PROBES))
        self._solved = splu((system.T @ system).tocsc(), "NATURAL").solve(system.T @ known)
        self._left, self._weights = (known - system @ self._solved)[: -places.size], weights

        visible = self._left[: len(weights), 1:-PROBES]
        whole = self._left[: len(weights), 0] + visible @ (self.errors / self.large).ravel()
        blocks = [self._block == block for block in range(BLOCKS)]
        return Evidence(
            np.array([visible[rows].T @ visible[rows] for rows in blocks]),
            np.array([visible[rows].T @ whole[rows] for rows in blocks]),
            (design**2).sum(axis=0),
        )

    def step(self, errors: Floats) -> None:
        """Take these errors, as `Evidence` counts them, and fit the paths and noises to suit."""
        change = np.r_[1.0, (self.errors / self.large).ravel() - errors]
        self.errors = errors.reshape(self.large.shape) * self.large
        coefficients = (self._solved[:, :-PROBES] @ change).reshape(-1, self._axes)
        velocities = (self._rates @ coefficients).T
        earlier = np.repeat(
            (change[1:].reshape(self.large.shape) * self.large)[:, CLOCK], self._counts
        )
        moved = (self._basis @ coefficients).T + earlier * velocities
        self._places[: self._axes] = self._origins[: self._axes] + moved
        self._velocities[: self._axes] = velocities

        left, rows = self._left[:, :-PROBES] @ change, len(self._weights)
        redundancy = (self._left[:, -PROBES:] ** 2).mean(axis=1)
        shares = np.bincount(self._group, redundancy[:rows]) / np.bincount(self._group)
        spreads = self._spreads(left[:rows] / self._weights) / np.sqrt(shares)
        self._noise = np.maximum(spreads, self._least)
        bends, shares = (
            a[rows:].reshape(-1, self._axes).sum(axis=0) for a in (left**2, redundancy)
        )
        self._bend = np.maximum(self._bend * np.sqrt(bends / shares).clip(0.3), self._stiffest)

    def _spreads(self, residuals: Floats) -> Floats:
        groups = range(len(self._noise))
        return 1.48 * np.array([np.median(abs(residuals[self._group == k])) for k in groups])

    def _tangent(self) -> tuple[Floats, Floats, Floats]:
        """By row: the residual, and the derivatives of the reading by its place and by `errors`."""
        residuals, slopes, design = [], [], []
        edges = np.cumsum(self._counts)[:-1]
        states = zip(
            *(np.split(a, edges, 1) for a in (self._places, self._velocities)), strict=True
        )
        for k, (seen, (places, velocities)) in enumerate(zip(self._seen, states, strict=True)):
            errors, large = self.errors[k], self.large[k]
            here, step = misfit(seen, places, errors), NUDGE * large[0]
            moved = (misfit(seen, places + step * axis[:, None], errors) for axis in np.eye(3))
            slope = np.array([seen.difference(here, there) for there in moved]) / step
            nudged = (misfit(seen, places, errors + NUDGE * one) for one in np.diag(large))
            effects = np.array([seen.difference(here, there) for there in nudged]) / NUDGE
            effects[CLOCK] = -large[CLOCK] * (slope * velocities[:, None]).sum(axis=0)
            residuals.append(here.ravel())
            slopes.append(slope[: self._axes].reshape(self._axes, -1).T)
            design.append(effects.reshape(len(KEYS), -1).T)
        return np.concatenate(residuals), np.vstack(slopes), sparse.block_diag(design).toarray()

    def _origins_of_paths(self) -> Floats:
        """For each reading, the middle of its path, so that no digits are lost far from zero."""
        counts = np.bincount(self._path)
        return np.array([np.bincount(self._path, x) / counts for x in self._places])[:, self._path]

    def _splines(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """From one axis's coefficients to each reading's place and velocity, and to the bends."""
        t, path = self._t - np.repeat(self.errors[:, CLOCK], self._counts), self._path
        first, cells = np.full(path.max() + 1, np.inf), np.zeros(path.max() + 1, int)
        np.minimum.at(first, path, t)
        cell, within = np.divmod((t - first[path]) / self._spacing[path], 1.0)
        np.maximum.at(cells, path, cell.astype(int))
        owner: Ints = np.repeat(np.arange(len(cells)), cells + 4)
        columns = (np.searchsorted(owner, path) + cell.astype(int))[:, None] + np.arange(4)
        where = np.arange(len(t)).repeat(4), columns.ravel()
        powers = within[:, None] ** np.arange(4)
        rates = powers[:, :3] * np.arange(1, 4) @ CUBIC[1:] / self._spacing[path, None]
        bends = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (len(owner) - 2, len(owner)), "csr")
        # An acceleration that is white noise bends a path by the 3/2 power of the spacing.
        bends = sparse.diags((self._spacing.min() / self._spacing[owner[2:]]) ** 1.5) @ bends
        return (
            sparse.csr_array(((powers @ CUBIC).ravel(), where)),
            sparse.csr_array((rates.ravel(), where)),
            bends[owner[2:] == owner[:-2]],
        )
