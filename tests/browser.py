"""A real `tracker view`, and headless Chromium to look at it."""

import json
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support import TRACKER

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1280,860",
)


class View:
    """`tracker view` on a free port, unless the arguments name one."""

    def __init__(self, *arguments, cwd=None):
        self._errors = tempfile.TemporaryFile("w+")  # noqa: SIM115
        command = [*TRACKER, "view", "--port", "0", *map(str, arguments)]
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=self._errors, text=True, cwd=cwd
        )
        with self.process.stdout as output:
            line = output.readline()
        assert line.startswith("view at http://127.0.0.1:"), self.errors
        self.address = line.split()[-1]
        self.port = int(self.address.rstrip("/").rpartition(":")[2])

    @classmethod
    def of(cls, service, *arguments):
        return cls("--from", service.publish, "--control", service.control, *arguments)

    @property
    def errors(self):
        self._errors.seek(0)
        return self._errors.read()

    def get(self, path):
        with build_opener(ProxyHandler({})).open(self.address + path, timeout=30) as response:
            return json.load(response)

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(timeout=30)
        finally:
            self.process.kill()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stop()
        assert "Traceback" not in self.errors, self.errors


@contextmanager
def chromium():
    """A Selenium driver. Skips the test where there is no browser to drive."""
    webdriver = pytest.importorskip("selenium.webdriver")
    names = ("chromium", "chromium-browser", "google-chrome")
    browser, driver = (
        next(filter(None, map(shutil.which, names)), None),
        shutil.which("chromedriver"),
    )
    if not (browser and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*FLAGS, *["--no-sandbox"] * as_root):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
        yield running
