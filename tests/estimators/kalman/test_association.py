from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from tests.estimators.kalman.scenes import polar, run
from tracker import load_config
from tracker.estimators.kalman import association, gating
from tracker.estimators.kalman.pairs import Pairs
from tracker.models.sensors.noise import COMPONENT
from tracker.numerics.assignment import assign

seeds = st.integers(0, 2**32)


def sparse(allowed):
    return np.r_[0, np.cumsum(allowed.sum(axis=1))].astype(int), np.nonzero(allowed)[1].copy()


def channels(*noises):
    rows = [(k, k == 1, noise, 0, 0, np.inf, 1) for k, noise in enumerate(noises)]
    return np.array(rows, COMPONENT)


@given(seeds, st.integers(0, 30), st.integers(0, 30), st.booleans())
def test_assignment_gains_as_much_as_scipy(seed, rows, columns, ties):
    random = np.random.default_rng(seed)
    gain = random.normal(1, 2, (rows, columns)).round(0 if ties else 9)
    allowed = random.random((rows, columns)) < random.random()
    (start, column), chosen = sparse(allowed), np.zeros(rows, int)
    assign(rows, columns, start, column, gain[allowed], chosen)
    edges, dense = chosen[chosen >= 0], np.where(allowed, np.maximum(gain, 0), 0)
    assert len(set(column[edges])) == len(edges)
    best = dense[linear_sum_assignment(dense, maximize=True)].sum()
    assert gain[allowed][edges].sum() == pytest.approx(best)


def marginals(odds, allowed):
    (start, column), p = sparse(allowed), Pairs(*odds.shape, odds.shape[1])
    p.unseen[:] = 1.0
    total = association.probabilistic(
        *odds.shape,
        start,
        column,
        np.log(odds[allowed]),
        p.unseen,
        p.weight,
        p.held,
        p.best,
        p.free,
    )
    found = np.zeros(odds.shape)
    found[allowed] = p.weight[: allowed.sum()]
    return found, total


def enumerated(odds):
    exact, total = np.zeros(odds.shape), 0.0
    for choice in product(range(-1, odds.shape[1]), repeat=len(odds)):
        pairs = [(i, j) for i, j in enumerate(choice) if j >= 0]
        if len({j for _, j in pairs}) == len(pairs):
            weight = np.prod([odds[pair] for pair in pairs])
            total += weight
            for pair in pairs:
                exact[pair] += weight
    return exact / total, np.log(total)


def test_probabilistic_weights_are_close_to_enumeration():
    random, errors = np.random.default_rng(0), []
    for _ in range(60):
        odds, allowed = np.exp(random.normal(0, 1.5, (4, 4))), random.random((4, 4)) < 0.7
        errors.append(np.abs(marginals(odds, allowed)[0] - enumerated(odds * allowed)[0]).max())
    assert np.mean(errors) < 0.05
    assert max(errors) < 0.16


def test_probabilistic_weights_are_exact_where_pairs_form_no_loop():
    odds = np.array([[3.0, 8.0, 0.0], [0.0, 5.0, 2.0], [0.0, 0.0, 9.0]])
    (found, total), (exact, exact_total) = marginals(odds, odds > 0), enumerated(odds)
    np.testing.assert_allclose(found, exact, atol=1e-4)
    assert total == pytest.approx(exact_total, abs=1e-4)


@given(seeds)
def test_greedy_follows_the_published_rule(seed):
    random, noise = np.random.default_rng(seed), np.array([0.2, 0.03, 0.01])
    expected, values = random.normal(0, 6, (2, 3, 7)) * noise[:, None]
    z = np.abs(values[:, None, :] - expected[:, :, None]) / noise[:, None, None]
    cost, wanted = np.where(z[2] > 10, np.inf, z[0] + z[1]), np.full(7, -1)
    while cost.min() <= 15:
        i, j = np.unravel_index(cost.argmin(), cost.shape)
        wanted[i], cost[i], cost[:, j] = j, np.inf, np.inf
    p, rule = Pairs(7, 7, 1), (15.0, 2, 10.0)
    outputs = p.start, p.detection, p.weight, p.held, p.best, p.free
    association.greedy(7, values, channels(*noise), expected, *rule, *outputs)
    assert p.best.tolist() == wanted.tolist()


def test_a_greedy_track_ends_after_more_than_five_misses():
    sweeps = [polar(0.1 * k, *([(3, 1)] if k < 10 else [])) for k in range(17)]
    counts = [len(estimate["id"]) for estimate in run(load_config("sonar_greedy"), sweeps)]
    assert counts == [1] * 15 + [0, 0]


@given(seeds, st.sampled_from([5, 300]), st.sampled_from([2, 1000]))
def test_the_grid_finds_what_looking_at_every_pair_does(seed, rows, most):
    random = np.random.default_rng(seed)
    values, expected = (random.uniform(0, [[20], [2 * np.pi]], (2, n)) for n in (rows, 40))
    spread, p = random.uniform(0.01, 0.3, (40, 2)), Pairs(40, rows, most)
    outputs = p.start, p.detection, p.distance
    gating.shortlist(40, values, channels(1, 1), expected, spread, 4.0, most, *outputs)
    for i in range(40):
        offset = values - expected[:, [i]]
        z = np.array([offset[0], np.angle(np.exp(1j * offset[1]))]) / spread[i, :, None]
        near = [j for j in np.argsort((z**2).sum(axis=0)) if np.abs(z[:, j]).max() <= 4]
        assert sorted(p.detection[p.start[i] : p.start[i + 1]]) == sorted(near[:most])
