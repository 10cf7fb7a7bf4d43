"""This module prints a run's closing summary. Cells are plain text, so a symbol cannot act as markup."""

from collections.abc import Iterator, Sequence

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.text import Text

from streamtick.dashboard.board import Board, Entry
from streamtick.dashboard.books import book_summary
from streamtick.dashboard.display import Display
from streamtick.dashboard.freshness import light_cell
from streamtick.dashboard.screen import alert_lines, note_lines, table_lines
from streamtick.dashboard.tables import plain_table
from streamtick.dashboard.text import (
    NOTHING,
    ZERO_VAR,
    breaches_text,
    level_text,
    position_text,
)
from streamtick.dashboard.view import View
from streamtick.registry import DEFAULT_FILTERS
from streamtick.wording import printable

_ALERTS_SHOWN = 5


def summary(board: Board, display: Display) -> RenderableType:
    if board.last_ts is None:
        return Text("No signals: the ticks ended before a bar had closed.")
    view = View(board, display, final=True)
    return Group(
        Text(view.time, "bold"),
        _LastNumbers(view),
        Text(),
        _record_table(view),
        *_longer_tails(board),
        *(() if board.books else _position_lines(board)),
        Text(),
        *alert_lines(view, _ALERTS_SHOWN),
    )


class _LastNumbers:
    def __init__(self, view: View) -> None:
        self._view = view

    def __rich_console__(self, _: Console, options: ConsoleOptions) -> RenderResult:
        view, width = self._view, options.max_width
        for book in view.books:
            signal = view.board.books[book.symbol].forecast
            yield Text()
            yield from book_summary(signal, view.times, is_closed=view.freshness.is_closed(signal))
        table = view.table.overview()
        yield Text()
        yield from table_lines(table, options)
        yield from note_lines(table, width)


def _record_table(view: View) -> RenderableType:
    """How each instrument's forecasts have fared."""
    board = view.board
    levels = sorted({level for entry in board.entries.values() for level in entry.breaches})
    headers = ["symbol", "moves", "largest", "gaps", *map(level_text, levels), "alerts", "refits"]
    rows = (
        [printable(symbol), *_record_cells(entry, levels)] for symbol, entry in sorted(board.entries.items())
    )
    return Group(
        Text(f"Since {view.times.full(board.first_ts or 0)}", "bold"),
        plain_table(headers, rows),
        Text("Under each level: breaches of the one-bar VaR / those expected, on both sides.", "dim"),
        Text(
            f"Largest is in ticks. Refits: accepted, of {' + '.join(DEFAULT_FILTERS)}, and (refused).", "dim"
        ),
    )


def _longer_tails(board: Board) -> Iterator[RenderableType]:
    """The last tails over more than one bar, at the lowest level."""
    rows = [
        [
            printable(symbol),
            f"{tail.steps * (price.bar_s or 0):g} s",
            tail.side,
            level_text(tail.level),
            f"{tail.var:,}",
            f"{tail.es:,.1f}",
            breaches_text(tail.breaches, tail.expected),
            light_cell(tail).text.lower(),
        ]
        for symbol, entry in sorted(board.entries.items())
        if (price := entry.price)
        for tail in price.tails
        if tail.steps > 1 and tail.level == price.tails[0].level
    ]
    if rows:
        yield Text("\nLonger horizons, in ticks", "bold")
        yield plain_table(["symbol", "over", "side", "level", "VaR", "ES", "breaches", "light"], rows)
    if any(var == "0" for _, _, _, _, var, *_ in rows):
        yield Text(f"Note: {ZERO_VAR}.", "yellow")


def _position_lines(board: Board) -> Iterator[Text]:
    for _, entry in sorted(board.entries.items()):
        if entry.price and entry.price.position:
            yield Text(position_text(entry.price))


def _record_cells(entry: Entry, levels: Sequence[float]) -> list[str]:
    records = [entry.breaches.get(level) for level in levels]
    return [
        f"{entry.moves:,}",
        f"{entry.largest_move:+,}",
        f"{entry.gaps:,}",
        *(breaches_text(record.actual, record.expected) if record else NOTHING for record in records),
        f"{entry.alerts:,}",
        "+".join(str(entry.accepted[name]) for name in DEFAULT_FILTERS)
        + (f" ({entry.refused:,})" if entry.refused else ""),
    ]
