import json
import os
import signal
import subprocess
import sys

import polars as pl
import pytest

import streamtick as library
from streamtick.wire.addresses import ANY_LOCAL_PORT
from tests.helpers import PATIENCE_S, market, wait_until, write_csv
from tests.notebook.tools import days, ohlc


@pytest.mark.slow
def test_two_replays_with_refits_are_identical_at_any_speed(streamtick, ticks, quick, tmp_path):
    streamtick("replay", ticks, *quick, "--out", "one.jsonl")
    second = streamtick("replay", ticks, *quick, "--out", "-", "--speed", 3000)
    assert (tmp_path / "one.jsonl").read_text() == second.stdout
    signals = [json.loads(line) for line in second.stdout.splitlines()]
    assert {s["filter"] for s in signals if s["kind"] == "refit" and s["accepted"]} == {
        "price",
        "activity",
        "spread",
    }


@pytest.mark.slow
def test_the_summary_has_a_row_for_each_instrument(streamtick, tmp_path):
    path = write_csv(tmp_path / "t.csv", market(("[red]A[/]", "B"), seconds=4500))
    lines = streamtick("replay", path, "--no-refit", "--level", 0.95).stdout.splitlines()
    assert lines[1].split()[:2] == ["VaR", "95%"]
    assert [line.split()[:2] for line in lines[3:5]] == [["B", "ready"], ["[red]A[/]", "ready"]]
    assert max(map(len, lines)) <= 80


def test_csv_and_parquet_hold_the_same_signals(streamtick, tmp_path):
    path = write_csv(tmp_path / "t.csv", market(("=1+1",)))
    for name in ("out.csv", "out.parquet"):
        streamtick("replay", path, "--no-refit", "--out", name)
    engine = library.Engine(library.Config(refit=False))
    expected = pl.concat(engine.process(batch).to_polars() for batch in library.read_ticks(path))
    assert pl.read_parquet(tmp_path / "out.parquet").equals(expected)
    flat = pl.read_csv(tmp_path / "out.csv", infer_schema_length=None)
    assert set(flat["symbol"]) == {"'=1+1"}
    assert flat["ts"].equals(expected["ts"])
    tails = expected.filter(kind="price")["tails"].list.last().struct.unnest()
    assert flat.filter(kind="price")["es_short_0.999"].to_list() == tails["es"].to_list()
    assert list(map(float, flat["pmf"].drop_nulls()[0].split())) == expected["pmf"].drop_nulls()[0].to_list()


@pytest.mark.slow
def test_publishing_waits_for_a_subscriber_loses_nothing_and_ends(start, ticks, tmp_path):
    replay = start("replay", ticks, "--no-refit", "--publish", ANY_LOCAL_PORT, "--out", "out.jsonl")
    address = replay.wait_for(r"waiting for a subscriber on (\S+)\n")[1]
    subscriber = start("subscribe", address)
    assert (subscriber.finish(), replay.finish()) == (0, 0)
    *lines, last = subscriber.stdout.splitlines()
    assert json.loads(last)["finished"]
    assert [line for line in lines if '"status"' not in line] == (
        tmp_path / "out.jsonl"
    ).read_text().splitlines()


