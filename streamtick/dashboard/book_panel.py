"""This module lays out a book as lines of a terminal: its figures, its limits and its recent losses."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.text import Text

from streamtick.dashboard.book_view import BookView, Outcome, Use
from streamtick.dashboard.display import Times, amount_text
from streamtick.dashboard.risk_table import BLOCKS, STYLES
from streamtick.wording import plural

_METER, _SHORTEST_METER = 20, 5
_VAR_COLOUR = "grey35"


def heading(book: BookView) -> Text:
    text = Text.assemble((f"Book {book.name}  ", "bold"), (book.state.text, STYLES[book.state.tone]))
    return text.append(
        f": {'; '.join(book.why)}" * bool(book.why), "" if book.state.tone == "bad" else "yellow"
    )


def one_line(book: BookView) -> Text:
    """For a book that is not the one shown in full."""
    var, _, pnl = book.figures
    text = Text.assemble((f"Book {book.name}  ", "bold"), (book.state.text, STYLES[book.state.tone]))
    text.append(f"  VaR {var.meaning} {var.amount.text}", STYLES[var.amount.tone])
    text.append(f", P&L {pnl.amount.text}", STYLES[pnl.amount.tone])
    return text.append(f"  ({'; '.join(book.why)})" * bool(book.why), "yellow")


def figure_lines(book: BookView, width: int, *, ascii_only: bool) -> Iterator[Text]:
    meanings = max(len(each.meaning) for each in book.figures)
    amounts = max(cell_len(each.amount.text) for each in book.figures)
    spare = (
        width - meanings - amounts - max(len(each.use.text) if each.use else 0 for each in book.figures) - 10
    )
    for name, meaning, amount, use, note in book.figures:
        text = Text.assemble(
            (f" {name:3} ", "bold"),
            (f"{amount.text:>{amounts}} ", f"bold {STYLES[amount.tone]}"),
            f"{meaning:{meanings}}  ",
            (note, "dim"),
        )
        if use:
            text.append(_meter(use, min(spare, _METER), ascii_only), STYLES[use.tone] or "blue")
            text.append(use.text, STYLES[use.tone])
        yield text


def contributions_line(book: BookView, width: int) -> Text:
    text = Text(f" Most of the {book.measure}:", "dim")
    for number, each in enumerate(book.contributions):
        more = f"{',' * bool(number)} {each.name} {each.share:.0%}{' (hedge)' * (each.share < 0)}"
        if number and text.cell_len + cell_len(more) > width:
            break
        text.append(more, "not dim")
    return text


def chart_lines(book: BookView, times: Times, width: int, height: int, *, is_plain: bool) -> Iterator[Text]:
    """A column for each bar: its loss, in front of the VaR that was published for it."""
    margin = len(amount_text(top := _top(book.outcomes), top)) + 2
    past = book.outcomes[-max(width - margin - 2, 1) :]
    shown = [*past, Outcome(0, 0.0, book.next_var)] if book.next_var else past
    label = amount_text(top := _top(shown), top)
    for row in reversed(range(height)):
        text = Text.assemble((f"{label if row == height - 1 else '' if row else '0':>{margin - 1}} ", "dim"))
        for each in shown:
            loss, var = (min(round(8 * (height * amount / top - row)), 8) for amount in (-each.pnl, each.var))
            if is_plain:
                text.append(("!" if each.is_breach else "#") if loss > 0 else "." if var > 0 else " ")
            elif loss > 0:
                behind = f" on {_VAR_COLOUR}" * (var > (loss + 8) / 2)
                text.append(BLOCKS[loss - 1], ("red" if each.is_breach else "blue") + behind)
            else:
                text.append(BLOCKS[var - 1] if var > 0 else " ", _VAR_COLOUR)
        yield text
    breaches = plural(sum(each.is_breach for each in past), "breach")
    unit = f" in {book.currency}" * bool(book.currency)
    words = f"Losses{unit} since {times.short(past[0].ts)}, against the {book.outcome_measure}: {breaches}"
    yield Text(" " * max(min(margin, width - len(words)), 0) + words, "dim")


def _top(outcomes: Sequence[Outcome]) -> float:
    return max(max(each.var, -each.pnl) for each in outcomes) or 1.0


def _meter(use: Use, width: int, ascii_only: bool) -> str:
    if width < _SHORTEST_METER:
        return ""
    full, empty = "#." if ascii_only else "━─"
    return (full * int(width * min(use.share, 1))).ljust(width, empty) + " "
