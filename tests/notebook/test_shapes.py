"""The same bars, in each shape that people have them in, give the same table."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streamtick import InputError
from tests.notebook.tools import days, minutes, ohlc, replay

# These tickers are also the names of a bar's low, a time and a bid.
EACH = {symbol: ohlc(days(120), seed=seed).round(4) for seed, symbol in enumerate(["BP", "LOW", "T"])}
EACH["BP"] = EACH["BP"][20:]
BY_TICKER = pd.concat(EACH, axis=1, names=["Ticker", "Price"], sort=True)
BY_FIELD = BY_TICKER.swaplevel(axis=1).sort_index(axis=1)
LONG = BY_FIELD.stack().dropna()
ONE, MINUTELY = EACH["T"], ohlc(minutes()[:100], vol=0.001).round(2)


def risk(data, **keywords):
    return replay(data, **keywords).risk.with_columns(pl.col("time").dt.convert_time_zone("UTC"))


@pytest.fixture
def saved(tmp_path):
    def save(frame, **options):
        frame.to_csv(tmp_path / "T.csv", **options)
        return tmp_path / "T.csv"

    return save


@pytest.mark.parametrize(
    "frame",
    [
        BY_TICKER,
        BY_FIELD,
        BY_FIELD.set_axis(BY_FIELD.columns.map("_".join), axis=1),
        BY_TICKER.set_axis(BY_TICKER.columns.map(".".join), axis=1),
        LONG,
        LONG.reset_index(),
    ],
    ids=["by ticker", "by field", "Close_T", "T.Close", "long", "long and flat"],
)
def test_several_symbols_in_a_frame_or_its_file(frame, saved):
    expected = pl.concat(risk(bars, symbol=symbol) for symbol, bars in EACH.items())
    for data in (frame, saved(frame)):
        assert_frame_equal(risk(data), expected)


def test_a_mapping_of_frames_and_polars_with_dates():
    dated = pl.from_pandas(LONG.reset_index()).with_columns(pl.col("Date").dt.date())
    for data in (EACH, dated, dated.lazy()):
        assert_frame_equal(risk(data), risk(LONG))


def test_closes_with_a_column_for_each_symbol(saved):
    expected = pl.concat(risk(bars["Close"].rename(symbol)) for symbol, bars in EACH.items())
    assert expected["symbol"].value_counts(sort=True).rows()[-1] == ("BP", 200)
    wide = BY_FIELD["Close"]
    for data in (wide, wide.reset_index(), pl.from_pandas(wide.reset_index()), saved(wide)):
        assert_frame_equal(risk(data), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"},
        {"date_format": "%m/%d/%Y"},
        {"date_format": "%Y%m%d"},
        {"header": False},
        {"header": ["1. open", "2. high", "3. low", "4. close", "5. volume"]},
        {"header": ["Open", "High", "Low", "Price", "Vol."]},
    ],
    ids=str,
)
def test_daily_files(saved, options):
    assert_frame_equal(risk(saved(ONE[::-1], **options)), risk(ONE, symbol="T"))


def test_the_days_of_a_spreadsheet(saved):
    serial = ONE.set_axis((ONE.index - pd.Timestamp("1899-12-30")).days)
    assert_frame_equal(risk(saved(serial)), risk(ONE, symbol="T"))


def test_minute_files_that_count_milliseconds(saved):
    bars = MINUTELY.set_axis(MINUTELY.index.as_unit("ms").asi8).rename_axis("open_time")
    klines = bars.assign(close_time=bars.index + 59_999, trades=7)
    letters = bars.set_axis(list("ohlcv"), axis=1).rename_axis("t")
    for frame, header in ((klines, True), (klines, False), (letters, True)):
        assert_frame_equal(risk(saved(frame, header=header)), risk(MINUTELY, symbol="T"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "tickers", ["P Q V", "SIZE QUAL VLUE", "OPEN LOW C", "0700.HK BRK.B BTC-USD", "gold tin oil"]
)
def test_any_ticker_can_head_a_column(tickers, saved):
    wide = BY_FIELD["Close"].set_axis(tickers.split(), axis=1)
    for data in (wide, saved(wide)):
        assert dict(risk(data).group_by("symbol").last()["symbol", "price"].rows()) == dict(wide.iloc[-1])


def test_a_series_and_an_index_need_no_names():
    assert_frame_equal(risk(ONE["Close"].rename(None).rename_axis(None)), risk(ONE["Close"]))


def test_wild_highs_and_lows_are_not_taken_for_two_instruments():
    wild = ONE.assign(High=ONE["High"] * 1.5, Low=ONE["Low"] / 1.5)
    assert risk(wild)["price"].equals(risk(ONE)["price"])


def test_columns_can_be_named():
    renamed = ONE.set_axis(["Auf", "Hoch", "Tief", "Schluss", "Umsatz"], axis=1)
    columns = {"high": "Hoch", "low": "Tief", "close": "Schluss", "volume": "Umsatz"}
    assert_frame_equal(risk(renamed, columns=columns), risk(ONE))


def test_a_split_is_no_loss_where_there_is_an_adjusted_close():
    raw = ONE.assign(**{"Adj Close": ONE["Close"]})
    raw.iloc[:60, :4] *= 4
    assert_frame_equal(risk(raw), risk(ONE))


def test_a_missing_close_is_a_holiday_and_a_garbled_one_is_reported(saved):
    closes = ONE[["Close"]].astype(str)
    closes.iloc[[5, 6], 0] = [".", "null"]
    assert_frame_equal(risk(saved(closes)), risk(ONE["Close"].drop(ONE.index[[5, 6]]), symbol="T"))
    closes.iloc[7, 0] = "1O1.5"
    with pytest.raises(InputError, match=r"line 9: Close '1O1.5' is not a number"):
        risk(saved(closes))
    assert risk(saved(closes), skip_bad_rows=True).height == 2 * 117


def test_a_wide_frame_at_irregular_times_is_ticks():
    times = pd.Timestamp("2024-03-14 14:00Z") + pd.to_timedelta(np.arange(400) ** 1.1, "s")
    prices = pd.DataFrame({"A": 100 + np.arange(400) % 7 / 100, "B": 50 + np.arange(400) % 3 / 100}, times)
    result = replay(prices)
    assert not result.config.bars
    assert result.risk.filter(symbol="B", side="long")["time"].diff().drop_nulls().unique().to_list() == [
        pd.Timedelta("10s")
    ]
