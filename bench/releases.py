"""Earlier releases, as peers. Each is unpacked from git once, and stays beside the results."""

import io
import os
import subprocess
import sys
import tarfile

import pytest

from bench import results
from tests.support import ROOT

FIRST, SECOND = "32c4652", "2b869d7"


def tree(commit):
    """The folder of a commit's files. Skips the benchmark where git cannot give them."""
    if not (folder := results.FILE.parent / commit).exists():
        try:
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        except (OSError, subprocess.CalledProcessError):
            pytest.skip(f"git cannot give the commit {commit}: this needs a full clone")
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder.with_suffix(".partial"), filter="data")
        folder.with_suffix(".partial").rename(folder)
    return folder


def inside(folder, **variables):
    """Options for `subprocess`, with which Python imports `tracker` from this folder."""
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": path} | variables}


def write_bytecode(folder):
    """So that no timed start pays for it."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "tracker"], check=True)
