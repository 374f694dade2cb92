"""The virtual sensors end to end: trained, served over sockets, logged and replayed."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from sensors_sim import simulate
from tests.services import Service
from tests.support import ROOT, recording, run_tracker
from tracker import Refusal, load_config
from tracker.offline.train.examples import Split
from tracker.offline.train.fit import train
from tracker.tables import read_table, write_table


def test_the_published_weights_give_the_published_landing_over_the_wire():
    kick = {"t": 0.0, "class": [1, 2, 3, 4, 5, 6], "weight": [0.02, 0.02, 0.02, 0.46, 0.46, 0.02]}
    with Service("kicks") as service, service.lockstep() as client:
        with pytest.raises(Refusal, match="all zero"):
            client.step("contact", kick | {"weight": [0] * 6})
        estimate = client.step("contact", kick)["landing"]
    got = [estimate[column][0] for column in ("y", "z", "var_y", "var_z")]
    assert got == pytest.approx([4.237, 1.700, 0.592, 0.216], abs=5e-4)


def test_a_log_replays_after_its_model_file_has_gone(tmp_path):
    model = shutil.copy(ROOT / "configs/models/gait.npz", tmp_path / "mine.npz")
    options = ["--set", f"trackers.force.model={model}", "--log", str(tmp_path / "logs")]
    with Service("gait", *options) as service, service.lockstep() as client:
        messages = simulate("gait", {"seconds": 1}).messages
        live = [client.step(*message)["force"]["out0"][0] for message in messages]
    model.unlink()
    for command in ("replay", "smooth"):
        run_tracker(command, tmp_path / "logs", "-o", tmp_path / "force.csv")
        assert read_table(tmp_path / "force.csv").numbers("out0").tolist() == live


@pytest.mark.long
def test_the_running_example_fits_unseen_slopes_and_is_served_as_scikit_learn_predicts(tmp_path):
    table, model = tmp_path / "running.csv", tmp_path / "running.npz"
    example = [sys.executable, ROOT / "examples/running_table.py", recording("running"), table]
    subprocess.run(example, check=True, timeout=120)
    trained = train([table], load_config("running"))
    model.write_bytes(trained.network.to_bytes())

    rows = np.genfromtxt(table, delimiter=",", names=True)
    slopes = {
        part: set(rows["slope"][np.isin(rows["trial"], np.array(errors.groups, float))])
        for part, errors in trained.errors.items()
    }
    assert slopes[Split.HELD_OUT] == {-5, 5}
    assert slopes[Split.TRAINING] | slopes[Split.STOPPING] == {-10, 0, 10}
    assert trained.errors[Split.HELD_OUT].r2[0] >= 0.985

    trial, network = rows[rows["trial"] == 2], trained.network
    signals = np.column_stack([trial["vertical"], trial["fore_aft"]])
    windows = sliding_window_view((signals - network.input_mean) / network.input_scale, (97, 2))
    predicted = trained.regressor.predict(windows[:, 0, ::4].reshape(-1, 50))
    write_table(tmp_path / "trial.csv", {column: trial[column] for column in rows.dtype.names})
    with (
        Service("running", "--set", f"trackers.force.model={model}") as service,
        service.subscriber(["force"]) as subscriber,
    ):
        run_tracker("play", tmp_path / "trial.csv", "--config", "running", "--to", service.listen)
        served = [force for _ in trial for force in subscriber.receive(30)[1]["force"]]
    expected = predicted * network.output_scale + network.output_mean
    np.testing.assert_allclose(served, expected, rtol=0, atol=1e-9)
