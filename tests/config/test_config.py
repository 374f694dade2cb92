import pickle

import pytest

from tracker import Engine, TrackerError, load_config
from tracker.config import find_config, parse_overrides

TEXT = find_config("sonar").read_text(encoding="utf-8")


@pytest.mark.parametrize("value", [0, -0.1, float("inf"), float("nan"), "much"])
@pytest.mark.parametrize(
    "key", ["sensors.sonar.noise.range", "trackers.fish.motion.noise.velocity"]
)
def test_impossible_noise_is_refused_by_its_key(key, value):
    with pytest.raises(TrackerError, match=key):
        load_config("sonar", {key: value})


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("sead", 1, "unknown key 'sead'; did you mean 'seed'"),
        ("sensors.sonar.cluter", 1, "sensors.sonar: unknown key 'cluter'; did you mean 'clutter'"),
        ("sensors.sonar.noise.rnage", 1, "'noise.rnage'; did you mean 'range'"),
        ("sensors.sonar.noise.range", None, "needs noise.range"),
        ("sensors.sonar.type", "range-bearing", "did you mean 'range_bearing'"),
        ("sensors.sonar.field_of_view.range", [9, 1], r"should be \[lowest, highest\]"),
        (
            "trackers.fish.life.cost",
            1,
            "trackers.fish.life: unknown key 'cost'; did you mean 'coast'",
        ),
        ("trackers.fish.estimator", None, "needs the key 'estimator'"),
        ("trackers.fish.sensors", ["sona"], "no sensor 'sona'; did you mean 'sonar'"),
        ("trackers.fish.motion", None, "needs either motion, such as .* or modes"),
        ("trackers.fish.motion.noise.speed", 1, "'noise.speed'"),
        ("trackers.$status", {"estimator": "kalman"}, "a name has up to 64"),
        ("trackers.fish.estimator.x", 1, "'estimator' is a value, not a table"),
        ("sensors.wheel", {"type": "cell"}, "cannot use the cell sensor 'wheel'"),
    ],
)
def test_a_wrong_setting_is_named_with_its_cure(key, value, words):
    with pytest.raises(TrackerError, match=words):
        Engine(load_config("sonar", {key: value}))


@pytest.mark.parametrize(
    "name", ["sonar", "sonar.toml", "configs/sonar.toml", "recordings/crowd", "crowd"]
)
def test_a_shipped_config_is_found_by_name_from_anywhere(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(load_config(name).sensors) == ["sonar"]


def test_a_missing_or_broken_file_is_named(tmp_path):
    with pytest.raises(TrackerError, match="did you mean 'sonar'"):
        load_config("sonnar")
    (tmp_path / "bad.toml").write_text("seed = 1\n[sensors\n")
    with pytest.raises(TrackerError, match=r"bad.toml is not valid TOML.*line 2"):
        load_config(tmp_path / "bad.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_config_reads_the_same_however_it_was_saved(encoding, line_end, tmp_path):
    (tmp_path / "c.toml").write_bytes(f"# 20 °C\n{TEXT}".replace("\n", line_end).encode(encoding))
    assert load_config(tmp_path / "c.toml").source == load_config("sonar").source


def test_set_takes_toml_values_and_bare_words():
    found = parse_overrides(["a.b=0.5", "c = [1, 2]", "d=greedy", "e={x=1}", "f="])
    assert found == {"a.b": 0.5, "c": [1, 2], "d": "greedy", "e": {"x": 1}, "f": None}
    with pytest.raises(TrackerError, match=r"dotted\.key=value"):
        parse_overrides(["seed"])


def test_a_recordings_map_is_found_beside_it_and_then_travels_with_the_config(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("TRACKER_DATA", str(tmp_path / "nowhere"))
    with pytest.raises(TrackerError, match="set TRACKER_DATA"):
        load_config("mrclam")
    (tmp_path / "landmarks.csv").write_text("landmark,x,y\n7,1,2\n")
    config = load_config("mrclam", beside=tmp_path)
    (tmp_path / "landmarks.csv").unlink()
    assert pickle.loads(pickle.dumps(config)).fingerprint == config.fingerprint


def test_only_settings_that_shape_the_state_change_the_fingerprint():
    config = load_config("sonar")
    assert config.changed({"limits.tracks": 5}).fingerprint == config.fingerprint
    assert config.changed({"sensors.sonar.clutter": 5}).fingerprint != config.fingerprint
