import contextlib
import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import expit

from sensors_sim import simulate
from tests.support import ROOT
from tracker import Engine, Refusal, TrackerError, load_config
from tracker.engine.runs import split_runs
from tracker.estimators.virtual.learned.network import read_network

MODEL = ROOT / "tests/fixtures/model_v1.npz"
"""Signals a and b every 0.01 s, window 3, stride 2, layers of 5 and 4 units, outputs p and q."""
SPAN = 5
SAMPLES = np.random.default_rng(1).normal(size=(40, 2))


def configure(**settings):
    learned = {
        "estimator": "learned",
        "model": str(MODEL),
        "inputs": ["a", "b"],
        "outputs": ["p", "q"],
        "window": 3,
        "stride": 2,
        "layers": [5, 4],
    }
    body = {"type": "signals", "names": ["b", "spare", "a"]}
    return load_config({"sensors": {"body": body}, "trackers": {"net": learned | settings}})


def message(k, delay=0.0, **fields):
    a, b = SAMPLES[k].tolist()
    return {"t": 0.01 * k + delay, "a": a, "b": b, "spare": 7.0} | fields


def outputs(engine, messages):
    estimates = [engine.step("body", each)["net"] for each in messages]
    return [estimate["p"] + estimate["q"] for estimate in estimates]


def expected(k):
    """The network by its definition, from the arrays in the file."""
    with np.load(MODEL) as file:
        x = ((SAMPLES[[k - 4, k - 2, k]] - file["input_mean"]) / file["input_scale"]).ravel()
        for layer in "01":
            x = expit(x @ file[f"weights_{layer}"] + file[f"biases_{layer}"])
        y = (x @ file["weights_2"] + file["biases_2"]) * file["output_scale"] + file["output_mean"]
    return pytest.approx(y.tolist(), abs=1e-12)


def rewritten(**changes):
    with np.load(MODEL) as file:
        arrays = {key: value for key, value in (dict(file) | changes).items() if value is not None}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def test_a_model_of_the_first_format_predicts_from_past_samples_once_its_window_is_full():
    got = outputs(Engine(configure()), map(message, range(40)))
    assert got == [[]] * (SPAN - 1) + [expected(k) for k in range(SPAN - 1, 40)]


def test_the_variance_is_the_square_of_the_held_out_error():
    engine = Engine(configure())
    *_, last = (engine.step("body", message(k))["net"] for k in range(SPAN))
    assert last["var_p"] + last["var_q"] == [0.25**2, 3.0**2]


def test_one_lost_sample_restarts_the_window_and_jitter_does_not():
    engine = Engine(configure())
    kept = [k for k in range(20) if k != 10]
    got = outputs(engine, (message(k, delay=0.002 * (-1) ** k) for k in kept))
    assert got == [[] if k < 4 or 10 < k < 15 else expected(k) for k in kept]
    counters = engine.status()["trackers"]["net"]["counters"]
    assert counters == {"window_restarts": 1, "early_samples": 0}


def test_the_gap_can_be_widened():
    got = outputs(Engine(configure(gap=0.1)), (message(k, delay=0.05 * k) for k in range(6)))
    assert got[-1] == expected(5)


def test_a_stream_faster_than_the_training_data_is_counted():
    engine = Engine(configure())
    outputs(engine, (message(k, t=0.001 * k) for k in range(6)))
    assert engine.status()["trackers"]["net"]["counters"]["early_samples"] == 5


def test_a_late_sample_mends_the_window():
    order = [*range(20), 21, 22, 20, 23]
    got = outputs(Engine(configure()), map(message, order))
    assert got[-4:] == [[], [], expected(22), expected(23)]


def test_a_restored_engine_carries_on_from_its_window():
    first, second = Engine(configure()), Engine(configure())
    outputs(first, map(message, range(23)))
    second.restore(first.snapshot())
    assert outputs(second, map(message, range(23, 30))) == [expected(k) for k in range(23, 30)]


def test_each_target_has_a_window_of_its_own():
    engine = Engine(configure())
    for k in range(SPAN):
        pair = [message(k, target="one"), message(k + 10, t=0.01 * k, target="other")]
        got = outputs(engine, pair)
    assert got == [expected(4), expected(14)]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"a": None}, "'a' is missing"),
        ({"b": np.inf}, "'b' holds inf"),
        ({"b": True}, "'b' should be a number"),
        ({"a": [1.0, 2.0], "b": [1.0, 2.0], "spare": [0.0, 0.0]}, "2 samples"),
    ],
)
def test_a_refused_sample_stays_out_of_the_window(fields, cause):
    engine = Engine(configure())
    outputs(engine, map(message, range(7)))
    with pytest.raises(Refusal, match=cause):
        engine.step("body", message(7) | fields)
    assert outputs(engine, [message(7, spare=[1])]) == [expected(7)]


