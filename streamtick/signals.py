"""The signals that an engine publishes, as `streamtick.subscribe` and `streamtick.Engine` give them.

Start with `PriceSignal`, `PortfolioSignal` and `AlertSignal`, and tell them apart by ``kind``. A signal's
fields are exactly those of its map on the wire, where None is null.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, TypeVar

import msgspec

__all__ = [
    "ActivitySignal",
    "AlertSignal",
    "BookSessionTail",
    "BookTail",
    "ExtremeSignal",
    "FeedStatus",
    "Law",
    "LiquidityTail",
    "MoneyTail",
    "PortfolioSignal",
    "Position",
    "PositionRisk",
    "PriceSignal",
    "RefitSignal",
    "Scheduled",
    "SessionMoneyTail",
    "SessionTail",
    "Signal",
    "SpreadSignal",
    "StatusSignal",
    "Tail",
    "WhatIf",
]

State = Literal["warming", "ready", "stale"]
Side = Literal["long", "short", "upper"]
Until = Literal["close", "open"]
Light = Literal["green", "amber", "red"]


class Tail(msgspec.Struct, frozen=True, gc=False):
    """A VaR and an expected shortfall, for one side, level and horizon, with their record so far.

    The loss ``L`` is in ticks. With the side ``upper`` it is the spread, or the count of price changes.
    """

    steps: int
    """The horizon, in bars."""
    level: float
    side: Side
    var: int
    """The value at risk: the smallest integer with ``P(L > var) <= 1 - level``."""
    es: float
    """The expected shortfall: ``var + E[max(L - var, 0)] / (1 - level)``."""
    breach_prob: float
    """``P(L > var)``. Ticks are whole, so it is below ``1 - level``: count breaches against this."""
    breaches: int
    """How many of this tail's past forecasts were breached."""
    expected: float
    """How many should have been, which is the sum of their `breach_prob`."""
    light: Light


class SessionTail(Tail, frozen=True):
    """A `Tail` for the loss from now to the day's close, or to the first bar after the next open."""

    until: Until


class LiquidityTail(msgspec.Struct, frozen=True, gc=False):
    """A `Tail` for the loss from the mid to the price of getting out. Its `var` may end in a half."""

    steps: int
    level: float
    side: Side
    var: float
    es: float
    breach_prob: float
    breaches: int
    expected: float
    light: Light


class BookTail(LiquidityTail, frozen=True):
    """A `Tail` for a book's loss, in its currency. Its side is always ``long``."""


class BookSessionTail(BookTail, frozen=True):
    """A `SessionTail` for a book's loss."""

    until: Until


class PositionRisk(msgspec.Struct, frozen=True, gc=False):
    """One position of a book. Its amounts are in the book's currency, and None if it cannot be priced."""

    symbol: str
    size: float
    value: float | None
    state: State
    var: float | None
    """Its contribution to the book's one-bar VaR at the lowest level, as is `es`. A hedge's is negative."""
    es: float | None
    standalone_var: float | None
    """The position's VaR if it were held alone, without the risk of its currency."""


class MoneyTail(msgspec.Struct, frozen=True, gc=False):
    """A tail on a position's losing side, in the quote currency."""

    steps: int
    level: float
    var: float
    es: float


class SessionMoneyTail(MoneyTail, frozen=True):
    """A `SessionTail` on a position's losing side, in the quote currency."""

    until: Until


class Position(msgspec.Struct, frozen=True, gc=False):
    """The risk in money of the holding that the ``position`` setting gives an instrument."""

    size: float
    """Negative if short."""
    multiplier: float
    tick_value: float
    """What the whole position gains or loses on one tick, in the quote currency."""
    tails: tuple[MoneyTail, ...]
    liquidity_tails: tuple[MoneyTail, ...]
    session_tails: tuple[SessionMoneyTail, ...] = ()


