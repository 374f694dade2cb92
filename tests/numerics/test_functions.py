"""The error bounds that tracker.numerics.functions states, against NumPy in float64."""

import numba
import numpy as np
import pytest
from scipy.stats import norm

from tracker.numerics import functions
from tracker.numerics.roots import cholesky

RANDOM = np.random.default_rng(0)


def compiled(function, *arguments):
    """The function as a kernel sees it, for each element."""
    if len(arguments) == 1:
        return numba.vectorize(lambda x: function(x))(*arguments)
    return numba.vectorize(lambda y, x: function(y, x))(*arguments)


def span(low, high):
    return np.linspace(low, high, 2_000_001).astype(np.float32)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sine_and_cosine_are_within_a_millionth_over_two_turns(name):
    angles = span(-2 * np.pi, 2 * np.pi)
    found = compiled(getattr(functions, name), angles)
    assert found.dtype == np.float32
    assert np.abs(found - getattr(np, name)(angles.astype(float))).max() < 1e-6


def test_atan2_is_within_a_millionth_at_any_angle_and_distance():
    angles = np.linspace(-3.14159, 3.14159, 2_000_001)
    radii = 10 ** RANDOM.uniform(-15, 15, len(angles))
    y, x = (radii * np.sin(angles)).astype(np.float32), (radii * np.cos(angles)).astype(np.float32)
    y[:5], x[:5] = [0, 0, 1, -1, 0], [1, -1, 0, 0, 0]
    exact = np.arctan2(y.astype(float), x.astype(float))
    assert np.abs(compiled(functions.atan2, y, x) - exact).max() < 1e-6


def test_exp_is_within_a_millionth_of_itself_and_zero_far_below():
    x = np.append(span(-87, 87), np.float32([-87.1, -1e30]))
    found = compiled(functions.exp, x)
    assert np.abs(found[:-2] / np.exp(x[:-2].astype(float)) - 1).max() < 1e-6
    assert not found[-2:].any()


def test_log_is_within_a_millionth_for_every_magnitude():
    x = np.append(np.exp(span(-87, 88)), span(0.5, 2))
    exact = np.log(x.astype(float))
    assert (np.abs(compiled(functions.log, x) - exact) / np.maximum(np.abs(exact), 1)).max() < 1e-6


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-13)])
def test_wrap_keeps_the_direction(dtype, error):
    angles = span(-50, 50).astype(dtype)
    wrapped = compiled(functions.wrap, angles).astype(float)
    assert np.abs(wrapped).max() <= np.pi + error
    assert np.abs(np.exp(1j * wrapped) - np.exp(1j * angles.astype(float))).max() < error


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "log"])
def test_float64_is_exact(name):
    x = RANDOM.uniform(0.01, 50, 1000)
    np.testing.assert_allclose(compiled(getattr(functions, name), x), getattr(np, name)(x), 1e-14)


@pytest.mark.parametrize("rank", [0, 2, 5])
def test_a_singular_covariance_has_a_root(rank):
    factor = np.random.default_rng(rank).normal(size=(5, rank))
    root = np.full((5, 5), np.nan)
    cholesky(factor @ factor.T, root)
    np.testing.assert_allclose(root @ root.T, factor @ factor.T, atol=1e-9)
    assert not np.triu(root, 1).any()


def test_atan2_of_doubles_is_good_to_rounding():
    y, x = np.random.default_rng(0).normal(size=(2, 5000)) * np.logspace(-9, 9, 5000)
    y, x = np.append(y, [0.0, 0.0, 1.0, np.nan]), np.append(x, [0.0, -1.0, 0.0, 1.0])
    found = [*map(functions.atan2, y.tolist(), x.tolist())]
    assert np.allclose(found, np.arctan2(y, x), rtol=1e-15, atol=0, equal_nan=True)


def test_the_normal_distribution_function_agrees_with_scipy_s():
    z = np.linspace(-6, 6, 5001)
    assert np.allclose(
        [*map(functions.normal_cdf.py_func, z.tolist())], norm.cdf(z), rtol=2e-9, atol=0
    )
    assert [functions.normal_cdf.py_func(far) for far in (-7.0, 7.0)] == [0, 1]
