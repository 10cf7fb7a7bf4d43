"""Events on their way to the engine: tables, the wire, recordings, the journal and a cluster."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec
import pandas as pd
import polars as pl
import pytest

from streamtick import Config, InputError, TickBatch, read_ticks
from streamtick.cli.announce import announce
from streamtick.cli.options import EngineOptions
from streamtick.cluster.audit import ClusterTrail
from streamtick.ingest.adapters import under_feed_symbols
from streamtick.ingest.pacing import paced
from streamtick.ingest.recorder import Recorder
from streamtick.ingest.streams import LatestTimes
from streamtick.readers import ReadOptions
from streamtick.runtime.recovery import Rerun
from streamtick.runtime.replay import log_totals
from streamtick.store.directory import StateDirectory
from streamtick.ticks import SECOND, Event, Gap, Trade
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.backlog import Backlog
from streamtick.wire.decoding import JSON
from streamtick.wire.ingress import Ingress
from streamtick.wire.limits import DEFAULT_LIMITS
from streamtick.wire.protocol import Packed
from streamtick.wire.validation import Validator
from tests.cluster.tools import SYMBOLS, clustered, crash_in_mid_batch
from tests.engine.test_events import CPI, JOBS, RESULTS, entries, shown
from tests.helpers import at, wait_until
from tests.store.tools import SMALL, running

ROWS = ((at(48_600), "US payrolls", None), (at(75_600), "results, Q4", "IBM"))
TABLE = 'timestamp,name,symbol\n2024-01-02T08:30:00-05:00,US payrolls,\n2024-01-02T21:00Z,"results, Q4",IBM\n'


def written(tmp_path, text):
    (path := tmp_path / "events.csv").write_text(text)
    return path


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "\ufeffNews\r\n\r\nTicker;Event;Time\r\nIBM;results, Q4;1704229200000\r\n"
        ";US payrolls;1704202200\r\n;;\r\n",
        "date\ttime\ttimezone\tname\tsymbol\n2024-01-02\t8:30\tAmerica/New_York\tUS payrolls\n"
        "2024-01-02\t21:00\tUTC\tresults, Q4\tIBM\n",
    ],
    ids=["plain", "from a spreadsheet", "in parts"],
)
def test_a_table_becomes_plain_rows(tmp_path, text):
    assert Config(events=written(tmp_path, text)).events == ROWS


def test_every_source_gives_the_same(tmp_path):
    frame = pl.DataFrame(ROWS, ["timestamp", "name", "symbol"], orient="row")
    frame.cast({"timestamp": pl.Datetime("ns", "UTC")}).write_parquet(tmp_path / "events.parquet")
    indexed = pd.DataFrame(frame.to_dict(as_series=False))
    indexed = indexed.set_index(pd.to_datetime(indexed.pop("timestamp"), utc=True))
    for source in (frame, indexed, tmp_path / "events.parquet", [Event(*row) for row in ROWS[::-1] * 2]):
        assert Config(events=source).events == ROWS
    (tmp_path / "settings.toml").write_text('events = "events.parquet"')
    assert Config.from_toml(tmp_path / "settings.toml").events == ROWS
    assert Config(events=written(tmp_path, "timestamp,name\n")).events == ()


def test_times_without_a_zone_take_the_option(tmp_path):
    path = written(tmp_path, "timestamp,name\n2024-01-02 08:30,US payrolls\n")
    (toml := tmp_path / "settings.toml").write_text('events = "events.csv"')
    for options in (EngineOptions(events=path), EngineOptions(config=toml)):
        assert options.to_config(None, ReadOptions(tz="America/New_York")).events == ROWS[:1]
        with pytest.raises(InputError, match=r"line 2: .* has no time zone"):
            options.to_config()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("TBD,x,", "is not a date with a time"),
        (",x,", "is not a date with a time"),
        ("2024-01-03,x,", "is not a date with a time"),
        ("2024-02-30T21:00Z,x,", "is not a time"),
        ("2024-01-03T21:00Z,,", "name must be"),
        ("2024-01-03T21:00Z,x,y,z", "has 4 fields"),
        ('2024-01-03T21:00Z,"x,', "never closed"),
        ('2024-01-03T21:00Z,x,"A,B"', "is not one symbol"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(InputError, match=f"events.csv, line 4: .*{message}"):
        Config(events=written(tmp_path, f"{TABLE}{row}\n"))


def test_symbols_follow_a_feed_and_a_near_miss_is_pointed_out(caplog):
    config = Config(events=[Event(at(1), "x", "btc-usd"), Event(at(2), "y", "EURSUD"), CPI])
    respelled = under_feed_symbols(config, ["COINBASE:BTC-USD"])
    assert [row[2] for row in respelled.events] == ["COINBASE:BTC-USD", "EURSUD", None]
    log_totals(Counter(), config, ["EURUSD"])
    assert "name EURSUD, but no tick had that symbol: did you mean EURUSD?" in caplog.text


def test_the_wire_takes_a_future_time_but_not_a_bad_record():
    ts, validator = time.time_ns() + 10**6 * SECOND, Validator(DEFAULT_LIMITS)
    event = JSON.decode_frame(msgspec.json.encode({"type": "event", "ts": ts, "name": "cpi"}))
    validator.check(event)
    batch = TickBatch.from_messages([event, event, Event(1_704_153_600, "seconds")])
    batch.records["price"][1] = float("nan")
    batch, faults = Packed.of("test", 1, batch).unpack()
    assert len(validator.valid_records(batch, faults)) == 1
    assert sorted(faults) == [1, 2]


def test_announce_sends_a_table(tmp_path):
    received = []
    with Ingress(ANY_LOCAL_PORT) as ingress, ThreadPoolExecutor(1) as thread:
        sending = thread.submit(announce, written(tmp_path, TABLE), to=ingress.address)

        def turn():
            received.extend(ingress.receive().messages())
            ingress.acknowledge()
            return sending.done()

        wait_until(turn)
        sending.result()
        assert ingress.lag_s is None
    assert entries(*received) == entries(*(Event(*row) for row in ROWS))
    assert [each.symbol for each in received] == [None, "IBM"]


def test_an_event_moves_no_clock_in_a_recording_a_pace_or_a_feed(tmp_path):
    far = Event(at(1e8), "far", "A")
    batch = TickBatch.from_messages([JOBS, Trade("A", at(0), 1.0), far, Trade("A", at(2), 1.0)])
    with closing(Recorder(tmp_path / "a.jsonl")) as recorder:
        recorder.write(batch)
    (tmp_path / "b.csv").write_text(f"time,price\n{at(3)},1\n")
    read = [each for part in read_ticks(tmp_path, tick_size=1) for each in part.messages()][2:]
    assert read == [*batch.messages(), Trade("b", at(3), 1.0)]
    assert TickBatch.from_messages(read[:4]).records.tobytes() == batch.records.tobytes()
    same_moment = TickBatch.from_messages([JOBS, Trade("A", at(0), 1.0), far, Trade("A", at(0), 1.0)])
    assert len(next(iter(paced([same_moment], 1.0)))) == 4
    latest = LatestTimes()
    latest.follow(batch)
    assert latest.gaps() == [Gap("A", at(2))]


def test_a_full_backlog_keeps_events():
    backlog = Backlog(1)
    backlog.add(TickBatch.from_messages([CPI, Trade("A", at(0), 1.0)]))
    assert entries(next(backlog.take().messages())) == entries(CPI)


@pytest.mark.parametrize("killed", [False, True])
def test_events_survive_restarts_even_before_any_instrument(tmp_path, killed):
    listed = Event(at(300), "listed")
    before, after = (Config(**SMALL, refit=False, events=[each]) for each in (Event(at(9), "old"), listed))
    for seq, (config, messages) in enumerate([(before, [CPI]), (after, [RESULTS]), (before, [JOBS])], 1):
        with running(tmp_path, config, killed=killed) as rig:
            rig.send_all([messages], seq)
    with running(tmp_path, after, killed=killed) as rig:
        rig.send_all([[Trade("A", at(0), 1.0), Trade("B", at(0), 1.0)]], 4)
    for newest in (True, False):
        rerun = Rerun(StateDirectory(tmp_path), newest=newest)
        list(rerun.signals())
        assert shown(rerun.engine)[0] == entries(CPI, RESULTS, listed, JOBS)
        assert shown(rerun.engine, "B")[0] == entries(CPI, listed, JOBS)


def test_events_reach_every_shard_and_survive_resharding_in_mid_batch(tmp_path):
    unacknowledged = [JOBS, Trade("A", at(1), 1.0)]
    with clustered(tmp_path, 2) as rig:
        rig.send_all([[CPI, RESULTS, Trade("A", at(0), 1.0)]])
    crash_in_mid_batch(tmp_path, 2, [unacknowledged], 2, stalled=0)
    with clustered(tmp_path, 3) as rig:
        rig.send_all([unacknowledged, [Trade(symbol, at(2), 1.0) for symbol in SYMBOLS]], 2)
    trail = ClusterTrail(tmp_path)
    list(trail.signals())
    found = {symbol: shown(engine, symbol)[0] for engine in trail.engines for symbol in engine}
    assert found == dict.fromkeys(SYMBOLS, entries(CPI, JOBS)) | {"A": entries(CPI, RESULTS, JOBS)}