class Law(msgspec.Struct, frozen=True, gc=False):
    """The whole distribution of the next move, in ticks, before its tails are corrected by their breaches.

    The move is zero with the probability `inflation`. Otherwise it is a draw of that `scale`, whose tails are
    heavier the lower `shape` is, shifted by `location`.
    """

    family: str
    """The price model's name. Like `AlertSignal.reason`, it is plain text since there may be more."""
    location: float
    scale: float
    shape: float | None
    inflation: float


AnyTail = TypeVar("AnyTail", Tail, LiquidityTail, SessionTail, BookTail, BookSessionTail)


def _pick(tails: Sequence[AnyTail], level: float, side: Side | None, steps: int) -> AnyTail:
    for tail in tails:
        if tail.level == level and tail.steps == steps and side in (None, tail.side):
            return tail
    known = ", ".join(f"({tail.level}, {tail.side!r}, {tail.steps})" for tail in tails) or "none"
    raise KeyError(f"no tail ({level}, {side!r}, {steps}) in this signal, which has {known}")


class _NotSent(tuple[Any, ...]):
    """An empty default that is not ``()`` itself, so that msgspec does not leave an empty list out."""


class BaseSignal(msgspec.Struct, tag_field="kind", kw_only=True, omit_defaults=True, frozen=True, gc=False):
    """What every kind of signal has."""

    kind: ClassVar[str]

    symbol: str
    ts: int
    """Nanoseconds since the epoch, UTC: the bar's close, or the moment of the event."""
    seq: int
    """Rises by one for each kind and symbol, from 1, so a jump shows that signals were lost."""
    snapshot: bool = False
    """True if it is not new, but the latest one, sent again for a new subscriber."""

    @property
    def topic(self) -> bytes:
        return topic_of(self.kind, self.symbol)


class _Forecast(BaseSignal, kw_only=True, frozen=True):
    state: State
    """``warming`` until its model has been fitted, then ``ready``, and ``stale`` while it has no ticks."""
    bar_s: float | None
    """The bar's length in seconds. None if the setting ``clock`` makes each tick a step."""
    log_score: float | None
    """The log of the probability that the last forecast gave to what then happened."""
    tails: tuple[Tail, ...]
    light: Light
    """Whether recent breaches give cause for doubt: the worst light among its `tails`."""
    why: tuple[str, ...] = _NotSent()
    """Why not to trust it, such as ``("frozen",)``. Empty if ready and green. Causes may be added."""

    def tail(self, level: float = 0.99, side: Side | None = None, steps: int = 1) -> Tail:
        """The VaR and shortfall at a level, over `steps` bars. Without a side, a price gives ``long``."""
        return _pick(self.tails, level, side, steps)


class PriceSignal(_Forecast, tag="price", kw_only=True, frozen=True):
    """An instrument's price at the end of a bar, and the risk of its next move. `tail` gives the VaR."""

    kind: ClassVar[str] = "price"

    tick_size: float
    price: float
    price_age_s: float
    """Seconds since the trade or quote that gave `price`."""
    move: int | None
    """The change over the bar, in ticks. None if it had no forecast, as after a night or an outage."""
    gap_move: int | None
    """The jump across a night or an outage, in ticks, on the first bar afterwards."""
    vol: float | None
    """The standard deviation of the next move, in ticks. None if it is infinite."""
    mean: float
    """The expected next move, in ticks."""
    law: Law
    bid: float | None
    """The last valid bid. None if there is no quote or it cannot be trusted, as is `ask`."""
    ask: float | None
    liquidity_tails: tuple[LiquidityTail, ...]
    """The risk with the cost of getting out. Empty without quotes, and if each tick is a step."""
    position: Position | None
    session_tails: tuple[SessionTail, ...] = _NotSent()
    """The risk to the close and through the night, if the horizons include ``close`` or ``open``."""

    def session_tail(self, until: Until, level: float = 0.99, side: Side = "long") -> SessionTail:
        """The VaR and shortfall from now until the day's ``close``, or until the next ``open``."""
        tails = [tail for tail in self.session_tails if tail.until == until]
        return _pick(tails, level, side, tails[0].steps if tails else 0)

    def liquidity_tail(self, level: float = 0.99, side: Side = "long") -> LiquidityTail:
        """The VaR and shortfall of getting out a bar from now, at the bid if long and the ask if short."""
        return _pick(self.liquidity_tails, level, side, 1)


