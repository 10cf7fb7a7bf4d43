"""``fit`` and ``simulate``: once through real processes, and otherwise by their functions."""

import io
import re
import subprocess
from pathlib import Path

import msgspec
import numpy as np
import polars as pl
import pytest

from streamtick import Config, Engine, TickBatch, read_ticks
from streamtick.cli.app import app
from streamtick.errors import InputError
from streamtick.models import ZipfScale, load_fit
from streamtick.registry import MODELS
from streamtick.series.catalogue import OBSERVER, model_class
from streamtick.series.observed import observations
from streamtick.ticks import Gap, Instrument, Trade
from tests.helpers import at


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """Run a command line here, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        app(line.split())
        return capsys.readouterr().out

    return run


def test_a_simulated_series_is_piped_into_a_fit(start, streamtick, tmp_path):
    source = start("simulate", "zipf", "-n", 500, "--set", "nu=4", "--seed", 3, stdout=subprocess.PIPE)
    fitted = streamtick("fit", "zipf", "-", "--fix", "pi=0", "--save", "f.json", stdin=source.process.stdout)
    expected = ZipfScale.fit(ZipfScale(0.02, 0.98, 0.1, 4, 0.05).simulate(500, seed=3), fixed={"pi": 0})
    assert fitted.stdout == f"{expected.summary()}\nFitted to move in stdin.\n"
    assert load_fit(tmp_path / "f.json").params == expected.params


@pytest.mark.parametrize("model", MODELS)
def test_the_engine_observes_the_simulated_series_in_its_ticks(call, model):
    kind = model_class(model)
    observer = OBSERVER[kind.observes]
    call(f"simulate {model} -n 300 --as-ticks --bar 20s --tick-size 0.25 --out ticks.csv")
    config = Config(refit=False, **{f"{observer}_bar": "20s"})
    values, bar_s, tick_size = observations(read_ticks("ticks.csv", tick_size=0.25), config, observer)
    assert (bar_s, tick_size) == (20, 0.25)
    assert values.tolist() == kind(**kind.example_arguments({}, True)).simulate(300, seed=0).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "flags", "settings"),
    [
        ("trawl", "--set errors=hac", {"dt": 5, "floor": 1}),
        ("log-laplace", "", {"resolution": 1}),
    ],
)
def test_a_fit_of_ticks_is_told_of_their_grid_and_is_drawn(call, tmp_path, model, flags, settings):
    call(f"simulate {model} -n 200 --as-ticks --out ticks.parquet")
    assert "200 observations" in call(f"fit {model} ticks.parquet {flags} --save f.json --plot f.html")
    assert settings.items() <= load_fit("f.json").settings.items()
    assert "of 200 outside" in (tmp_path / "f.html").read_text()


def test_bars_of_silence_are_not_fitted(tmp_path):
    seconds, prices = [1, 11, 31, 41, 2001, 2011, 2021], [100, 101, 103, 102, 150, 154, 154]
    stream = read_ticks(pl.DataFrame({"time": np.add(seconds, 1_700_000_000), "price": prices}), tick_size=1)
    assert observations(stream, Config(refit=False), "price")[0].tolist() == [1, 0, 2, -1, 4]


def recording(path, *messages):
    path.write_bytes(msgspec.json.Encoder().encode_lines(messages))
    return read_ticks(path)


def test_a_gap_at_the_moment_of_a_tick_takes_back_none_of_the_bars_before_it(tmp_path):
    trades = [Trade("A", at(seconds), price) for seconds, price in ((1, 100), (11, 101), (41, 103))]
    stream = recording(tmp_path / "r.jsonl", Instrument("A", 1), *trades, Gap("A", at(41)))
    assert observations(stream, Config(refit=False), "price")[0].tolist() == [1, 0, 0]


def test_moves_in_an_earlier_tick_size_are_rescaled(tmp_path):
    coarse = [Trade("A", at(seconds), price) for seconds, price in ((1, 100), (11, 107), (21, 107))]
    fine = [Trade("A", at(seconds), price) for seconds, price in ((31, 107), (41, 108), (51, 108))]
    stream = recording(tmp_path / "r.jsonl", Instrument("A", 1), *coarse, Instrument("A", 0.5), *fine)
    values, _, tick_size = observations(stream, Config(refit=False), "price")
    assert (values.tolist(), tick_size) == ([14, 0, 0, 2], 0.5)


def test_the_bar_flag_overrides_the_bars_and_horizons_of_the_settings(call, tmp_path):
    (tmp_path / "c.toml").write_text('horizons = ["20s"]\n[symbols.SIM]\nprice_bar = "5s"\n')
    call("simulate zipf -n 100 --as-ticks --bar 30s --out ticks.csv")
    printed = call("fit zipf ticks.csv --config c.toml --bar 30s")
    assert "100 observations" in printed
    assert "every 30 s" in printed


def test_a_comparison_goes_on_with_the_best_variant(call):
    call("simulate infigarch -n 600 --out counts.csv")
    lines = call("fit infigarch counts.csv --compare --set lags=50 --set eta=1 --save best.json").splitlines()
    names = [" ".join(line.split()[:2]) for line in lines[1:5]]
    bics = [float(line.split()[-1].replace(",", "")) for line in lines[1:5]]
    assert (lines[5], bics) == ("", sorted(bics))
    assert [name.split()[1] for name in names] == ["negbin", "negbin", "poisson", "poisson"]
    assert load_fit("best.json").bic == pytest.approx(bics[0], abs=0.05)


def test_a_saved_fit_is_held_to_its_bar_and_its_tick_size(call, caplog):
    call("simulate zipf -n 400 --as-ticks --bar 1m --tick-size 0.25 --out ticks.csv")
    call("fit zipf ticks.csv --bar 1m --save minute.json")
    assert load_fit("minute.json").sampling == (60.0, 0.25)
    with pytest.raises(InputError, match=r"price fit in params is for bars of 60 s, but .* bars of 10 s"):
        Config(params=["minute.json"])
    with pytest.raises(InputError, match="but the engine has the tick clock"):
        Config(params=["minute.json"], price_bar="1m", clock="tick")
    engine = Engine(Config(params=["minute.json"], price_bar=60, symbols={"CL": {"tick_size": 0.01}}))
    trades = [Trade(symbol, at(second), 80.0) for second in (0, 61) for symbol in ("ES", "CL")]
    signals = engine.process(TickBatch.from_messages([Instrument("ES", 0.25), *trades]))
    assert [(s.symbol, s.state) for s in signals if s.kind == "price"] == [("ES", "ready"), ("CL", "warming")]
    assert "CL: its tick size is 0.01, so it warms up without the price fit" in caplog.text


def test_a_saved_fit_is_simulated_onwards(call):
    fit = ZipfScale.fit(ZipfScale(0.02, 0.98, 0.1, 7).simulate(300, seed=1))
    fit.save("f.json")
    written = pl.read_csv(io.StringIO(call("simulate f.json -n 50 --seed 2")))
    assert written["move"].to_list() == fit.filter().simulate(50, seed=2).tolist()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit zipf x.csv", "must be an integer .*, got 0.5 at line 5"),
        ("fit zipf x.csv --set nu=3", "--set must name one of har, .*--fix holds a parameter"),
        ("fit zipf x.csv --fix nu", "--fix takes name=value"),
        ("fit log-laplace x.csv --fix nu=3", "fixed must name some of delta"),
        ("fit zipf x.csv --bar 5s", "--bar is for ticks"),
        ("fit zipf table.csv --column b --symbol A", "--symbol is for ticks"),
        ("fit zipf x.csv --tick-size 0.5", "--tick-size is for ticks"),
        ("fit zipf ticks.csv --symbol AAA --bar 5x", "^--bar must be"),
        ("fit zipf ticks.csv --symbol AAA --bar 5s --clock tick", "--bar is of no use on the tick clock"),
        ("fit zipf ticks.csv --tz Mars", "^--tz must be .*'Mars'$"),
        ("fit zipf x.csv --save x.csv", "is one of the inputs"),
        ("fit zipf x.csv --save no/f.json", "cannot write no/f.json: No such file"),
        ("fit zipf x.csv --save ./-", "--save must name a file"),
        ("fit zipf x.csv --plot f.gif", "--plot must end in"),
        ("fit zipf ticks.csv", "choose one of AAA, BBB with --symbol"),
        ("fit zipf table.csv", "give --column"),
        ("simulate zip", "must be one of zipf, .* or a saved fit"),
        ("simulate x.csv", "not a usable saved fit"),
        ("simulate zipf --set nu=-1", "nu must be in"),
        ("simulate zipf --set mu=1", "--set must name one of omega"),
        ("simulate trawl --set trawl=exp", "takes m, p, lam"),
        ("simulate trawl --set floor=0 --as-ticks", "give --set floor=1"),
        ("simulate zipf --as-ticks --bar 10m", "--bar must be"),
        ("simulate zipf --tick-size 0.25", "need --as-ticks"),
    ],
)
def test_a_mistake_gets_one_message(call, tmp_path, ticks, line, message):
    (tmp_path / "x.csv").write_text("move\n1\n\n2\n0.5\n" + "3\n" * 30)
    (tmp_path / "table.csv").write_text("a,b,c\n" + "1,2,3\n" * 30)
    with pytest.raises(InputError, match=message):
        call(line)


def test_a_closed_standard_input_gets_one_message(call, monkeypatch):
    monkeypatch.setattr("sys.stdin", None)
    with pytest.raises(InputError, match="nothing is piped in"):
        call("fit zipf ./-")


@pytest.mark.slow
def test_the_commands_of_the_manual_run(call, tmp_path):
    root = Path(__file__).parents[2]
    (tmp_path / "replay_data").symlink_to(root / "replay_data")
    lines = re.findall(r"^streamtick (.*)", (root / "docs" / "fitting.md").read_text(), re.MULTILINE)
    printed = [call(line + " --no-refit" * line.startswith("replay")) for line in lines]
    assert sum(", converged\n" in text for text in printed) == 3
    assert "SIM" in printed[-1]
