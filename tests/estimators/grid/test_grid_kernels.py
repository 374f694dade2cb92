import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

from tests.grids import grid_config, new_filter, smoothed, walk
from tests.support import ROOT
from tracker.estimators.grid import bands, beliefs
from tracker.estimators.grid.transition import stencil
from tracker.jit.indexing import Pipeline
from tracker.models.sensors import field


def run():
    """Beliefs and a path, from every kernel, on a world with both open sea and walls."""
    random = np.random.default_rng(0)
    mask = np.zeros((50, 70), bool)
    mask[35:40, 20:50] = True
    config = grid_config(mask=mask, field=random.normal(size=mask.shape), motion=walk(1.5))
    result, smooth = smoothed(config, [{"t": t, "value": random.normal()} for t in range(6)])
    rows = result.extras["posterior"].rows
    return np.concatenate([smooth.ravel(), *(rows[c] for c in ("x", "cov_xy", "path_x", "path_y"))])


@pytest.mark.parametrize("threads", [2, 3, 7])
def test_results_do_not_depend_on_the_number_of_threads(threads, monkeypatch):
    alone = run()
    monkeypatch.setattr("tracker.jit.threads.THREADS", threads)
    monkeypatch.setattr(bands, "CELLS_PER_THREAD", 100)
    assert np.array_equal(run(), alone)


@pytest.mark.long
def test_a_processor_with_no_extensions_gives_the_same_results(tmp_path):
    script = (
        "import runpy, sys, numpy; numpy.save(sys.argv[2], runpy.run_path(sys.argv[1])['run']())"
    )
    command = [sys.executable, "-c", script, __file__, tmp_path / "generic.npy"]
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    subprocess.run(command, cwd=ROOT, env=environment, check=True, timeout=240)
    assert np.load(tmp_path / "generic.npy") == pytest.approx(run(), rel=1e-9, abs=1e-15)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(
    "kernel",
    [stencil._convolve, beliefs._multiply, beliefs._moments, field._weigh],
    ids=lambda kernel: kernel.__name__,
)
def test_hot_loops_use_vector_instructions(kernel):
    options = {k: v for k, v in kernel.dispatcher.targetoptions.items() if k != "nopython"}
    compile_anew = numba.njit(kernel.signature, **options, pipeline_class=Pipeline)
    fresh = compile_anew(kernel.dispatcher.py_func)  # a cached one has no text
    packed = re.findall(r"\bv?(?:mul|fn?madd\d+)pd\b", fresh.inspect_asm(fresh.signatures[0]))
    assert len(packed) >= 4


def test_the_vector_exponential_is_exact_enough():
    logs = np.linspace(-320, 0, 100_001).reshape(1, -1)
    work = new_filter(grid_config(grid={"cells": [logs.size]})).model.work
    work.logs.values[:], product = logs, np.ones_like(logs)
    total = beliefs.reweigh(work, beliefs.Sheet(values=product), 0.0, beliefs.Sheet(values=product))
    kept = np.exp(logs) > 1e-130
    np.testing.assert_allclose((product * total)[kept], np.exp(logs)[kept], rtol=2e-13)


@pytest.mark.parametrize("seed", range(20))
def test_the_peak_is_numpys_among_ties_and_cells_with_no_value(seed):
    random = np.random.default_rng(seed)
    choices = [np.nan, -np.nan, -np.inf, *random.normal(-1, 2, 9)]
    values = random.choice(choices, random.integers(3, 40, 2))
    assert beliefs.peak_of(beliefs.Sheet(values=values)) == np.nanargmax(values)