class ActivitySignal(_Forecast, tag="activity", kw_only=True, frozen=True):
    """The number of price changes in the bar just closed, and a forecast of the next."""

    kind: ClassVar[str] = "activity"

    count: int | None
    intensity: float
    """The expected count of the next bar."""


class SpreadSignal(_Forecast, tag="spread", kw_only=True, frozen=True):
    """The spread at the bar's close, in ticks, and its distribution one bar later."""

    kind: ClassVar[str] = "spread"

    spread: int | None
    mean: float
    pmf: tuple[float, ...]
    """``pmf[i]`` is the probability of ``pmf_start + i * pmf_step`` ticks, rounding up to that grid."""
    pmf_start: int
    pmf_step: int


class ExtremeSignal(BaseSignal, tag="extreme", kw_only=True, frozen=True):
    """The outlook for a move of three standard deviations or more in the next bar."""

    kind: ClassVar[str] = "extreme"

    state: State
    bar_s: float
    move: int | None
    """The change over the bar just closed, in ticks. None if it had no forecast."""
    sigma: float
    """The root mean square of the recent moves that the model is fitted to, in ticks."""
    threshold: float
    """The least whole move that is extreme."""
    probability: float
    flag: bool
    """Such a move is unusually likely: 10% or more, or without calibration, by the paper's classifier."""
    why: tuple[str, ...] = _NotSent()
    """Why not to trust it. Empty if it is ready and green."""
    breaches: int | None = None
    """How many past moves reached their `threshold`. The first release sent none of these last three."""
    expected: float | None = None
    """The sum of their `probability`."""
    light: Light | None = None


class PortfolioSignal(BaseSignal, tag="portfolio", kw_only=True, frozen=True):
    """A book's P&L in the bar just closed, and its risk in money over the next. `symbol` is its name."""

    kind: ClassVar[str] = "portfolio"

    state: State
    light: Light
    why: tuple[str, ...]
    bar_s: float
    trigger: str
    """``bar`` at a bar's close, or ``position`` for a fresh figure after a change within a bar."""
    currency: str | None
    """The currency of every amount. None if nobody has stated one."""
    value: float
    """The net market value."""
    gross_value: float
    pnl: float | None
    """The bar's profit on the positions held at its open. None if no move had a forecast."""
    gap_pnl: float | None
    """The profit on jumps across a night or an outage. None if there was none."""
    day_pnl: float
    """The sum of `pnl` and `gap_pnl` since the day began."""
    vol: float
    """The standard deviation of the next `pnl`."""
    tails: tuple[BookTail, ...]
    session_tails: tuple[BookSessionTail, ...]
    positions: tuple[PositionRisk, ...]
    var_limit: float | None
    loss_limit: float | None
    var_limit_level: float | None = None
    """The level of the one-bar VaR that `var_limit` applies to. Null without that limit."""
    day_pnl_since: int | None = None
    """The time of the prices that `day_pnl` counts from: the last close, or the book's first bar."""

    def tail(self, level: float = 0.99, side: Side | None = None, steps: int = 1) -> BookTail:
        """The book's VaR and shortfall at a level, over `steps` bars."""
        return _pick(self.tails, level, side, steps)

    def session_tail(self, until: Until, level: float = 0.99) -> BookSessionTail:
        """The book's VaR and shortfall from now until the day's ``close``, or until the next ``open``."""
        tails = [tail for tail in self.session_tails if tail.until == until]
        return _pick(tails, level, None, tails[0].steps if tails else 0)


