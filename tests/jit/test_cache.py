"""Any fault of the kernel cache is a miss."""

import pytest

from tracker.jit import kernel


def double(x):
    return 2 * x


def compiles():
    """Whether a new dispatcher had to compile, which it must do rightly."""
    own = kernel(double)
    assert own(4) == 8
    return not own.stats.cache_hits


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
