"""Made-up exports that a plain reading would get wrong without a word."""

import gzip
import json

import pandas as pd
import pytest

from streamtick.ticks import SECOND, Quote, Trade
from tests.readers.support import MS, START, refusal, ticks, times

EPOCH = START // SECOND


def table(header, row, count=40):
    return "\n".join([header, *(row(at) for at in range(count))]) + "\n"


def two_levels(at):
    return f"{(181, 185)[at % 2] + at % 7 / 100:.2f}"


@pytest.mark.parametrize("labels", [("0", "1"), ("A", "B")])
def test_codes_that_may_be_sides_or_instruments_are_asked_about(labels, write):
    path = write(table("time,code,price", lambda at: f"{EPOCH + at},{labels[at % 2]},{two_levels(at)}"))
    assert "--columns 'symbol=code'" in refusal(path)
    assert {tick.symbol for tick in ticks(path, columns="symbol=code")} == set(labels)
    assert {tick.symbol for tick in ticks(path, columns="symbol=")} == {"ACME"}


def test_contracts_of_one_root_are_kept_apart(write):
    def row(at):
        return f"{EPOCH + at},ES,{'HM'[at % 2]},{two_levels(at)}"

    unknown = write(table("time,symbol,leg,price", row))
    assert "--columns 'suffix=leg'" in refusal(unknown)
    assert {tick.symbol for tick in ticks(unknown, columns="suffix=leg")} == {"ES.H", "ES.M"}
    option = write(f"time,symbol,expiration,strike,right,price\n{EPOCH},SPY,20240315,500.0,C,1.5\n")
    assert ticks(option)[0].symbol == "SPY.20240315.500.C"


def test_a_wide_spread_is_not_taken_for_two_instruments(write):
    path = write(table("time,side,price", lambda at: f"{EPOCH + at},{(1, -1)[at % 2]},{two_levels(at)}"))
    assert len(ticks(path)) == 40


def test_one_symbol_on_two_crypto_exchanges_is_two_instruments(write):
    header = "exchange,symbol,timestamp,local_timestamp,price,amount\n"
    files = [write(f"{header}{name},BTC,{EPOCH}000000,{EPOCH}000009,7,1\n", name) for name in ("one", "two")]
    assert "--columns suffix=exchange" in refusal(*files)
    assert [tick.symbol for tick in ticks(*files, columns="suffix=exchange")] == ["BTC.one", "BTC.two"]


@pytest.mark.parametrize(
    ("name", "bid", "ask"), [("side", "bid", "ask"), ("type", "B", "A"), ("event", "BEST_BID", "BEST_ASK")]
)
def test_prices_marked_as_bids_and_asks_are_asked_about(name, bid, ask, write):
    path = write(f"time,{name},price\n{EPOCH},{bid},10\n{EPOCH},{ask},10.5\n")
    assert f"--columns 'kind={name}'" in refusal(path)
    assert ticks(path, columns=f"kind={name}") == [Quote("ACME", START, 10, 10.5)]
    assert ticks(path, columns="kind=") == [Trade("ACME", START, 10), Trade("ACME", START, 10.5)]


def test_a_long_run_of_bids_is_not_taken_for_trades(write):
    assert "kind=type" in refusal(
        write("time,type,price\n" + f"{EPOCH},BID,10\n" * 1500 + f"{EPOCH},TRADE,9\n")
    )


@pytest.mark.parametrize("empty", ["", "0"])
def test_quotes_that_come_a_side_at_a_time_are_made_whole(empty, write):
    path = write(table("time,bid,ask", lambda at: f"{EPOCH + at}," + (f"10,{empty}", f"{empty},11")[at % 2]))
    assert {(quote.bid, quote.ask) for quote in ticks(path)[1:]} == {(10, 11)}


def test_minus_one_is_no_price_until_prices_prove_signed(write):
    quotes = ticks(write(f"time,bid,ask\n{EPOCH},10.5,10.6\n{EPOCH},-1,-1\n{EPOCH},0,10.6\n"))
    assert [(quote.bid, quote.ask) for quote in quotes] == [(10.5, 10.6), (None, None), (None, 10.6)]
    falling = [0.5] * 1200 + [0, -0.5, -1]
    path = write(table("time,price", lambda at: f"{EPOCH + at},{falling[at]}", len(falling)))
    assert [tick.price for tick in ticks(path)] == falling


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("created_at,trade_time", "2024-03-15 02:07:00.123456,2024-03-14 14:30:00", {}),
        ("unix,date", f"{EPOCH},2024-03-14 10:30:00.123", {}),
        ("timestamp,unix", f"2024-03-14 10:30:00,{EPOCH}", {}),
        ("date,time", "2024-03-14T00:00:00Z,14:30:00", {}),
        ("date,time", "3/14/2024 12:00:00 AM,14:30:00", {}),
        ("Date (UTC),Time", "2024-03-14,14:30:00", {"tz": "Asia/Tokyo"}),
        ("date,time,AM/PM", "2024-03-14,02:30:00,PM", {}),
        ("date,time", "2024-03-14,0 days 14:30:00", {}),
        ("date,time", "45365,0.604166667", {"time_unit": "excel"}),
        ("TradingDay,UpdateTime,UpdateMillisec", "20240314,14:30:00,0", {}),
        ("time", "638460234000000000", {"time_unit": "dotnet"}),
        ("time", "03.14.2024 14:30:00", {}),
        ("time", "Thu Mar 14 14:30:00 2024", {}),
        ("time", "Thu Mar 14 10:30:00 EDT 2024", {}),
    ],
)
def test_the_time_is_that_of_the_tick(header, row, options, write):
    assert times(write(f"{header},price\n{row},10.1\n"), **options) == [START]


