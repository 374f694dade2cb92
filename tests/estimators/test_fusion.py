import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from sensors_sim import simulate
from tests.support import ROOT
from tracker import Engine, Refusal, TrackerError, load_config
from tracker.engine.runs import split_runs

CLASSES = list("123456")
WEIGHTS = [0.02, 0.02, 0.02, 0.46, 0.46, 0.02]
TABLE = np.loadtxt(ROOT / "configs/maps/kicks.csv", delimiter=",", skiprows=1)
MEAN, VARIANCE = TABLE[:, [1, 3]], TABLE[:, [2, 4]]
GOAL = np.array([7.32, 2.44])


def kick(t, weights=WEIGHTS, classes=CLASSES):
    return {"t": t, "class": classes, "weight": weights}


def land(message, **settings):
    config = load_config("kicks", {f"trackers.landing.{k}": v for k, v in settings.items()})
    return Engine(config).step("contact", message)["landing"]


def moments(estimate):
    return [estimate[column][0] for column in ("y", "z", "var_y", "var_z")]


def test_the_published_weights_give_the_published_landing():
    assert moments(land(kick(0.0))) == pytest.approx([4.237, 1.700, 0.592, 0.216], abs=5e-4)


def test_equal_weights_give_the_product_of_the_gaussians():
    variance = 1 / (1 / VARIANCE).sum(axis=0)
    mean = variance * (MEAN / VARIANCE).sum(axis=0)
    assert moments(land(kick(0.0, [3] * 6))) == pytest.approx([*mean, *variance])


def test_the_probability_is_the_fused_gaussians_mass_inside_the_bounds():
    estimate = land(kick(0.0))
    y, z, var_y, var_z = moments(estimate)
    fused = norm([y, z], np.sqrt([var_y, var_z]))
    assert estimate["probability"] == [pytest.approx(np.prod(fused.cdf(GOAL) - fused.cdf(0)))]
    assert "probability" not in land(kick(0.0), bounds={})


def test_the_mixture_agrees_with_balls_drawn_from_one_class_each():
    random = np.random.default_rng(0)
    true = random.choice(6, 400_000, p=WEIGHTS)
    balls = random.normal(MEAN[true], np.sqrt(VARIANCE[true]))
    estimate = land(kick(0.0), mixture=True)
    assert moments(estimate) == pytest.approx([*balls.mean(axis=0), *balls.var(axis=0)], rel=0.01)
    inside = ((balls > 0) & (balls < GOAL)).all(axis=1).mean()
    assert estimate["probability"] == [pytest.approx(inside, abs=0.003)]


@pytest.mark.parametrize("mixture", [False, True])
@given(order=st.permutations(range(6)), factor=st.sampled_from([1e-310, 1e-9, 1.0, 1e9]))
def test_the_order_and_scale_of_the_weights_do_not_matter(mixture, order, factor):
    shuffled = kick(0.0, [WEIGHTS[i] * factor for i in order], [i + 1 for i in order])
    expected = moments(land(kick(0.0), mixture=mixture))
    assert moments(land(shuffled, mixture=mixture)) == pytest.approx(expected)


def test_a_class_named_alone_gives_its_own_gaussian():
    assert moments(land(kick(0.0, 0.3, 5))) == pytest.approx([*MEAN[4], *VARIANCE[4]])


def test_an_empty_message_gives_no_rows():
    estimate = land(kick(0.0, [], []))
    assert estimate["id"] == estimate["y"] == estimate["probability"] == []


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (kick(1.0, [1, -0.1], ["1", "2"]), "class '2' is negative"),
        (kick(1.0, [0] * 6), "all zero"),
        (kick(1.0, [1, 2]), "differ in length"),
        (kick(1.0, [1, 1], ["1", 7]), "no class '7'"),
        (kick(1.0, 1, "heel"), "no class 'heel'"),
        (kick(1.0, [1, 1], ["1", 1.0]), "twice"),
        (kick(1.0, [np.nan], ["1"]), "'weight' holds nan"),
        ({"t": 1.0, "weight": WEIGHTS}, "'class' is missing"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause_and_leaves_no_trace(message, cause):
    engine = Engine("kicks")
    with pytest.raises(Refusal, match=cause):
        engine.step("contact", message)
    assert engine.step("contact", kick(0.0))["landing"] == land(kick(0.0))


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"trackers.landing.bounds.x": [0, 1]}, "no axis 'x'"),
        ({"trackers.landing.bounds.y": [1, 0]}, "lowest value first"),
        ({"sensors.other": {"type": "signals", "names": ["a"]}}, "'other' is 'signals'"),
    ],
)
def test_settings_that_do_not_fit_the_sensor_are_refused_at_the_start(overrides, cause):
    with pytest.raises(TrackerError, match=cause):
        Engine(load_config("kicks", overrides))


def test_a_late_kick_leaves_the_newest_estimate_standing_even_after_a_restore():
    first, second = Engine("kicks"), Engine("kicks")
    newest = first.step("contact", kick(5.0))["landing"]
    second.restore(first.snapshot())
    after = second.step("contact", kick(4.5, 1, "3"))["landing"]
    assert (after["t"], moments(after)) == (5.0, moments(newest))


def test_smoothing_repeats_the_live_estimates_and_holds_them_in_between():
    config, messages = load_config("kicks"), simulate("kicks", {"seconds": 10}).messages
    engine = Engine(config)
    live = [engine.step(*message)["landing"] for message in messages]
    (run,) = split_runs(config, "landing", messages, live=False)
    ((_, smoothed),) = config.targets("landing").smooth(run)
    assert smoothed.rows["y"].tolist() == [estimate["y"][0] for estimate in live]

    times = np.array([live[0]["t"] - 1, live[2]["t"], live[2]["t"] + 0.01])
    ((_, held),) = config.targets("landing").smooth(run, times)
    assert held.rows["y"].tolist() == live[2]["y"] * 2
    assert held.rows["status"].tolist() == ["confirmed", "coasting"]
