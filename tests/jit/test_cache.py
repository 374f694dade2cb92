"""A fault of the kernel cache stops nothing, and one that lasts is reported."""

import os
import subprocess
import sys

import pytest

from tracker.jit import cache, kernel
from tracker.numerics import functions


def double(x):
    return 2 * x


def compiles():
    """Whether a new dispatcher had to compile, which it must do rightly."""
    dispatcher = kernel(double)
    assert dispatcher(4) == 8
    return not dispatcher.stats.cache_hits


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert compiles() and not compiles()
    (path,) = (tmp_path / "kernels").iterdir()
    return path


@pytest.mark.parametrize(
    "harm",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[:-9] + bytes(9)],
    ids=["empty", "cut off", "zeroed"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(saved, harm):
    saved.write_bytes(harm(saved.read_bytes()))
    assert compiles() and not compiles()


def test_a_disk_that_takes_no_more_leaves_no_file_and_stops_nothing(saved):
    resource = pytest.importorskip("resource")
    saved.unlink()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        assert compiles()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(saved.parent.iterdir())


def test_a_cache_that_cannot_be_written_is_said_once_with_the_cure(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(cache, "FAULTS", [])
    assert compiles() and compiles()
    (record,) = caplog.records
    assert "every start compiles" in record.message and "NUMBA_CACHE_DIR" in record.message


def test_every_process_has_the_same_key_for_a_kernel():
    code = "from tracker.jit import cache, compiler as c\n"
    code += "print(cache._identity(c.reduction(c.kernel)))"
    keys = {
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": n}
        )
        for n in "12"
    }
    assert len(keys) == 1


def test_an_edit_to_a_callee_or_to_its_float32_body_is_a_miss():
    found = cache.references(lambda x: functions.sin(x))
    assert functions.sin in found and functions._sin32 in found and functions._wrap32 in found
