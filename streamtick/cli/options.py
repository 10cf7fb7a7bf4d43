"""Several commands share these flags, which become the engine's settings and the reading options."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, make_dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from streamtick.cli.parsing import flag_of
from streamtick.config import Config, nanoseconds
from streamtick.config.adjustments import as_adjustment_rows
from streamtick.config.books import BY_BOOK, EVERY_BOOK, as_position_rows
from streamtick.config.events import as_event_rows
from streamtick.config.settings import overridden
from streamtick.errors import InputError
from streamtick.readers import ReadOptions, TickStream, read_ticks
from streamtick.registry import DEFAULT_PRICE_MODEL, FILTERS, PriceModelName
from streamtick.runtime.inputs import require_zones, settings_for

_BY_SYMBOL = ("calendar", "position", "multiplier", "currency", "var_limit", "var_limit_ticks")
_PRICE_MODEL_HELP = f"The price filter. By default {DEFAULT_PRICE_MODEL}."


@dataclass(frozen=True, kw_only=True)
class _PriceOptions:
    """The flags that ``--help`` lists before the filters' switches."""

    session: str | None = None
    """Trading hours, such as "Mon-Fri 09:30-16:00 America/New_York". Other ticks are ignored."""

    calendar: list[str] | None = None
    """An exchange's hours, holidays and breaks, in place of --session: XNYS, or IBM=XNYS for one symbol."""

    events: Path | None = None
    """Scheduled news: a CSV or Parquet table of timestamp, name and optionally symbol."""

    adjustments: Path | None = None
    """Splits and futures rolls: a table of timestamp, symbol, and optionally split and offset."""

    price: Literal["auto", "trade", "mid"] | None = None
    """The price to follow. By default the mid until the first trade, and then the last trade."""

    clock: Literal["bar", "tick"] | None = None
    """Step the price filter at each bar's close (the default), or on every trade."""

    bar: str | None = None
    """A price bar's length, and so its tails' horizon, such as 1m or 1d. By default the data's, or 10s."""

    price_model: Annotated[PriceModelName | None, Parameter(help=_PRICE_MODEL_HELP)] = None


_SWITCHES = dict(entry.switch for entry in FILTERS.values() if entry.switch)
_SwitchOptions: Any = make_dataclass(
    "_SwitchOptions",
    [(name, Annotated[bool, Parameter(help=text)], False) for name, text in _SWITCHES.items()],
    frozen=True,
    kw_only=True,
)


@dataclass(frozen=True, kw_only=True)
class EngineOptions(_SwitchOptions, _PriceOptions):  # type: ignore[misc]
    """The settings that have flags. Each optional filter in the registry adds its own switch."""

    params: list[str] | None = None
    """Start from a fit that "fit --save" wrote: FILE, or IBM=FILE for one symbol."""

    level: list[float] | None = None
    """A confidence level; repeat it for more. By default 0.99 and 0.999."""

    horizon: list[str] | None = None
    """Also give the price's tails over this long, such as 1m, or to the close or open; repeat it for more."""

    position: list[str] | None = None
    """A holding such as IBM=500, negative if short. It is part of the book "main"."""

    multiplier: list[str] | None = None
    """A contract's multiplier, such as ES=50."""

    positions: Path | None = None
    """Books: a table of symbol and size, and optionally book, multiplier, currency and timestamp."""

    currency: list[str] | None = None
    """The currency of an instrument's price, such as SAP=EUR, or of all."""

    book_currency: list[str] | None = None
    """The currency of a book's amounts: USD, or BOOK=USD for one book. By default its positions'."""

    fx: list[str] | None = None
    """An exchange rate: fixed, as in EUR/USD=1.08, or a streamed symbol's price, as in EUR/USD=EURUSD."""

    book_var_limit: list[str] | None = None
    """Alert when a book's VaR is above this, in its currency: 5000, or BOOK=5000 for one book."""

    book_loss_limit: list[str] | None = None
    """Alert when a book's loss for the day is above this: 20000, or BOOK=20000."""

    var_limit: list[str] | None = None
    """Alert when a position's VaR is above this, in the quote currency: 1000, or IBM=1000 for one symbol."""

    var_limit_ticks: list[str] | None = None
    """Alert when the VaR is above this many ticks: 20, or IBM=20."""

    var_limit_level: float | None = None
    """The level of the VaR that those limits apply to, such as 0.99. By default the lowest --level."""

    stale_after: str | None = None
    """How long trades or quotes may be silent before they are stale. By default 5m."""

    alerts_per_day: float | None = None
    """How often each instrument's moves, activity and spread should raise an alert. By default once."""

    no_calibration: bool = False
    """Give the papers' plain forecasts."""

    no_refit: bool = False
    """Keep the priors instead of re-estimating the filters."""

    config: Path | None = None
    """A TOML file that can hold every setting, per symbol too. Flags override its general settings."""

    def to_config(self, tick_size: float | None = None, reading: ReadOptions | None = None) -> Config:
        flags: dict[str, Any] = {
            "tick_size": tick_size,
            "session": self.session,
            "events": self.events and as_event_rows(self.events, reading),
            "positions": self.positions and as_position_rows(self.positions, reading),
            "fx": self.fx and dict(map(_pair_and_rate, self.fx)),
            **{name: _by_book(name, getattr(self, name)) for name in BY_BOOK},
            "adjustments": self.adjustments and as_adjustment_rows(self.adjustments, reading),
            "price": self.price,
            "clock": self.clock,
            "price_bar": self.bar,
            "price_model": self.price_model,
            **{name: getattr(self, name) or None for name in _SWITCHES},
            "levels": self.level,
            "horizons": self.horizon,
            "var_limit_level": self.var_limit_level,
            "stale_after": self.stale_after,
            "alerts_per_day": self.alerts_per_day,
            "calibration": False if self.no_calibration else None,
            "refit": False if self.no_refit else None,
        }
        if self.bar is not None:
            nanoseconds(self.bar, "--bar")  # or the message would name a setting
        given = {name: value for name, value in flags.items() if value is not None}
        by_symbol: dict[str, dict[str, Any]] = {}
        for text in self.params or ():
            symbol, _, path = ("", "", text) if Path(text).exists() else text.rpartition("=")
            (by_symbol.setdefault(symbol, {}) if symbol else given).setdefault("params", []).append(path)
        for name in _BY_SYMBOL:
            for text in getattr(self, name) or ():
                symbol, value = _symbol_and_value(name, text)
                settings = by_symbol.setdefault(symbol, {}) if symbol else given
                if name in settings:
                    raise InputError(f"{flag_of(name)} is given twice for {symbol or 'all symbols'}")
                settings[name] = value
        positions = (
            {"positions": given.pop("positions")} if "positions" in given else {}
        )  # checked once all is known
        config = Config.load(self.config, given, reading) if self.config else Config(**given)
        own = {symbol: overridden(config.symbols.get(symbol, {}), new) for symbol, new in by_symbol.items()}
        config = replace(config, symbols={**config.symbols, **own}, **positions)
        if self.bar is not None and all(each.clock == "tick" for each in config.variants()):
            raise InputError("--bar is of no use on the tick clock, which takes a move on every trade")
        _check_positions(config)
        return config


