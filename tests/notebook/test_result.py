"""The tables, the plot and the display of a result."""

import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamtick
from tests.helpers import PATIENCE_S, market, write_csv
from tests.notebook.tools import days, minutes, ohlc, replay

NOTEBOOK = Path(__file__).parents[2] / "examples/value_at_risk.ipynb"
DAILY = ohlc(days(600))


def test_the_table_holds_what_the_signals_said_and_what_came_next(tmp_path):
    ticks = [tick for tick in market(("A", "B"), seconds=2_000) if not 700 < tick.ts / 1e9 % 2_000 < 1_100]
    path, settings = write_csv(tmp_path / "t.csv", ticks), {"refit": False, "horizons": ["30s"]}
    engine = streamtick.Engine(streamtick.Config(**settings))
    signals = [each for batch in streamtick.read_ticks(path) for each in engine.process(batch)]
    expected = []
    for symbol in "AB":
        own = [each for each in signals if (each.kind, each.symbol) == ("price", symbol)]
        for at, signal in enumerate(own):
            for tail in signal.tails:
                moves = [each.move for each in own[at + 1 : at + 1 + tail.steps]]
                is_known = len(moves) == tail.steps and None not in moves
                loss = (-1 if tail.side == "long" else 1) * sum(moves) if is_known else None
                about = signal.ts, symbol, signal.state, signal.light, signal.price, tail.side, tail.level
                numbers = tail.var / 100, tail.es / 100, 100 * tail.var / signal.price
                outcome = (loss / 100, loss > tail.var) if is_known else (None, None)
                expected.append((*about, tail.steps, *numbers, *outcome))
    risk = streamtick.replay(path, **settings).risk
    assert (
        " ".join(risk.columns) == "time symbol state light price side level steps var es var_bp loss breached"
    )
    assert {"stale", "warming"} <= set(risk["state"])
    assert risk.with_columns(pl.col("time").dt.epoch("ns")).rows() == [pytest.approx(row) for row in expected]
    assert str(risk.to_pandas()["time"].dtype) == "datetime64[ns, UTC]"


def test_tails_to_the_close_and_the_open_are_set_beside_those_prices():
    bars = ohlc(minutes(), vol=0.001).round(2)
    risk = replay(bars, calendar="XNYS", horizons=["close", "open"]).risk.filter(side="short")
    closes = bars["Close"].to_numpy()
    to_close, to_open = (risk.filter(until=until)["loss"].to_numpy() for until in ("close", "open"))
    np.testing.assert_allclose(to_close, closes[[389, 779]].repeat(390) - closes, atol=1e-9)
    np.testing.assert_allclose(to_open, np.array([closes[390], np.nan]).repeat(390) - closes, atol=1e-9)
    assert risk.filter(steps=1).height == 780


def test_an_alert_is_in_the_units_of_the_price():
    bars = DAILY.copy()
    bars.iloc[400:, :4] *= 0.8
    alert = replay(bars).alerts.filter(pl.col("time").dt.date() == bars.index[400].date()).row(0, named=True)
    assert (alert["reason"], alert["active"], alert["unit"]) == ("move", True, "price")
    assert (
        bars["Low"].iloc[400] - 1e-4
        < bars["Close"].iloc[399] + alert["value"]
        < bars["High"].iloc[400] + 1e-4
    )


def test_the_plot_marks_each_breach():
    result = replay({"$A_$": DAILY, "B": DAILY * 2})
    figure = result.plot()
    breaches = result.risk.filter("breached", symbol="$A_$")
    moves = 100 * breaches["loss"] / breaches["price"] * np.where(breaches["side"] == "long", -1, 1)
    assert len(figure.axes) == 2
    assert len(moves) > 3
    np.testing.assert_allclose(figure.axes[0].collections[-1].get_offsets()[:, 1], moves)
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(streamtick.InputError, match=r"no symbol 'C' to plot: choose from .*B"):
        result.plot("C")


