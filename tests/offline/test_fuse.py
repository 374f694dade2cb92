import json

import numpy as np
import pytest
from matplotlib.image import imread

from tests.support import ROOT, run_tracker
from tracker import TrackerError, load_config
from tracker.estimators.virtual.fusion import Rule
from tracker.models.sensors.classes import read_classes
from tracker.offline.fuse import parse_bounds, parse_weights
from tracker.offline.plot.fusion import draw_fusion

KICKS = ROOT / "configs/maps/kicks.csv"
WEIGHTS = "0.02,0.02,0.02,0.46,0.46,0.02"


def test_the_command_gives_the_published_landing():
    result = json.loads(run_tracker("fuse", KICKS, "--weights", WEIGHTS, "--json").stdout)
    published = {"y": 4.237, "var_y": 0.592, "z": 1.700, "var_z": 0.216}
    assert result == pytest.approx(published, abs=5e-4)


def test_the_command_prints_a_table_and_draws_the_bounds(tmp_path):
    options = ["--bounds", "y=0:7.32", "--bounds", "z=0:2.44", "-o", tmp_path / "landing.png"]
    *_, fused, inside = run_tracker(
        "fuse", KICKS, "--weights", WEIGHTS, *options
    ).stdout.splitlines()
    assert fused.split() == ["fused", "4.237", "0.592", "1.700", "0.216"]
    assert inside.startswith("probability inside the bounds: 0.94")
    assert imread(tmp_path / "landing.png").std() > 0


def test_the_command_reports_a_negative_first_weight():
    done = run_tracker("fuse", KICKS, "--weights", "-1,1,1,1,1,1", check=False)
    assert done.returncode == 1
    assert "class '1' is negative" in done.stderr


def test_samples_are_summarised_in_order_of_first_appearance():
    table = b"class,Reach\ntoe,1\n2.0,10\ntoe,2\n2,14\ntoe,6\n"
    classes = read_classes(table, "samples.csv")
    assert (classes.names, classes.axes) == (("toe", "2"), ("reach",))
    assert (classes.mean.tolist(), classes.variance.tolist()) == ([[3], [12]], [[7], [8]])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("class,y\na,1\na,2\nb,3", "class 'b' has one sample"),
        ("class,y,z\na,1,0.1\na,2,0.1\na,3,0.1", "class 'a' has no spread along 'z'"),
        ("class,y,var_y\na,1,1\nb,2,0", "class 'b' has no spread along 'y'"),
        ("class,y,var_y\na,1,-2", "its variance is -2"),
        ("class,y,var_y\na,1,1\na,2,1", "class 'a' has 2 rows"),
        ("class,y,var_y,z\na,1,1,1", "'var_z' is missing"),
        ("class,y,var_y,var_z\na,1,1,1", "'z' is missing"),
        ("kind,y\na,1\na,2", "'class' is missing"),
        ("class,y,z\na,1,1\na,,2", "line 3.*'y'"),
        ("class,y\na,1\n,2", "line 3: the class is blank"),
        ("class\na\na", "at least one axis"),
    ],
)
def test_a_bad_table_of_classes_is_refused_with_its_name_and_the_cause(table, cause, tmp_path):
    (tmp_path / "mine.csv").write_text(table + "\n")
    with pytest.raises(TrackerError, match=f"mine.csv.*{cause}"):
        load_config("kicks", {"sensors.contact.map": str(tmp_path / "mine.csv")})


def test_weights_go_by_order_or_by_name():
    assert parse_weights("1, 0,2", "abc").tolist() == [1, 0, 2]
    assert parse_weights("c=2, a=1", "abc").tolist() == [1, 0, 2]


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ("1,2", "2 weights, but there are 3 classes"),
        ("0,0,0", "all zero"),
        ("1,-1,1", "class 'b' is negative"),
        ("1,nan,1", "finite numbers"),
        ("1,,1", "finite numbers"),
        ("d=1", "no class 'd'"),
        ("a=1,a=2", "a different one for each"),
        ("a=1,2,3", "a different one for each"),
    ],
)
def test_bad_weights_are_refused_with_the_cause(weights, cause):
    with pytest.raises(TrackerError, match=cause):
        parse_weights(weights, "abc")


def test_a_blank_end_of_a_bound_is_open():
    assert parse_bounds(["Y=-1:,z=:2"]) == {"y": (-1, np.inf), "z": (-np.inf, 2)}
    with pytest.raises(TrackerError, match="AXIS=LOW:HIGH"):
        parse_bounds(["0,7.32"])


@pytest.mark.parametrize("axes", ["u", "u,v,w"])
def test_any_number_of_axes_can_be_drawn(axes, tmp_path):
    values = np.random.default_rng(0).normal(size=(6, axes.count(",") + 1))
    rows = [",".join([name, *map(str, row)]) for name, row in zip("aaabbb", values, strict=True)]
    classes = read_classes("\n".join([f"class,{axes}", *rows]).encode(), "samples.csv")
    rule, weights = Rule(classes, parse_bounds(["u=0:"]), mixture=True), np.array([1.0, 2.0])
    result = dict(zip(rule.columns, rule.apply(weights), strict=True))
    draw_fusion(rule, weights, result, tmp_path / "picture", ".svg")
    assert "class b, weight 2" in (tmp_path / "picture").read_text()


def test_a_column_of_notes_is_no_axis():
    assert list(read_classes(b"class,y,remarks\na,1,windy\na,2,\n", "kicks").axes) == ["y"]
