"""Simulated paths, and what filters and smoothers make of messages about them."""

import numpy as np

from tracker import Engine
from tracker.engine.runs import split_runs
from tracker.offline.rows import tabulate


def drift(start, noise, dt, steps, seed):
    """Times, and states by column, of positions whose velocities take a random walk."""
    axes, root = len(noise), np.linalg.cholesky([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    kicks = root @ np.random.default_rng(seed).normal(0, noise, (steps, 2, axes))
    path = [np.array(start, float)]
    for kick in kicks[1:]:
        path.append(path[-1] + np.r_[dt * path[-1][axes:], np.zeros(axes)] + kick.ravel())
    return (dt * np.arange(steps)).tolist(), np.transpose(path)


def filtered(config, messages):
    engine = Engine(config)
    return tabulate(pair for message in messages for pair in engine.step(*message).items())


def smoothed(config, messages):
    (tracker,) = config.trackers
    (run,) = split_runs(config, tracker, messages, live=False)
    ((_, found),) = config.targets(tracker).smooth(run)
    return found.rows


def nees(rows, truth):
    """The mean over the rows, against positions by column."""
    axes = "xyz"[: len(truth)]
    error = np.transpose([rows[axis] for axis in axes] - np.asarray(truth))
    covariance = np.transpose([[rows[f"cov_{min(a, b)}{max(a, b)}"] for a in axes] for b in axes])
    return np.einsum("ia,iab,ib", error, np.linalg.inv(covariance), error) / len(error)
