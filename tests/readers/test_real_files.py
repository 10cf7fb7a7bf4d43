"""Vendors' own files, against what an independent parser read from them."""

import json
import math

import pytest

from streamtick.readers import read_ticks
from streamtick.readers.survey import survey
from streamtick.ticks import QUOTE, TRADE, TickBatch

SAMPLES = {
    "binance_futures_bookticker.csv": "binance-bookticker",
    "binance_futures_trades.csv": "binance-trades",
    "binance_spot_aggtrades.csv": "binance-aggtrades",
    "databento_mbp1.dbn.zst": "databento",
    "databento_mbp10.csv": "databento",
    "dukascopy_quotes.bi5": "dukascopy-bi5",
    "dukascopy_web_quotes.csv": "dukascopy-web",
    "histdata_quotes.csv": "histdata",
    "kraken_trades.csv": "kraken",
    "lean_equity_quotes.csv": "lean-equity-quotes",
    "lean_equity_trades.csv": "lean-equity-trades",
    "lean_forex_quotes.csv": "lean-forex",
    "lobster_message.csv": "lobster-messages",
    "lobster_orderbook.csv": "lobster-orderbook",
    "taq_quotes.csv": "taq-quotes",
    "taq_trades.csv": "taq-trades",
    "tardis_quotes.csv": "tardis",
    "tardis_trades.csv": "tardis",
    "truefx_quotes.csv": "truefx",
}
CANNOT_SHOW_THEIR_TICK_SIZE = ("binance_spot_aggtrades.csv", "dukascopy_quotes.bi5")


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_reads_as_expected(name, shared):
    folder = shared / "ticks" / "formats"
    expected = json.loads((folder / "expected.json").read_text())[name]
    tick_size = float(expected["tick_size"])
    stated = tick_size if name in CANNOT_SHOW_THEIR_TICK_SIZE else None
    stream = read_ticks(folder / name, date=expected["assumed_date"], tick_size=stated, all_trades=True)
    (found,) = survey(stream)
    assert (found.files[0].layout, found.tick_size) == (SAMPLES[name], tick_size)
    for key in ("trade_rows", "quote_rows", "min_ts_ns", "max_ts_ns"):
        assert getattr(found, key) == expected[key], key

    records = TickBatch.concatenate(list(stream)).records
    trades, quotes = (records[records["kind"] == kind] for kind in (TRADE, QUOTE))
    series = {"price": trades["price"], "bid": quotes["price"], "ask": quotes["ask"]}
    if name == "taq_quotes.csv":  # the file's last row is one exchange's quote, and ours is the best of all
        assert (
            float(expected["last_bid"])
            <= series["bid"][-1]
            < series["ask"][-1]
            <= float(expected["last_ask"])
        )
        return
    for role, prices in series.items():
        for end, row in (("first", 0), ("last", -1)):
            if price := expected.get(f"{end}_{role}"):
                assert math.isclose(prices[row], float(price), rel_tol=1e-15), (end, role)


@pytest.mark.slow
def test_more_samples_read_as_expected(shared):
    folder = shared / "ticks" / "more-formats"
    samples = json.loads((folder / "expected.json").read_text())
    for name in samples.keys() - {"_conventions"}:
        expected = samples[name]
        stream = read_ticks(folder / name, date=expected["assumed_date"], tz=expected["assumed_tz"])
        found = max(survey(stream), key=lambda each: each.trade_rows)
        assert found.tick_size == float(expected["tick_size"]), name
        for key in ("trade_rows", "quote_rows", "min_ts_ns", "max_ts_ns"):
            assert getattr(found, key) == expected[key], (name, key)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "tick_size", "spreads", "largest_move"),
    [
        ("lean_ibm/*", 0.01, (3, 6), 110),
        ("lean_bac/20131007*", 0.01, (1, 1), 25),
        ("fxcm_eurusd/2014050[12]*", 0.00001, (1, 5), 0),
        ("lobster_amzn", 0.01, (8, 18), 50),
        ("taq_xxx", 0.01, (1, 5), 60),
        ("torq_ibm_1990", 0.125, (1, 3), 30),
        ("binance_btcusdt_quotes", 0.1, (1, 1), 0),
    ],
)
def test_a_long_series_is_believable(files, tick_size, spreads, largest_move, shared):
    (found,) = survey(read_ticks(shared / "ticks" / files))
    assert found.tick_size == tick_size
    assert spreads[0] <= found.median_spread <= spreads[1]
    assert found.largest_trade_move <= largest_move
    assert found.crossed <= found.quotes * (0.15 if "fxcm" in files else 0.001)


@pytest.mark.parametrize(
    ("files", "spike"), [("lean_ibm/*trade.zip", 181), ("taq_xxx/sampleTDataRaw.csv.gz", 290)]
)
def test_all_trades_keeps_the_spikes(files, spike, shared):
    (found,) = survey(read_ticks(shared / "ticks" / files, all_trades=True))
    assert (found.tick_size, found.largest_trade_move) == (0.01, spike)
