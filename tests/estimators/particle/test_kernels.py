"""The random stream, resampling and summaries, and how they are compiled."""

import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.support import ROOT
from tracker.config import load_config
from tracker.engine.engine import Engine
from tracker.estimators.particle import likelihood, summary, weights
from tracker.estimators.particle.particles import Particles, Workspace
from tracker.estimators.particle.random import Stream, fill_normal
from tracker.models.motion import beetle, unicycle
from tracker.models.motion.beetle import Beetle
from tracker.models.motion.unicycle import Unicycle
from tracker.models.sensing import noise
from tracker.models.sensors import bearing, landmarks


def normals(seed, draw, count=1_000_000, row=0):
    """The half that is not mirrored."""
    out = np.empty((row + 1, 2 * count), np.float32)
    fill_normal(seed, draw, out)
    return out[row, count:].astype(float)


def particles_of(columns, motion=None):
    motion = motion or Unicycle(model="")
    particles = Particles(motion, [Workspace(motion, columns.shape[1], 1, np.float32)], Stream(0))
    particles.fill(columns)
    return particles


def test_normal_numbers_have_the_right_distribution_out_to_the_tails():
    values = normals(1, 0, 4_000_000)
    edges = np.r_[-np.inf, np.linspace(-4.4, 4.4, 89), np.inf]
    expected = np.diff(stats.norm.cdf(edges)) * len(values)
    assert stats.chisquare(np.histogram(values, edges)[0], expected).pvalue > 0.001


def test_normal_numbers_are_independent_across_places_rows_draws_and_seeds():
    values = normals(1, 0)
    others = [normals(1, 1), normals(2, 0), normals(1, 0, row=1)]
    others += [np.roll(values, k) for k in (1, 2, 1024, 2048)]
    for other in others:
        table = np.histogram2d(stats.norm.cdf(values), stats.norm.cdf(other), 16)[0]
        assert stats.chisquare(table.ravel()).pvalue > 0.001
    assert np.array_equal(values, normals(1, 0))


@pytest.mark.parametrize("width", [16, 18, 5002])
def test_half_of_the_particles_take_minus_the_noise_of_the_others(width):
    out, half = np.full((3, width), np.nan, np.float32), width // 4 * 2
    fill_normal(1, 0, out)
    assert np.isfinite(out).all()
    assert np.array_equal(out[:, :half], -out[:, half : 2 * half])


def test_uniform_numbers_are_uniform():
    stream = Stream(5)
    assert stats.kstest([stream.uniform() for _ in range(20_000)], "uniform").pvalue > 0.001


@given(
    st.lists(st.sampled_from([0, 0, 1e-20, 0.1, 1 / 3, 1]), min_size=2, max_size=3000).filter(any),
    st.sampled_from([2**-21, 0.37, 1 - 2**-21]),
)
def test_systematic_resampling_gives_each_its_share_and_none_to_the_weightless(shares, offset):
    priority, parents = np.float32([shares]), np.zeros(len(shares) + 1, np.uint32)
    weights.systematic(priority, offset, parents)
    children = np.bincount(parents[:-1], minlength=len(shares))
    assert len(children) == len(shares)
    assert (np.abs(children - len(shares) * priority[0] / priority.sum(dtype=float)) < 1.001).all()
    assert not children[priority[0] == 0].any()


def test_resampling_across_blocks_keeps_whole_particles_and_the_belief():
    x = np.linspace(-1, 1, 198_000)
    particles = particles_of(np.array([x, 2 * x, -x]))
    particles.space.gain[:] = 3 * particles.state[:, 0]
    particles.reweigh(1.0)
    assert particles.resample() == pytest.approx(0, abs=1e-5)
    after = particles.columns()
    np.testing.assert_allclose(after[1:], [2 * after[0], -after[0]], atol=1e-6)
    assert after[0].mean() == pytest.approx(np.average(x, weights=np.exp(3 * x)), abs=1e-4)


def test_a_rare_mode_keeps_half_the_particles_and_its_own_probability():
    columns = np.zeros((5, 2000))
    columns[4, 20:] = 1
    particles = particles_of(columns, Beetle(model=""))
    particles.space.gain[:] = 20 * particles.state[:, 4]
    particles.reweigh(1.0)
    particles.resample(0.5)
    rare = particles.state[:, 4] == 0
    assert rare.sum() == pytest.approx(1000, abs=1)
    assert particles.weight[rare].sum() == pytest.approx(20 / 1980 * np.exp(-20), rel=0.01)


@pytest.mark.parametrize("impossible", [-np.inf, np.nan])
def test_a_likelihood_of_zero_everywhere_leaves_the_weights_alone(impossible):
    particles = particles_of(np.zeros((3, 100)))
    particles.space.gain.fill(impossible)
    particles.reweigh(1.0)
    np.testing.assert_allclose(particles.weight, 0.01)


