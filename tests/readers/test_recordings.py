import json

import msgspec
import pytest

from streamtick.ticks import SECOND, Clock, Gap, Instrument, Quote, Trade
from tests.readers.support import START, messages, refusal, ticks

RECORDED = [
    Instrument("A", 0.5),
    Trade("A", START + 9 * SECOND, 10.0, 1),
    Quote("A", START + 2 * SECOND, 11.0, 10.0),
    Clock(START + 10 * SECOND),
    Trade("A", START, 0.0),
    Instrument("A", 0.25),
    Gap("A", START + 11 * SECOND),
    Clock(START + 12 * SECOND, ("A",)),
]


def recording(recorded):
    return msgspec.json.Encoder().encode_lines(recorded)


def binance_trade(number):
    trade = {"e": "trade", "E": 1, "s": "ACME", "t": number, "p": "18.25", "q": "3", "m": True}
    return json.dumps(trade | {"T": 1710426600000 + number})


BINANCE_QUOTE = json.dumps({"u": 1, "s": "ACME", "b": "18.25", "B": "3", "a": "18.5", "A": "4"})


def test_our_own_messages_are_replayed_as_recorded(write, small_blocks):
    assert messages(write(recording(RECORDED))) == RECORDED


@pytest.mark.parametrize(("ts", "kind"), [(float(START), "float"), (str(START), "str")])
def test_a_recording_whose_every_tick_is_faulty_is_not_taken_for_a_table(write, ts, kind):
    trade = {"type": "trade", "symbol": "A", "ts": ts, "price": 10.0}
    path = write(recording([Instrument("A", 0.5), trade, trade]))
    assert f"line 2: Expected `int`, got `{kind}` - at `$.ts`" in refusal(path)


def test_a_recording_keeps_its_order_among_other_files(write):
    found = ticks(
        write(recording(RECORDED), "a.jsonl"), write("time,price\n1710426605,1\n1710426620,2\n", "b.csv")
    )
    expected = [message for message in RECORDED if not isinstance(message, Instrument)]
    assert found == [Trade("b", START + 5 * SECOND, 1), *expected, Trade("b", START + 20 * SECOND, 2)]


def test_a_recording_has_its_tick_size_inferred_or_overridden(write):
    assert messages(write(recording([Trade("A", START, 10.01)])))[0] == Instrument("A", 0.01)
    overridden = messages(write(recording(RECORDED)), tick_size=0.1)
    assert [each for each in overridden if isinstance(each, Instrument)] == [Instrument("A", 0.1)]


def test_a_bad_message_is_reported_with_its_line(write):
    path = write(recording(RECORDED) + b'{"type": "trade", "symbol": "A"}\n')
    assert "line 9: Object missing required field `ts`" in refusal(path)
    assert messages(path, skip_bad_rows=True) == RECORDED


@pytest.mark.parametrize(
    "received",
    [
        "1710426600.25 ",
        "1710426600.25: ",
        "1710426600250000000\t",
        "1710426600250,",
        "2024-03-14T14:30:00.25Z ",
    ],
)
def test_a_venue_frame_may_follow_its_receive_time(received, write):
    path = write(f"{received}{BINANCE_QUOTE}\n")
    assert ticks(path) == [Quote("BINANCE:ACME", START + SECOND // 4, 18.25, 18.5, 3, 4)]


def test_a_frame_without_any_time_takes_the_latest(write):
    path = write(f"{binance_trade(1)}\n{BINANCE_QUOTE}\n")
    assert [tick.ts for tick in ticks(path)] == [START + 10**6] * 2


def test_a_broken_frame_is_reported_with_its_line(write):
    path = write(f"{binance_trade(1)}\n{binance_trade(2)}\n{binance_trade(3)[:30]}\n")
    assert "line 3" in refusal(path)
    assert len(ticks(path, skip_bad_rows=True)) == 2


@pytest.mark.parametrize(("venue", "trades", "quotes"), [("binance", 1240, 5408), ("coinbase", 97, 107)])
def test_real_recordings(venue, trades, quotes, shared, write):
    folder = shared / "exchanges" / "frames"
    columns = ((folder / f"{venue}.{end}").read_text().splitlines() for end in ("recv-times.txt", "jsonl"))
    kinds = [type(tick) for tick in ticks(write("\n".join(map(" ".join, zip(*columns, strict=True)))))]
    assert (kinds.count(Trade), kinds.count(Quote)) == (trades, quotes)
    assert [type(tick) for tick in ticks(folder / f"{venue}.jsonl")].count(Trade) == trades
