"""Books in a server, in its saved state and in a cluster give what one engine gives."""

from dataclasses import replace
from functools import partial

import msgspec
import pytest

from streamtick import Config, Engine, TickBatch
from streamtick.runtime import checkpointer
from streamtick.signals import WhatIf
from streamtick.ticks import Contract, Position
from streamtick.wire import liveness
from tests.cluster import tools as cluster
from tests.cluster.conftest import short_waits  # noqa: F401
from tests.helpers import at, wait_until
from tests.portfolio.tools import QUICK, between, correlated, merged, of_kind
from tests.store.tools import audit, in_batches, recovered, running, undisturbed

WITHOUT_BOOKS = Config(**QUICK, horizons=["1m"], book_var_limit=150, book_currency="USD", fx={"EUR/USD": "K"})
WITH_BOOKS = replace(WITHOUT_BOOKS, positions={"A": 100, "B": -80, "C": 30})
CHANGES = [
    Contract("E", "EUR", 0.01),
    Contract("H", multiplier=2.0),
    *(Position(symbol, at(403), 50, "other") for symbol in "EH"),
    *(Position("A", at(second), second // 3) for second in range(500, 1600, 95)),
]
THIN = correlated(cluster.SYMBOLS, 160, step=5, shown=[1, 0.8, 0.3, 0.5, 0.1, 0.9])
BATCHES = in_batches(list(merged(THIN[~between(THIN, 900, 1300, "B")], CHANGES).messages()), 60)
BOTH = pytest.mark.parametrize("config", [WITH_BOOKS, WITHOUT_BOOKS], ids=["from the start", "by message"])


def of_books(signals):
    return cluster.by_topic(
        each for each in signals if each.symbol in ("main", "other") and not each.snapshot
    )


@pytest.mark.slow
@BOTH
def test_kills_between_the_parts_of_checkpoints_change_nothing(tmp_path, monkeypatch, config):
    monkeypatch.setattr(checkpointer, "_BYTES_PER_PART", 1)
    expected, published = undisturbed(BATCHES, config), []
    assert {b"portfolio|main|", b"portfolio|other|", b"alert|main|"} <= of_books(expected).keys()
    for first in range(0, len(BATCHES), 5):
        with running(tmp_path, config, killed=first % 15 != 10, checkpoint_s=0.0) as rig:
            rig.send_all(BATCHES[first : first + 5], first + 1)
            published += rig.published
    assert of_books(published) == of_books(expected)
    assert of_books(audit(tmp_path)) == of_books(expected)


def test_a_restart_keeps_what_messages_said_unless_the_settings_change_it(tmp_path):
    with running(tmp_path, WITH_BOOKS) as rig:
        rig.send_all(BATCHES[:-1])
        before = of_kind(rig.published, symbol="main")[-1]
    engine = recovered(
        tmp_path, replace(WITH_BOOKS, positions={"A": 100, "B": -5}, book_var_limit=1e6)
    ).engine
    after = of_kind(engine.process(TickBatch.from_messages(BATCHES[-1])), symbol="main")[0]
    assert [(each.symbol, each.size) for each in after.positions] == [
        ("A", before.positions[0].size),
        ("B", -5),
    ]
    assert before.positions[0].size != 100
    assert (after.seq, after.var_limit, engine.alerts) == (before.seq + 1, 1e6, [])


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize("shards", [1, 3])
def test_a_cluster_publishes_what_one_engine_does(tmp_path, config, shards):
    expected = undisturbed(BATCHES, config)
    with cluster.clustered(tmp_path, shards, config) as rig:
        rig.send_all(BATCHES)
        assert rig.gateway.stats.totals().instruments == 6
    assert cluster.by_topic(rig.published) == cluster.by_topic(expected)
    assert cluster.by_topic(cluster.audit(tmp_path)) == cluster.by_topic(expected)


@pytest.mark.slow
def test_books_outlast_a_move_to_a_cluster_a_killed_gateway_and_resharding(tmp_path):
    with running(tmp_path, WITH_BOOKS) as rig:
        rig.send_all(BATCHES[:6])
    with cluster.clustered(tmp_path, 2, WITH_BOOKS) as rig:
        rig.send_all(BATCHES[6:9], 7)
    cluster.crash_in_mid_batch(tmp_path, 2, BATCHES[9:12], 10, stalled=1, config=WITH_BOOKS)
    with cluster.clustered(tmp_path, 2, WITH_BOOKS, killed=True) as rig:
        rig.send_all(BATCHES[9:15], 10)
    with cluster.clustered(tmp_path, 3, WITH_BOOKS) as rig:
        rig.send_all(BATCHES[15:], 16)
    assert of_books(cluster.audit(tmp_path)) == of_books(undisturbed(BATCHES, WITH_BOOKS))


either_service = pytest.mark.parametrize(
    "serve", [running, lambda path, config: cluster.clustered(path, 2, config)], ids=["run", "cluster"]
)


def reply_to(rig, **message):
    rig.dealer.send(msgspec.msgpack.encode(message))
    wait_until(lambda: (getattr(rig, "server", None) or rig.gateway).turn() or rig.dealer.poll(5))
    return msgspec.msgpack.decode(rig.dealer.recv())


@either_service
def test_an_answer_is_not_green_while_the_feed_is_silent(tmp_path, serve, monkeypatch):
    def verdict():
        answer = msgspec.convert(reply_to(rig, type="what_if", trades={"A": 5}), WhatIf)
        (each,) = {(each.state, each.light, each.why) for each in (answer.before, answer.after)}
        return each

    with serve(tmp_path, WITH_BOOKS) as rig:
        rig.send_all(BATCHES)
        assert verdict() == ("warming", "green", ("warming",))  # this rig makes no fits
        with monkeypatch.context() as patch:
            patch.setattr(liveness, "FEED_SILENCE_S", 0.0)
            assert verdict() == ("stale", "amber", ("feed_silent", "warming"))
    with serve(tmp_path, WITH_BOOKS) as rig:  # restarted, and no tick has come since
        assert verdict() == ("stale", "amber", ("feed_silent", "warming"))


@either_service
def test_a_running_engine_answers_questions_and_refuses_bad_positions(tmp_path, serve):
    engine = Engine(WITH_BOOKS)
    engine.process(TickBatch.from_messages(each for batch in BATCHES for each in batch))

    with serve(tmp_path, WITH_BOOKS) as rig:
        rig.send_all(BATCHES)
        ask = partial(reply_to, rig)
        answer = ask(type="what_if", trades={"H": 5}, shocks={"A": -0.01})
        assert answer.pop("tick_age_s") >= 0
        assert msgspec.convert(answer, WhatIf) == engine.what_if({"H": 5}, {"A": -0.01})
        assert "Z has no price" in ask(type="what_if", trades={"Z": 5})["message"]
        position = {"type": "position", "symbol": "A", "ts": 0}
        assert "`$.size`" in ask(**position, size="many")["message"]
        assert "size must be a finite number" in ask(**position, size=float("inf"))["message"]
        assert "a book's name" in ask(**position, size=1, book="a|b")["message"]