class WhatIf(msgspec.Struct, tag_field="type", tag="what_if", kw_only=True, frozen=True):
    """What some trades or shocks would do to a book. Nothing was changed, and nothing published."""

    before: PortfolioSignal
    after: PortfolioSignal
    """The book as it would be after the trades. Trust it only if its `why` is empty."""
    shock_pnl: float | None = None
    """The profit of that book under the shocks. None if no shock was given."""
    moves: dict[str, float | None] = {}
    """Each instrument's move under the shocks, as a share of its price. Null, and left out of `shock_pnl`,
    where it has no history in common with those shocked."""
    tick_age_s: float | None = None
    """From a running engine, the wall-clock seconds since the last tick of any feed that it still lists."""
    zone: str | None = None
    """From a running engine, the time zone of the trading hours, if they have one."""


class AlertSignal(BaseSignal, tag="alert", kw_only=True, frozen=True):
    """Something that needs attention. It comes once with `active` true, and again when it clears."""

    kind: ClassVar[str] = "alert"

    reason: str
    """Such as ``move`` or ``stale``. It is plain text so that an old subscriber can read a new reason."""
    active: bool
    value: float
    """What was seen when it was raised, such as the move or the VaR."""
    threshold: float | None
    """The bound or the limit that `value` passed."""
    usual: float | None
    """What `value` would usually be."""
    unit: str
    """The unit of its numbers: ``ticks``, ``changes``, ``currency``, ``seconds`` or ``breaches``."""
    peak: float | None = None
    """When it clears, the furthest that `value` went while it was active."""
    level: float | None = None
    """For ``var_limit``, the level of the VaR."""


class RefitSignal(BaseSignal, tag="refit", kw_only=True, frozen=True):
    """The outcome of fitting one of an instrument's models again, to its recent bars."""

    kind: ClassVar[str] = "refit"

    filter: str
    """Which model, by the kind of its signals, such as ``price``."""
    accepted: bool
    params: dict[str, float] | None
    """The estimate, if the fit got as far as one."""
    reason: str | None
    """Why the estimate was refused, if it was. The earlier one then stays in use."""
    observations: int
    """How many observations it was fitted to."""


class FeedStatus(msgspec.Struct, frozen=True, gc=False):
    """One sender of ticks, as the engine sees it."""

    source: str
    ticks: int
    last_tick_age_s: float | None
    """Wall-clock seconds since its last trade or quote arrived."""


class Scheduled(msgspec.Struct, frozen=True, gc=False):
    """Something that is due, for one symbol or for all."""

    ts: int
    what: str
    """``open``, ``close`` or ``event``."""
    name: str | None
    """An event's. Null if it was announced under a name that the settings lack, since only a hash is kept."""
    symbol: str | None


class StatusSignal(BaseSignal, tag="status", kw_only=True, frozen=True):
    """The engine's heartbeat, once a second. Its symbol is empty, and its ``ts`` is the wall clock."""

    kind: ClassVar[str] = "status"

    instruments: int
    ticks: int
    feeds: tuple[FeedStatus, ...]
    lag_s: float | None
    """The wall clock minus the newest tick's time, when that tick arrived; null in a replay."""
    drops: dict[str, int]
    """What was left out, by reason."""
    finished: bool
    """True on the last message of a replay."""
    waiting: bool = False
    """True until the first tick since the engine started, which `ticks` does not show after a restart."""
    zone: str | None = None
    """The time zone of the trading hours, if they have one."""
    closed: bool = False
    """Whether every instrument has trading hours, and is outside them now."""
    upcoming: tuple[Scheduled, ...] = ()
    """Each market's next open or close, and the next three events, soonest first."""


Signal = (
    PriceSignal
    | ActivitySignal
    | SpreadSignal
    | ExtremeSignal
    | AlertSignal
    | RefitSignal
    | StatusSignal
    | PortfolioSignal
)

Message = tuple[bytes, bytes]
"""A signal's two frames on the wire: its topic, and its map in MessagePack."""

_encode = msgspec.msgpack.Encoder().encode


def topic_of(kind: str, symbol: str) -> bytes:
    return f"{kind}|{symbol}|".encode()


def message_of(signal: Signal) -> Message:
    return signal.topic, _encode(signal)
