"""Small inputs that would take all the memory or stack."""

import gzip
import io
import tracemalloc

import numpy as np
import pytest
from mcap.writer import Writer

from tracker import TrackerError, bounds, load_config
from tracker.config.loading import parse_overrides
from tracker.estimators.virtual.learned.network import read_network
from tracker.maps.files import read_map
from tracker.settings import Attachment
from tracker.storage.recordings import open_recording
from tracker.tables import read_table

DEEP = ["[" * 5000 + "]" * 5000, "{a=" * 5000 + "1" + "}" * 5000, "{" + "a." * 5000 + "a=1}"]


def test_a_gzip_bomb_is_refused_in_little_memory():
    bomb = gzip.compress(bytes(10**7)) * 300
    tracemalloc.start()
    try:
        with pytest.raises(TrackerError, match=r"unpacks to over \d+ MB"):
            read_table(bomb)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


def test_a_large_gzip_within_the_limit_is_read_whole(monkeypatch):
    monkeypatch.setattr(bounds, "_KEPT", 10)
    assert bounds.gunzip(gzip.compress(b"t,x\n" * 99), "table") == b"t,x\n" * 99


def test_maps_and_models_are_measured_before_they_are_unpacked(monkeypatch, tmp_path):
    monkeypatch.setattr(bounds, "UNPACKED_BYTES", 10**6)
    np.savez_compressed(archive := io.BytesIO(), value=np.zeros((1000, 1000)))
    with pytest.raises(TrackerError, match="unpacks to over"):
        read_network(archive.getvalue(), "model.npz")
    with pytest.raises(TrackerError, match="unpacks to over"):
        read_map(Attachment("map.npz", archive.getvalue()))
    with pytest.importorskip("netCDF4").Dataset(tmp_path / "map.nc", "w") as file:
        axes = [file.createDimension(name, 100_000) for name in "yx"]
        file.createVariable("value", "f8", axes, "zlib")
    with pytest.raises(TrackerError, match="unpacks to over"):
        read_map(Attachment("map.nc", (tmp_path / "map.nc").read_bytes()))


@pytest.mark.parametrize("value", DEEP, ids=["lists", "tables", "key"])
def test_deep_toml_is_refused_in_a_file_and_in_an_override(tmp_path, value):
    (tmp_path / "deep.toml").write_text(f"seed = {value}")
    with pytest.raises(TrackerError, match=r"deep\.toml nests .* over 32 deep"):
        load_config(tmp_path / "deep.toml")
    with pytest.raises(TrackerError, match="--set seed nests"):
        parse_overrides([f"seed={value}"])
    with pytest.raises(TrackerError, match="over 32 deep"):
        load_config("sonar", {"a." * 5000 + "a": 1})


@pytest.mark.parametrize(("depth", "words"), [(400, "over 32 deep"), (100_000, "damaged")])
def test_a_deep_config_in_a_log_is_refused(tmp_path, depth, words):
    writer, config = Writer(str(tmp_path / "1.mcap")), '{"a":' * depth + "1" + "}" * depth
    writer.start()
    head = {"format": "1", "id": "", "first": "0", "fingerprint": "", "config": config}
    writer.add_metadata("streamtracker", head)
    writer.add_attachment(0, 0, "snapshot", "", b"")
    writer.finish()
    with pytest.raises(TrackerError, match=words):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("key", "value"), [("service.socket_queue", 2**31), ("limits.message_bytes", 2**62)]
)
def test_a_size_that_no_socket_takes_is_refused_by_its_key(key, value):
    with pytest.raises(TrackerError, match=f"{key}: should be less than"):
        load_config("sonar", {key: value})
