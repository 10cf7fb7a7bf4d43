"""Starting again, with the same number of shards or another."""

import itertools
import json
import os
import random
import shutil
import threading

import pytest

from streamtick import Config, Engine, InputError, TickBatch
from streamtick.cluster.audit import ClusterTrail
from streamtick.cluster.fencing import current_state
from streamtick.cluster.layout import FORMAT, ClusterDirectory
from streamtick.engine.refits import IdleExecutor
from streamtick.service.heartbeat import totals_of
from streamtick.ticks import Clock, Instrument, Trade
from streamtick.wire.sender import Sender
from tests.cluster import make_fixture
from tests.cluster.tools import SYMBOLS, audit, by_topic, clustered, crash_in_mid_batch, simulated
from tests.helpers import at
from tests.store.tools import SMALL, recovered, running, undisturbed

BATCHES = simulated()
EXPECTED = by_topic(undisturbed(BATCHES))


@pytest.mark.parametrize("counts", [(2, 2), (2, 3), (3, 1), (2, 3, 2), (3, 3, 2)])
def test_batches_that_only_some_shards_journalled_are_applied_once(tmp_path, counts):
    with clustered(tmp_path, counts[0]) as rig:
        rig.send_all(BATCHES[:5])
    published = rig.published
    for life, shards in enumerate(counts[:-1]):
        published += crash_in_mid_batch(tmp_path, shards, BATCHES[5 : 10 - 2 * life], 6, stalled=life)
    with clustered(tmp_path, counts[-1]) as rig:
        rig.send_all(BATCHES[3:], 4)
    assert by_topic(published + rig.published) == by_topic(audit(tmp_path)) == EXPECTED
    assert (rig.gateway.stats.totals().ticks, sum(rig.gateway.stats.totals().drops.values())) == (1080, 0)


def test_a_clock_mark_for_all_reaches_each_instrument_once_across_the_change(tmp_path):
    """Without tick sizes the engine holds records, marks among them, so each is counted."""
    unsized = Config(**{**SMALL, "tick_size": None}, refit=False)
    batches = [
        [Trade(symbol, at(0), 100.0) for symbol in SYMBOLS],
        [Clock(at(1))],
        [Trade("A", at(2), 9.0), Clock(at(3))],
    ]
    with clustered(tmp_path, 2, unsized) as rig:
        rig.send_all(batches[:1])
    crash_in_mid_batch(tmp_path, 2, batches[1:], 2, stalled=0, config=unsized)
    with clustered(tmp_path, 3, unsized) as rig:
        rig.send_all(batches[1:], 2)
    single = Engine(unsized)
    single.process(TickBatch.from_messages(itertools.chain(*batches)))
    for machine in rig.machines.values():
        saved = recovered(machine.path, unsized).engine.export()
        assert repr(saved.held) == repr(single.export(saved.symbols).held)
        assert len(saved.held[0]) > 1


def test_a_sender_that_was_never_acknowledged_must_begin_where_it_did(tmp_path):
    crash_in_mid_batch(tmp_path, 2, BATCHES[:3], 1, stalled=0)
    with clustered(tmp_path, 3) as rig:
        rig.dealer.send_json({"type": "batch", "source": "test", "seq": 3, "messages": []})
        rig.until(lambda: rig.dealer.poll(5))
        assert rig.dealer.recv_json()["expected"] == 1
        rig.send_all(BATCHES)
    assert by_topic(audit(tmp_path)) == EXPECTED


