"""This module sums a replay up in a few lines, for a terminal or a notebook."""

import html
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import polars as pl
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.table import Table
from rich.text import Text

from streamtick.config import Config
from streamtick.dashboard.books import book_summary
from streamtick.dashboard.display import Times
from streamtick.dashboard.text import NOTHING, ZERO_VAR, alert_text, breaches_text, decimals_of, level_text
from streamtick.engine.state.layout import CAUSE_BIT
from streamtick.notebook.recorder import Recorder, latest
from streamtick.notebook.tidy import alert_table, as_time, in_price
from streamtick.registry import CAUSES
from streamtick.signals import AlertSignal
from streamtick.ticks import DAY
from streamtick.wording import listed, plural, printable, spelled

_ALERTS_SHOWN, _MOST_ROWS_IN_A_NOTEBOOK = 5, 40
_COLOURS = {"amber": "yellow", "warming": "yellow", "red": "red", "stale": "red"}
_HEADERS = ("symbol", "state", "price", "long", "bp", "short", "bp", "breaches", "alerts")
_TEXT_COLUMNS = 2


class Section(NamedTuple):
    title: str
    rows: Sequence[Sequence[str]]
    headers: Sequence[str] = ()


class Summary:
    """The books, the latest VaR at the lowest level, the record of breaches, and the latest alerts."""

    def __init__(self, recorder: Recorder, config: Config, zone: str, unit: str = "price") -> None:
        self._unit = unit
        self._config, self._raised = config, alert_table(recorder.alerts(), config, zone).filter("active")
        last = in_price(latest(recorder.tails())).with_columns(
            as_time(zone), pl.col("symbol").cast(pl.String)
        )
        closed = set(last.filter(pl.col("why") & CAUSE_BIT["closed"] != 0)["symbol"])
        self._books: list[RenderableType] = []
        for book in recorder.books.values():
            is_closed = bool(closed) and closed >= {each.symbol for each in book.positions}
            self._books += [*book_summary(book, Times(zone, now=book.ts), is_closed=is_closed), Text()]
        self._last = last.filter(pl.col("level") == pl.col("level").min().over("symbol"), pl.col("steps") > 0)
        is_daily = config.bars and config.schedule("price").bar >= DAY
        self._time_format = "%Y-%m-%d" if is_daily else "%Y-%m-%d %H:%M:%S"
        if last.is_empty():
            self.title, self.sections, self.notes = (
                "No signals: the ticks ended before a bar had closed.",
                [],
                [],
            )
            return
        self.title = last.select(
            pl.max("time").dt.strftime(self._time_format + " %Z" * (not is_daily))
        ).item()
        self.sections = [*self._risk_sections(), *self._positions(), *self._alerts()]
        self.notes = [
            *self._causes(),
            f"VaRs are in {unit}, and then in bp. Breaches are seen / expected, on both sides.",
        ]
        if (self._raised["unit"] == "price").any():
            self.notes.append("The moves and spreads in alerts are in price.")
        if (self._last["var"] == 0).any():
            self.notes.append(f"Note: {ZERO_VAR}.")

    def __rich_console__(self, _: Console, options: ConsoleOptions) -> RenderResult:
        """Cells are plain text, so that a symbol cannot act as markup."""
        yield Text(self.title, "bold")
        yield from self._books
        for number, section in enumerate(self.sections):
            yield Text("\n" * bool(number) + section.title, "bold")
            table = Table(box=None, show_header=bool(section.headers), header_style="dim", pad_edge=False)
            widths = [
                max(map(len, column)) + 2 for column in zip(section.headers, *section.rows, strict=False)
            ]
            table.collapse_padding = sum(widths) > options.max_width
            for index, header in enumerate(section.headers or [""] * len(section.rows[0])):
                is_text = index < _TEXT_COLUMNS or not section.headers
                table.add_column(header, justify="left" if is_text else "right", overflow="fold")
            for row in section.rows:
                table.add_row(*(Text(cell, _colour(index, cell)) for index, cell in enumerate(row)))
            yield table
        yield from (Text("\n" * (not number) + note, "dim") for number, note in enumerate(self.notes))

    def __str__(self) -> str:
        return as_text(self)

    def to_html(self) -> str:
        def cells(tag: str, row: Sequence[str], texts: int) -> str:
            sides = ("left" if index < texts else "right" for index in range(len(row)))
            inner = (
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            return f"<tr>{''.join(inner)}</tr>"

        parts = [f"<p><b>{html.escape(self.title)}</b></p>"]
        parts += [f"<pre>{html.escape(as_text(Group(*self._books)))}</pre>"] * bool(self._books)
        for title, rows, headers in self.sections:
            shown, texts = rows[:_MOST_ROWS_IN_A_NOTEBOOK], _TEXT_COLUMNS if headers else len(rows[0])
            head, body = cells("th", headers, texts), "".join(cells("td", row, texts) for row in shown)
            parts.append(
                f"<p>{html.escape(title)}</p><table><thead>{head}</thead><tbody>{body}</tbody></table>"
            )
            parts += [f"<p>and {len(rows) - len(shown):,} more</p>"] * (len(rows) > len(shown))
        parts += [f"<p><small>{html.escape(note)}</small></p>" for note in self.notes]
        return "".join(parts)

    def _risk_sections(self) -> Iterator[Section]:
        counts = dict(self._raised.group_by("symbol").len().iter_rows())
        sections: dict[tuple[bool, int, str], list[list[str]]] = {}
        for (symbol, _, _), sides in sorted(
            self._by("symbol", "steps", "until").items(), key=lambda each: each[0][0]
        ):
            long, short = sides
            state = "closed" if long["why"] & CAUSE_BIT["closed"] else long["state"]
            row = [
                printable(symbol),
                state if long["light"] == "green" else f"{state}, {long['light']}",
                _price_text(long["price"], long, 6),
                *(cell for side in sides for cell in (self._var_text(side), _bp_text(side["var_bp"]))),
                breaches_text(*(long[name] + short[name] for name in ("breaches", "expected"))),
                f"{counts.get(symbol, 0):,}",
            ]
            key = (
                bool(long["until"]),
                0 if long["until"] else long["steps"],
                f"VaR {level_text(long['level'])} {self._span(long)}",
            )
            sections.setdefault(key, []).append(row)
        for key in sorted(sections):
            width = len(_HEADERS) - (key[1] != 1)  # the alerts are given once
            yield Section(key[2], [row[:width] for row in sections[key]], _HEADERS[:width])

    def _positions(self) -> Iterator[Section]:
        rows = []
        for (symbol, steps, until), sides in self._by("symbol", "steps", "until").items():
            own = self._config.for_symbol(symbol)
            if own.position and steps == 1 and not until:
                tail, worth = sides[own.position < 0], abs(own.position) * own.multiplier
                rows.append(
                    [
                        printable(symbol),
                        f"{own.position:,.10g}",
                        *(f"{worth * tail[name]:,.2f}" for name in ("var", "es")),
                    ]
                )
        if rows and not self._books:  # as on the tick clock
            yield Section(
                "Positions over the next bar, in the quote currency",
                sorted(rows),
                ("symbol", "size", "VaR", "ES"),
            )

    def _alerts(self) -> Iterator[Section]:
        rows = []
        for alert in self._raised.tail(_ALERTS_SHOWN).iter_rows(named=True):
            when, unit = alert.pop("time"), alert.pop("unit")
            if unit == "price":
                unit, alert = (
                    "currency",
                    alert | {name: _short(alert[name]) for name in ("value", "threshold", "usual")},
                )
            text = alert_text(AlertSignal(**alert, unit=unit, ts=0, seq=0))
            rows.append([when.strftime(self._time_format), printable(alert["symbol"]), text])
        if rows:
            yield Section(f"The latest of {plural(self._raised.height, 'alert')}", rows)

    def _causes(self) -> Iterator[str]:
        """Why the last forecasts are not ready and green."""
        for cause, words in CAUSES.items():
            symbols = self._last.filter(pl.col("why") & CAUSE_BIT[cause] != 0)["symbol"].unique().sort()
            if len(symbols) and cause != "closed":
                yield f"{listed(list(map(printable, symbols)), 5)}: {words}."

    def _var_text(self, tail: dict[str, Any]) -> str:
        if self._unit == "ticks":
            return f"{round(tail['var'] / tail['tick_size']):,}"
        return _price_text(tail["var"], tail, 4)

    def _by(self, *names: str) -> dict[Any, list[dict[str, Any]]]:
        return self._last.sort("side", maintain_order=True).rows_by_key(names, named=True, include_key=True)

    def _span(self, tail: dict[str, Any]) -> str:
        bar_s = self._config.for_symbol(tail["symbol"]).bar_s("price")
        if tail["until"]:
            return f"to the {tail['until']}"
        return f"over the next {'tick' if bar_s is None else spelled(bar_s * tail['steps'])}"


def as_text(renderable: Any) -> str:
    """What rich would print, without its colours."""
    console = Console(
        width=110, color_system=None, force_jupyter=False, highlight=False, markup=False, emoji=False
    )
    with console.capture() as captured:
        console.print(renderable)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())


def _colour(column: int, cell: str) -> str:
    return _COLOURS.get(cell.rpartition(" ")[2], "") if column == 1 else ""


def _price_text(number: float, tail: dict[str, Any], digits: int) -> str:
    """On the instrument's grid, or to so many digits if that grid is one of our own making."""
    decimals = decimals_of(tail["tick_size"])
    if tail["tick_size"] <= 1e-6 * abs(tail["price"]) / 2 and number:
        decimals = min(decimals, max(digits - 1 - math.floor(math.log10(abs(number))), 2))
        decimals = min(decimals, max(decimals_of(tail["price"]), 2))
    return f"{number:.{decimals}f}"


def _bp_text(bp: float | None) -> str:
    return NOTHING if bp is None else f"{bp:,.{int(bp < 100)}f}"


def _short(number: float | None) -> float | None:
    return None if number is None else float(f"{number:.4g}")
