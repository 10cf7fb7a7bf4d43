"""Acknowledgements, signals and failover, with real sockets and files but without Ray."""

import errno
import math
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest
import zmq

from streamtick import Config, InputError, TickBatch, subscribe
from streamtick.cluster import fencing, gateway, stats
from streamtick.cluster.fencing import Fenced
from streamtick.service.metrics import Metrics
from streamtick.store import journal
from streamtick.ticks import Trade
from streamtick.wire.certificates import ClientKey
from streamtick.wire.handshake import Handshake
from streamtick.wire.sender import Sender
from streamtick.wire.sockets import close_socket, open_socket
from tests.cluster.tools import audit, by_topic, clustered, on_shard, simulated
from tests.helpers import PATIENCE_S, at, market, wait_until
from tests.store.tools import SMALL, contents, in_batches, undisturbed
from tests.wire.test_signals import signal

BATCHES = simulated()


def test_the_signals_the_snapshots_and_the_status_are_those_of_one_engine(tmp_path):
    expected = undisturbed(BATCHES)
    with clustered(tmp_path, 3) as rig:
        rig.send_all([*BATCHES, [Trade("A", at(1), 1.0), Trade("B", at(1), 1.0)]])
        assert by_topic(rig.published) == by_topic(expected)
        status = rig.until(lambda: (s := rig.gateway.heartbeat.latest) and s.drops["late"] == 2 and s)
        assert (status.instruments, status.ticks, status.feeds[0].ticks) == (6, 1080, 1082)
    with clustered(tmp_path, 3) as rig, subscribe(rig.gateway.publisher.address, kinds=["price"]) as late:
        heard = []
        rig.until(lambda: heard.extend(filter(None, [late.receive(0)])) or (len(heard) == 6 and late.status))
        assert late.status.seq > status.seq
    latest = {
        each.symbol: msgspec.structs.replace(each, snapshot=True) for each in expected if each.kind == "price"
    }
    assert {each.symbol: each for each in heard} == latest
    assert by_topic(audit(tmp_path)) == by_topic(expected)


def test_a_long_list_of_snapshots_is_sent_over_several_turns(tmp_path):
    remembered, heard = [signal(1, f"S{number}") for number in range(1_000)], []
    with clustered(tmp_path, 1) as rig:
        rig.gateway.publisher.remember(remembered)
        with subscribe(rig.gateway.publisher.address, kinds=["refit"]) as late:
            rig.until(lambda: heard.extend(iter(lambda: late.receive(0), None)) or len(heard) == 1_000)
    assert [each.symbol for each in heard] == [each.symbol for each in remembered]


def test_errors_repeats_and_single_messages_are_answered_as_by_one_engine(tmp_path):
    trade = {"type": "trade", "symbol": "A", "ts": at(0), "price": 1.0}
    batch = {"type": "batch", "source": "s", "seq": 5, "messages": [trade, {"type": "trade"}]}
    frames = [trade, batch, batch, batch | {"seq": 7}, batch | {"seq": 6, "messages": []}]
    with clustered(tmp_path, 2) as rig:
        for frame in frames:
            rig.dealer.send(msgspec.msgpack.encode(frame))
        replies = [rig.reply() for _ in range(5)]
    assert [
        (each["seq"], each.get("index"), each.get("expected")) for each in replies if each["type"] == "error"
    ] == [(5, 1, None), (7, None, 6)]
    assert [each["seq"] for each in replies if each["type"] == "ack"] == [5, 5, 6]
    assert (rig.gateway.stats.totals().ticks, rig.gateway.ingress.bad_messages) == (2, 1)


def test_a_batch_waits_for_the_shards_that_it_touches_and_for_no_other(tmp_path):
    first, second = (market(on_shard(shard, 2), 60) for shard in (0, 1))
    with clustered(tmp_path, 2) as rig:
        rig.machines[0].pause()
        rig.post(1, [*first, *second[:50]], "both")
        rig.post(2, second[50:100], "both")
        rig.post(1, [*first, *second[:50]], "both")
        rig.send_all([second[100:]], source="other")
        assert {each.symbol for each in rig.published} == set(on_shard(1, 2))
        rig.machines[0].resume()
        assert [(each["source"], each["seq"]) for each in (rig.reply() for _ in range(3))] == [
            ("both", 1),
            ("both", 1),
            ("both", 2),
        ]
    assert by_topic(rig.published) == by_topic(undisturbed([first, second]))


