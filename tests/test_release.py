"""Today's code against what each release gave: see `tests/release/record.py`.

The Kalman filter, the grid and the virtual sensors agree to rounding. Particles agree within the
release's own scatter between seeds, and a share of the spread that it claimed. The first release
counted misses as independent, which is `life.occlusion = 0`.
"""

import lzma
import shutil

import numpy as np
import pytest

from tests.release import odd_messages, outputs
from tests.release.outputs import FIRST, SECOND
from tests.services import Service
from tracker import Engine
from tracker.estimators.kalman.settings import Life
from tracker.offline.metrics.score import score

ROUNDING = {"rel": 1e-7, "abs": 1e-7}
COARSE_ROUNDING = {"rel": 1e-4, "abs": 1e-5}
"""An absurd reading that is accepted, such as a variance of 10¹², costs many digits."""
CORRECTED = {(FIRST, "pedestrians"): -482.3784196}
"""That release's log-likelihood left out the density of `echoes`: see `test_tracking.py`."""
RESTITCHED = ("clutter",)
"""Stitching by the tracker's own motion gives a fish one more detection, which brings its smoothed
path nearer to the simulated truth."""
MOVED_BY_ROUNDING = ("pose_vx", "pose_lat", "pose_lon", "the place")
"""In three dimensions, the second release took repeated degrees for a new place each time: see
`test_geodesy.py`."""
NOT_NUMBERS = ("range ends in true", "bearing ends in true", "text in a column and a column of NaN")
"""It also read `true` among a laser's numbers as 1, and overlooked text beside no return.
Every other sensor refused both."""


def each_released(name, *patterns):
    """Run a test on each path that matches in a release's folder, and give it that `release`."""
    cases = [
        pytest.param(folder, path, id=f"{folder.name}-{path.stem}")
        for folder in outputs.COMMITS
        for pattern in patterns
        for path in sorted(folder.glob(pattern))
    ]
    return pytest.mark.parametrize(("release", name), cases, indirect=["release"])


@pytest.fixture
def release(request, monkeypatch):
    """A release's folder, with its simulated maps in place of the recordings'."""
    monkeypatch.setenv("TRACKER_DATA", str(request.param))
    if request.param == FIRST:
        # As a default, since a snapshot fits only the config that it was taken with.
        monkeypatch.setattr(Life, "occlusion", property(lambda life: 0.0), raising=False)
    return request.param


def assert_same(found, wanted, columns=None):
    """Columns may have been added since the release, but none taken away."""
    for name in columns or wanted:
        exact = {"rel": 0, "abs": 1e-5} if name == "t" else ROUNDING
        if any(isinstance(cell, str) for cell in wanted[name]):
            assert found[name] == wanted[name], name
        elif name.startswith("path_"):  # rounding chooses between paths that are equally likely
            assert np.isclose(found[name], wanted[name], rtol=1e-7).mean() > 0.9, name
        else:
            cells = np.array(wanted[name], float)
            assert np.array(found[name], float) == pytest.approx(cells, nan_ok=True, **exact), name


def assert_alike(found, wanted, scatter=None, share=0.2):
    """Without the `scatter` between seeds, `wanted` is a single run of a few particles.

    Positions may also be off by a `share` of their spread.
    """
    random = outputs.random_columns(wanted)
    assert_same(found, wanted, [name for name in wanted if name not in random])
    assert set(random) <= set(found)
    spread = np.sqrt(np.add(wanted["cov_xx"], wanted["cov_yy"]))
    for name in random if scatter else ("x", "y"):
        if name.startswith("cov_"):
            continue
        error = np.subtract(found[name], wanted[name])
        error = np.angle(np.exp(1j * error)) if name == "heading" else error
        # A rare mode hangs on a few particles, so eight seeds understate its scatter.
        other = 0.25 if name == "mode" else 0.03
        allowed = share * spread if name in ("x", "y") else other
        allowed = allowed + (3 * np.array(scatter[name]) if scatter else 0)
        assert np.mean(np.abs(error) <= allowed) >= 0.8, name
    ratio = np.sqrt(np.add(found["cov_xx"], found["cov_yy"])) / spread
    assert 0.75 < np.median(ratio) < 1.33


def differences(found, wanted, margin, path=""):
    """Where two nests of maps and lists differ by more than a margin. Keys may have been added."""
    if isinstance(wanted, dict) and isinstance(found, dict):
        for key, value in wanted.items():
            yield from differences(found.get(key, "absent"), value, margin, f"{path}.{key}")
    elif isinstance(wanted, list) and isinstance(found, list) and len(found) == len(wanted):
        for index, pair in enumerate(zip(found, wanted, strict=True)):
            yield from differences(*pair, margin, f"{path}[{index}]")
    elif found != wanted and not (
        isinstance(wanted, float) and found == pytest.approx(wanted, nan_ok=True, **margin)
    ):
        yield f"{path} is {found!r:.100}, and was {wanted!r:.100}"


def assert_rows(found, rows, tracker, scene):
    """Of one tracker, given all that was recorded of its `scene`."""
    if tracker not in scene["particles"]:
        assert_same(found, rows)
        return
    # A rival that has just taken over rests on few of its particles.
    recovered = "status" in scene and scene["status"]["trackers"][tracker]["counters"]["recoveries"]
    assert_alike(found, rows, share=1.5 if recovered else 0.5)


