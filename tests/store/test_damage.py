"""Whatever happens to the files, the result is a true state or a refusal."""

import functools
import logging
import os
import random
import resource

import pytest

from streamtick import InputError, TickBatch
from streamtick.store.directory import StateDirectory
from streamtick.store.frames import read_frames
from streamtick.store.journal import JournalReader
from tests.helpers import market
from tests.store.tools import audit, contents, in_batches, recovered, running, undisturbed

BATCHES = in_batches(market("AB", 120, 0.1), 3)


@functools.cache
def signals_of(count=None):
    """Of so many batches."""
    return undisturbed(BATCHES[:count])


def put_back(path, files):
    for file in path.iterdir():
        if file.name not in files:
            file.unlink()
    for name, data in files.items():
        if not (path / name).exists() or (path / name).read_bytes() != data:
            (path / name).unlink(missing_ok=True)  # quicker than overwriting, which waits for the disk
            (path / name).write_bytes(data)


def batches_recovered(path):
    """None for a refusal. Otherwise the engine must go on exactly as one that had only so many."""
    before = contents(path)
    try:
        rerun = recovered(path)
    except InputError as error:
        assert str(path) in str(error)  # noqa: PT017
        assert contents(path) == before
        return None
    count = rerun.sources["test"][1] if rerun.sources else 0
    rest = TickBatch.from_messages(message for batch in BATCHES[count:] for message in batch)
    assert list(rerun.engine.process(rest)) == signals_of()[len(signals_of(count)) :]
    return count


@pytest.fixture
def small(tmp_path, caplog):
    """A journal of two batches, and no checkpoint."""
    caplog.set_level(logging.ERROR, "streamtick")
    with running(tmp_path, killed=True) as rig:
        rig.send_all(BATCHES[:2])
    return next(tmp_path.glob("journal-*")), contents(tmp_path)


@pytest.fixture
def long(tmp_path):
    """Two checkpoints, and a journal before, between and after them."""
    for first, killed in [(0, False), (3, False), (6, True)]:
        with running(tmp_path, killed=killed) as rig:
            rig.send_all(BATCHES[first : first + 3], first + 1)
    return sorted(tmp_path.glob("checkpoint-*")), sorted(tmp_path.glob("journal-*"))


@pytest.mark.slow
def test_every_truncation_keeps_exactly_the_whole_batches(tmp_path, small):
    file, files = small
    ends = [frame.end for frame in read_frames(file, 0) if len(frame.body)]
    for length in range(len(files[file.name]) + 1):
        put_back(tmp_path, {**files, file.name: files[file.name][:length]})
        assert batches_recovered(tmp_path) == sum(end <= length for end in ends)


def test_every_flipped_byte_is_refused_unless_in_the_last_entry(tmp_path, small):
    file, files = small
    *_, last = read_frames(file, 0)
    rng = random.Random(1)
    for offset in range(last.end):
        data = bytearray(files[file.name])
        data[offset] ^= 1 << rng.randrange(8)
        put_back(tmp_path, {**files, file.name: data})
        assert batches_recovered(tmp_path) == (None if offset < last.offset else 2 - bool(len(last.body)))


def test_flips_and_cuts_anywhere_never_give_wrong_signals(tmp_path, long):
    files, rng, outcomes = contents(tmp_path), random.Random(2), set()
    for _ in range(100):
        damaged = dict(files)
        for name in rng.sample([name for name in sorted(files) if "-0" in name], rng.choice([1, 2, 3])):
            data, offset = bytearray(files[name]), rng.randrange(len(files[name]))
            data[offset] ^= rng.randrange(1, 256)
            damaged[name] = rng.choice([data, data[:offset], data[:offset] + bytes(len(data) - offset)])
        put_back(tmp_path, damaged)
        try:
            trail = audit(tmp_path)
        except InputError:
            trail = []
        assert trail == signals_of()[: len(trail)]
        outcomes.add(batches_recovered(tmp_path))
    assert {None, 6, len(BATCHES)} <= outcomes


@pytest.mark.parametrize("tail", [b"\x89STK", bytes(5000)], ids=["short", "zeros"])
def test_a_torn_tail_is_cut_reported_and_kept(tmp_path, long, caplog, tail):
    with long[1][-1].open("ab") as file:
        file.write(tail)
    with running(tmp_path) as rig:
        rig.send_all(BATCHES[-1:], len(BATCHES))
    assert f"torn: cut {len(tail):,} bytes" in caplog.text
    assert [file.read_bytes() for file in tmp_path.glob("*.damaged")] == [tail]
    assert audit(tmp_path) == signals_of()


@pytest.mark.parametrize("how_many", [1, 2])
def test_a_corrupt_checkpoint_falls_back(tmp_path, long, caplog, how_many):
    for checkpoint in long[0][-how_many:]:
        checkpoint.write_bytes(checkpoint.read_bytes()[:-1])
    assert batches_recovered(tmp_path) == len(BATCHES)
    assert caplog.text.count("Fell back") == len(list(tmp_path.glob("*.damaged"))) == how_many


def test_with_nothing_to_fall_back_on_it_does_not_start_afresh(tmp_path, long):
    long[1][0].unlink()
    for checkpoint in long[0]:
        checkpoint.write_bytes(b"")
    with pytest.raises(InputError, match="no valid checkpoint"):
        recovered(tmp_path)


def test_an_audit_does_not_pass_over_a_missing_file(tmp_path, long):
    long[1][1].unlink()
    with pytest.raises(InputError, match="the journal breaks off at entry"):
        audit(tmp_path)


def test_a_lower_retention_frees_the_disk_at_the_start(tmp_path, long):
    with running(tmp_path, retain_bytes=1000, killed=True):
        assert [file.exists() for file in (*long[0], *long[1])] == [True, True, False, True, True]


def test_a_missing_journal_is_refused(tmp_path, long):
    long[1][-1].unlink()
    with pytest.raises(InputError, match=f"{long[1][-1].name} is missing"):
        recovered(tmp_path)


def test_a_power_cut_just_after_a_new_file_was_started(tmp_path, small):
    file, files = small
    frames = list(read_frames(file, 0))
    *_, last_ticks = (frame for frame in frames if len(frame.body))
    cut = {file.name: files[file.name][: last_ticks.end - 1], f"journal-{len(frames):016}": b""}
    put_back(tmp_path, files | cut)
    with running(tmp_path) as rig:
        rig.send_all(BATCHES[1:], 2)
    assert audit(tmp_path) == signals_of()


def test_an_entry_that_was_being_written_when_a_reader_came_is_not_taken_for_damage(tmp_path, small):
    file, files = small
    first = next(frame for frame in read_frames(file, 0) if len(frame.body))
    os.truncate(file, first.end - 1)
    reader = JournalReader(StateDirectory(tmp_path), 0)
    entries = iter(reader)
    next(entries)
    with file.open("ab") as engine:
        engine.write(files[file.name][first.end - 1 :])
    list(entries)
    assert reader.torn.offset == first.offset


def test_a_marker_that_does_not_fit_on_the_disk_does_not_replace_the_last(tmp_path):
    directory, limits = StateDirectory(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    directory.write_marker({"kept": True})
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        with pytest.raises(OSError, match="File too large"):
            directory.write_marker({"sources": "x" * 5000})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert directory.read_marker().cluster == {"kept": True}
