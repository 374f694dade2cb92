import numpy as np
import pytest

from tracker.models.sensing.strays import STRAY, Arrivals, find_strays


def snooped(jacobian, residuals):
    """Baarda's test, with the fit made anew each time that a row goes."""
    kept = list(range(len(residuals)))
    for _ in range((len(kept) - jacobian.shape[1]) // 2):
        left = np.eye(len(kept)) - jacobian[kept] @ np.linalg.pinv(jacobian[kept])
        scores = np.abs(left @ residuals[kept]) / np.sqrt(left.diagonal())
        if scores.max() <= STRAY:
            break
        del kept[scores.argmax()]
    return [int(row not in kept) for row in range(len(residuals))]


@pytest.mark.parametrize("axes", [2, 3])
def test_echoes_are_found_as_least_squares_would_find_them(axes):
    random, arrivals, right = np.random.default_rng(0), Arrivals(12, axes), 0
    for _ in range(200):
        points = random.uniform(0, 200, (12, axes))
        sigma, echo = random.uniform(0.5, 1, 12), random.permutation(12) < 2
        lengths = np.linalg.norm(points - random.uniform(50, 150, axes), axis=1)
        lengths += random.normal(0, sigma) + echo * random.uniform(20, 40, 12)
        order = np.argsort(lengths)
        arrivals.count, arrivals.points[:, :axes] = 12, points[order]
        arrivals.length[:], arrivals.sigma[:] = lengths[order] - lengths.min(), sigma[order]
        find_strays(arrivals)
        scaled = (arrivals.jacobian / arrivals.sigma).T, arrivals.residual / arrivals.sigma
        assert arrivals.stray.tolist() == snooped(*scaled)
        right += (arrivals.stray == echo[order]).all()
    assert right >= 180
