"""``streamtick inspect`` prints what tick files hold and how they are read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
from rich.table import Table
from rich.text import Text

from streamtick.cli.console import print_json, stdout, with_progress
from streamtick.cli.options import Files, ReadingFlags
from streamtick.dashboard.text import time_text
from streamtick.readers import ReadOptions, read_ticks
from streamtick.wording import listed, plural

if TYPE_CHECKING:
    from streamtick.readers.survey import Survey


def inspect(*files: Files, json: bool = False, reading: ReadingFlags = None) -> None:
    """Say what tick files hold, how they are read, and what is wrong with them.

    Args:
        files: Tick files, folders or globs, or - for standard input.
        json: Print a list with one object for each instrument.

    Examples:
        # Check how a file is read before you trust its numbers
        streamtick inspect ticks.csv
        # Name the columns and the time zone yourself
        streamtick inspect export.csv --columns time=Stamp,price=3 --tz UTC
    """
    from streamtick.readers.survey import survey

    stream = read_ticks(files, **asdict(reading or ReadOptions()))
    surveys = survey(stream, with_progress(stream, stream, "reading"))
    if json:
        print_json(surveys)
        return
    for position, instrument in enumerate(surveys):
        table = Table.grid(padding=(0, 2))
        table.add_column(style="dim", no_wrap=True)
        table.add_column(overflow="fold")
        for heading, text in (*_how_read(instrument), *_contents(instrument), *_faults(instrument)):
            table.add_row(Text(f"  {heading}"), Text(text))
        stdout.print(Text("\n" * bool(position) + instrument.symbol, "bold"))
        stdout.print(table)


def _how_read(instrument: Survey) -> Iterator[tuple[str, str]]:
    alike: defaultdict[tuple[tuple[str, str], ...], list[str]] = defaultdict(list)
    for file in instrument.files:
        zone = file.time_zone + (" (assumed: --tz gives another)" if file.time_zone_assumed else "")
        lines = {
            "  layout": file.layout,
            "  columns": ", ".join(f"{role} = {name!r}" for role, name in file.columns.items()),
            "  ignored": listed(list(map(repr, file.ignored_columns)), 20),
            "  assumed": ", ".join(file.assumed),
            "  times": f"{file.time}; zone {zone}",
        }
        alike[tuple(lines.items())].append(file.file)
    for said, files in alike.items():
        yield "files", files[0] + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")
        yield from ((heading, text) for heading, text in said if text)


def _contents(instrument: Survey) -> Iterator[tuple[str, str]]:
    yield "span", f"{time_text(instrument.min_ts_ns)} to {time_text(instrument.max_ts_ns)} UTC"
    yield "rows", _counts({"trades": instrument.trade_rows, "quotes": instrument.quote_rows})
    yield "replayed", _counts({"trades": instrument.trades, "quotes": instrument.quotes})
    if instrument.tick_size is not None:
        yield "tick size", _plain(instrument.tick_size) + " (inferred)" * instrument.tick_size_inferred
    if instrument.min_price is not None and instrument.max_price is not None:
        yield "prices", f"{_plain(instrument.min_price)} to {_plain(instrument.max_price)}"
    if instrument.median_spread is not None:
        yield "median spread", plural(instrument.median_spread, "tick")
    if instrument.trades > 1:
        yield "largest move", f"{plural(instrument.largest_trade_move, 'tick')} from one trade to the next"


def _faults(instrument: Survey) -> Iterator[tuple[str, str]]:
    longest = f"the longest silence is {instrument.longest_gap_s:,.1f} s"
    yield "gaps", f"{instrument.gaps:,} of over 5 min; {longest}"
    off_grid = {"trades": instrument.off_grid_trades, "quotes": instrument.off_grid_quotes}
    yield "off the grid", _counts(off_grid)
    if instrument.quotes:
        invalid = {"crossed": instrument.crossed, "locked": instrument.locked}
        yield "invalid quotes", _counts(invalid | {"one-sided": instrument.one_sided})
    yield "reordered", _counts({"rows": instrument.reordered})
    bad_rows = {"bad in its files": sum(file.bad_rows for file in instrument.files)}
    yield "dropped", _counts(instrument.dropped | bad_rows)


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count) or "none"


def _plain(number: float) -> str:
    return np.format_float_positional(number, precision=12, fractional=False, trim="-")