def test_an_empty_message_gives_no_rows_and_keeps_the_window():
    empty = {"t": 0.065, "a": [], "b": [], "spare": []}
    got = outputs(Engine(configure()), [*map(message, range(7)), empty, message(7)])
    assert got[-2:] == [[], expected(7)]


def test_smoothing_holds_a_reading_until_the_next_but_not_across_a_gap():
    config = configure()
    messages = [("body", message(k)) for k in (*range(10), *range(20, 30))]
    (run,) = split_runs(config, "net", messages, live=False)
    times = np.array([0.01, 0.05, 0.055, 0.15, 0.21, 0.29, 5.0])
    ((_, smoothed),) = config.targets("net").smooth(run, times)
    rows = smoothed.rows
    assert rows["t"].tolist() == [0.05, 0.055, 0.29]
    assert rows["status"].tolist() == ["confirmed", "coasting", "confirmed"]
    assert np.column_stack([rows["p"], rows["q"]]).tolist() == [expected(k) for k in (5, 5, 29)]

    ((_, too_short),) = config.targets("net").smooth(run[:3])
    assert len(too_short.rows["t"]) == len(too_short.rows["p"]) == 0


@pytest.mark.parametrize("model", [None, "absent.npz"])
def test_a_config_loads_without_its_model_and_says_how_to_make_one(model):
    config = configure(model=model)
    with pytest.raises(TrackerError, match=r"no trained model.*tracker train"):
        Engine(config)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"window": 4}, "trained with window = 3"),
        ({"inputs": ["b", "a"]}, "trained with inputs"),
        ({"inputs": ["a", "spore"]}, "did you mean 'spare'"),
        ({"outputs": ["a"]}, "both an input and an output"),
        ({"outputs": ["status"]}, "already have a field 'status'"),
    ],
)
def test_settings_that_do_not_fit_the_model_are_refused(settings, cause):
    with pytest.raises(TrackerError, match=cause):
        Engine(configure(**settings))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "damaged.*it is empty"),
        (MODEL.read_bytes()[:-100], "damaged.*cut off"),
        (pickle.dumps({}), "damaged.*not an .npz"),
        (rewritten(inputs=np.array(["a", {}], object)), "damaged.*Object arrays"),
        (rewritten(biases_1=None), "'biases_1' is missing"),
        (rewritten(weights_1=np.zeros((4, 4))), "'weights_1' has the wrong shape"),
        (rewritten(biases_0=np.full(5, np.nan)), "'biases_0' holds an impossible number"),
        (rewritten(input_scale=np.zeros(2)), "'input_scale' holds an impossible number"),
        (rewritten(version=2), "format 2 and this release reads 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_model_is_refused_with_its_name_and_the_cause(data, cause, tmp_path):
    (tmp_path / "mine.npz").write_bytes(data)
    with pytest.raises(TrackerError, match=f"mine.npz.*{cause}"):
        Engine(configure(model=str(tmp_path / "mine.npz")))


def test_a_changed_byte_is_noticed_or_else_harmless():
    data = MODEL.read_bytes()
    intact = read_network(data, "model").to_bytes()
    for place in range(0, len(data), 5):
        damaged = bytearray(data)
        damaged[place] ^= 0x55
        with contextlib.suppress(TrackerError):
            assert read_network(bytes(damaged), "model").to_bytes() == intact


def test_the_shipped_model_follows_simulated_subjects_that_it_has_not_seen():
    walk = simulate("gait", {"seed": 99, "seconds": 40})
    engine = Engine("gait")
    estimates = [engine.step(*each)["force"] for each in walk.messages]
    for output in ("out0", "out1", "out2", "out3"):
        truth = walk.truth["force"][output]
        error = np.mean((np.ravel([estimate[output] for estimate in estimates]) - truth) ** 2)
        assert 1 - error / truth.var() > 0.8
        assert 0.25 < error / estimates[0][f"var_{output}"][0] < 4


def test_running_a_model_needs_no_scikit_learn_and_compiles_only_in_warm_up():
    script = """
import sys
sys.modules["sklearn"] = None
from numba.core.event import install_recorder
from sensors_sim import simulate
from tracker import Engine
for name in ("gait", "kicks"):
    engine = Engine(name)
    engine.warm_up()
    with install_recorder("numba:compiler_lock") as compiled:
        for message in simulate(name, {"seconds": 3}).messages:
            (estimate,) = engine.step(*message).values()
    assert estimate["id"] == [1] and not compiled.buffer
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120, cwd=ROOT)