def test_headings_average_on_the_circle():
    headings = np.angle(np.exp(1j * np.random.default_rng(0).normal(3.1, 0.2, 4000)))
    mean, covariance = particles_of(np.array([0 * headings, 0 * headings, headings])).summary(3)
    assert mean[2] == pytest.approx(3.1, abs=0.01)
    assert covariance[2, 2] == pytest.approx(0.04, rel=0.1)


@pytest.mark.parametrize(
    "peaks",
    [
        {(10, 5): 0.56, (0, 0): 0.44},
        {(0, 0): 0.9, (-40, 30): 0.1},
        {(0, 0): 0.98, (900, 0): 0.02},
        {(0, 0): 0.4, (20, 0): 0.3, (10, 17): 0.3},
    ],
)
@pytest.mark.parametrize("count", [1000, 144_000])
def test_the_strongest_peak_is_reported_and_not_the_space_between(peaks, count):
    random = np.random.default_rng(0)
    which = random.choice(len(peaks), count, p=list(peaks.values()))
    places = np.array(list(peaks))[which].T + random.normal(0, 1, (2, count))
    particles = particles_of(np.array([*places, np.where(which, -2.0, 1.0)]))
    mean, _ = particles.summary(2)
    np.testing.assert_allclose(mean + particles.offset, [*next(iter(peaks)), 1], atol=0.2)


@pytest.mark.parametrize("draw", ["standard_normal", "standard_exponential", "random"])
def test_one_peak_of_any_shape_reports_its_mean(draw):
    for seed in range(30):
        places = getattr(np.random.default_rng(seed), draw)((3, 200))
        particles = particles_of(places)
        np.testing.assert_allclose(
            (particles.summary(2)[0] + particles.offset)[:2], places.mean(1)[:2], atol=1e-5
        )


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("hot", "instruction"),
    [
        (fill_normal, "sqrtps"),
        (weights.favour_modes, "mulps"),
        (beetle._step, "divps"),
        (unicycle._move, "mulps"),
        (bearing._observe, "divps"),
        (landmarks._observe, "sqrtps"),
        (noise.add_log_likelihood, "mulps"),
        (weights.trial, "mulps"),
        (weights.commit, "mulps"),
        (summary._mean, "mulps"),
        (summary.scatter_about, "mulps"),
        (likelihood._moments, "mulps"),
    ],
    ids=lambda value: getattr(value, "__module__", "").rpartition(".")[2] or None,
)
def test_hot_loops_use_vector_instructions(hot, instruction):
    blocks, rows, angles = (
        np.ones((1, 5, 64), np.float32),
        np.ones((5, 64), np.float32),
        np.ones(5, bool),
    )
    calls = {
        summary._mean: (blocks, rows[:1], angles, np.zeros(5)),
        likelihood._moments: (blocks, 0, rows[:1], True),
    }
    if hot in calls:
        hot(*calls[hot])
    for name in ("beetle", "robot", "bees"):
        Engine(load_config(name, {"limits.particles": 5000})).warm_up()
    # A kernel from the disk cache cannot show its assembly, so compile it anew.
    signature = max(hot.signatures, key=lambda types: str(types).count("float32"))
    options = {key: hot.targetoptions[key] for key in ("fastmath", "error_model")}
    fresh = numba.njit(signature, **options)(hot.py_func)
    assert re.search(rf"\bv?{instruction}\b", fresh.inspect_asm(fresh.signatures[0]))


BEETLE = """
import sys
from sensors_sim import simulate
from tracker.config import load_config
from tracker.engine.engine import Engine
engine = Engine(load_config("beetle", {"trackers.beetle.particles": 340_000}))
for message in simulate("beetle", {"seconds": 6}).messages:
    estimate = engine.step(*message)["beetle"]
    print(*(estimate[key][0] for key in ("x", "y", "speed", "mode", "cov_xx")))
"""


def beetle_in_a_process(**environment):
    command, environment = [sys.executable, "-c", BEETLE], os.environ | environment
    output = subprocess.check_output(command, env=environment, cwd=ROOT, text=True, timeout=280)
    return np.loadtxt(output.splitlines())


@pytest.mark.long
def test_results_do_not_depend_on_the_threads_and_hardly_on_the_processor():
    alone = beetle_in_a_process(NUMBA_NUM_THREADS="1")
    assert np.array_equal(alone, beetle_in_a_process(NUMBA_NUM_THREADS="3"))
    np.testing.assert_allclose(beetle_in_a_process(NUMBA_CPU_NAME="generic"), alone, atol=0.03)
