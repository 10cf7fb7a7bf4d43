import contextlib
import itertools
import os
import pickle
import shutil
from pathlib import Path

import pytest

from streamtick.cluster import fencing, ledger
from streamtick.cluster.fencing import Fenced, Term, take_over
from streamtick.cluster.ledger import Ledger
from streamtick.store.entries import Published
from streamtick.store.frames import has_frame_after
from streamtick.store.journal import Journal, JournalReader
from tests.store.tools import Killed, contents


@pytest.fixture
def writer(tmp_path):
    """The first term's journal, with two entries in two files."""
    fencing.create(tmp_path)
    with contextlib.closing(Journal(take_over(tmp_path, Term(1)), 0, sync_s=60)) as journal:
        journal.append(Published(1))
        journal.roll()
        journal.append(Published(2))
        journal.sync()
        yield journal
        journal._synced = journal.position  # its directory is gone


def entries(directory):
    return [found.entry.heartbeat for found in JournalReader(directory, 0)]


@pytest.mark.parametrize("has_links", [True, False])
def test_what_an_earlier_term_still_writes_does_not_reach_the_later(tmp_path, writer, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr(os, "link", lambda *_: os.stat("/no such file"))  # noqa: PTH116
    directory = take_over(tmp_path, Term(2))
    before = contents(directory.path)
    writer.append(Published(3))
    with pytest.raises(FileNotFoundError):
        writer.roll()
    with pytest.raises(Fenced):
        writer._directory.check()
    assert (contents(directory.path), entries(directory)) == (before, [1, 2])
    assert list(tmp_path.iterdir()) == [directory.path]


def test_a_file_that_an_earlier_term_starts_during_the_copy_is_not_shared(tmp_path, writer, monkeypatch):
    """Over a network, a machine can go on finding a directory under its old name."""

    def rolling(path, offset):
        writer._directory.path = path.parent
        writer.roll()
        return has_frame_after(path, offset)

    monkeypatch.setattr(fencing, "has_frame_after", rolling)
    directory = take_over(tmp_path, Term(2))
    writer.append(Published(3))
    writer._directory.path = tmp_path  # so that it can be closed
    assert entries(directory) == [1, 2]


def test_being_fenced_reads_the_same_on_another_machine(tmp_path):
    assert str(pickle.loads(pickle.dumps(Fenced(tmp_path)))) == f"another process has taken over {tmp_path}"


def test_a_term_that_comes_late_changes_nothing(tmp_path, writer):
    directory = take_over(tmp_path, Term(2))
    with pytest.raises(Fenced):
        take_over(tmp_path, Term(1, 7))
    directory.check()
    assert list(tmp_path.iterdir()) == [directory.path]


@pytest.mark.parametrize("mishap", ["crash", "later term"])
def test_a_take_over_can_be_broken_off_or_overtaken_at_any_step(tmp_path, writer, monkeypatch, mishap):
    for step in itertools.count():
        folder, later, steps = (
            shutil.copytree(tmp_path / "term-1-0", tmp_path / str(step) / "term-1-0").parent,
            [],
            itertools.count(),
        )

        def before(call, folder=folder, later=later, steps=steps, step=step):
            def interrupted(*arguments, **options):
                count = next(steps)
                if mishap == "crash" and count >= step:  # so nothing is cleaned up either
                    raise Killed
                if count == step:
                    later.append(take_over(folder, Term(3)))
                return call(*arguments, **options)

            return interrupted

        with monkeypatch.context() as patch, contextlib.suppress(Killed, Fenced, OSError):
            for owner, name in [
                (os, "rename"),
                (os, "link"),
                (os, "fsync"),
                (os, "unlink"),
                (Path, "iterdir"),
            ]:
                patch.setattr(owner, name, before(getattr(owner, name)))
            take_over(folder, Term(2))
        if next(steps) <= step:
            break
        assert entries(later[0] if later else take_over(folder, Term(3))) == [1, 2]
        assert [path.name for path in folder.iterdir()] == ["term-3-0"]
    assert step > 10


def test_the_ledger_stays_small_keeps_the_recent_and_fences_its_last_holder(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "_BYTES_PER_FILE", 500)
    fencing.create(tmp_path)
    with contextlib.closing(Ledger(tmp_path, most_sources=3)) as first:
        for seq in range(1, 101):
            assert first.record({f"s{seq % 5}": (1, seq, 0)})
            assert first.mark_published(seq)
        assert sum(map(len, contents(fencing.current_state(tmp_path)).values())) < 1_000
        with contextlib.closing(Ledger(tmp_path, most_sources=3)) as second:
            assert second.sources == {"s3": (1, 98, 0), "s4": (1, 99, 0), "s0": (1, 100, 0)}
            assert (second.heartbeat, second.term) == (100, 2)
        with pytest.raises(Fenced, match="another process has taken over"):
            first.record({"s0": (1, 101, 0)})
