import json
import os
import re
import shutil
import subprocess

import pytest

from tests.helpers import PATIENCE_S, market, write_csv

MARKUP = "<i>$$x$$&[red]</script>"


@pytest.fixture
def flags(quick):
    return *quick, "--no-refit", "--tick-size", "0.01"


def test_the_table_fits_80_columns_and_ends_in_a_verdict(streamtick, tmp_path, flags):
    ticks = write_csv(tmp_path / "ticks.csv", market(("AAA", MARKUP), seconds=3000))
    output = streamtick("backtest", ticks, *flags, "--horizon", "1m", "--detail").stdout
    assert max(map(len, output.splitlines())) <= 80
    assert f"\n{MARKUP}\n" in f"\n{output}"
    for row in "price 1m 99% short", "liquidity 99.9% long", "activity 99%", "spread 99%", "log score gain":
        assert len(re.findall(rf"^{row} +[-+\d]", output, re.MULTILINE)) == 2
    assert "against the sum of breach_prob" in " ".join(output.split())
    assert output.endswith("\nVerdict: too short. Of 2 instruments, 2 had too few bars to judge.\n")


def test_a_symbol_beyond_the_terminals_encoding_is_escaped(streamtick, tmp_path, flags):
    ticks = write_csv(tmp_path / "ticks.csv", market(("Dé",), seconds=30))
    output = streamtick("backtest", ticks, *flags, env={**os.environ, "PYTHONIOENCODING": "ascii"}).stdout
    assert output.startswith("D\\xe9\nNothing to test")


@pytest.mark.slow
def test_standard_input_gives_the_json_of_the_file(streamtick, ticks, flags):
    expected = json.loads(streamtick("backtest", ticks, "--json", *flags).stdout)
    with ticks.open("rb") as stdin:
        assert json.loads(streamtick("backtest", "-", "--json", *flags, stdin=stdin).stdout) == expected
    assert [(each["symbol"], each["warm_up_bars"]) for each in expected["instruments"]] == [
        ("AAA", 100),
        ("BBB", 100),
    ]
    assert {each["rival"] for each in expected["pooled"]["pinball"]} == {
        "plain",
        "fhs",
        "hs",
        "seasonal_fhs",
        "garch",
        "best",
    }


@pytest.mark.slow
def test_the_ablation_is_one_table_with_a_row_for_each_score(streamtick, tmp_path, flags):
    ticks = write_csv(tmp_path / "ticks.csv", market(seconds=3000))
    header, _, *rows = streamtick("backtest", ticks, *flags, "--ablation").stdout.splitlines()
    assert re.split(r"\s{2,}", header.strip()) == ["baseline", "paper alone", "no refits", "everything"]
    assert any(re.fullmatch(r"spread: 99% pinball +1\.000( +\d\.\d{3}){3}", row) for row in rows)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--report", "out.pdf"], "--report must end in .html, got out.pdf"),
        (["--report", "folder.html"], "--report folder.html exists and is not a regular file"),
        (["--report", "nowhere/out.html"], "cannot write nowhere/out.html: No such file or directory"),
        (["--warm-up-bars=-1"], "--warm-up-bars must be 0 or more, got -1"),
        (
            ["--ablation", "--detail"],
            "--ablation gives one table, or --json: leave out --report, --detail and --address",
        ),
    ],
)
def test_a_mistake_is_named_before_any_work(streamtick, ticks, tmp_path, arguments, message):
    (tmp_path / "folder.html").mkdir()
    assert streamtick("backtest", ticks, *arguments, code=1).stderr == f"error: {message}\n"


@pytest.mark.slow
def test_the_report_draws_in_a_browser(streamtick, ticks, tmp_path, flags):
    streamtick("backtest", ticks, *flags, "--symbol", "AAA", "--report", "out.html")
    assert "Moves inside their VaR" in (tmp_path / "out.html").read_text()

    if not (browser := shutil.which("chromium")):
        pytest.skip("drawing the report needs chromium")
    switches = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    switches += ["--enable-logging=stderr", "--virtual-time-budget=2000", f"--user-data-dir={tmp_path / 'b'}"]
    switches += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [browser, *switches, "--dump-dom", (tmp_path / "out.html").as_uri()]
    drawn = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=True)
    assert re.search(r'<div id="charts-1"><div [^>]*class="bk-Column', drawn.stdout)
    assert [line for line in drawn.stderr.splitlines() if "CONSOLE" in line and "[bokeh" not in line] == []
