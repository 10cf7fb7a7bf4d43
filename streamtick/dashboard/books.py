"""These functions show books at a terminal. Cells are plain text, so a name cannot act as markup."""

from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.text import Text

from streamtick.dashboard.book_view import CAUTIOUS, loss_limit_use, reasons_of, since_text, var_limit_use
from streamtick.dashboard.display import Times
from streamtick.dashboard.freshness import light_cell
from streamtick.dashboard.risk_table import STYLES
from streamtick.dashboard.tables import plain_table
from streamtick.dashboard.text import (
    NOTHING,
    breaches_text,
    duration_text,
    level_text,
    money_text,
    span_of,
)
from streamtick.signals import BookTail, PortfolioSignal, WhatIf
from streamtick.wording import printable

_POSITIONS_SHOWN = 10


def book_summary(book: PortfolioSignal, times: Times, *, is_closed: bool = False) -> Iterator[RenderableType]:
    """Its P&L, its limits, its tails, and the positions that contribute most."""
    yield Text(f"Book {printable(book.symbol)}{_currency(book)}", "bold")
    yield Text(
        f"Value {money_text(book.value)}, and P&L {since_text(book, times)} {money_text(book.day_pnl, '+')}."
    )
    if is_closed:
        yield Text("Its markets are closed." + f" The VaR is {CAUTIOUS}." * (book.state == "stale"))
    yield from _doubt(book, is_closed)
    for name, use in ("VaR", var_limit_use(book)), ("Loss", loss_limit_use(book)):
        if use:
            yield Text(f"{name}: {use.text}.", STYLES[use.tone])
    rows = [
        [
            _name(book, tail),
            money_text(tail.var),
            money_text(tail.es),
            breaches_text(tail.breaches, tail.expected),
            "closed" if is_closed and book.state == "stale" else light_cell(tail).text.lower(),
        ]
        for tail in (*book.tails, *book.session_tails)
    ]
    yield plain_table(["loss", "VaR", "ES", "breaches", "light"], rows)
    yield from _positions(book)


def what_if_summary(answer: WhatIf) -> RenderableType:
    before, after = answer.before, answer.after
    pairs = zip((*before.tails, *before.session_tails), (*after.tails, *after.session_tails), strict=True)
    rows = [
        [
            _name(after, new),
            *map(money_text, (old.var, new.var)),
            money_text(new.var - old.var, "+"),
            *map(money_text, (old.es, new.es)),
        ]
        for old, new in pairs
    ]
    parts = [
        Text(f"Book {printable(after.symbol)}{_currency(after)}", "bold"),
        _as_of(answer),
        *_doubt(after),
        plain_table(["loss", "VaR now", "after", "change", "ES now", "after"], rows),
        *_positions(after),
    ]
    if answer.shock_pnl is not None:
        moves = [
            [printable(symbol), "unknown" if move is None else f"{move:+.2%}"]
            for symbol, move in answer.moves.items()
        ]
        parts += [Text(f"\nUnder the shocks, the P&L is {money_text(answer.shock_pnl, '+')}.", "bold")]
        if unknown := sum(move is None for move in answer.moves.values()):
            parts.append(
                Text(f"That leaves out {unknown:,} with no history in common with those shocked.", "yellow")
            )
        parts.append(plain_table(["symbol", "move"], moves[: 2 * _POSITIONS_SHOWN]))
    return Group(*parts)


def _as_of(answer: WhatIf) -> Text:
    ts, age_s = answer.before.ts, answer.tick_age_s
    when = f"As of {Times('exchange', answer.zone).full(ts)}." if ts else "No bar has closed yet."
    return Text(when if age_s is None else f"{when} The last tick came {duration_text(age_s)} ago.")


def _currency(book: PortfolioSignal) -> str:
    return f", in {printable(book.currency)}" if book.currency else ""


def _doubt(book: PortfolioSignal, is_closed: bool = False) -> Iterator[Text]:
    if reasons := reasons_of(book, is_closed=is_closed):
        yield Text(
            f"Not to be trusted as it stands: {'; '.join(reasons)}.",
            "red" if book.light == "red" else "yellow",
        )


def _name(book: PortfolioSignal, tail: BookTail) -> str:
    return f"{level_text(tail.level)} {span_of(book, tail)}"


def _positions(book: PortfolioSignal) -> Iterator[RenderableType]:
    ranked = sorted(book.positions, key=lambda each: -abs(each.var if each.var is not None else float("inf")))
    total, rows = book.tails[0].var, []
    for each in ranked[:_POSITIONS_SHOWN]:
        share = f"{each.var / total:.0%}" if each.var is not None and total else NOTHING
        amounts = map(money_text, (each.value, each.standalone_var, each.var))
        rows.append([printable(each.symbol), f"{each.size:,.10g}", *amounts, share, each.state])
    if rows:
        yield Text()
        more = f" The largest {len(rows)} of {len(ranked):,} are shown." if len(ranked) > len(rows) else ""
        yield Text(
            f"VaRs are {_name(book, book.tails[0])}. Alone is in whole ticks. A hedge is negative.{more}",
            "dim",
        )
        yield plain_table(["position", "size", "value", "VaR alone", "in book", "share", "state"], rows)
