"""Small grid trackers, and their models written out cell by cell as an oracle."""

import io
import itertools
import math

import numpy as np

from tracker.config import build_config
from tracker.readings.scan import Loader
from tracker.settings import Limits

CELL = {"type": "cell", "hit": 0.8, "miss": 0.1}


def walk(sigma):
    return {"model": "random_walk", "noise": {"position": sigma}}


def stored(values=None, **arrays):
    """The bytes of a .npy file, or of a .npz file."""
    file = io.BytesIO()
    np.savez(file, **arrays) if arrays else np.save(file, values)
    return file.getvalue()


def walls(*rows):
    """A mask from a picture whose first row is y = 0, with # for a wall."""
    return np.array([[cell == "#" for cell in row] for row in rows])


def grid_config(sensors=None, *, mask=None, field=None, noise=1.0, grid=None, **tracker):
    """A config with the tracker `it`. `field` is a map for the sensor `s`, as an array or bytes."""
    files, grid = {}, dict(grid or {})
    if mask is not None:
        files["mask"], grid["mask"] = stored(mask), "mask"
    if field is not None:
        files["map"] = field if isinstance(field, bytes) else stored(field)
        sensors = {"s": {"type": "field", "map": "map", "noise": {"value": noise}}} | (
            sensors or {}
        )
    tracker = {"estimator": "grid", "grid": grid, "motion": walk(0.75), "max_gap": 1e9} | tracker
    source = {"sensors": sensors or {"s": CELL}, "trackers": {"it": tracker}}
    return build_config(source, files=files)


def new_filter(config, target=None):
    (name,) = config.trackers
    return config.trackers[name].prepare(config.context(name))(target)


def fuse(grid, config, measurement):
    grid.step(Loader(config.sensors).load(measurement))


def measurements(config, messages):
    """From maps for the sensor `s`, or pairs of a name and a map."""
    pairs = (("s", message) if isinstance(message, dict) else message for message in messages)
    return [config.sensors[name].read(name, message, Limits()) for name, message in pairs]


def smoothed(config, messages, times=None):
    """The result, and its beliefs as (times, cells)."""
    result = new_filter(config).smooth(measurements(config, messages), times, lambda done: None)
    beliefs = [belief.ravel() for _, belief in result.extras["posterior"].beliefs()]
    return result, np.array(beliefs[::-1])


def dense(operators, shape):
    """The matrix of a chain of operators."""
    rows = []
    for values in np.eye(math.prod(shape)).reshape(-1, *shape):
        for operator in operators:
            values = operator.forward(values)
        rows.append(values.ravel())
    return np.array(rows)


def gaussian_moves(mask, sigma, loop=""):
    """Walk each move along x and then y, cell by cell, and stop at any wall or edge."""
    reach, matrices = 2 * math.ceil(2 * sigma), []
    for axis, name in ((1, "x"), (0, "y")):
        count, matrix = mask.shape[axis], np.zeros((*mask.shape, *mask.shape))
        for start, step in itertools.product(np.argwhere(~mask), range(-reach, reach + 1)):
            short = (step + count // 2) % count - count // 2 if name in loop else step
            way = start[axis] + np.sign(short) * np.arange(abs(short) + 1)
            way = way % count if name in loop else way
            cells = [(start[0], k) if axis else (k, start[1]) for k in way]
            if way.min() >= 0 and way.max() < count and not any(mask[cell] for cell in cells):
                matrix[(*start, *cells[-1])] += math.exp(-0.5 * (step / sigma) ** 2)
        matrix = matrix.reshape(mask.size, mask.size)
        matrices.append(matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300))
    return matrices[0] @ matrices[1]


def hmm(moves, means, noise, start):
    """hmmlearn's model of a field sensor. Closed cells, which nothing reaches, stay put."""
    from hmmlearn.hmm import GaussianHMM

    model = GaussianHMM(len(moves), "spherical", implementation="scaling")
    model.startprob_, model.transmat_ = start, moves + np.diag(moves.sum(axis=1) == 0)
    model.means_, model.covars_ = means.reshape(-1, 1), np.full(len(moves), noise**2)
    model.n_features = 1
    return model


def along(x, y, count=200):
    """Points on the straight lines between those of a track."""
    index = np.linspace(0, len(x) - 1, count * (len(x) - 1) + 1)
    return np.interp(index, np.arange(len(x)), x), np.interp(index, np.arange(len(y)), y)
