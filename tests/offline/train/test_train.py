import json

import numpy as np
import pytest
from matplotlib.image import imread

from tests.support import run_tracker
from tracker import Engine, TrackerError, load_config
from tracker.offline.train.examples import Split, read_dataset
from tracker.offline.train.fit import train
from tracker.tables import write_table

CONFIG = """
[sensors.body]
type = "signals"
names = ["a", "B"]
bias = { a = 100.0 }
scale = { a = 2.0 }

[trackers.net]
estimator = "learned"
model = "net.npz"
outputs = ["push", "pull"]
window = 2
stride = 3
layers = [12]
training = { group = "subject", held_out = { subject = [5] }, epochs = 30, learning_rate = 0.03 }
"""
LENGTH = 200


@pytest.fixture
def columns():
    """Five subjects whose clocks each start at zero. `push` needs the sample three before."""
    a, b, noise = np.random.default_rng(0).normal(size=(3, 5 * LENGTH))
    return {
        "t": np.tile(np.arange(LENGTH) / 100, 5),
        "subject": np.repeat(np.arange(1.0, 6), LENGTH),
        "a": 100 + 2 * a,
        "B": b,
        "push": 700 + 300 * (a - np.roll(b, 3)),
        "pull": np.tanh(b) + 0.1 * noise,
    }


@pytest.fixture
def prepare(tmp_path):
    """Write a table and the config; gives the first arguments of `train`."""

    def write(columns, **settings):
        write_table(tmp_path / "table.csv", columns)
        (tmp_path / "net.toml").write_text(CONFIG)
        overrides = {f"trackers.net.{k.replace('__', '.')}": v for k, v in settings.items()}
        return [tmp_path / "table.csv"], load_config(tmp_path / "net.toml", overrides)

    return write


def dataset(tables, config, warn=pytest.fail):
    return read_dataset(tables, config, "net", config.trackers["net"], warn)


def test_the_command_reports_the_error_that_its_model_makes_live(columns, prepare, tmp_path):
    (table,), _ = prepare(columns)
    done = run_tracker("train", table, "-c", "net.toml", "-o", "net.npz", "--json", cwd=tmp_path)
    report = json.loads(done.stdout)
    held_out = report["held_out"]
    assert (held_out["groups"], held_out["examples"]) == (["5"], LENGTH - 3)
    assert min(held_out["r2"].values()) > 0.95
    assert imread(tmp_path / "net.loss.png").std() > 0

    engine = Engine(tmp_path / "net.toml")
    messages = [{key: columns[key][row] for key in ("t", "a", "B")} for row in range(-LENGTH, 0)]
    estimates = [engine.step("body", message)["net"] for message in messages][3:]
    for output in ("push", "pull"):
        truth = columns[output][-LENGTH + 3 :]
        squared = np.mean((np.ravel([estimate[output] for estimate in estimates]) - truth) ** 2)
        assert held_out["rmse"][output] == pytest.approx(np.sqrt(squared), rel=1e-4)
        assert held_out["r2"][output] == pytest.approx(1 - squared / truth.var(), rel=1e-4)
        assert estimates[0][f"var_{output}"] == [pytest.approx(squared, rel=1e-4)]


def test_held_out_rows_have_no_bearing_on_the_model(columns, prepare):
    first = train(*prepare(columns, training__epochs=5)).network
    for column in ("a", "B", "push", "pull"):
        columns[column][-LENGTH:] *= -3
    second = train(*prepare(columns, training__epochs=5)).network
    assert all(second.rmse > first.rmse)
    for key in ("weights", "biases", "input_mean", "input_scale", "output_mean", "output_scale"):
        np.testing.assert_equal(getattr(first, key), getattr(second, key))


def test_training_stops_when_the_stopping_group_no_longer_gains_and_keeps_its_best(
    columns, prepare
):
    columns["pull"][:LENGTH] *= -1  # what the others teach is wrong for the first subject
    settings = {"training__stopping": {"subject": ["1"]}, "training__patience": 3}
    trained = train(*prepare(columns, outputs=["pull"], training__learning_rate=0.003, **settings))
    losses = trained.losses[Split.STOPPING]
    assert len(losses) == trained.best_epoch + 3 < 30
    kept = trained.errors[Split.STOPPING].rmse / trained.network.output_scale
    assert kept**2 == pytest.approx(min(losses))


def test_groups_that_the_config_does_not_name_are_drawn_whole(columns, prepare):
    parts = dataset(*prepare(columns, training__held_out={})).parts
    assert [len(parts[part].groups) for part in Split] == [3, 1, 1]
    assert sorted(group for part in Split for group in parts[part].groups) == list("12345")


def test_no_window_reaches_across_a_gap_a_blank_or_a_restarted_clock(columns, prepare):
    columns["t"][-150:] += 0.01
    columns["B"][-100] = np.nan
    columns["t"][-50:] -= 1.5
    columns["push"][-10] = np.nan
    warnings = []
    data = dataset(*prepare(columns), warn=warnings.append)
    assert len(data.parts[Split.HELD_OUT].ends) == LENGTH - 4 * 3 - 2
    assert np.diff(data.windows(data.samples.t, Split.HELD_OUT)) == pytest.approx(0.03)
    assert ["1 rows lack" in warning for warning in warnings] == [True]


def test_interleaved_subjects_give_the_same_windows(columns, prepare):
    apart = dataset(*prepare(columns))
    order = np.argsort(columns["t"], kind="stable")
    together = dataset(*prepare({key: column[order] for key, column in columns.items()}))
    for part in Split:
        windows = [data.windows(data.samples.inputs, part) for data in (apart, together)]
        np.testing.assert_array_equal(*windows)


def test_with_two_tables_as_the_only_groups_the_held_out_one_also_stops(columns, prepare, tmp_path):
    (table,), config = prepare(columns, training={})
    (tmp_path / "other.csv").write_bytes(table.read_bytes())
    warnings = []
    parts = dataset([table, tmp_path / "other.csv"], config, warnings.append).parts
    assert (
        parts[Split.STOPPING].groups == parts[Split.HELD_OUT].groups != parts[Split.TRAINING].groups
    )
    assert ["optimistic" in warning for warning in warnings] == [True]


@pytest.mark.parametrize("column", ["t", "B", "pull", "subject"])
def test_a_missing_column_is_named(column, columns, prepare):
    del columns[column]
    with pytest.raises(TrackerError, match=f"table.csv.*'{column}' is missing"):
        train(*prepare(columns))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"training__held_out": {"subject": [6]}}, "no row has subject = '6'"),
        ({"training__held_out": {"subject": [1, 2, 3, 4, 5]}}, "no rows to train on"),
        ({"training": {}}, "only one group"),
        ({"window": 100}, "298 samples in a row"),
    ],
)
def test_data_that_cannot_be_divided_as_asked_is_refused(settings, cause, columns, prepare):
    with pytest.raises(TrackerError, match=cause):
        train(*prepare(columns, **settings))


def test_a_failed_training_leaves_the_old_model(columns, prepare, tmp_path):
    del columns["pull"]
    (table,), _ = prepare(columns)
    (tmp_path / "net.npz").write_bytes(b"old")
    done = run_tracker("train", table, "-c", "net.toml", "-o", "net.npz", cwd=tmp_path, check=False)
    assert done.returncode == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["net.npz", "net.toml", "table.csv"]
    assert (tmp_path / "net.npz").read_bytes() == b"old"
