"""Flipped bits, missing bytes and kills."""

import itertools
import random
import shutil
import threading

import msgpack
import numpy as np
import pytest
from mcap.reader import NonSeekingReader, SeekingReader

from tests.storage.test_log import SWEEPS, replay, write
from tests.support import ROOT
from tracker import TrackerError, load_config
from tracker.frames import Frames
from tracker.storage import log_chunks
from tracker.storage.log import RESTORE, LogWriter, log_files, open_log
from tracker.storage.log_checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from tracker.storage.log_file import LogFile
from tracker.storage.log_repair import finish_files


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(log_chunks, "CHUNK_BYTES", 2000)


def read(path):
    said = []
    return [pair for pair in open_log(path, said.append).messages() if pair[0] != RESTORE], said


def indexed(folder):
    """The messages that the standard reader finds through the indexes."""
    found = []
    for path in log_files(folder):
        with path.open("rb") as stream:
            reader = SeekingReader(stream, validate_crcs=True)
            own = list(reader.iter_messages(log_time_order=False))
            summary = reader.get_summary()
            assert summary.statistics.message_count == len(own)
            assert bool(summary.chunk_indexes) == bool(own)
            assert list(reader.iter_attachments())[-1].name == "snapshot"
        found += [(channel.topic, msgpack.unpackb(message.data)) for _, channel, message in own]
    return found


def harmed(data, chance, times):
    """Copies with a flipped bit, which are marked True, and with bytes cut out or off."""
    for _ in range(times):
        at = chance.randrange(len(data))
        yield True, data[:at] + bytes([data[at] ^ 1 << chance.randrange(8)]) + data[at + 1 :]
        yield False, data[:at] + data[at + chance.choice([1, 16, 300, len(data)]) :]


def test_damage_anywhere_is_harmless_or_reported_and_a_flip_costs_one_message(tmp_path):
    write(tmp_path, SWEEPS[:40])
    (path,) = log_files(tmp_path)
    for flip, data in harmed(path.read_bytes(), random.Random(1), 600):
        path.write_bytes(data)
        try:
            messages, said = read(path)
        except TrackerError as error:
            assert not flip and str(path) in str(error)
            continue
        assert messages == [pair for pair in SWEEPS[:40] if pair in messages]
        assert len(messages) == 40 or "byte" in said[0]
        assert len(messages) >= 39 or not flip


def test_no_flip_of_a_records_own_fields_misleads_the_reader(tmp_path):
    write(tmp_path, SWEEPS[:4])
    file = LogFile(tmp_path / "000001.mcap")
    data, (*_, start) = file.path.read_bytes(), next(file.inputs(pytest.fail))
    for at, bit in itertools.product(range(start, start + 31), range(8)):
        file.path.write_bytes(data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :])
        messages, (said,) = read(file.path)
        assert messages == [SWEEPS[0], *SWEEPS[2:4]] and f"from byte {start:,}" in said


def test_a_damaged_checkpoint_is_reported_and_never_used(tmp_path):
    saved, path = Checkpoint("id", 5000, 40, bytes(range(100))), tmp_path / "checkpoint"
    write_checkpoint(tmp_path, saved)
    assert read_checkpoint(tmp_path, pytest.fail) == saved
    for _, data in harmed(path.read_bytes(), random.Random(2), 200):
        path.write_bytes(data)
        said = []
        assert read_checkpoint(tmp_path, said.append) == (None if said else saved)


def test_a_lost_record_is_noticed_and_the_next_file_is_exact_again(tmp_path):
    estimates = write(tmp_path, SWEEPS, rotate_bytes=8000)
    first, second = map(LogFile, log_files(tmp_path)[:2])
    data, ends = first.path.read_bytes(), [end for *_, end in first.inputs(pytest.fail)]
    first.path.write_bytes(data[: ends[2]] + data[ends[3] :])
    said = []
    assert replay(tmp_path, said.append)[second.head.first - 1 :] == estimates[second.head.first :]
    assert f"at byte {ends[2]:,}: 1 message is skipped" in said[0]


def test_a_file_left_at_any_byte_is_finished_with_all_that_could_be_read(tmp_path):
    log = LogWriter(tmp_path, load_config("sonar"))
    for pair in SWEEPS[:35]:
        log.write(*pair)
        log.flush()
    path, start = log.file.path, log.file.start
    log.file.abandon()
    data = path.read_bytes()
    with path.open("rb") as stream:  # a streaming reader needs no repair
        messages = NonSeekingReader(stream).iter_messages(log_time_order=False)
        assert all(next(messages) for _ in range(35))
    flipped = data[:-400] + bytes([data[-400] ^ 1]) + data[-399:]
    for left in [data, flipped, *(data[:size] for size in range(start, len(data), 53))]:
        path.write_bytes(left)
        before, _ = read(path)
        finish_files([path], pytest.fail)
        after, said = read(path)
        assert indexed(tmp_path) == after == before
        assert bool(said) == (left is flipped)


def test_an_unfinished_file_of_format_1_is_finished(tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures/log_v1/000002.mcap", tmp_path / "000002.mcap")
    whole, _ = read(path)
    *_, (*_, end) = LogFile(path).inputs(pytest.fail)
    path.write_bytes(path.read_bytes()[: end - 5])
    finish_files([path], pytest.fail)
    assert read(path) == (indexed(tmp_path), []) == (whole[:-1], [])


@pytest.mark.parametrize("killed", [False, True])
def test_messages_that_come_during_a_rotation_are_logged_once(tmp_path, monkeypatch, killed):
    config, disk = load_config("sonar", {"log.rotate_bytes": 15_000}), threading.Event()
    with LogWriter(tmp_path, config, lambda: lambda: b"state") as log:
        log.background.submit(disk.wait, 10)
        if killed:
            monkeypatch.setattr(log.file, "finish", lambda ending, file=log.file: file.abandon())
        for pair in SWEEPS:
            log.write(*pair)
            log.flush()
            if log.file.end - log.file.start > 16_000:
                disk.set()
    assert len(log_files(tmp_path)) == 2 and read(tmp_path) == (SWEEPS, [])
    finish_files(log_files(tmp_path), pytest.fail)
    assert indexed(tmp_path) == SWEEPS


@pytest.mark.parametrize("size", [1, 100])
def test_a_batch_keeps_its_place_among_single_entries(tmp_path, size):
    frames = [msgpack.packb(message) for _, message in SWEEPS[1 : size + 1]]
    data, ends = np.frombuffer(b"".join(frames), np.uint8).copy(), np.cumsum([*map(len, frames)])
    with LogWriter(tmp_path, load_config("sonar")) as log:
        log.write(*SWEEPS[0])
        log.append(Frames(np.zeros(size, int), np.full(size, np.nan), np.ones(size), ends, data))
        data[:] = 0
        log.write(*SWEEPS[size + 1])
    assert read(tmp_path) == (indexed(tmp_path), []) == (SWEEPS[: size + 2], [])
