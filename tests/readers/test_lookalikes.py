"""Made-up files that look like another kind, each beside the kind that it looks like."""

import logging

import pytest

from streamtick.config import Config
from streamtick.readers import read_ticks
from streamtick.runtime.inputs import prepare
from streamtick.ticks import Instrument, Quote, Trade
from tests.readers.support import MS, START, simulated_trades, ticks, times

EPOCH = START // MS
MOVES = [0, 1, 1, 2, 0, -1, -2, -1, -2, 0, 1, -1] * 4


def table(header, row):
    return (
        "\n".join([header, *(row(EPOCH + 1037 * at, move) for at, move in enumerate(MOVES))]).strip() + "\n"
    )


def prices(path):
    return [tick.price for tick in ticks(path)]


@pytest.mark.parametrize("name", ["source_time", "cts"])
def test_fills_that_share_the_exchanges_time_do_not_make_it_stale(name, write):
    matched = [EPOCH + 713 * (at // 3) for at in range(48)]
    rows = [f"{ms + 40 + at % 3},{ms},10.{at % 5}" for at, ms in enumerate(matched)]
    assert times(write("\n".join([f"time,{name},price", *rows]))) == [ms * MS for ms in matched]


def test_the_last_trades_time_does_not_stamp_quotes(write):
    path = write(table("time,last_trade_time,bid,ask", lambda ms, _: f"{ms},{ms - ms % 4001},10.1,10.2"))
    assert times(path) == [(EPOCH + 1037 * at) * MS for at in range(len(MOVES))]


@pytest.mark.parametrize(
    ("name", "sign"),
    [
        ("price", lambda move: "-" * (move < 0)),
        ("price", lambda move: "+-"[move < 0]),
        ("현재가", lambda move: "-"),
    ],
)
def test_a_sign_of_direction_is_dropped(name, sign, write):
    path = write(table(f"time,{name}", lambda ms, move: f"{ms},{sign(move)}{7000 + 10 * move}"))
    assert prices(path) == [7000 + 10 * move for move in MOVES]
    assert "a price's sign is only its direction" in read_ticks(path).inputs.readers[0].assumed


def test_a_sign_of_direction_that_turns_late_is_dropped(write):
    rows = [f"{EPOCH + at},{'+7010' if at < 1500 else '-6990'}" for at in range(1600)]
    assert set(prices(write("\n".join(["time,price", *rows])))) == {7010, 6990}


@pytest.mark.parametrize("symbols", ["A", "AB"])
@pytest.mark.parametrize("signs", [("-", ""), ("-", "+"), ("", "-")], ids="to".join)
def test_a_sign_that_holds_for_all_the_first_rows_is_dropped_once_it_turns(signs, symbols, write):
    meant = [(7000 + 10 * MOVES[at % 48]) * (1 + at % len(symbols)) for at in range(2600)]
    rows = [
        f"{EPOCH + at},{symbols[at % len(symbols)]},{signs[at >= 2400]}{price}"
        for at, price in enumerate(meant)
    ]
    assert prices(write("\n".join(["time,symbol,price", *rows]))) == meant


@pytest.mark.parametrize(
    "meant",
    [
        [at / 4 - 400.125 for at in range(1800)],
        [(7000 + MOVES[at % 48]) * (1 if at == 1500 else -1) for at in range(1800)],
    ],
    ids=["through zero", "one stray print"],
)
def test_negative_prices_that_turn_late_stay_so(meant, write):
    rows = [f"{EPOCH + at},{price}" for at, price in enumerate(meant)]
    assert prices(write("\n".join(["time,price", *rows]))) == meant


@pytest.mark.parametrize(("bid", "ask", "read"), [(-700, -701, (700, 701)), (-701, -700, (-701, -700))])
def test_quotes_show_whether_they_are_negative(bid, ask, read, write):
    path = write(table("time,bid,ask", lambda ms, move: f"{ms},{bid + move},{ask + move}"))
    assert ticks(path)[0] == Quote("ACME", START, *read)


@pytest.mark.parametrize("level", [0.125, -37, -1500])
def test_negative_prices_stay_so(level, write):
    path = write(table("time,price", lambda ms, move: f"{ms},{level + move / 4:+}"))
    assert prices(path) == [level + move / 4 for move in MOVES]


@pytest.mark.parametrize("rest", ["{0},{0},{0},{0}", "0,99,40,{0}"])
def test_ticks_in_the_form_of_bars(rest, write):
    path = write(table("time,open,high,low,close", lambda ms, move: f"{ms},{rest.format(50 + move / 4)}"))
    assert read_ticks(path).bars is None
    assert prices(path) == [50 + move / 4 for move in MOVES]


def test_bars_without_a_range_are_still_bars(write):
    rows = [f"{EPOCH + 60_000 * at}" + f",{50 + move}" * 4 for at, move in enumerate(MOVES)]
    assert read_ticks(write("\n".join(["time,open,high,low,close", *rows]))).inputs.holds == "ranges"


def test_the_days_high_does_not_name_instruments(write):
    def row(ms, move):
        code, level = ("AAA", 1640) if ms % 2 else ("BBB", 65)
        return f"{ms},{code},{level + 1 + (ms - EPOCH) // 9000 * (code == 'BBB') / 2},{level + move / 100}"

    assert {tick.symbol for tick in ticks(write(table("time,code,high,price", row)))} == {"AAA", "BBB"}


def test_a_price_that_is_written_twice_without_a_header(write):
    path = write(table("", lambda ms, move: f"{ms},{4490 + move / 4},{ms % 17 + 1},E,0,,{4490 + move / 4}"))
    assert ticks(path)[0] == Trade("ACME", START, 4490, EPOCH % 17 + 1)


def test_32nds_after_a_colon(write):
    path = write(table("time,price", lambda ms, move: f"{ms},118:{16 + move}"))
    assert prices(path) == [118.5 + move / 32 for move in MOVES]


def test_a_replay_infers_no_tick_size_that_the_settings_give(write, caplog):
    caplog.set_level(logging.INFO)
    config = Config(symbols={"ACME": {"tick_size": 0.005}})
    source, _ = prepare(read_ticks(write(simulated_trades().write_csv())), config)
    assert list(next(iter(source)).messages()) == [Instrument("ACME", 0.005)]
    assert "inferred" not in caplog.text


def test_32nds_with_a_second_apostrophe(write):
    path = write(table("time,price", lambda ms, move: f"{ms},118'{16 + move}'5"))
    assert prices(path) == [118 + (16.5 + move) / 32 for move in MOVES]


@pytest.mark.parametrize("empty", ["#N/A", "#N/A N/A", "."])
def test_an_empty_price_as_spreadsheets_and_sas_write_it(empty, write):
    path = write(table("time,price", lambda ms, move: f"{ms},{50.5 + move if move else empty}"))
    assert prices(path) == [50.5 + move for move in MOVES if move]


@pytest.mark.parametrize("header", ["ymd,hms,px", "ref_date,time,price"])
def test_dated_ticks_are_not_daily_bars(header, write):
    rows = [f"202403{14 + at // 24},1430{at % 24:02},{50 + move / 100}" for at, move in enumerate(MOVES)]
    expected = [START + MS * 1000 * (at // 24 * 86_400 + at % 24) for at in range(len(MOVES))]
    assert times(write("\n".join([header, *rows])), tz="UTC") == expected


@pytest.mark.parametrize(
    ("name", "fills", "kept"), [("execRef", 1, 40), ("execRef", 2, 50), ("tradeOrder", 1, 50)]
)
def test_a_code_is_a_trades_id_only_if_no_other_trade_shares_it(name, fills, kept, write):
    rows = [f"E{at // fills:04x},{EPOCH + 1037 * at},10.{at % 5}" for at in [*range(30), *range(20, 40)]]
    assert len(ticks(write("\n".join([f"{name},time,price", *rows])))) == kept


def test_a_size_of_unknown_name_may_carry_the_sides_sign(write):
    path = write(
        table("time,price,amt", lambda ms, move: f"{ms},{10 + move / 100},{(ms % 90 + 1) * (move or 1)}")
    )
    sizes = [((EPOCH + 1037 * at) % 90 + 1) * abs(move or 1) for at, move in enumerate(MOVES)]
    assert [tick.size for tick in ticks(path)] == sizes
