"""One streamed prediction of the shipped 50 → 100 → 100 → 4 network, against scikit-learn."""

import numpy as np
import pytest
from sklearn.neural_network import MLPRegressor

from sensors_sim import simulate
from tracker import Engine, load_config
from tracker.estimators.virtual.learned.network import read_network
from tracker.readings.scan import Loader


@pytest.mark.parametrize("whole", [False, True], ids=["estimator", "whole message"])
def test_one_streamed_prediction(race, whole):
    config = load_config("gait")
    settings, sensor = config.trackers["force"], config.sensors["body"]
    network = read_network(settings.model.data, settings.model.name)
    messages = [message for _, message in simulate("gait", {"seed": 7, "seconds": 9}).messages]
    measurements = [sensor.read("body", message, config.limits) for message in messages]
    engine, estimator = Engine(config), settings.prepare(config.context("force"))(None)
    scans, report = [Loader(config.sensors).load(m) for m in measurements], estimator.new_report()

    # The peer is spared the scaling: it gets each row ready, and its answers are scaled afterwards.
    rows = [(each.values.T - network.input_mean) / network.input_scale for each in measurements]
    regressor = MLPRegressor(hidden_layer_sizes=network.layers, activation="logistic")
    regressor.partial_fit(rows[0], np.zeros((1, len(network.outputs))))
    regressor.coefs_, regressor.intercepts_ = list(network.weights), list(network.biases)

    def estimator_alone():
        for scan in scans:
            estimator.step(scan)
            estimator.describe(report, 0)
        return estimator.estimate()

    def whole_messages():
        engine.reset()
        for message in messages:
            estimates = engine.step("body", message)
        return estimates["force"]

    def peer():
        for row in rows:
            prediction = regressor.predict(row)
        return prediction[0]

    ours = whole_messages if whole else estimator_alone
    theirs = peer() * network.output_scale + network.output_mean
    assert [ours()[output][0] for output in network.outputs] == pytest.approx(theirs, abs=1e-9)
    work = "One streamed prediction, 50 → 100 → 100 → 4" + ", as a whole message" * whole
    race(
        work, "scikit-learn's predict", ours=ours, peer=peer, at_least=10, rounds=15, per=len(rows)
    )