def test_it_shows_as_a_summary_in_which_a_symbol_stays_text():
    result = replay(DAILY, symbol="<b>[red]")
    last, breaches = result.risk.row(-2, named=True), result.risk["breached"].sum()
    cells = repr(result).splitlines()[3].split()
    assert cells[:2] == ["<b>[red]", "ready"]
    assert [float(cell) for cell in cells[2:5]] == pytest.approx(
        [last["price"], last["var"], last["var_bp"]], 0.005
    )
    assert cells[7:10] == [str(breaches), "/", "12.0"]
    assert "&lt;b&gt;[red]" in result._repr_html_()


def test_ticks_that_close_no_bar_give_empty_tables():
    result = replay(pl.DataFrame({"time": ["2024-01-02T14:30:00Z"], "price": [181.52]}))
    assert (result.risk.shape, result.portfolio.shape, result.alerts.height) == ((0, 13), (0, 15), 0)
    assert repr(result).startswith("No signals")


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_can_show_progress(tmp_path):
    DAILY.to_csv(tmp_path / "X.csv")
    (tmp_path / "script.py").write_text("import streamtick\nprint(streamtick.replay('X.csv', progress=True))")
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.count("VaR 99% over the next 1d") == 1
    assert "replaying: 0%" in done.stderr


@pytest.mark.slow
def test_the_example_notebook_runs(tmp_path, monkeypatch):
    for name in ("JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    notebook = nbformat.read(NOTEBOOK, 4)
    notebook.cells.append(nbformat.v4.new_code_cell("_ = streamtick.replay(bars, progress=True)"))
    nbclient.NotebookClient(
        notebook, timeout=PATIENCE_S, resources={"metadata": {"path": NOTEBOOK.parent}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    pages = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert "VaR 99% over the next 1d" in pages
    assert "Verdict: pass" in pages
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert [output.data for output in notebook.cells[-1].outputs] == [{"text/plain": ""}], (
        "a bar, since cleared"
    )


def test_a_book_of_daily_bars_counts_every_move_though_the_holidays_differ():
    closes = pd.DataFrame({"A": DAILY["Close"], "B": ohlc(days(600), seed=1)["Close"]})
    closes.iloc[5::20, 1] = np.nan
    result = replay(closes, positions={"A": 500, "B": -200}, horizons=["10d"])
    values = closes.ffill() @ [500, -200]
    for steps in (1, 10):
        rows = result.portfolio.filter(steps=steps)
        assert rows["time"].dt.date().to_list() == list(closes.index.date)
        np.testing.assert_allclose(rows["value"].to_numpy(), values, atol=0.01)
        np.testing.assert_allclose(rows["loss"].to_numpy(), values - values.shift(-steps), atol=0.02)
    assert rows[300:]["state", "light"].rows() == [
        ("ready", "amber" if is_holiday else "green") for is_holiday in closes["B"].isna()[300:]
    ]
    assert 0 < result.portfolio.filter(steps=1)["breached"].sum() < 14
    assert "main" in repr(result)
    assert result.plot().axes[0].get_ylabel() == "P&L"


def test_a_book_is_scored_over_ten_bars_and_not_ten_calendar_days():
    result = replay(DAILY, positions={"IBM": 500}, horizons=["10d"])
    assert set(result.risk["symbol"]) == {"IBM"}
    expected = result._recorder.books["main"].tail(0.99, steps=10).expected
    assert expected == pytest.approx(0.01 * 59, abs=0.011)


def test_a_trade_within_the_horizon_leaves_the_loss_unknown():
    times = pd.to_datetime(["2020-01-01", DAILY.index[100] + pd.Timedelta("12h")], utc=True)
    positions = pd.DataFrame({"symbol": "A", "size": [1, 2], "timestamp": times})
    losses = replay(DAILY, symbol="A", positions=positions, horizons=["3d"]).portfolio.filter(steps=3)["loss"]
    assert losses.is_null().arg_true().to_list() == [98, 99, 597, 598, 599]
