"""A user's model that raises costs only the message in hand, on simulated data."""

import pytest

from tests.engine.streams import config, feed, stream, sweep
from tracker import Engine

FAULTY = """
import os
from tracker import Motion
class Faulty(Motion):
    def move(self, state, count, dt, control):
        if abs(dt - 0.013) < 1e-6 or "BROKEN_MODEL" in os.environ:
            state[0, :count] += 50
            raise RuntimeError("a bug")
"""
pytestmark = pytest.mark.filterwarnings("ignore:.*no effect")


def faulty(folder, kind, **changes):
    (path := folder / "faulty.py").write_text(FAULTY)
    source = config(kind).source
    motion = {"model": f"{path}:Faulty", "noise": {"position": 0.5}}
    source["trackers"]["all"] |= {"motion": motion} | changes
    return source


@pytest.mark.parametrize("kind", ["optimal", "single", "particle"])
@pytest.mark.parametrize("t", [1.913, 1.413, 1.387], ids=["in time", "late", "in the rerun"])
def test_a_tracker_goes_on_as_if_the_message_had_not_come(tmp_path, kind, t):
    source, messages = faulty(tmp_path, kind), stream(40)
    engine, spared, cut = Engine(source), Engine(source), 33
    for each in (engine, spared):
        feed(each, messages[:28])
        if kind != "optimal":
            each.set(x=2.0)
        feed(each, messages[28:cut])
    assert engine.status()["trackers"]["all"]["t"] == 1.9
    with pytest.raises(RuntimeError, match="a bug"):
        engine.step("a", sweep(t))
    assert engine.predict(2.0) == spared.predict(2.0)
    rest = [("b", sweep(1.25)), *messages[cut:]]
    assert feed(engine, rest) == feed(spared, rest)


def test_a_tracker_that_cannot_go_back_starts_a_new_run(tmp_path, monkeypatch):
    engine = Engine(faulty(tmp_path, "particle"))
    feed(engine, stream(10))
    monkeypatch.setenv("BROKEN_MODEL", "")
    with pytest.raises(RuntimeError, match="a bug"):
        engine.step("a", sweep(1.0))
    monkeypatch.delenv("BROKEN_MODEL")
    estimate = engine.step("a", sweep(1.1))["all"]
    assert (estimate["run"], estimate["x"]) == (2, pytest.approx([1], abs=0.1))
