from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from tests.estimators.kalman.scenes import polar, run
from tracker import load_config
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.unnamed.association import marginalise, take_cheapest
from tracker.numerics.assignment import assign
from tracker.numerics.neighbours import Tree, build, nearest

seeds = st.integers(0, 2**32)


def graph(allowed, **by_pair):
    pairs, edges = Hypotheses(rows=len(allowed), columns=allowed.shape[1]), allowed.sum()
    pairs.reserve(*allowed.shape, edges)
    pairs.start[1:], pairs.column[:] = np.cumsum(allowed.sum(axis=1)), np.nonzero(allowed)[1]
    for name, dense in by_pair.items():
        getattr(pairs, name)[:] = dense[allowed]
    return pairs


@given(seeds, st.integers(0, 30), st.integers(0, 30), st.booleans())
def test_assignment_gains_as_much_as_scipy(seed, rows, columns, ties):
    random = np.random.default_rng(seed)
    gain = random.normal(1, 2, (rows, columns)).round(0 if ties else 9)
    allowed = random.random((rows, columns)) < random.random()
    assign(pairs := graph(allowed, gain=gain))
    chosen, dense = pairs.chosen[:rows], np.where(allowed, np.maximum(gain, 0), 0)
    edges = chosen[chosen >= 0]
    assert len(set(pairs.column[edges])) == len(edges)
    best = dense[linear_sum_assignment(dense, maximize=True)].sum()
    assert gain[allowed][edges].sum() == pytest.approx(best)


def marginals(odds, allowed):
    pairs, found = graph(allowed, odds=odds), np.zeros(odds.shape)
    pairs.existence_if_missed[:] = 1.0
    total = marginalise(pairs)
    found[allowed] = pairs.weight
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


@given(seeds, st.booleans())
def test_greedy_takes_the_cheapest_pair_again_and_again(seed, ties):
    cost = np.random.default_rng(seed).uniform(0, 30, (7, 9)).round(-1 if ties else 9)
    pairs, wanted = graph(cost <= 15, weight=cost), np.full(7, -1)
    while cost.min() <= 15:
        i, j = np.unravel_index(cost.argmin(), cost.shape)
        wanted[i], cost[i], cost[:, j] = j, np.inf, np.inf
    take_cheapest(pairs)
    assert [pairs.column[e] if e >= 0 else -1 for e in pairs.chosen[:7]] == wanted.tolist()


def test_a_greedy_track_ends_after_more_than_five_misses():
    sweeps = [polar(0.1 * k, *([(3, 1)] if k < 10 else [])) for k in range(17)]
    counts = [len(estimate["id"]) for estimate in run(load_config("sonar_greedy"), sweeps)]
    assert counts == [1] * 15 + [0, 0]


@given(seeds, st.sampled_from([5, 300]), st.sampled_from([8, 1000]))
def test_the_tree_finds_what_looking_at_every_point_does(seed, rows, most):
    random, tree = np.random.default_rng(seed), Tree(count=rows, axes=2)
    points = random.uniform([[0], [-np.pi]], [[20], [np.pi]], (2, rows))
    tree.reserve(2, rows, most)
    tree.points[:, :rows], tree.period[:], tree.limit[:] = points, (0, 2 * np.pi), 4
    build(tree)
    for turn in range(40):
        tree.centre[:], tree.scale[:] = (
            random.uniform([0, -3.14], [20, 3.14]),
            random.uniform(3, 100, 2),
        )
        offset = points - tree.centre[:, None]
        z = np.array([offset[0], np.angle(np.exp(1j * offset[1]))]) * tree.scale[:, None]
        near = [j for j in np.argsort((z**2).sum(axis=0)) if np.abs(z[:, j]).max() <= 4]
        assert sorted(tree.found[: nearest(tree, most, turn)]) == sorted(near[:most])