def test_json_lines_are_utf_8_whatever_the_locale(start, tmp_path):
    ticks = write_csv(tmp_path / "ticks.csv", market(("Ölpreis",), seconds=30))
    replay = start("replay", ticks, "--no-refit", "--publish", ANY_LOCAL_PORT)
    address = replay.wait_for(r"waiting for a subscriber on (\S+)\n")[1]
    subscriber = start("subscribe", address, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert subscriber.finish() == 0
    assert {json.loads(line)["symbol"] for line in subscriber.stdout.splitlines()} == {"Ölpreis", ""}


def test_the_library_follows_one_symbol_of_a_replay_to_its_end(start, ticks):
    replay = start("replay", ticks, "--no-refit", "--publish", ANY_LOCAL_PORT)
    address = replay.wait_for(r"waiting for a subscriber on (\S+)\n")[1]
    signals = list(library.subscribe(address, symbols=["BBB"], timeout_s=PATIENCE_S))
    assert {s.symbol for s in signals} == {"BBB"}
    assert [s.seq for s in signals if s.kind == "price"] == list(range(1, 150))


def test_an_interrupted_replay_leaves_the_old_output_and_no_draft(start, ticks, tmp_path):
    (tmp_path / "out.jsonl").write_text("before")
    replay = start("replay", ticks, "--no-refit", "--speed", 1, "--out", "out.jsonl")
    wait_until(lambda: list(tmp_path.glob(".streamtick-*/draft")))
    assert replay.finish(signal.SIGTERM) == 143
    assert (tmp_path / "out.jsonl").read_text() == "before"
    assert not list(tmp_path.glob(".streamtick-*"))


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["missing.csv"], 1, "missing.csv"),
        (["ticks.csv", "--out", "ticks.csv"], 1, "is one of the inputs"),
        (["ticks.csv", "--out", "x.txt"], 1, "--out must end in .jsonl, .csv, .parquet"),
        (["ticks.csv", "--out", "nowhere/x.csv"], 1, "cannot write nowhere/x.csv: No such file"),
        (["ticks.csv", "--level", "99"], 1, "levels must be above 0.5"),
        (["ticks.csv", "--tick-size", "0"], 1, "tick_size must be positive"),
        (["ticks.csv", "--speed", "0"], 1, "speed must be above zero"),
        (["ticks.csv", "--session", "9-5"], 1, "session must look like"),
        (["ticks.csv", "--config", "none.toml"], 1, "cannot read the settings in none.toml"),
        (["ticks.csv", "--publish", "nonsense"], 1, "is not an address"),
        (["ticks.csv", "--keys", "keys"], 1, "they need --publish"),
        (["ticks.csv", "--clock", "volume"], 2, "volume"),
        (["ticks.csv", "--fast"], 2, "--fast"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_a_mistake_gets_one_message(streamtick, ticks, arguments, code, message):
    command = streamtick("replay", *arguments, code=code)
    assert command.stdout == ""
    assert command.stderr.count("error: ") == 1
    assert message in command.stderr.splitlines()[-1]


def test_a_session_needs_the_zone_of_the_file(streamtick, tmp_path):
    (tmp_path / "t.csv").write_text("time,price\n2024-03-14 10:30:00,10.01\n")
    refused = streamtick("replay", "t.csv", "--session", "09:30-16:00 America/New_York", code=1)
    assert "a session needs one: give --tz" in refused.stderr


@pytest.mark.slow
def test_an_input_that_is_not_named_is_not_overwritten(streamtick, ticks, tmp_path):
    (tmp_path / "A_2024-03-14_orderbook.csv").write_text("185000,4,182500,3\n")
    (tmp_path / "A_2024-03-14_message.csv").write_text("37800.005,4,7,3,182500,1\n")
    beside = streamtick("replay", "A_2024-03-14_orderbook.csv", "--out", "A_2024-03-14_message.csv", code=1)
    with ticks.open() as file:
        command = [sys.executable, "-m", "streamtick", "replay", "-", "--out", ticks]
        piped = subprocess.run(command, stdin=file, capture_output=True, text=True, check=False)
    assert "is one of the inputs" in beside.stderr
    assert "is one of the inputs" in piped.stderr


@pytest.mark.slow
def test_a_csv_has_a_column_for_each_number_of_each_tail(streamtick, tmp_path):
    ticks = write_csv(tmp_path / "ticks.csv", market(seconds=600))
    options = ["--no-refit", "--horizon", "1m", "--position", "A=-100", "--var-limit", "1", "--extremes"]
    for name in ("out.csv", "out.jsonl"):
        streamtick("replay", ticks, *options, "--out", tmp_path / name)
    frame = pl.read_csv(tmp_path / "out.csv", infer_schema_length=None)
    signals = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert frame["kind"].to_list() == [signal["kind"] for signal in signals]
    assert frame.filter(kind="alert").select("reason", "unit").rows() == [("var_limit", "currency")]
    row, last = (
        frame.filter(kind="price").row(-1, named=True),
        [s for s in signals if s["kind"] == "price"][-1],
    )
    assert (row["var_short_0.999_x6"], row["expected_long_0.99"]) == (
        last["tails"][7]["var"],
        last["tails"][0]["expected"],
    )
    assert row["liquidity_es_short_0.99"] == last["liquidity_tails"][1]["es"]
    assert row["position_var_0.99_x6"] == last["position"]["tails"][2]["var"]
    assert row["law_scale"] == last["law"]["scale"]


@pytest.mark.slow
def test_a_replay_to_a_file_imports_no_sockets_and_no_other_command(streamtick, ticks):
    environment = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    done = streamtick("replay", ticks, "--no-refit", "--out", "out.jsonl", env=environment)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "streamtick.engine.engine" in imported
    assert not imported & {"zmq", "rich.progress", "streamtick.ingest.adapters", "streamtick.series"}


@pytest.mark.slow
def test_the_tidy_table_is_the_one_that_the_library_gives(streamtick, tmp_path):
    ohlc(days()).to_csv(tmp_path / "=X.csv")
    flags = "=X.csv", "--symbol", "=X", "--no-refit", "--horizon", "5d", "--calendar", "XNYS", "--tidy"
    expected = library.replay(
        tmp_path / "=X.csv", symbol="=X", refit=False, horizons=["5d"], calendar="XNYS"
    ).risk
    assert "wrote 2,400 rows" in streamtick("replay", *flags, "--out", "out.parquet").stderr
    assert pl.read_parquet(tmp_path / "out.parquet").equals(expected)
    text = streamtick("replay", *flags).stdout
    assert text.splitlines()[1].startswith("2021-01-04T16:00:00-05:00,'=X,warming,")
    assert pl.read_csv(text.encode()).drop("time", "symbol").equals(expected.drop("time", "symbol"))


@pytest.mark.slow
def test_a_terminal_gets_the_summary_as_well_as_the_file(tmp_path):
    ohlc(days()).to_csv(tmp_path / "X.csv")
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "streamtick", "replay", "X.csv", "--no-refit", "--out", "out.jsonl"]
    subprocess.run(command, cwd=tmp_path, stdout=theirs, env=os.environ | {"NO_COLOR": "1"}, check=True)
    os.close(theirs)
    with os.fdopen(ours, "rb", buffering=0) as terminal:
        shown = terminal.read(10_000).decode()
    row = repr(library.replay(tmp_path / "X.csv", refit=False)).splitlines()[3]
    assert row.split() in [line.split() for line in shown.splitlines()]
    kinds = {json.loads(line)["kind"] for line in (tmp_path / "out.jsonl").read_text().splitlines()}
    assert kinds - {"alert"} == {"price"}
