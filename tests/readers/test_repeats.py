"""A trade that is given twice counts once, in whatever order the rows come."""

import numpy as np
import polars as pl
import pytest

from tests.readers.support import START, simulated_trades, ticks, times

ROWS = 1500


@pytest.mark.parametrize("order", ["time", "symbol", "download", "chance"])
@pytest.mark.parametrize("ids", [pl.Int64, pl.String])
def test_repeats_go_and_their_lookalikes_stay(order, ids, monkeypatch):
    monkeypatch.setattr("streamtick.readers.tables.dataframe.BLOCK_ROWS", 200)
    monkeypatch.setattr("streamtick.readers.intake.spool.RUN_ROWS", 64)
    monkeypatch.setattr("streamtick.readers.intake.repeats._MOST_JOINED", 500)
    random = np.random.default_rng(1)
    trades = pl.DataFrame(
        {
            "time": START + np.cumsum(random.integers(0, 2, ROWS)) * 10**6,
            "symbol": random.choice(["AA", "BB", "CC"], ROWS),
            "price": 50 + random.integers(0, 2, ROWS) / 4,
            "trade_id": [at if ids == pl.Int64 else f"t{at}" for at in range(1, ROWS + 1)],
        }
    )
    given = pl.concat([trades[:900], trades[600:]])
    if order == "chance":
        given = given.sample(fraction=1, shuffle=True, seed=1)
    elif order != "download":
        given = given.sort(order, maintain_order=True)
    read = [(tick.ts, tick.symbol, tick.price) for tick in ticks(given)]
    assert sorted(read) == sorted(trades.drop("trade_id").rows())


@pytest.mark.parametrize("again_from", [None, 1199, 1000])
@pytest.mark.parametrize("files", [1, 2])
def test_text_ids_find_a_late_repeat_among_times_that_never_tie(again_from, files, tmp_path, monkeypatch):
    monkeypatch.setattr("streamtick.readers.tables.dataframe.BLOCK_ROWS", 200)
    trades = simulated_trades(ROWS).with_columns(trade_id=pl.format("t{}", pl.int_range(ROWS)))
    parts = [trades[:1200], trades[again_from or 1200 :]]
    for number, part in enumerate(parts if files == 2 else [pl.concat(parts)]):
        part.write_parquet(tmp_path / f"{number}.parquet", row_group_size=50)
    assert times(tmp_path) == trades["timestamp"].to_list()
