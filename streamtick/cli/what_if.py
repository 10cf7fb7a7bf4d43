"""``streamtick what-if`` asks a running engine what a trade or a shock would do to a book."""

from pathlib import Path

from streamtick.cli.console import print_json, stdout
from streamtick.dashboard.books import what_if_summary
from streamtick.errors import InputError
from streamtick.ticks import MAIN_BOOK
from streamtick.wire import questions
from streamtick.wire.addresses import TICKS_ADDRESS


def what_if(
    *,
    trade: list[str] | None = None,
    shock: list[str] | None = None,
    book: str = MAIN_BOOK,
    json: bool = False,
    to: str = TICKS_ADDRESS,
    key: Path | None = None,
) -> None:
    """Show a book's VaR after a trade, without making it, and its P&L under a shock.

    Args:
        trade: How much would be bought, such as IBM=500, or if negative sold; repeat it for more.
        shock: A move such as SPY=-5%. The other instruments move as they usually would.
        book: The book's name.
        json: Print the answer as one JSON object.
        to: The engine's tick address.
        key: This sender's file from "streamtick keys", for an engine that runs with --keys.

    Examples:
        # The book's VaR after buying 500 shares
        streamtick what-if --trade IBM=500
        # Its P&L if IBM falls by 5%
        streamtick what-if --shock IBM=-5%
    """
    trades, shocks = _amounts(trade, "--trade", "IBM=500"), _amounts(shock, "--shock", "SPY=-5%")
    answer = questions.what_if(trades, shocks, book=book, address=to, key=key)
    if json:
        print_json(answer)
    else:
        stdout.print(what_if_summary(answer))


def _amounts(given: list[str] | None, flag: str, example: str) -> dict[str, float]:
    """A shock must be a percentage, since -5 could be read in several ways."""
    found: dict[str, float] = {}
    for text in given or ():
        symbol, _, amount = text.rpartition("=")
        try:
            if not symbol or amount.endswith("%") != example.endswith("%"):
                raise ValueError
            found[symbol] = found.get(symbol, 0.0) + float(amount.removesuffix("%")) / (
                100 if "%" in amount else 1
            )
        except ValueError:
            raise InputError(f"{flag} takes a symbol and an amount, as in {example}, got {text!r}") from None
    return found
