import math
import re
import subprocess
import sys

import pytest

from tests.services import Service
from tests.support import ROOT


@pytest.mark.long
def test_the_rover_gets_round_its_square_identically_on_two_runs():
    pytest.importorskip("mujoco")
    with Service(ROOT / "examples" / "mujoco_rover.toml") as service:
        command = [sys.executable, ROOT / "examples" / "mujoco_rover.py", service.control]
        first, second = (subprocess.check_output(command, text=True, timeout=240) for _ in "12")
    assert first == second
    found = re.findall(r"reached \((.*), (.*)\) at .* truly at \((.*), (.*)\)", first)
    assert len(found) == 4
    for corner_x, corner_y, x, y in ([*map(float, texts)] for texts in found):
        assert math.dist((x, y), (corner_x, corner_y)) < 0.25
