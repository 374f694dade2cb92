import math
import re
import subprocess
import sys

from tests.services import Service
from tests.support import ROOT


def test_the_robot_reaches_its_goal_identically_on_two_runs():
    with Service("robot") as service:
        command = [sys.executable, ROOT / "examples" / "closed_loop.py", service.control]
        first, second = (subprocess.check_output(command, text=True, timeout=120) for _ in "12")
    assert first == second
    x, y = map(float, re.search(r"reached the goal .* truly at \((.*), (.*)\)", first).groups())
    assert math.dist((x, y), (5, 6)) < 0.3