def test_a_bare_date_is_midnight_only_in_its_turn(write):
    path = write("time,price\n2024-03-13 23:59:59,1\n2024-03-14,1\n2024-03-14 00:00:01,1\n")
    assert times(path)[1] == START - 52_200 * SECOND
    assert "line 3" in refusal(write("time,price\n2024-03-14 14:30:00,1\n2024-03-14,1\n"))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("time,price\n638460234000000000,1", "--time-unit dotnet or --time-unit ns"),
        ("time,price\n45365.604166667,1", "--time-unit excel or --time-unit s"),
        ("time,price\n0.604166667,1", "--time-unit excel or --time-unit s"),
        ("time,price\n30:00.1,1", "has lost its hours"),
        ("time,price\n24.03.14 14:30:00,1", "--date-order dmy or --date-order ymd"),
        (f"time,price,size\n{EPOCH},1'165,1.0", "32nds"),
        (f"Zeit;Kurs\n{EPOCH};999\n{EPOCH};1.000", "--decimal comma or --decimal point"),
        (f"timestamp,is_snapshot,side,price,amount\n{EPOCH},true,bid,1,1", "every level of a book"),
        (f"kind,symbol,ts,seq,state,price\nprice,A,{START},1,ready,1", "holds signals"),
        (f"#DIV/0!,1.5\n{EPOCH},1.5\n{EPOCH},1.6", "line 1"),
    ],
)
def test_what_may_be_misread_is_refused(content, expected, write):
    assert expected in refusal(write(content, "ACME_20240401.csv"))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (f"time,bid,ask\n{EPOCH},11,10\n{EPOCH},12,11", "its bids are above its asks"),
        (f"time,tickType,price\n{EPOCH},1,10\n{EPOCH},4,11", "every row is read as a trade"),
        (f"time,conditions,price\n{EPOCH},,10\n{EPOCH},37,11", "no trade is left out for them"),
        ("time,price\n2095-01-01T00:00:00Z,1", "2095-01-01, which is in the future"),
        (f"time,code,price\n{EPOCH + 1},A,1\n{EPOCH},B,2", "--columns symbol=NAME"),
    ],
)
def test_what_looks_wrong_is_said(content, expected, write, caplog):
    ticks(write(content))
    assert expected in caplog.text


def test_one_date_is_not_given_to_files_of_several_days(write):
    files = [write("time,price\n14:30:00,1\n", f"ACME_2024031{day}.csv") for day in (4, 5)]
    assert "several days" in refusal(*files, date="2024-03-14")
    assert times(*files) == [START, START + 86_400 * SECOND]


def test_an_archive_beside_its_content_is_read_once(write, caplog):
    content = f"time,price\n{EPOCH},1\n{EPOCH + 1},2\n"
    write(gzip.compress(content.encode()), "ACME.csv.gz")
    assert len(ticks(write(content).parent)) == 2
    assert "2 repeated" in caplog.text


@pytest.mark.parametrize(
    ("rest", "price"),
    [(["99.5,100", "99.6,100", "99.7,100"], 99.5), (["10.5,9100", "10.5,9200", "10.5,9300"], 10.5)],
)
def test_a_size_without_a_header_is_not_taken_for_a_price(rest, price, write):
    first = ticks(write("".join(f"2024-03-14 14:30:00,{row},@\n" for row in rest)))[0]
    assert first == Trade("ACME", START, price, int(rest[0].split(",")[1]))


@pytest.mark.parametrize(("written", "price"), [("105 3/8", 105.375), ("1.5 USD", 1.5), ("\u22121.5", -1.5)])
def test_prices_as_people_write_them(written, price, write):
    assert ticks(write(f'time,symbol,price\n{EPOCH},="0005",{written}\n')) == [Trade("0005", START, price)]


ROWS = [{"t": EPOCH * 1000 + at, "p": 10.5 + at} for at in range(2)]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"ts": EPOCH * 1000 + 999, "data": ROWS}),
        json.dumps({"results": ROWS, "status": "OK"}, indent=1),
        "\n".join(json.dumps(row | {"fills": [{"id": 1}, {"id": 2}]}) for row in ROWS),
        json.dumps(pd.DataFrame(ROWS).to_dict("list")),
        pd.DataFrame(ROWS).set_index("t").to_json(),
        *(pd.DataFrame(ROWS).to_json(orient=orient) for orient in ("columns", "split", "table")),
    ],
)
def test_json_gives_every_tick_once(content, write):
    assert ticks(write(content)) == [Trade("ACME", START, 10.5), Trade("ACME", START + MS, 11.5)]


def test_coded_bids_and_asks_are_told_from_trades_that_are_all_at_the_mid(write):
    def row(at):
        bid = 100 + (at // 3 * 7 % 11) / 100
        return f"{EPOCH + at},{(5, 6, 7)[at % 3]},{bid + (0, 0.02, 0.01)[at % 3]:.2f}"

    found = ticks(write(table("time,code,price", row, 120)))
    assert [tick.price for tick in found if isinstance(tick, Trade)][:3] == [100.01, 100.08, 100.04]
    assert sum(isinstance(tick, Trade) for tick in found) == 40
    assert any(isinstance(tick, Quote) for tick in found)
