import os
import shutil
from dataclasses import replace

import msgspec
import pytest

from streamtick import Config, InputError, subscribe
from streamtick.engine.refits import IdleExecutor
from streamtick.runtime import checkpointer
from streamtick.service import server
from streamtick.store import journal
from streamtick.store.checkpoints import read_checkpoint
from streamtick.store.directory import CHECKPOINT, StateDirectory
from streamtick.ticks import SECOND, Clock
from tests.helpers import PATIENCE_S, at, market, wait_until
from tests.store.tools import SMALL, UNFITTED, audit, contents, in_batches, recovered, running, undisturbed

MARKS = map(Clock, range(at(0), at(1500), 9 * SECOND))
BATCHES = in_batches(sorted([*market("ABCDE", 1500, 0.4), *MARKS], key=lambda message: message.ts), 100)
FITTED = Config(**SMALL)


@pytest.fixture
def one_instrument_a_turn(monkeypatch):
    step = checkpointer.Checkpointer.step
    monkeypatch.setattr(checkpointer.Checkpointer, "step", lambda self, spare_s=0: step(self))
    monkeypatch.setattr(checkpointer, "_BYTES_PER_PART", 1)


def finish_checkpoint(rig, count=None):
    """`count` is how many there were before it, if it may have ended already."""
    count = rig.server.pipeline.checkpointer.checkpoints if count is None else count
    wait_until(
        lambda: (
            rig.server.pipeline.checkpointer.step() or rig.server.pipeline.checkpointer.checkpoints > count
        )
    )


@pytest.mark.slow
@pytest.mark.usefixtures("one_instrument_a_turn")
@pytest.mark.parametrize("config", [UNFITTED, FITTED], ids=["unfitted", "fitted"])
def test_restarts_from_checkpoints_taken_while_ticks_flowed_change_nothing(tmp_path, config):
    published, spans = [], []
    for first in range(0, len(BATCHES), 5):
        with running(tmp_path, config, killed=True, checkpoint_s=0) as rig:
            again = max(first - 1, 0)
            rig.send_all(BATCHES[again : first + 5], again + 1)
            finish_checkpoint(rig)
        published += rig.published
        _, parts = read_checkpoint(StateDirectory(tmp_path), recovered(tmp_path, config).start)
        spans.append(len({part.position for part in parts}))
    assert max(spans) > 2
    assert audit(tmp_path) == published
    if config.refit:
        assert sum(signal.kind == "refit" for signal in published) >= 15
    else:
        assert published == undisturbed(BATCHES)


@pytest.mark.slow
def test_fits_under_way_are_asked_for_again(tmp_path):
    with running(tmp_path, FITTED, executor=IdleExecutor()) as rig:
        rig.send_all(BATCHES[:15])
    with running(tmp_path, FITTED, executor=IdleExecutor(), killed=True) as rig:
        rig.send_all(BATCHES[15:], 16)
    with running(tmp_path, FITTED) as rig:
        rig.server.turn()
    first_fits = {
        (s.symbol, s.filter): s.params for s in undisturbed(BATCHES, FITTED)[::-1] if s.kind == "refit"
    }
    assert {(s.symbol, s.filter): s.params for s in rig.published} == first_fits
    assert len(rig.published) == 15


@pytest.mark.parametrize("killed", [False, True])
def test_a_new_subscriber_gets_the_latest_and_the_heartbeat_goes_on(tmp_path, killed):
    with running(tmp_path, killed=killed) as rig:
        rig.send_all([*BATCHES[:5], [Clock(at(900))]])
        before, beats = rig.server.publisher.latest("ABCDE"), rig.server.heartbeat.latest.seq
    with running(tmp_path) as rig:
        rig.server.turn()
        assert rig.server.publisher.latest("ABCDE") == before
        assert rig.server.heartbeat.latest.seq == beats + 1
    assert {signal.kind for signal in before} == {"price", "activity", "spread", "alert"}


def test_signals_that_were_journalled_but_perhaps_not_sent_go_out_as_snapshots(tmp_path, monkeypatch):
    state, address = tmp_path / "s", f"ipc://{tmp_path}/p"
    with running(state, killed=True) as rig:
        rig.send_all(BATCHES[:3])
        monkeypatch.setattr(rig.server.pipeline.checkpointer, "mark_published", lambda *_: False)
        rig.published.clear()
        rig.send_all(BATCHES[3:4], 4)
    monkeypatch.setattr(server, "_RECONNECTING_S", 1.0)
    with subscribe(address, timeout_s=PATIENCE_S) as heard, running(state, killed=True, publish=address):
        resent = [next(heard) for _ in rig.published]
    assert resent == [msgspec.structs.replace(signal, snapshot=True) for signal in rig.published] != []
    assert not recovered(state).unpublished


