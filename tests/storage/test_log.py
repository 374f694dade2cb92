import itertools
import json

import msgpack
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from sensors_sim import simulate
from tracker import Engine, TrackerError, load_config
from tracker.storage import log as log_module
from tracker.storage.log import RESTORE, LogWriter, is_log, log_files, open_log
from tracker.storage.log_file import LogFile

SWEEPS = simulate("sonar", {"seconds": 12}).messages


def unexpected(text):
    raise AssertionError(text)


def write(folder, messages, **settings):
    """Log as the service does. Returns the estimates."""
    engine, estimates = Engine(load_config("sonar", {"log": settings})), []
    with LogWriter(folder, engine.config, engine.capture, warn=unexpected) as writer:
        for name, message in messages:
            estimates.append(engine.step(name, message))
            writer.write(name, message)
            writer.flush()
    return estimates


def replay(path, warn=unexpected):
    log = open_log(path, warn)
    engine, estimates = Engine(log.source), []
    if log.snapshot:
        engine.restore(log.snapshot)
    for name, message in log.messages():
        if name == RESTORE:
            engine.restore(message["snapshot"])
        else:
            estimates.append(engine.step(name, message))
    return estimates


def test_a_rotated_log_replays_whole_and_file_by_file(tmp_path):
    estimates = write(tmp_path, SWEEPS, rotate_bytes=5000)
    files = log_files(tmp_path)
    assert len(files) > 3
    assert replay(tmp_path) == estimates
    assert [*itertools.chain.from_iterable(map(replay, files))] == estimates


def test_retention_deletes_the_oldest_files_only_when_asked(tmp_path):
    estimates = write(tmp_path, SWEEPS, rotate_bytes=2000, keep_bytes=30_000)
    files = log_files(tmp_path)
    assert files[0].name != "000001.mcap"
    assert sum(path.stat().st_size for path in files[:-1]) <= 30_000
    kept = replay(tmp_path)
    assert kept and kept == estimates[-len(kept) :]


def test_a_missing_file_is_reported_and_what_follows_is_still_exact(tmp_path):
    estimates = write(tmp_path, SWEEPS, rotate_bytes=5000)
    second, third = map(LogFile, log_files(tmp_path)[1:3])
    second.path.unlink()
    warnings = []
    assert (
        replay(tmp_path, warnings.append)
        == estimates[: second.head.first] + estimates[third.head.first :]
    )
    assert warnings == [f"the log lacks messages before {third.path}"]


@pytest.mark.parametrize("filler", [b"", bytes(300)], ids=["kill", "power cut"])
def test_a_file_cut_at_any_record_gives_its_whole_records_and_says_so(tmp_path, filler):
    write(tmp_path, SWEEPS[:3])
    file = LogFile(tmp_path / "000001.mcap")
    data, ends = file.path.read_bytes(), [end for *_, end in file.inputs(unexpected)]
    for size in [file.start, *ends] if filler else range(file.start, ends[-1] + 1):
        file.path.write_bytes(data[:size] + filler)
        warnings = []
        messages = list(open_log(file.path, warnings.append).messages())
        assert messages == SWEEPS[: sum(end <= size for end in ends)]
        assert len(warnings) == 1 and "cut off" in warnings[0]


def test_a_cut_head_is_an_error_and_a_damaged_one_costs_nothing(tmp_path):
    write(tmp_path, SWEEPS[:3])
    file = LogFile(tmp_path / "000001.mcap")
    data = file.path.read_bytes()
    for at in range(0, file.start, 7):
        if at < file.start // 2 - 40:
            file.path.write_bytes(data[:at])
            with pytest.raises(TrackerError, match="cut off"):
                open_log(file.path, lambda text: None)
        file.path.write_bytes(data[:at] + b"\xff" + data[at + 1 :])
        assert list(open_log(file.path, lambda text: None).messages()) == SWEEPS[:3]


def test_the_standard_reader_sees_sensor_times_maps_and_the_config(tmp_path):
    write(tmp_path, SWEEPS)
    with (tmp_path / "000001.mcap").open("rb") as stream:
        reader = make_reader(stream, validate_crcs=True)
        records = list(reader.iter_messages(log_time_order=False))
        (metadata,) = reader.iter_metadata()
    assert [(c.topic, msgpack.unpackb(m.data)) for _, c, m in records] == SWEEPS
    assert [m.publish_time for *_, m in records] == [round(m["t"] * 1e9) for _, m in SWEEPS]
    assert json.loads(metadata.metadata["config"]) == load_config("sonar", {"log": {}}).source


@pytest.mark.parametrize(
    ("metadata", "words"), [({}, "not a log"), ({"streamtracker": {"format": "3"}}, "upgrade")]
)
def test_foreign_and_newer_files_are_named_as_such(tmp_path, metadata, words):
    writer = Writer(str(tmp_path / "other.mcap"))
    writer.start()
    for name, fields in metadata.items():
        writer.add_metadata(name, fields)
    writer.finish()
    with pytest.raises(TrackerError, match=words):
        open_log(tmp_path / "other.mcap")


def test_files_of_different_configs_are_not_read_as_one(tmp_path):
    for seed in (1, 2):
        LogWriter(tmp_path, load_config("sonar", {"seed": seed})).close()
    with pytest.raises(TrackerError, match=r"000002\.mcap has another config"):
        list(open_log(tmp_path).messages())


def test_logging_takes_up_again_after_a_fault_and_replays_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr(log_module, "RETRY_SECONDS", 0)
    folder, away = tmp_path / "log", tmp_path / "away"
    engine, estimates, warnings = Engine(load_config("sonar", {"log.rotate_bytes": 1})), [], []
    with LogWriter(folder, engine.config, engine.capture, warn=warnings.append) as writer:
        for index, (name, message) in enumerate(SWEEPS[:20]):
            if index == 5:
                folder.rename(away)
                folder.touch()
            if index == 10:
                folder.unlink()
                away.rename(folder)
            estimates.append(engine.step(name, message))
            writer.write(name, message)
            writer.flush()
    assert [text[:13] for text in warnings] == ["THE LOG HAS F", "logging again"]
    assert writer.unlogged == 5
    assert replay(folder, warnings.append) == estimates[:6] + estimates[11:]


def test_a_log_is_known_by_its_content(tmp_path):
    assert not is_log(tmp_path)
    write(tmp_path, SWEEPS[:1])
    assert is_log(tmp_path)
    assert is_log((tmp_path / "000001.mcap").rename(tmp_path / "renamed"))
    (tmp_path / "table.csv").write_text("t,x,y\n")
    assert not is_log(tmp_path / "table.csv")
