"""These functions format numbers, times and signals for people."""

from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal

import msgspec

from streamtick.registry import BOOK_CAUSES, CAUSES
from streamtick.signals import (
    ActivitySignal,
    AlertSignal,
    BookSessionTail,
    BookTail,
    ExtremeSignal,
    MoneyTail,
    PortfolioSignal,
    PriceSignal,
    RefitSignal,
    Signal,
    SpreadSignal,
    StatusSignal,
    Tail,
)
from streamtick.ticks import SECOND
from streamtick.wording import printable, spelled

Forecast = PriceSignal | ActivitySignal | SpreadSignal | ExtremeSignal | PortfolioSignal

NOTHING = "-"
NO_REASON = "its light is not green, and this engine is too old to say why"
ZERO_VAR = "a VaR of 0 is not zero risk: read the ES, or use a longer --horizon"
"""It is right wherever a loss of one tick is rarer than the level allows for, and it misleads."""

_ALERTS = {
    "stale": "no tick for {value}",
    "trades_stale": "no trade for {value}, while quotes go on",
    "quotes_stale": "no valid quote for {value}, while trades go on",
    "trades_late": "trades arrive {value} behind the latest tick",
    "quotes_late": "quotes arrive {value} behind the latest tick",
    "frozen": "the same price has been repeated for {value}",
    "quotes_frozen": "the same quote has been repeated for {value}",
    "crossed": "the bid has been above the ask for {value}",
    "one_sided": "a side of the book has been empty for {value}",
    "quote_mismatch": "trades are {value} outside the quote",
    "coarse_data": "a price every {value}, but bars of {threshold}: set a longer --bar",
    "tick_size": "changed from {usual} to {value}",
    "var_limit": "raised at {value}, beyond {threshold} ({level}one-bar VaR)",
    "book_var_limit": "raised at {value}, beyond {threshold} ({level}one-bar VaR)",
    "book_loss_limit": "raised at {value}, beyond {threshold} (the day's loss)",
    "unpriced": "{value} left out of the book, with no price or no exchange rate",
}
"""The reasons that are more than a value beyond a threshold."""


def time_text(ts: int) -> str:
    return f"{datetime.fromtimestamp(ts // SECOND, UTC):%Y-%m-%d %H:%M:%S}"


def level_text(level: float) -> str:
    return f"{100 * level:g}%"


def breaches_text(breaches: int, expected: float) -> str:
    return f"{breaches:,} / {expected:,.1f}"


def decimals_of(tick_size: float) -> int:
    """How many decimals it takes to write any price on that grid."""
    return max(-int(Decimal(repr(tick_size)).normalize().as_tuple().exponent), 0)


def price_text(signal: PriceSignal) -> str:
    return f"{signal.price:.{decimals_of(signal.tick_size)}f}"


def number_text(number: float | None) -> str:
    """Two decimals for a small number, and none for a large one."""
    if number is None:
        return NOTHING
    return f"{number:,.{2 if abs(number) < 1 else 1 if abs(number) < 100 else 0}f}"


def duration_text(seconds: float) -> str:
    """A duration in its largest fitting unit, rounded down.

    >>> [duration_text(each) for each in (4.7, 150, 7_300, 200_000)]
    ['4 s', '2 min', '2 h', '2 days']
    """
    for unit, name in ((86_400, "days"), (3_600, "h"), (60, "min")):
        if seconds >= 2 * unit:
            return f"{seconds // unit:,.0f} {name}"
    return f"{seconds // 1:.0f} s"


def horizon_text(bar_s: float | None) -> str:
    return "tick" if bar_s is None else f"{bar_s:g} s"


def is_closed(signal: Forecast) -> bool:
    """Whether it is stale by the schedule, which is no fault."""
    return signal.state == "stale" and "closed" in signal.why


def state_text(signal: Forecast) -> str:
    return "closed" if is_closed(signal) else signal.state


def causes_of(signal: Forecast) -> list[str]:
    """Why it is not ready and green, in words. An older engine gives none, and a newer one may add some."""
    return [CAUSES.get(cause) or BOOK_CAUSES.get(cause) or name_text(cause) for cause in signal.why]


def why_text(signal: Forecast) -> str:
    return "; ".join(causes_of(signal))


def name_text(name: str) -> str:
    return printable(name).replace("_", " ")


def has_zero_var(tails: Iterable[Tail | MoneyTail]) -> bool:
    return any(tail.var == 0 for tail in tails)


def alert_text(alert: AlertSignal, currency: str | None = None) -> str:
    """An alert's reason and its numbers, in words, with its peak once it has cleared."""
    name, value = name_text(alert.reason), _amount(alert.value, alert.unit)
    value += f" {printable(currency)}" if currency and alert.unit == "currency" else ""
    if alert.reason == "stale" and alert.value < (alert.threshold or 0):
        text = "stale: its feed broke off"
    elif alert.reason in _ALERTS:
        threshold, usual = (_amount(each, alert.unit) for each in (alert.threshold, alert.usual))
        level = f"{level_text(alert.level)} " if alert.level else ""
        words = _ALERTS[alert.reason].format(value=value, threshold=threshold, usual=usual, level=level)
        text = f"{name}: {words}"
    elif alert.reason.endswith("_light"):
        text = f"{name} is red ({value} in all, {number_text(alert.usual)} due)"
    else:
        text = f"{name}: {value}" + ("" if alert.threshold is None else f", beyond {alert.threshold:,.10g}")
        usual = _amount(alert.usual, alert.unit) if alert.unit == "currency" else number_text(alert.usual)
        text += "" if alert.usual is None else f" (usual {usual})"
    has_peak = alert.peak is not None and alert.reason != "tick_size"
    return f"{text}; peak {_amount(alert.peak, alert.unit)}" if has_peak else text