def test_our_sender_keeps_the_other_shards_flowing_past_its_window(tmp_path):
    expected = by_topic(undisturbed(BATCHES))
    others = {topic: own for topic, own in expected.items() if own[0].symbol in on_shard(1, 2)}
    with clustered(tmp_path, 2) as rig, Sender(rig.gateway.ingress.address, window=2) as sender:
        rig.machines[0].pause()
        for messages in BATCHES:
            sender.offer(TickBatch.from_messages(messages))
        rig.until(lambda: by_topic(rig.published) == others)
        assert not sender.flush(0)
        assert rig.gateway.heartbeat.lag_s > rig.gateway.ingress.lag_s + 0.25
        rig.machines[0].kill()
        rig.until(lambda: sender.flush(0))
    assert by_topic(rig.published) == expected


def test_what_waits_for_a_shard_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(gateway, "MOST_WAITING_BYTES", 1)
    with clustered(tmp_path, 2) as rig:
        rig.machines[0].pause()
        rig.post(1, BATCHES[0])
        rig.until(lambda: rig.has_journalled(1, 1))
        rig.post(2, BATCHES[1])
        assert rig.gateway.ingress.socket.poll(60_000)
        rig.gateway.turn()
        assert rig.gateway.ingress.sources()["test"][1] == 1
        rig.machines[0].resume()
        assert [rig.reply()["seq"], rig.reply()["seq"]] == [1, 2]


@pytest.mark.parametrize("moment", ["before journalling", "before reporting"])
@pytest.mark.parametrize("fate", ["killed", "cut off"])
@pytest.mark.parametrize("batches", [BATCHES, in_batches(market("A", 30), 1)], ids=["busy", "no signals"])
def test_a_shard_is_replaced_with_no_signal_lost_or_repeated(tmp_path, moment, fate, batches):
    with clustered(tmp_path, 2, checkpoint_s=0.001) as rig:
        rig.send_all(batches[:3])
        old = rig.machines[0]
        old.pause() if moment == "before journalling" else old.pause_before_reporting()
        rig.post(4, batches[3])
        rig.until(lambda: old.is_paused.is_set() and rig.gateway.links[0].waiting_bytes)
        old.kill() if fate == "killed" else old.cut_off()
        assert rig.reply() == {"type": "ack", "source": "test", "seq": 4}
        if fate == "cut off":
            rig.machines[0].pause()
            journals = {
                name: data for name, data in contents(rig.machines[0].path).items() if "journal" in name
            }
            old.resume()
            old.join()
            assert isinstance(old.error, Fenced)
            assert journals.items() <= contents(rig.machines[0].path).items()
            rig.machines[0].resume()
        rig.send_all(batches[4:], 5)
    assert [link.restarts for link in rig.gateway.links] == [1, 0]
    assert by_topic(rig.published) == by_topic(audit(tmp_path)) == by_topic(undisturbed(batches))
    assert rig.gateway.stats.totals().ticks == sum(
        hasattr(each, "symbol") for messages in batches for each in messages
    )


def test_no_checkpoint_passes_a_report_that_may_have_been_lost(tmp_path):
    with clustered(tmp_path, 1, checkpoint_s=0.001) as rig:
        rig.send_all(BATCHES[:3])
        link, old = rig.gateway.links[0], rig.machines[0]
        rig.post(4, BATCHES[3])
        rig.until(lambda: link._turn_parts)
        assert link.sockets[0].poll(60_000)
        idle, until = [], old._halt
        old._halt = lambda is_here: idle.append(1) or until(is_here)
        wait_until(lambda: len(idle) > 30, "time for a checkpoint")
        link.sockets[0].recv_multipart()
        old.kill()
        assert rig.reply()["seq"] == 4
    assert by_topic(rig.published) == by_topic(undisturbed(BATCHES[:4]))


def test_refits_go_on_across_a_failover_and_are_in_the_audit_trail(tmp_path):
    batches = simulated("AB", seconds=900)
    with clustered(tmp_path, 2, Config(**SMALL)) as rig:
        rig.send_all(batches[:-2])
        rig.machines[0].kill()
        rig.send_all(batches[-2:], len(batches) - 1)
        rig.until(
            lambda: (
                {s.symbol for s in rig.published if s.kind == "refit" and s.filter == "price"} == {"A", "B"}
            )
        )
    assert by_topic(rig.published) == by_topic(audit(tmp_path))


def test_a_successor_that_lacks_flushed_entries_is_refused_and_health_says_so(tmp_path):
    with clustered(tmp_path, 2) as rig:
        metrics = Metrics(rig.gateway, 1e9, [rig.gateway.stats])
        rig.send_all(BATCHES[:2])
        assert metrics.problem() is None
        rig.machines[0].kill()
        (path,) = rig.machines[0].path.glob("journal-*")
        whole = path.read_bytes()
        os.truncate(path, 0)
        rig.until(lambda: "the storage has lost it, or is not shared" in (metrics.problem() or ""))
        assert metrics.problem().startswith("shard 0 is down: ")
        ups = [metrics.registry.get_sample_value("streamtick_shard_up", {"shard": shard}) for shard in "01"]
        assert ups == [0, 1]
        rig.machines[0].join()
        (fencing.current_state(path.parents[1]) / path.name).write_bytes(whole)
        rig.send_all(BATCHES[2:4], 3)
        assert metrics.problem() is None
        assert metrics.registry.get_sample_value("streamtick_shard_restarts_total", {"shard": "0"}) == 1


