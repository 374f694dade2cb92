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
from tracker.estimators.particle import adaptation, clusters, likelihood, summary, weights
from tracker.estimators.particle.cloud import Cloud, Workspace, resample
from tracker.estimators.particle.particles import Particles
from tracker.estimators.particle.random import RandomStream, draw_normal, uniform
from tracker.jit.indexing import Pipeline
from tracker.models.motion import beetle, turn, unicycle, vehicle
from tracker.models.motion.beetle import Beetle
from tracker.models.motion.unicycle import Unicycle
from tracker.models.sensing import observation
from tracker.models.sensors import bearing, landmarks, laser


def fill_normal(seed, draw, out):
    draw_normal(
        RandomStream(seed=seed, drawn=draw), Particles(spare=out[None], end=out.shape[1]), 0
    )


def normals(seed, draw, count=1_000_000, row=0):
    """The half that is not mirrored."""
    out = np.empty((row + 1, 2 * count), np.float32)
    fill_normal(seed, draw, out)
    return out[row, count:].astype(float)


def cloud_of(columns, motion=None):
    work = Workspace(motion or Unicycle(model=""), [columns.shape[1]], 1)
    (cloud := Cloud(work, RandomStream())).fill(columns)
    return cloud


def weigh(cloud, gain):
    cloud.particles.gain[:] = gain
    weights.reweigh(cloud.particles, 1.0, 0.0)


def summary_of(columns):
    cloud, found = cloud_of(columns), summary.Moments(3)
    summary.estimate(cloud.work.summary, cloud.particles, found, 3)
    return found.mean + cloud.particles.origin, found.covariance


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
    stream = RandomStream(seed=5)
    assert stats.kstest([uniform(stream) for _ in range(20_000)], "uniform").pvalue > 0.001


@given(
    st.lists(st.sampled_from([0, 0, 1e-20, 0.1, 1 / 3, 1]), min_size=2, max_size=3000).filter(any),
    st.sampled_from([2**-21, 0.37, 1 - 2**-21]),
)
def test_systematic_resampling_gives_each_its_share_and_none_to_the_weightless(shares, offset):
    priority, parents = np.float32([shares]), np.zeros(len(shares) + 1, np.uint32)
    particles = Particles(weight=priority, parents=parents, shares=np.zeros(1024, np.int64))
    weights.systematic(particles, weights.WEIGHT, len(shares), offset)
    children = np.bincount(parents[:-1], minlength=len(shares))
    assert len(children) == len(shares)
    assert (np.abs(children - len(shares) * priority[0] / priority.sum(dtype=float)) < 1.001).all()
    assert not children[priority[0] == 0].any()


def test_resampling_across_blocks_keeps_whole_particles_and_the_belief():
    x = np.linspace(-1, 1, 198_000)
    cloud = cloud_of(np.array([x, 2 * x, -x]))
    weigh(cloud, 3 * cloud.particles.state[:, 0])
    assert resample(cloud, np.inf, False)
    assert cloud.log_likelihood == pytest.approx(0, abs=1e-5)
    after = cloud.columns()
    np.testing.assert_allclose(after[1:], [2 * after[0], -after[0]], atol=1e-6)
    assert after[0].mean() == pytest.approx(np.average(x, weights=np.exp(3 * x)), abs=1e-4)


def test_a_rare_mode_keeps_half_the_particles_and_its_own_probability():
    columns = np.zeros((5, 2000))
    columns[4, 20:] = 1
    cloud = cloud_of(columns, Beetle(model=""))
    weigh(cloud, 20 * cloud.particles.state[:, 4])
    resample(cloud, 0.5, False)
    particles = cloud.particles
    rare = particles.state[:, 4] == 0
    assert rare.sum() == pytest.approx(1000, abs=1)
    assert particles.weight[rare].sum() == pytest.approx(20 / 1980 * np.exp(-20), rel=0.01)


@pytest.mark.parametrize("impossible", [-np.inf, np.nan])
def test_a_likelihood_of_zero_everywhere_leaves_the_weights_alone(impossible):
    weigh(cloud := cloud_of(np.zeros((3, 100))), impossible)
    np.testing.assert_allclose(cloud.particles.weight, 0.01)


def test_headings_average_on_the_circle():
    headings = np.angle(np.exp(1j * np.random.default_rng(0).normal(3.1, 0.2, 4000)))
    mean, covariance = summary_of(np.array([0 * headings, 0 * headings, headings]))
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
    mean, _ = summary_of(np.array([*places, np.where(which, -2.0, 1.0)]))
    np.testing.assert_allclose(mean, [*next(iter(peaks)), 1], atol=0.2)