def test_the_state_of_run_opens_with_all_that_is_under_way_and_is_then_refused_by_run(tmp_path):
    config = Config(**{**SMALL, "tick_size": None})
    batches = [
        [Instrument("A", 0.01), Instrument("B", 0.01)],
        *simulated("AB", 900),
        [Trade("UNSIZED", at(900), 7.25)],
    ]
    with running(tmp_path, config, killed=True, executor=IdleExecutor()) as single:
        single.send_all(batches)
    with clustered(tmp_path, 3, config) as rig:
        latest = [each for each in single.server.publisher.latest() if each.kind != "status"]
        assert by_topic(rig.gateway.publisher.latest()) == by_topic(latest)
        rig.send_all([batches[-1], [Instrument("UNSIZED", 0.25)]], len(batches))
        rig.until(lambda: {s.symbol for s in rig.published if s.kind == "refit"} == {"A", "B"})
        assert rig.gateway.heartbeat.latest.seq > single.server.heartbeat.latest.seq
    assert rig.gateway.stats.totals().ticks == single.server.engine.ticks + 1
    assert by_topic(audit(tmp_path)) == by_topic(single.published + rig.published)
    with (
        pytest.raises(InputError, match='the state of a cluster: open it with "streamtick cluster"'),
        running(tmp_path),
    ):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["run", "cluster"])
def test_a_crash_at_any_step_of_the_move_loses_nothing(tmp_path, monkeypatch, origin):
    start = tmp_path / "start"
    with running(start) if origin == "run" else clustered(start, 2) as rig:
        rig.send_all(BATCHES[:5])
    if origin == "cluster":
        crash_in_mid_batch(start, 2, BATCHES[5:7], 6, stalled=0)
    path, moments = shutil.copytree(start, tmp_path / "state"), []

    def copy():
        moments.append(shutil.copytree(path, tmp_path / f"moment-{len(moments)}"))

    def has_moved():
        return ClusterDirectory(path).layout().generations[-1].shards == 3

    def copying(call):
        def step(*arguments, **options):
            with lock:  # checkpoints are renamed by threads of their own
                is_moving = not has_moved() and any(path.glob("generation-*"))
                if is_moving:
                    copy()
                call(*arguments, **options)
                if is_moving and has_moved():
                    copy()

        return step

    lock = threading.RLock()
    with monkeypatch.context() as patch:
        for name in ("rename", "replace"):
            patch.setattr(os, name, copying(getattr(os, name)))
        with clustered(path, 3):
            patch.undo()
    shards = [ClusterDirectory(each).layout().generations[-1].shards for each in moments]
    assert shards.index(3) == len(shards) - 1 > 3
    for moment, count in zip(moments, itertools.cycle([3, 2]), strict=False):
        with clustered(moment, count) as rig:
            rig.send_all(BATCHES[4:9], 5)
        assert by_topic(audit(moment)) == by_topic(undisturbed(BATCHES[:9]))
        assert len(list(moment.glob("generation-*"))) == len(
            ClusterDirectory(moment).layout().generations
        ) - (origin == "run")


def test_a_refused_move_leaves_the_old_shards_and_old_generations_go_when_room_is_short(tmp_path):
    with running(tmp_path) as single:
        single.send_all(BATCHES[:2])
    with clustered(tmp_path, 2) as rig:
        rig.send_all(BATCHES[2:4], 3)
    with (
        pytest.raises(InputError, match="price_bar was"),
        clustered(tmp_path, 3, Config(**SMALL, refit=False, price_bar="7s")),
    ):
        pass
    assert [path.name for path in tmp_path.glob("generation-*")] == ["generation-1"]
    with clustered(tmp_path, 3) as rig:
        rig.send_all(BATCHES[4:6], 5)
    with clustered(tmp_path, 3, retain_bytes=10_000) as rig:
        rig.send_all(BATCHES[6:], 7)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "generation-3",
        "ledger",
        "lock",
        "streamtick-state.json",
    ]
    assert all(own == EXPECTED[topic][-len(own) :] for topic, own in by_topic(rig.published).items())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("CLUSTER_TRIALS", "1"))))