def assert_goes_on(engine, wanted):
    """That an `Engine` or a `Lockstep`, which stands at a scene's snapshot, does as the release."""
    found = outputs.engine_outputs(engine, wanted["messages"])
    assert found["refusals"] == wanted["refusals"]
    for tracker, log_likelihood in outputs.log_likelihoods(engine).items():
        assert_rows(found["live"][tracker], wanted["live"][tracker], tracker, wanted)
        margin = {"abs": 3} if tracker in wanted["particles"] else ROUNDING
        assert log_likelihood == pytest.approx(wanted["log_likelihood"][tracker], **margin)
    if counts := wanted.get("status"):
        for tracker in wanted["particles"]:
            status = counts["trackers"][tracker]
            del status["log_likelihood"], status["innovations"], status["counters"]["outliers"]
        assert not list(differences(engine.status(), counts, ROUNDING))


def scene_outputs(release, scene):
    return outputs.load(release / "snapshots" / f"{scene.stem}.json.xz")


@each_released("config", "configs/**/*.toml", "examples/*.toml")
def test_a_released_config_gives_what_it_gave(release, config, tmp_path):
    wanted = outputs.load(release / "references" / f"{config.stem}.json.xz")
    found = outputs.config_outputs(config, wanted["messages"], tmp_path)
    for tracker, log_likelihood in wanted["log_likelihood"].items():
        scatter = wanted["scatter"].get(tracker)
        for kind in ("live", "smoothed"):
            if scatter:
                assert_alike(found[kind][tracker], wanted[kind][tracker], scatter[kind])
            elif kind == "smoothed" and config.stem in RESTITCHED:
                new, old = found[kind][tracker], wanted[kind][tracker]
                assert_same(new, old, ["t", "id"])
                assert np.sum(np.not_equal(new["detection"], old["detection"])) == 1
                assert np.allclose([new["x"], new["y"]], [old["x"], old["y"]], atol=0.1)
            else:
                assert_same(found[kind][tracker], wanted[kind][tracker])
        margin = {"abs": 2 + 4 * scatter["log_likelihood"]} if scatter else ROUNDING
        expected = CORRECTED.get((release, config.stem), log_likelihood)
        assert found["log_likelihood"][tracker] == pytest.approx(expected, **margin)


@each_released("scene", "*.toml")
def test_a_released_snapshot_goes_on_as_it_did(release, scene):
    engine = Engine(scene)
    engine.restore(lzma.decompress((release / "snapshots" / f"{scene.stem}.bin.xz").read_bytes()))
    assert_goes_on(engine, scene_outputs(release, scene))


@each_released("log", "crashed/*")
def test_a_service_resumes_from_the_log_of_a_released_one_that_was_killed(release, log, tmp_path):
    folder = shutil.copytree(log, tmp_path / "log")
    with Service(release / f"{log.name}.toml", "--log", folder) as service:
        with service.lockstep() as client:
            assert_goes_on(client, scene_outputs(release, log))
        assert "damaged" not in service.errors


@pytest.mark.parametrize("part", [".", "000002.mcap"], ids=["whole", "from its snapshot"])
@each_released("log", "logs/*")
def test_a_released_log_replays_as_it_ran(release, log, part, tmp_path):
    wanted = scene_outputs(release, log)
    found = outputs.command_output("replay", log / part, tmp_path, "--trust-code")
    for tracker, after in wanted["live"].items():
        before = wanted["before"][tracker] if part == "." else {}
        rows = {
            name: before.get(name, [None] * len(before.get("t", ()))) + cells
            for name, cells in after.items()
            if name not in ("sensor_seq", "covariance", "belief")  # tables do not have them
        }
        assert_rows(found[tracker], rows, tracker, wanted)


@pytest.mark.parametrize("subject", odd_messages.SUBJECTS)
def test_a_bad_or_odd_message_gets_the_answer_that_it_got(subject, monkeypatch):
    monkeypatch.setenv("TRACKER_DATA", str(SECOND))
    wanted = outputs.load(SECOND / "answers" / f"{subject}.json.xz")
    found = odd_messages.answers(subject, outputs.send)
    for case in wanted:
        if subject == "geographic" and case.startswith(MOVED_BY_ROUNDING) and "(running)" in case:
            wanted[case] = [a if isinstance(a, str) else {"seq": a["seq"]} for a in wanted[case]]
        if subject == "laser" and case.startswith(NOT_NUMBERS):
            wanted[case], found[case] = "malformed", found[case][0]
    faults = list(differences(found, wanted, COARSE_ROUNDING))
    assert not faults, "\n".join([f"{len(faults)} differences", *faults[:40]])


@pytest.mark.parametrize("name", ["sonar", "manoeuvre", "recordings/crowd"])
def test_with_occlusion_a_released_config_still_follows_the_same_targets(
    name, tmp_path, monkeypatch
):
    monkeypatch.setenv("TRACKER_DATA", str(FIRST))
    config = FIRST / "configs" / f"{name}.toml"
    wanted = outputs.load(FIRST / "references" / f"{config.stem}.json.xz")
    found = outputs.config_outputs(config, wanted["messages"], tmp_path)
    for kind in ("live", "smoothed"):
        (new,), (old,) = found[kind].values(), wanted[kind].values()
        tables = (
            {key: np.array(rows[key]) for key in ("t", "id", "x", "y")} for rows in (new, old)
        )
        assert score(*tables, within=0.1)["mota"] > 95