@pytest.mark.parametrize("draw", ["standard_normal", "standard_exponential", "random"])
def test_one_peak_of_any_shape_reports_its_mean(draw):
    for seed in range(30):
        places = getattr(np.random.default_rng(seed), draw)((3, 200))
        np.testing.assert_allclose(summary_of(places)[0][:2], places.mean(1)[:2], atol=1e-5)


def test_the_test_of_shape_is_mardias():
    verdicts = []
    for seed in range(200):
        random = np.random.default_rng(seed)
        x = random.normal(0, 1, (3, 500)) if seed % 2 else random.uniform(-1, 1, (3, 500))
        x[0] += random.uniform(0, 0.6) * x[1] ** 2
        x = 0.1 * random.normal(0, 1, (3, 3)) @ x
        centred = x - x.mean(1, keepdims=True)
        products = centred.T @ np.linalg.inv(np.cov(x, bias=True)) @ centred
        skewness, kurtosis = (products**3).mean(), (products.diagonal() ** 2).mean()
        cloud = cloud_of(x)
        verdicts.append(clusters.looks_gaussian(cloud.work.clusters, cloud.particles))
        assert verdicts[-1] == (skewness <= 2 and kurtosis >= 0.8 * 15)
    assert 40 < sum(verdicts) < 160


@pytest.mark.parametrize("count", [2000, 144_000])
def test_each_peak_is_jittered_by_its_own_spread(count):
    random = np.random.default_rng(0)
    far = random.random(count) < 0.4
    columns = random.normal(0, 0.1, (3, count)) * np.where(far, 3, 1) + np.outer([30, 20, 3], far)
    (cloud := cloud_of(columns)).regularise(1.0)
    after = cloud.columns() + cloud.particles.origin[:, None]
    assert cloud.clustered and not np.isin(np.float32(after[2]), np.float32(columns[2])).all()
    for old, new in ((far, after[0] > 15), (~far, after[0] < 15)):
        assert old.sum() == new.sum()
        np.testing.assert_allclose(after[:2, new].mean(1), columns[:2, old].mean(1), atol=0.02)
        np.testing.assert_allclose(after[:2, new].std(1), columns[:2, old].std(1), rtol=0.05)


@pytest.mark.parametrize(("evidence", "share"), [(0.05, 0.1), (2.0, 1 / (1 + 9 * np.exp(-2)))])
def test_peaks_keep_their_shares_unless_the_evidence_is_beyond_chance(evidence, share):
    random, right = np.random.default_rng(0), np.arange(2000) < 200
    cloud = cloud_of(random.normal(0, 0.1, (3, 2000)) + np.outer([20, 0, 0], right))
    weigh(cloud, evidence * right + random.normal(0, 0.5, 2000))
    cloud.pool()
    found = cloud.particles.weight[cloud.particles.state[:, 0] > 8].sum()
    assert found == pytest.approx(share, abs=0.02 if evidence > 1 else 1e-4)


@pytest.mark.parametrize("spread", [0.01, 0.3, 5.0])
def test_occupied_bins_are_counted_as_a_set_counts_them(spread):
    columns = np.random.default_rng(0).normal([[4e6], [-3], [0]], spread, (3, 3000))
    cloud, space = cloud_of(columns), Unicycle(model="").state_space
    placed = cloud.columns() + cloud.particles.origin[:, None]
    cells = {*map(tuple, np.floor(placed.T / [0.5, 0.5, 0.175]))}
    assert adaptation.occupied(adaptation.Adaptation().bins(space), cloud) == len(cells)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("hot", "instruction"),
    [
        (draw_normal, "sqrtps"),
        (weights.favour_modes, "mulps"),
        (beetle._step["scatter"], "divps"),
        (unicycle._step["scatter"], "mulps"),
        (turn._step["move"], "mulps"),
        (vehicle._step["move"], "mulps"),
        (bearing._bearing["observe_block"], "divps"),
        (landmarks._sighting["observe_block"], "sqrtps"),
        (laser._weigh_block, "cvttps2dq"),
        (observation.weigh_block, "mulps"),
        (weights.trial, "mulps"),
        (weights.reweigh, "mulps"),
        (summary.average, "mulps"),
        (summary.scatter_about, "mulps"),
        (likelihood._variance, "mulps"),
    ],
    ids=lambda value: getattr(value, "__module__", "").rpartition(".")[2] or None,
)
def test_hot_loops_use_vector_instructions(hot, instruction):
    hot.link()
    # A routine from the disk cache cannot show its assembly, so compile it anew.
    options = {key: hot.dispatcher.targetoptions[key] for key in ("fastmath", "error_model")}
    fresh = numba.njit(hot.signature, **options, _nrt=False, pipeline_class=Pipeline)
    fresh = fresh(hot.dispatcher.py_func)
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
