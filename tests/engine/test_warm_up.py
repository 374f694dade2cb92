"""No message waits for the compiler. Each config gets a process, so none warms up another."""

import subprocess
import sys

import pytest

from tests.support import ROOT

SCRIPT = """
import sys
import numba
from sensors_sim import simulate
from tracker import Engine
from tracker.jit.routines import Routine

def compiled():
    modules = [module for key, module in sys.modules.items() if key.startswith("tracker.")]
    values = [value for module in modules for value in vars(module).values()]
    values += [value.dispatcher for value in values if isinstance(value, Routine)]
    kernels = [value for value in values if isinstance(value, numba.core.registry.CPUDispatcher)]
    return {(kernel.__name__, types) for kernel in kernels for types in kernel.signatures}

engine = Engine(sys.argv[1])
engine.warm_up()
before, messages = compiled(), simulate(sys.argv[2], {"seconds": int(sys.argv[3])}).messages
messages[5], messages[6] = messages[6], messages[5]
for name, message in messages:
    try:
        engine.step(name, message)
    except Exception as error:
        assert error.code == "late"
assert before and compiled() == before, compiled() - before
"""


@pytest.mark.parametrize(
    ("config", "scenario", "seconds"),
    [
        ("demo", "demo", 5),
        pytest.param("sonar_greedy", "sonar", 5, marks=pytest.mark.long),
        pytest.param("clutter", "clutter", 3, marks=pytest.mark.long),
        pytest.param("manoeuvre", "manoeuvre", 5, marks=pytest.mark.long),
        pytest.param("robot", "robot", 40, marks=pytest.mark.long),
        pytest.param("bees", "bees", 5, marks=pytest.mark.long),
        ("beetle", "beetle", 20),
        pytest.param("ring", "ring", 20, marks=pytest.mark.long),
        pytest.param("world", "world", 20, marks=pytest.mark.long),
    ],
)
def test_nothing_is_compiled_after_the_warm_up(config, scenario, seconds):
    command = [sys.executable, "-c", SCRIPT, config, scenario, str(seconds)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