def _symbol_and_value(name: str, text: str) -> tuple[str, float | str]:
    """Parse SYMBOL=VALUE, or a bare value for all symbols, which gives an empty symbol."""
    symbol, _, value = text.rpartition("=")
    value, whose = value if symbol else text, "BOOK" if name in BY_BOOK else "SYMBOL"
    try:
        return symbol, value if name in ("calendar", "currency", "book_currency") else float(value)
    except ValueError:
        raise InputError(f"{flag_of(name)} takes a number, or {whose}=NUMBER, got {text!r}") from None


def _by_book(name: str, texts: list[str] | None) -> dict[str, float | str] | None:
    pairs = [_symbol_and_value(name, text) for text in texts or ()]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{flag_of(name)} is given twice for one book")
    return {book or EVERY_BOOK: value for book, value in pairs} or None


def _pair_and_rate(text: str) -> tuple[str, float | str]:
    """A bare pair is streamed under its own name."""
    pair, _, rate = text.partition("=")
    try:
        return pair, float(rate)
    except ValueError:
        return pair, rate or pair


def _check_positions(config: Config) -> None:
    """Refuse a limit or multiplier without a position, since it would look active and do nothing."""
    hints = {"var_limit": ", or use --var-limit-ticks or --book-var-limit"}
    if not (
        config.positions or config.currency or config.book_currency
    ):  # then positions may come by message
        hints["multiplier"] = ""
    for name, hint in hints.items():
        named = [symbol for symbol, own in config.symbols.items() if name in own]
        unheld = [symbol for symbol in named if not config.for_symbol(symbol).position]
        is_general = getattr(config, name) != getattr(Config, name)
        if unheld or (is_general and not any(each.position for each in config.variants())):
            where = f" in {unheld[0]}" if unheld else ""
            raise InputError(f"{name} needs a position{where}: give --position SYMBOL=SIZE{hint}")


def open_ticks(files: Sequence[Path], reading: ReadOptions, config: Config) -> TickStream:
    """Open tick files, insisting on a known time zone if the settings have trading hours."""
    stream = read_ticks(files, **asdict(reading))
    stream.take_tick_sizes(lambda symbol: config.for_symbol(symbol).tick_size)
    require_zones(stream, config)
    return stream


def read_with_settings(
    files: Sequence[Path], reading: ReadOptions, engine: EngineOptions | None
) -> tuple[Callable[[], TickStream], Config]:
    """The files and the settings of a replay, for `prepare`. The files are opened by the first call."""
    flags, stream = engine or EngineOptions(), functools.cache(lambda: read_ticks(files, **asdict(reading)))
    config = settings_for(
        lambda bar: replace(flags, bar=flags.bar or bar).to_config(reading.tick_size, reading), stream
    )
    return stream, config


Files = Annotated[Path, Parameter(required=True, allow_leading_hyphen=False)]
ReadingFlags = Annotated[ReadOptions | None, Parameter(name="*", group="Reading")]
EngineFlags = Annotated[EngineOptions | None, Parameter(name="*", group="Engine")]
