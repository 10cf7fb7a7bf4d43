import json
import subprocess
import sys

import pytest

MADE_UP = """\
time,symbol,price,bid,ask
2024-03-14 14:30:00,[red]A,,10.00,10.02
2024-03-14 14:30:02,[red]A,10.01,,
2024-03-14 14:30:01,[red]A,10.018,,
2024-03-14 14:30:03,[red]A,,10.05,10.04
2024-03-14 14:30:04,[red]A,,10.03,10.03
2024-03-14 14:30:05,[red]A,,10.01,
2024-03-14 14:40:05,[red]A,10.04,,
2024-03-14 14:40:06,[red]A,0,,
2024-03-14 14:40:07,B,7.5,,
2024-03-14 14:40:08,B,lots,,
"""


@pytest.fixture
def inspect(tmp_path):
    (tmp_path / "ticks.csv").write_text(MADE_UP)

    def run(*arguments, piped=None):
        command = [sys.executable, "-c", "from streamtick.cli import main; main()", "inspect", *arguments]
        return subprocess.run(command, cwd=tmp_path, input=piped, capture_output=True, text=True, check=False)

    return run


def test_json_has_one_object_for_each_instrument(inspect):
    other, first = json.loads(inspect("ticks.csv", "--json", "--skip-bad-rows").stdout)
    assert (other["symbol"], other["trade_rows"], other["quote_rows"]) == ("B", 1, 0)
    (file,) = first.pop("files")
    assert (file["layout"], file["time_zone"], file["time_zone_assumed"], file["bad_rows"]) == (
        "plain",
        "UTC",
        True,
        1,
    )
    assert first == {
        "symbol": "[red]A",
        "trade_rows": 4,
        "quote_rows": 4,
        "min_ts_ns": 1710426600 * 10**9,
        "max_ts_ns": 1710427206 * 10**9,
        "tick_size": 0.01,
        "tick_size_inferred": True,
        "trades": 3,
        "quotes": 4,
        "dropped": {"no price": 1},
        "reordered": 1,
        "off_grid_trades": 1,
        "off_grid_quotes": 0,
        "crossed": 1,
        "locked": 1,
        "one_sided": 1,
        "gaps": 1,
        "longest_gap_s": 600,
        "largest_trade_move": 1,
        "median_spread": 2,
        "min_price": 10.0,
        "max_price": 10.05,
    }


def test_the_report_for_people_shows_a_symbol_as_plain_text(inspect):
    report = inspect("ticks.csv", "--skip-bad-rows").stdout
    for expected in ("[red]A", "zone UTC (assumed", "0.01 (inferred)", "1 crossed, 1 locked", "1 no price"):
        assert expected in report


def test_a_bad_row_is_one_message_and_a_failure(inspect):
    result = inspect("ticks.csv", "--tz", "UTC")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == (
        "error: ticks.csv, line 11: price 'lots' is not a number; --skip-bad-rows leaves such rows out\n"
    )


@pytest.mark.slow
def test_a_dash_is_standard_input(inspect):
    found = json.loads(inspect("--json", "-", "--skip-bad-rows", piped=MADE_UP).stdout)
    assert [each["trade_rows"] for each in found] == [1, 4]