def test_a_real_sender_outlives_crashes_of_shards_and_gateways_at_seeded_moments(tmp_path, seed):
    rng, address, path = random.Random(seed), f"ipc://{tmp_path}/t", tmp_path / "state"
    batches, published = simulated(seconds=900, length=8, seed=seed), []
    unsent = list(map(TickBatch.from_messages, batches))
    with Sender(address, window=4, patience_s=0.05) as sender:
        for life in reversed(range(5)):
            shards = rng.randint(1, 4)
            with clustered(path, shards, ticks=address, killed=life > 0, checkpoint_s=0.01) as rig:
                for _ in range(30 if life else len(unsent)):
                    sender.offer(unsent.pop(0))
                    rig.until(lambda: rng.random() < 0.5)
                    shard = rng.randrange(shards)
                    if not rig.gateway.links[shard].outage and rng.random() < 0.05:
                        rig.machines[shard].kill()
                rig.until(lambda life=life: life or sender.flush(0))
            published += rig.published
    expected = by_topic(undisturbed(batches))
    assert by_topic(audit(path)) == expected
    assert rig.gateway.stats.totals().ticks == 1620
    for topic, own in by_topic(published).items():
        assert own == [each for each in expected[topic] if each.seq in {heard.seq for heard in own}]


@pytest.mark.parametrize("stand_in", ["that of run", "an earlier one"])
def test_a_generation_that_was_in_use_is_not_deleted_for_a_wrong_marker(tmp_path, stand_in):
    marker = tmp_path / "streamtick-state.json"
    with clustered(tmp_path, 2) as rig:
        rig.send_all(BATCHES[:2])
    wrong = '{"format": 1}' if stand_in == "that of run" else marker.read_text()
    with clustered(tmp_path, 3) as rig:
        rig.send_all(BATCHES[2:4], 3)
    right = marker.read_text()
    marker.write_text(wrong)
    with (
        pytest.raises(InputError, match=r"does not list generation-\d, which has been in use"),
        clustered(tmp_path, 3),
    ):
        pass
    marker.write_text(right)
    assert by_topic(audit(tmp_path)) == by_topic(undisturbed(BATCHES[:4]))


def test_a_shard_of_a_newer_format_is_not_moved(tmp_path):
    with clustered(tmp_path, 2) as rig:
        rig.send_all(BATCHES[:2])
    (current_state(tmp_path / "generation-1/shard-1") / "streamtick-state.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="in format 99, from a newer streamtick"), clustered(tmp_path, 3):
        pass


def test_a_replay_keeps_pace_and_counts(tmp_path):
    with clustered(tmp_path, 2) as rig:
        rig.send_all(BATCHES)
    trail = ClusterTrail(tmp_path)
    assert by_topic(itertools.chain(*trail.signals(speed=20_000))) == EXPECTED
    symbols = sorted(symbol for engine in trail.engines for symbol in engine.symbols)
    assert (totals_of(*trail.engines).ticks, symbols, trail.progress) == (1080, sorted(SYMBOLS), 1.0)


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_directory_of_each_format_opens_and_carries_on(tmp_path, number):
    path = shutil.copytree(make_fixture.VERSIONS / str(number), tmp_path / "state")
    with clustered(path, 3) as rig:
        rig.send_all(make_fixture.BATCHES[1:], 2)
    assert (rig.gateway.stats.totals().ticks, sum(rig.gateway.stats.totals().drops.values())) == (
        make_fixture.TICKS,
        0,
    )
    seqs = {topic: [each.seq for each in own] for topic, own in by_topic(audit(path)).items()}
    assert seqs[b"price|A|"] == seqs[b"price|K|"] == list(range(1, 12))


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ({"format": FORMAT + 1}, "is in cluster format 2, from a newer streamtick"),
        ({"format": FORMAT, "generations": []}, "is damaged: it does not say which shards there are"),
    ],
)
def test_a_newer_or_damaged_layout_is_refused(tmp_path, cluster, message):
    (tmp_path / "streamtick-state.json").write_text(json.dumps({"format": 1, "cluster": cluster}))
    with pytest.raises(InputError, match=message), clustered(tmp_path, 2):
        pass