def test_health_fails_while_a_shard_is_connected_but_stuck(tmp_path, monkeypatch):
    monkeypatch.setattr(stats, "LONGEST_WAIT_S", 0.05)
    with clustered(tmp_path, 2) as rig:
        metrics = Metrics(rig.gateway, 1e9, [rig.gateway.stats])
        rig.machines[1].pause()
        rig.post(1, market(on_shard(1, 2), 60), "desk")
        rig.until(lambda: (metrics.problem() or "").startswith("shard 1 has kept ticks waiting for "))
        rig.machines[1].resume()
        assert rig.reply()["type"] == "ack"
        assert metrics.problem() is None


@pytest.mark.parametrize("full", ["journal", "ledger"])
def test_a_full_disk_holds_the_acknowledgement_back_and_says_why(tmp_path, monkeypatch, full):
    def write_frame(descriptor, number, head, body):
        if bool(len(body)) == (full == "journal"):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, number, head, body)

    write = journal.write_frame
    with clustered(tmp_path, 2) as rig:
        with monkeypatch.context() as patch:
            patch.setattr(journal, "write_frame", write_frame)
            rig.post(1, BATCHES[0])
            assert f"cannot write the {full} in {tmp_path}" in rig.reply()["message"]
            assert full == "ledger" or not rig.published
        while (reply := rig.reply())["type"] == "error":  # of the other shard
            pass
        assert reply == {"type": "ack", "source": "test", "seq": 1}
    assert by_topic(rig.published) == by_topic(undisturbed(BATCHES[:1]))


def test_a_stop_does_not_wait_for_a_full_disk_and_names_the_shard(tmp_path, monkeypatch, caplog):
    def write_frame(descriptor, number, head, body):
        if len(body):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, number, head, body)

    write = journal.write_frame
    monkeypatch.setattr(gateway, "_STOPPING_S", math.inf)
    with clustered(tmp_path, 2, killed=True) as rig, ThreadPoolExecutor(1) as thread:
        rig.send_all(BATCHES[:2])
        with monkeypatch.context() as patch:
            patch.setattr(journal, "write_frame", write_frame)
            rig.post(3, market(on_shard(0, 2), 60))
            assert "cannot write the journal" in rig.reply()["message"]
            thread.submit(rig.gateway.stop).result(PATIENCE_S)
    assert [link.has_stopped for link in rig.gateway.links] == [False, True]
    assert "shard 0 has not written its last checkpoint: cannot write the journal" in caplog.text


def test_a_shard_admits_only_the_gateway(tmp_path):
    with clustered(tmp_path, 1) as rig:
        contact, stranger = rig.machines[0].placed.contact.result(), open_socket(zmq.DEALER, {})
        handshake = Handshake(stranger, ClientKey(*zmq.curve_keypair(), contact.key))
        stranger.connect(contact.address)
        with pytest.raises(ConnectionRefusedError, match="does not have this key"):
            wait_until(lambda: handshake.check(contact.address))
        close_socket(stranger)
        rig.send_all(BATCHES[:1])


def test_a_second_gateway_is_refused_and_without_the_lock_it_fences_the_first(tmp_path):
    with clustered(tmp_path, 2, killed=True) as first:
        first.send_all(BATCHES[:2])
        with pytest.raises(InputError, match="another engine is using"), clustered(tmp_path, 2):
            pass
        (tmp_path / "lock").unlink()
        with clustered(tmp_path, 2) as second:
            first.post(3, BATCHES[2])
            with pytest.raises(Fenced):
                first.reply()
            second.send_all(BATCHES[2:], 3)
    assert by_topic(first.published + second.published) == by_topic(undisturbed(BATCHES))


def test_a_shard_that_cannot_start_ends_the_start_with_its_reason(tmp_path):
    with clustered(tmp_path, 2) as rig:
        rig.send_all(BATCHES[:2])
    changed = Config(**SMALL, refit=False, price_bar="7s")
    with (
        pytest.raises(InputError, match=r"shard \d cannot start: .* price_bar was"),
        clustered(tmp_path, 2, changed),
    ):
        pass
    shutil.rmtree(tmp_path / "generation-1" / "shard-1")
    with pytest.raises(InputError, match=r"shard 1 cannot start: 127.0.0.1 has no "), clustered(tmp_path, 2):
        pass
