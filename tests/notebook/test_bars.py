"""What bars mean: when they are known, what a step is, and whether their VaR is honest."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from arch.data import nasdaq, sp500, wti

import streamtick
from streamtick import InputError
from tests.helpers import market, write_csv
from tests.notebook.tools import NEW_YORK, days, long_side, minutes, ohlc, replay

DAILY, MINUTELY = ohlc(days()), ohlc(minutes(), vol=0.001).round(2)
MINUTE = pd.Timedelta("1min")


def rates(risk):
    ready = risk.filter(state="ready", level=0.99, steps=1)
    return dict(ready.group_by("side").agg(pl.mean("breached")).rows())


def test_a_minute_bar_is_known_at_its_end_and_a_night_is_not_scored():
    result = replay(MINUTELY)
    rows = result.risk.filter(side="long")
    assert rows["time"].to_list() == list(MINUTELY.index + MINUTE)
    assert rows["price"].to_list() == MINUTELY["Close"].to_list()
    losses = -MINUTELY["Close"].diff().shift(-1)
    losses.iloc[389] = np.nan
    np.testing.assert_allclose(rows["loss"].to_numpy(), losses, atol=1e-9)
    assert result.alerts.filter(reason="stale").is_empty()


def test_a_day_is_one_step_across_weekends_and_holidays():
    rows = long_side(DAILY)
    assert rows["time"].dt.date().to_list() == list(DAILY.index.date)
    assert (rows["time"].dt.hour() == 23).all()
    assert rows["state"].to_list() == ["warming"] * 100 + ["ready"] * 200
    np.testing.assert_allclose(rows["loss"].to_numpy(), -DAILY["Close"].diff().shift(-1), atol=2e-5)


def test_a_long_suspension_is_a_gap_and_not_one_day():
    rows = long_side(DAILY.drop(DAILY.index[150:190]))
    assert rows[149:152].select("state", pl.col("loss").is_null()).rows() == [
        ("ready", True),
        ("stale", True),
        ("ready", False),
    ]


@pytest.mark.parametrize("bars", [DAILY, MINUTELY], ids=["daily", "minutely"])
def test_no_forecast_depends_on_a_later_bar(bars):
    changed = bars.astype(float)
    changed.iloc[250:] *= 1_234.567
    one, other = (long_side(each, refit=True).drop("loss", "breached") for each in (bars, changed))
    assert one[:250].equals(other[:250])
    assert one["var"][250] != other["var"][250]


def test_a_wide_range_widens_the_next_var_though_the_close_is_the_same():
    wide = DAILY.copy()
    wide.iloc[200, [1, 2]] *= [1.06, 0.94]
    usual, after = (long_side(each)["var"] for each in (DAILY, wide))
    assert usual[:200].equals(after[:200])
    assert after[200] > 1.2 * usual[200]


@pytest.mark.parametrize(
    ("bars", "keywords", "first", "last"),
    [
        (MINUTELY, {"stamped": "close"}, "2024-03-08 09:30", "2024-03-11 15:59"),
        (MINUTELY.shift(59_999, "ms")["Close"].rename("price"), {}, "2024-03-08 09:31", "2024-03-11 16:00"),
        (MINUTELY[::60][:7], {"calendar": "XNYS"}, "2024-03-08 10:30", "2024-03-08 16:00"),
        (MINUTELY, {"calendar": "XNYS", "bar": "1d"}, "2024-03-08 16:00", "2024-03-11 16:00"),
        (DAILY[:"2021-11-26"], {"calendar": "XNYS"}, "2021-01-04 16:00", "2021-11-26 13:00"),
        (DAILY.tz_localize(NEW_YORK), {}, "2021-01-04 23:59:59.999", "2022-03-04 23:59:59.999"),
        (DAILY.shift(16, "h").tz_localize(NEW_YORK), {}, "2021-01-04 16:00", "2022-03-04 16:00"),
        (
            DAILY.shift(570, "min").tz_localize(NEW_YORK),
            {},
            "2021-01-05 09:29:59.999",
            "2022-03-05 09:29:59.999",
        ),
    ],
    ids=[
        "said",
        "just before",
        "short last hour",
        "gathered",
        "half day",
        "midnight",
        "at the close",
        "at the open",
    ],
)
def test_when_a_close_is_known(bars, keywords, first, last):
    times = long_side(bars, **keywords)["time"]
    assert [times[0], times[-1]] == [pd.Timestamp(each, tz=NEW_YORK) for each in (first, last)]


def test_longer_bars_are_those_that_pandas_would_make():
    rules = {"Open": "first", "High": "max", "Low": "min", "Close": "last", "Volume": "sum"}
    assert replay(MINUTELY, bar="5m").risk.equals(replay(MINUTELY.resample("5min").agg(rules).dropna()).risk)


def test_ticks_are_gathered_into_days(tmp_path):
    path = write_csv(tmp_path / "ticks.csv", market(seconds=3 * 86_400, per_second=0.002))
    trades = pl.read_csv(path).drop_nulls("price")
    closes = trades.group_by(pl.col("timestamp") // (86_400 * 10**9), maintain_order=True).agg(
        pl.last("price")
    )
    rows = long_side(path, bar="1d")
    assert rows["price"].to_list() == closes["price"].to_list()
    assert rows["loss"].null_count() == 1


def test_bars_have_only_price_signals_and_a_backtest_of_them_can_pass():
    closes = ohlc(pd.date_range("2024-03-01", periods=4_000, freq="min", tz="UTC"), 0.001)["Close"].round(2)
    (found,) = replay(closes.rename("price")).backtest().instruments
    assert {tail.target for tail in found.tails} == {"price"}
    assert (found.verdict, list(found.red_share)) == ("pass", ["price"])


@pytest.mark.parametrize("growth", [1e4, 1e-4])
def test_the_var_keeps_its_proportion_as_a_price_grows_or_shrinks(growth):
    bars = ohlc(days(4_000), vol=0.02, drift=np.log(growth) / 4_000)
    result = replay(bars["Close"])
    assert all(0.005 < rate < 0.016 for rate in rates(result.risk).values())
    rows = result.risk.filter(side="long")
    assert 0.8 < rows["var_bp"][3_000:].mean() / rows["var_bp"][100:1_100].mean() < 1.25
    np.testing.assert_allclose(rows["price"].to_numpy(), bars["Close"], rtol=1e-6)
    assert set(result.alerts["reason"]) == {"move"}
    assert result.alerts.filter("active").height < 40


def test_a_flat_start_does_not_spoil_what_follows():
    closes = ohlc(days(700))["Close"]
    flat = closes.mask(closes.index < closes.index[80], closes.iloc[80])
    ratios = long_side(flat)["var"][200:] / long_side(closes)["var"][200:]
    assert 0.7 < ratios.min() < ratios.max() < 1.4


@pytest.mark.parametrize("data", [sp500, nasdaq, wti], ids=lambda data: data.__name__)
def test_the_daily_var_is_honest_on_real_markets(data):
    assert all(0.006 < rate < 0.014 for rate in rates(replay(data.load()).risk).values())


def test_the_minute_var_is_honest_on_real_bars(shared):
    trades = pl.scan_parquet(shared / "markets/nvda_2020/trades.parquet").head(600_000)
    minute = pl.col("timestamp").cast(pl.Int64) // 60_000_000_000 * 60
    prices = {"high": pl.max("price"), "low": pl.min("price"), "close": pl.last("price")}
    bars = trades.group_by(time=minute, maintain_order=True).agg(**prices).collect()
    assert all(0.008 < rate < 0.012 for rate in rates(replay(bars).risk).values())


def test_read_ticks_never_gives_a_close_at_its_opening_stamp():
    records = np.concatenate([batch.records for batch in streamtick.read_ticks(MINUTELY)])
    first = records[records["kind"] == 0][0]
    assert first["ts"] == (MINUTELY.index[0] + MINUTE).value - 1


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (MINUTELY, {"bar": "90s"}, "bars of 1m, so --bar must be a multiple of 1m"),
        (MINUTELY, {"clock": "tick"}, "bars have no tick clock"),
        (MINUTELY, {"price": "mid"}, "no mid"),
        (MINUTELY.tz_localize(None), {"calendar": "XNYS"}, "a calendar needs one: give --tz"),
        (MINUTELY, {"calendar": "XTKS"}, "every bar is outside the trading hours"),
        (DAILY, {"stale_after": "1h"}, "stale_after must be longer than a bar of 1d"),
        (DAILY, {"calendar": "XNYS", "horizons": ["close"]}, "needs bars shorter than a day"),
        (DAILY, {"horizons": ["1h"]}, "whole price bars of 1d"),
        (DAILY["Close"].pct_change(), {}, "as returns do: give prices"),
        (DAILY.reset_index(drop=True), {}, "has prices but no times"),
        (pd.concat([DAILY, 1.001 * DAILY]), {}, "different closes at 300 of its times"),
        ({"A": DAILY, "B": MINUTELY}, {}, "A has bars of 1d, and others of 1m"),
        (
            MINUTELY.set_axis(minutes() + pd.to_timedelta(np.arange(780) ** 2 % 47, "s")),
            {},
            "not of one length",
        ),
        (DAILY, {"horizon": "5d"}, "did you mean 'horizons'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_makes_no_sense_is_refused(data, keywords, message):
    with pytest.raises(InputError, match=message):
        replay(data, **keywords)


def test_bars_that_wait_on_disk_come_back_as_the_same_ticks(monkeypatch):
    def records():
        frames = [ohlc(minutes()).iloc[first:].assign(symbol=name) for first, name in enumerate("ABC")]
        return b"".join(batch.records.tobytes() for batch in streamtick.read_ticks(pd.concat(frames)))

    in_memory = records()
    monkeypatch.setattr("streamtick.readers.bars.shelf.MEMORY_BYTES", 100)
    monkeypatch.setattr("streamtick.readers.bars.trades._BARS_SORTED_AT_ONCE", 1)
    monkeypatch.setattr("streamtick.readers.intake.spool.RUN_ROWS", 97)
    assert len(in_memory) > 100_000
    assert records() == in_memory
