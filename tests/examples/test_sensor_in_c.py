import math
import shutil
import subprocess

import pytest

from tests.services import Service
from tests.support import ROOT

EMPTY_PROGRAM = "#include <zmq.h>\n#include <msgpack.h>\nint main(void) { return 0; }\n"


def libraries(folder):
    """The linker's flags. Skips the test only if a program that does nothing cannot be built."""
    (folder / "empty.c").write_text(EMPTY_PROGRAM)
    for msgpack in ("-lmsgpackc", "-lmsgpack-c") if shutil.which("cc") else ():
        flags = ["-lzmq", msgpack, "-lm"]
        probe = subprocess.run(["cc", "empty.c", *flags], cwd=folder, capture_output=True)
        if probe.returncode == 0:
            return flags
    return pytest.skip("needs a C compiler, libzmq and msgpack-c")


def test_the_c_sensor_builds_cleanly_and_its_fish_is_tracked(tmp_path):
    source, program = ROOT / "examples" / "sensor.c", tmp_path / "sensor"
    strict = ["-std=c11", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *strict, source, "-o", program, *libraries(tmp_path)], check=True)
    with Service("sonar") as service, service.subscriber() as subscriber:
        subprocess.run([program, service.listen, "15"], check=True, timeout=60)
        estimates = [subscriber.receive(30)[1] for _ in range(15)]
    assert [estimate["sensor_seq"] for estimate in estimates] == list(range(15))
    last = estimates[-1]
    assert last["x"] == pytest.approx([8 + 3 * math.cos(1.4 / 3)], abs=0.1)
    assert last["y"] == pytest.approx([3 * math.sin(1.4 / 3)], abs=0.1)
    assert last["size"] == pytest.approx([0.4])