@pytest.mark.slow
@pytest.mark.usefixtures("one_instrument_a_turn")
def test_retention_bounds_the_disk_and_the_audit_is_the_end_of_what_was_published(tmp_path):
    directory, sizes = StateDirectory(tmp_path), []
    with running(tmp_path, FITTED, retain_bytes=600_000) as rig:
        for seq, messages in enumerate(in_batches(market("ABC", 12_000), 100), 1):
            was_copying, count = (
                rig.server.pipeline.checkpointer.is_copying,
                rig.server.pipeline.checkpointer.checkpoints,
            )
            rig.send(seq, messages)
            if was_copying and not rig.server.pipeline.checkpointer.is_copying:
                finish_checkpoint(rig, count)
            sizes.append(directory.size())
        written = rig.server.pipeline.checkpointer.journal.written
    trail = audit(tmp_path)
    assert written > 1_600_000 > 900_000 > max(sizes)
    assert 100 < len(trail) < len(rig.published)
    assert trail == rig.published[-len(trail) :]


@pytest.mark.parametrize(("sync_s", "is_synced"), [(0, True), (3600, False)])
def test_a_power_cut_spares_what_was_synced(tmp_path, monkeypatch, sync_s, is_synced):
    on_disk = [0]
    monkeypatch.setattr(journal, "sync_file", lambda descriptor: on_disk.append(os.fstat(descriptor).st_size))
    with running(tmp_path / "s", sync_s=sync_s, killed=True) as rig:
        rig.send_all(BATCHES[:3])
        [file] = shutil.copytree(tmp_path / "s", tmp_path / "cut").glob("journal-*")
        os.truncate(file, on_disk[-1])
    assert audit(tmp_path / "cut") == (rig.published if is_synced else [])


def test_a_failed_sync_ends_the_engine_before_anything_is_published(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(journal, "sync_file", fail)
    with pytest.raises(InputError, match="has failed: Input/output"), running(tmp_path, sync_s=0) as rig:
        rig.send_all(BATCHES[:1])
    assert rig.published == []


def test_a_position_may_change_between_starts_and_the_audit_follows(tmp_path):
    holding = replace(UNFITTED, price_bar=10, symbols={"A": {"position": 100}, "NEW": {"price_window": 999}})
    published = []
    for config, first, killed in [(UNFITTED, 0, True), (holding, 10, False), (UNFITTED, 20, True)]:
        with running(tmp_path, config, killed=killed) as rig:
            rig.send_all(BATCHES[first : first + 10], first + 1)
        published += rig.published
        assert any(getattr(signal, "position", None) for signal in rig.published) == (config is holding)
    assert audit(tmp_path) == published
    own = [signal for signal in published if signal.symbol != "main"]
    plain = [msgspec.structs.replace(s, position=None) if s.kind == "price" else s for s in own]
    assert plain == undisturbed(BATCHES[:30])


@pytest.mark.parametrize(
    ("config", "says"),
    [
        (replace(UNFITTED, price_bar="5s"), "price_bar was '10s' for ., and is now '5s'"),
        (replace(UNFITTED, symbols={"B": {"price_window": 300}}), "price_window was 200 for B"),
        (replace(UNFITTED, tick_size=None), "tick_size was 0.01 for ., and is now unset"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_touched(tmp_path, config, says):
    with running(tmp_path, killed=True) as rig:
        rig.send_all(BATCHES[:2])
    with next(tmp_path.glob("journal-*")).open("ab") as file:
        file.write(b"torn")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=says), running(tmp_path, config):
        pass
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "text", "says"),
    [
        ("streamtick-state.json", '{"format": 99}', "in format 99, from a newer streamtick"),
        ("streamtick-state.json", "", "is damaged"),
        ("thesis.tex", "precious", "holds thesis.tex but no streamtick-state.json"),
    ],
)
def test_a_directory_that_is_not_ours_is_left_alone(tmp_path, name, text, says):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=says), running(tmp_path):
        pass
    assert contents(tmp_path) == {name: text.encode()}


def test_a_checkpoint_that_cannot_be_written_stops_nothing(tmp_path, caplog):
    with running(tmp_path, killed=True) as rig:
        rig.send_all(BATCHES[:2])
        StateDirectory(tmp_path).file(
            CHECKPOINT, rig.server.pipeline.checkpointer.journal.position, ".draft"
        ).mkdir()
        rig.server.pipeline.checkpoint()
        rig.send_all(BATCHES[2:4], 3)
    assert "cannot write a checkpoint" in caplog.text
    assert audit(tmp_path) == rig.published
