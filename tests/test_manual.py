"""The manual's examples run as they are written, but on free ports, and briefly.

A page's `sh` and `python` blocks run in order in one folder. Blocks that install, need other
machines or take minutes are fenced as `bash` or `py`, and other tests cover what they do.
"""

import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.browser import View
from tests.config import reference
from tests.services import Service
from tests.support import DATA, ROOT, TRACKER, recording, some_long
from tracker import Engine, load_config
from tracker.config.loading import SHIPPED
from tracker.jit.routines import CALLBACKS
from tracker.messages import CONTROL, LISTEN, PUBLISH

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAMS = {
    "tracker": TRACKER,
    "sensors-sim": [sys.executable, "-m", "sensors_sim"],
    "python": [sys.executable],
}


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


class Terminal:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.service = folder, stack, None
        for name in ("examples", "configs"):
            shutil.copytree(ROOT / name, folder / name)

    def type(self, line):
        for name in re.findall(r"\$TRACKER_DATA/(\S+)", line):
            recording(name)
        line = self.moved(line).replace("$TRACKER_DATA", str(DATA)).removesuffix("&")
        words = shlex.split(line, comments=True)
        match words:
            case ["tracker", "serve", *arguments]:
                self.service = self.stack.enter_context(Service(*arguments, cwd=self.folder))
            case ["tracker", "view", *arguments]:
                live = [] if arguments else ["--from", self.served.publish, *self.flags("status")]
                with View(*arguments, *live, cwd=self.folder) as view:
                    assert view.get("frame")
            case ["cc", *_] if subprocess.run(words, cwd=self.folder).returncode:
                pytest.skip("needs a C compiler, libzmq and msgpack-c")
            case ["tracker", command, *arguments]:
                self.run([*TRACKER, command, *arguments, *self.flags(command)])
            case ["sensors-sim", *arguments] if "--table" not in arguments:
                self.run([*PROGRAMS[words[0]], *arguments, *self.flags("sensors-sim")])
            case [program, *arguments]:
                last = self.flags(arguments[0]) if program == "python" else []
                self.run([*PROGRAMS.get(program, [program]), *arguments, *last])

    @property
    def served(self):
        self.service = self.service or self.stack.enter_context(Service("sonar"))
        return self.service

    def flags(self, command):
        match command:
            case "status":
                return ["--control", self.served.control]
            case "echo":
                return ["--from", self.served.publish, "$status", "--count=1"]
            case "sensors-sim":
                return ["--to", self.served.listen, "--speed=0", "--seconds=2"]
            case "examples/closed_loop.py":
                return [self.served.control]
        return {"tune": ["--trials=8"], "demo": ["--seconds=1"]}.get(command, [])

    def moved(self, text):
        """With the default endpoints replaced by the running service's."""
        for role, default in (("listen", LISTEN), ("publish", PUBLISH), ("control", CONTROL)):
            if default in text:
                text = text.replace(default, getattr(self.served, role))
        return text

    def run(self, command):
        environment = os.environ | {"TRACKER_DATA": str(DATA)}
        done = subprocess.run(
            command, cwd=self.folder, env=environment, capture_output=True, text=True, timeout=200
        )
        assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"


SLOW = ("simulators.md", "tuning.md", "view.md", "particle.md", "batch.md", "own-models.md")
QUICK = [page for page in PAGES if page.name not in SLOW]


@pytest.mark.parametrize(
    "page", some_long(filter(blocks, PAGES), QUICK), ids=lambda page: page.name
)
def test_a_pages_examples_run(page, tmp_path):
    with ExitStack() as stack:
        terminal = Terminal(tmp_path, stack)
        for language, text in blocks(page):
            if language == "python":
                terminal.run([sys.executable, "-c", terminal.moved(text)])
            for line in text.replace("\\\n", "").splitlines() if language == "sh" else ():
                terminal.type(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_config_reference_is_current():
    written = reference.PAGE.read_text("utf-8")
    assert written == reference.reference(), "run: python -m tests.config.reference"


@pytest.mark.parametrize("path", sorted(SHIPPED.rglob("*.toml")), ids=lambda path: path.stem)
def test_a_shipped_config_loads_by_its_name(path, monkeypatch):
    for name in re.findall(r'"\$TRACKER_DATA/(.*?)"', path.read_text("utf-8")):
        monkeypatch.setenv("TRACKER_DATA", str(recording(name).parents[1]))
    config = load_config(path.stem)
    assert config.source == load_config(path).source
    if path.stem != "running":  # its model has first to be trained
        assert Engine(config).status()["trackers"].keys() == config.trackers.keys()


def test_the_sensor_of_the_page_on_compiled_code_meets_no_python_in_any_filter(tmp_path):
    page = (ROOT / "docs/compiled.md").read_text("utf-8")
    code, trackers = (re.findall(rf"```{k}\n(.*?)```", page, re.S)[0] for k in ("py", "toml"))
    (tmp_path / "loudness.py").write_text(code, "utf-8")
    corners = {"a": (0, 0), "b": (10, 0), "c": (0, 10)}
    sensors = [
        f'[sensors.{name}]\ntype = "loudness.py:Loudness"\nat_one_metre = 70\n'
        f"pose = {{ x = {x}, y = {y} }}\nnoise = {{ level = 0.3 }}\n"
        for name, (x, y) in corners.items()
    ]
    (tmp_path / "site.toml").write_text("".join([*sensors, trackers]))
    engine, called_back = Engine(tmp_path / "site.toml"), 0
    for k, (name, place) in enumerate([*corners.items()] * 100):
        before, level = CALLBACKS[0], 70 - 20 * math.log10(math.dist(place, (4, 2)))
        estimates = engine.step(name, {"t": k / 30, "level": level})
        called_back += CALLBACKS[0] != before
    assert called_back < 30 and len(estimates) == 3
    for estimate in estimates.values():
        assert estimate["x"] + estimate["y"] == pytest.approx([4, 2], abs=0.1)
