"""What the person at a view has chosen, and how times and amounts are written under those choices."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, NamedTuple, TypeVar, get_args

from streamtick.config.durations import nanoseconds
from streamtick.dashboard.text import NOTHING, decimals_of, money_text, number_text
from streamtick.errors import InputError
from streamtick.market.sessions import zone_named
from streamtick.signals import BookTail, PriceSignal, Tail
from streamtick.ticks import SECOND
from streamtick.wording import plural, printable, spelled

Unit = Literal["bp", "ticks", "price", "money"]
Tone = Literal["good", "plain", "faint", "warn", "bad"]
AnyTail = TypeVar("AnyTail", Tail, BookTail)

ZONES = "exchange", "local", "UTC"


class Cell(NamedTuple):
    text: str
    tone: Tone = "plain"


@dataclass(frozen=True, kw_only=True)
class Style:
    """How a view writes its figures."""

    unit: Unit = "bp"
    """The unit of each instrument's VaR and ES. Money is for the size that is held."""
    zone: str = "exchange"
    """Show times in the zone of the engine's trading hours, in "local" time, or in a zone such as UTC."""

    def __post_init__(self) -> None:
        if self.unit not in get_args(Unit):
            raise InputError(f"--unit must be one of {', '.join(get_args(Unit))}, got {self.unit!r}")
        if self.zone not in ZONES and zone_named(self.zone) is None:
            raise InputError(
                f"--zone must be exchange, local or a time zone such as Asia/Tokyo, got {self.zone!r}"
            )


@dataclass(frozen=True, kw_only=True)
class Display(Style):
    """Which of the published figures a view shows."""

    level: float | None = None
    """Which of the engine's levels to show. By default the lowest."""
    horizon: str | None = None
    """Which of the engine's horizons to show, such as 5m, close or open. By default one bar."""
    book: str | None = None
    """The book to show in full, if there are several."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.level is not None and not 0 < self.level < 1:
            raise InputError(f"--level must be between 0 and 1, such as 0.99, got {self.level:g}")
        if self.horizon not in (None, "close", "open") and not str(self.horizon).endswith(("tick", "ticks")):
            object.__setattr__(self, "horizon", spelled(nanoseconds(str(self.horizon), "--horizon") / SECOND))

    @classmethod
    def of(cls, style: Style | None) -> "Display":
        return cls(unit=style.unit, zone=style.zone) if style else cls()

    def pick(self, tails: Iterable[AnyTail], bar_s: float | None) -> list[AnyTail]:
        """Those at the chosen level and horizon: one for each side, or none if they are not published."""
        horizon = self.horizon or horizon_of(1, bar_s)
        found = [tail for tail in tails if horizon_name(tail, bar_s) == horizon]
        level = self.level or min((tail.level for tail in found), default=None)
        return [tail for tail in found if tail.level == level]


def horizon_of(steps: int, bar_s: float | None) -> str:
    return spelled(steps * bar_s) if bar_s else "tick" if steps == 1 else plural(steps, "tick")


def horizon_name(tail: Tail | BookTail, bar_s: float | None) -> str:
    """As ``--horizon`` takes it."""
    return getattr(tail, "until", None) or horizon_of(tail.steps, bar_s)


def span_text(horizon: str) -> str:
    """
    >>> span_text("5m"), span_text("open")
    ('over the next 5m', 'to the next open')
    """
    return {"close": "to the close", "open": "to the next open"}.get(horizon, f"over the next {horizon}")


class Times:
    """Writes times in one zone. The nearer that one is to `now`, the less of its date it needs."""

    def __init__(self, zone: str, exchange: str | None = None, now: int | None = None) -> None:
        self._zone = None if zone == "local" else zone_named(exchange if zone == "exchange" else zone) or UTC
        self._today = None if now is None else self.at(now).date()

    def at(self, ts: int) -> datetime:
        return datetime.fromtimestamp(ts // SECOND, UTC).astimezone(self._zone)

    def full(self, ts: int) -> str:
        return f"{self.at(ts):%a %Y-%m-%d %H:%M:%S %Z}"

    def short(self, ts: int, *, seconds: bool = False) -> str:
        when = self.at(ts)
        days = abs((when.date() - self._today).days) if self._today else math.inf
        return f"{when:{'' if not days else '%a ' if days < 7 else '%Y-%m-%d '}%H:%M{':%S' * seconds}}"


def amount_text(amount: float | None, scale: float, sign: str = "") -> str:
    """Money, in whole units where the amounts beside it are of about `scale` and that is large.

    >>> amount_text(-1234.56, 500, "+"), amount_text(12.345, 20), amount_text(-0.2, 500)
    ('-1,235', '12.35', '0')
    """
    if amount is None or abs(scale) < 100:
        return money_text(amount, sign)
    return f"{round(amount):{sign},}" if round(amount) else "0"


def currency_text(amount: str, currency: str | None) -> str:
    return f"{amount} {printable(currency)}" if currency else amount


def ticks_text(ticks: float | None, unit: Unit, price: PriceSignal, tick_value: float | None) -> str:
    """So many ticks in a unit. `tick_value` is what one is worth to the position, if there is one."""
    if ticks is None:
        return NOTHING
    if unit == "ticks":
        return f"{ticks:,}" if isinstance(ticks, int) else number_text(ticks)
    if unit == "bp":
        return number_text(1e4 * ticks * price.tick_size / abs(price.price) if price.price else None)
    if unit == "money":
        scale = max(price.tails[0].var, 1) * (tick_value or 0)
        return amount_text(None if tick_value is None else ticks * tick_value, scale)
    # A grid far finer than the risk, as for daily bars, would give a row of idle digits.
    idle = max(len(str(abs(price.tails[0].var))) - 5, 0)
    decimals = max(decimals_of(price.tick_size) - idle + (not isinstance(ticks, int)), 0)
    return f"{ticks * price.tick_size:,.{decimals}f}"