def _amount(number: float | None, unit: str) -> str:
    """
    >>> _amount(312.4, "seconds"), _amount(-1200, "ticks"), _amount(1e-5, "currency")
    ('312 s', '-1,200 ticks', '0.00001')
    """
    if number is None:
        return NOTHING
    if unit == "seconds":
        return f"{round(number, 2 if number < 10 else 0):,.10g} s"
    number = round(number, 2) if unit == "currency" and abs(number) >= 10 else number
    digits = f"{Decimal(f'{number:.10g}'):,f}"
    return digits if unit == "currency" else f"{digits} {printable(unit)}"


def position_text(signal: PriceSignal) -> str:
    """The position's VaR and ES as a sentence. Empty without a position."""
    if (position := signal.position) is None:
        return ""
    tail = position.tails[0]
    return (
        f"{position.size:,.10g} {printable(signal.symbol)}: {level_text(tail.level)} VaR {tail.var:,.2f}, "
        f"ES {tail.es:,.2f} in the quote currency{f' ({ZERO_VAR})' * has_zero_var([tail])}."
    )


def money_text(amount: float | None, sign: str = "") -> str:
    """
    >>> money_text(1234.567), money_text(-0.000123456), money_text(0.0), money_text(5, "+")
    ('1,234.57', '-0.0001235', '0.00', '+5.00')
    """
    if amount is None:
        return NOTHING
    decimals = 3 - Decimal(amount).adjusted() if 1e-9 < abs(amount) < 0.1 else 2
    return f"{amount:{sign},.{decimals}f}"


def span_of(book: PortfolioSignal, tail: BookTail) -> str:
    return (
        f"to the {tail.until}"
        if isinstance(tail, BookSessionTail)
        else f"over {spelled(tail.steps * book.bar_s)}"
    )


def book_text(book: PortfolioSignal) -> str:
    """Its first tail and its P&L, on one line."""
    tail, unit = book.tails[0], f" {printable(book.currency)}" if book.currency else ""
    limit = "" if book.var_limit is None else f" (limit {money_text(book.var_limit)})"
    risk = f"{level_text(tail.level)} VaR {money_text(tail.var)}{unit}{limit} {span_of(book, tail)}"
    return f"{risk}, ES {money_text(tail.es)}, day's P&L {money_text(book.day_pnl, '+')}"


def signal_line(signal: Signal) -> str:
    """One signal on one line. Moves, spreads and their risk numbers are in ticks."""
    match signal:
        case PriceSignal():
            move = NOTHING if signal.move is None else f"{signal.move:+d}"
            change = f"move {move}" if signal.gap_move is None else f"gap {signal.gap_move:+d}"
            detail = f"{price_text(signal)}  {change}  vol {number_text(signal.vol)}"
        case ActivitySignal():
            detail = f"count {_or_nothing(signal.count)}  next {number_text(signal.intensity)}"
        case SpreadSignal():
            detail = f"spread {_or_nothing(signal.spread)}  next {number_text(signal.mean)}"
        case ExtremeSignal():
            outlook = f"{100 * signal.probability:.2f}% chance of {signal.threshold:,.0f} ticks or more"
            detail = f"{state_text(signal):7}  {outlook}{'  FLAGGED' if signal.flag else ''}"
        case PortfolioSignal():
            detail = f"{signal.state:7}  {book_text(signal)}" + (
                "" if signal.light == "green" else f"  light {signal.light}"
            )
        case AlertSignal():
            detail = f"{'RAISED ' if signal.active else 'cleared'}  {alert_text(signal)}"
        case RefitSignal():
            params = " ".join(f"{name}={value:.4g}" for name, value in (signal.params or {}).items())
            outcome = f"accepted  {params}" if signal.accepted else f"refused: {signal.reason}"
            detail = f"{signal.filter} {outcome}"
        case StatusSignal():
            drops = "".join(f", {count:,} {reason}" for reason, count in signal.drops.items() if count)
            detail = f"{signal.instruments:,} instruments, {signal.ticks:,} ticks{drops}"
            detail += ", finished" if signal.finished else ""
        case _:
            detail = _own_fields(signal)
    if isinstance(signal, PriceSignal | ActivitySignal | SpreadSignal):
        detail = f"{state_text(signal):7}  {detail}  {_tail_text(signal.tails[0])}"
    if isinstance(signal, Forecast) and signal.light not in ("green", None):
        detail += f"  light {signal.light}"
    if isinstance(signal, Forecast) and signal.why:
        detail += f"  ({why_text(signal)})"
    if isinstance(signal, PriceSignal):
        held = signal.position.tails[:1] if signal.position else ()
        detail += "".join(f"  position VaR {tail.var:,.2f} ES {tail.es:,.2f}" for tail in held)
        detail += f"  ({ZERO_VAR})" * has_zero_var([signal.tails[0], *held])
    return printable(f"{time_text(signal.ts)}Z  {signal.symbol}  {signal.kind:8}  {detail}")


def _own_fields(signal: msgspec.Struct) -> str:
    """List the fields of a kind of signal that has no wording of its own."""
    fields = msgspec.structs.asdict(signal).items()
    return "  ".join(
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in fields
        if name not in ("symbol", "ts", "seq", "snapshot")
    )


def _tail_text(tail: Tail) -> str:
    return f"{level_text(tail.level)} VaR {tail.var} ES {number_text(tail.es)}"


def _or_nothing(number: int | None) -> str:
    return NOTHING if number is None else str(number)
