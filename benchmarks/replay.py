"""Seconds for ``streamtick replay --out x.parquet`` on two real markets, beside arch's GARCH-t.

The data and the GARCH-t script are in ``../shared``, which is not part of the project.
"""

import argparse
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.measure import in_turns, seconds, verdict

SHARED = Path(__file__).resolve().parents[2] / "shared"
WEEK = 7 * 86_400 * 10**9
MARKETS = {"us_panel_covid_2020/trades.parquet": ["--bar", "1m"], "usd_5_2014/quotes.parquet": []}
_PEAK_OF_CHILD = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def replay(ticks: Path, options: list[str], out: Path) -> float:
    """The whole command, from the start of its interpreter. Returns its peak memory, in MiB."""
    command = [sys.executable, "-m", "streamtick", "replay", str(ticks), *options, "--out", str(out)]
    # A process inherits its parent's peak, so a small one stands between.
    parent = [sys.executable, "-S", "-c", _PEAK_OF_CHILD]
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    return (
        int(subprocess.check_output([*parent, *command], stderr=subprocess.DEVNULL, env=environment)) / 1024
    )


def compare(market: str, out: Path, repeats: int) -> None:
    """arch gets each instrument's moves as an array, and its imports are not timed."""
    yardstick = runpy.run_path(str(SHARED / "tools" / "yardstick.py"))

    def ours() -> float:
        return seconds(lambda: replay(SHARED / "markets" / market, MARKETS[market], out))

    def arch() -> float:
        moves = [rows["move"].to_numpy().astype(float) for rows in yardstick["read_prices"](out).values()]
        return seconds(lambda: [yardstick["garch_t"](each) for each in moves])

    first, second = in_turns(f"Seconds for {market}", {"streamtick": ours, "arch": arch}, repeats)
    verdict("over arch's time", first / second, most=0.5)


def measure_memory(market: str, out: Path) -> None:
    """The longer input is the market ten times over, each copy a whole number of weeks after the last."""
    ticks = pl.read_parquet(SHARED / "markets" / market)
    span = ((ticks["timestamp"].max() - ticks["timestamp"].min()) // WEEK + 1) * WEEK
    for copies in (1, 10):
        later = (pl.col("timestamp") + span * copy for copy in range(copies))
        pl.concat(map(ticks.with_columns, later)).write_parquet(path := out.with_name("ticks.parquet"))
        print(f"  {market}, {copies} times over: {replay(path, MARKETS[market], out):,.0f} MiB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--memory", action="store_true", help="measure the peak memory, in place of the time")
    arguments = parser.parse_args()
    if not SHARED.is_dir():
        print("\nThe real replays are skipped: they need the data in ../shared")
        return
    with tempfile.TemporaryDirectory() as folder:
        for market in MARKETS:
            if arguments.memory:
                measure_memory(market, Path(folder, "signals.parquet"))
            else:
                compare(market, Path(folder, "signals.parquet"), arguments.repeats)


if __name__ == "__main__":
    main()
