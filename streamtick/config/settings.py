"""The settings, and what follows from them. The manual's table is made from their docstrings."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, make_dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_type_hints

from streamtick.config.adjustments import as_adjustment_rows
from streamtick.config.books import BY_BOOK, as_position_rows, check_books
from streamtick.config.checks import check_names, check_values, converted
from streamtick.config.currencies import as_rates
from streamtick.config.durations import Duration, nanoseconds
from streamtick.config.events import as_event_rows
from streamtick.config.file import read_settings
from streamtick.config.saved_fits import as_saved_fits, model_of
from streamtick.errors import InputError
from streamtick.market.calendars import calendar_named
from streamtick.market.hours import Hours
from streamtick.market.sessions import TradingHours
from streamtick.readers import ReadOptions
from streamtick.registry import DEFAULT_PRICE_MODEL, FILTERS, PRICE_MODELS, PriceModelName
from streamtick.signals import Until
from streamtick.ticks import SECOND

_FOR_ALL_SYMBOLS = ("symbols", "events", "adjustments", "positions", "fx", *BY_BOOK, "workers", "fit_timeout")


class Schedule(NamedTuple):
    """When one filter observes and is refitted. The bar is in nanoseconds, the rest in observations."""

    bar: int
    window: int
    first_fit: int
    refit_every: int


def _filter_settings() -> Iterator[tuple[str, Any, Any]]:
    """The switch and the schedule of each filter in the registry, as the fields of a dataclass."""
    meanings = (
        "The length of the {name} filter's bar.",
        "How many {observes} a fit sees.",
        "How many the first fit needs.",
        "How many come between fits, once the sample is that long.",
    )
    for name, entry in FILTERS.items():
        if entry.switch:
            yield entry.switch[0], bool, field(default=False, metadata={"help": entry.switch[1]})
        for setting, default, text in zip(Schedule._fields, entry.schedule, meanings, strict=True):
            metadata = {"help": text.format(name=name, observes=entry.observes)}
            yield (
                f"{name}_{setting}",
                Duration if setting == "bar" else int,
                field(default=default, metadata=metadata),
            )


_FilterSettings: Any = make_dataclass("_FilterSettings", _filter_settings(), frozen=True, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Config(_FilterSettings):  # type: ignore[misc]
    """Settings for an `Engine`, each given by keyword. The manual's page of settings has their defaults.

    Besides those below, each model (``price``, ``activity``, ``spread`` and ``extreme``) has a ``_bar``, a
    ``_window``, a ``_first_fit`` and a ``_refit_every``, as in ``price_bar``. An optional one has a switch.

    >>> config = Config(tick_size=0.01, symbols={"ES": {"tick_size": 0.25, "price_bar": "5s"}})
    >>> config.for_symbol("ES").tick_size, config.for_symbol("IBM").tick_size
    (0.25, 0.01)
    """

    tick_size: float | None = None
    """The price increment. Without it, the feed's ``instrument`` message decides, or else the prices."""
    session: str | None = None
    """Trading hours, such as ``"Mon-Fri 09:30-16:00 America/New_York"``. Ticks outside them are ignored."""
    calendar: str | None = None
    """In place of `session`, an exchange's calendar such as ``"XNYS"``, with its holidays and breaks."""
    events: Any = ()
    """Scheduled news: the path of a table of ``timestamp``, ``name`` and optionally ``symbol``. In Python,
    also a frame or a list of `Event`."""
    adjustments: Any = ()
    """Splits and futures rolls: the path of a table of ``timestamp``, ``symbol``, and optionally ``split``
    and ``offset``. In Python, also a frame or a list of `Adjustment`."""
    price: Literal["auto", "trade", "mid"] = "auto"
    """Which price to follow. ``auto`` is the mid until the first trade, and then the last trade."""
    clock: Literal["bar", "tick"] = "bar"
    """Step the price filter at each bar's close, or on every trade (or change of the mid)."""
    bars: bool = False
    """The trades stand for bars, so there is no activity or spread signal. A replay of bars sets it."""
    price_model: PriceModelName | None = None
    """The price filter's model. By default that of a saved fit in `params`, or else the first choice."""
    params: Sequence[Any] = ()
    """Saved fits to start from, at most one for each filter. In Python, also fits or models."""
    levels: Sequence[float] = (0.99, 0.999)
    """The confidence levels of the published tails."""
    horizons: Sequence[Duration] = ()
    """Longer horizons for the price's tails: whole numbers of price bars, ``"close"`` or ``"open"``."""
    calibration: bool = True
    """Sharpen each forecast, and correct every tail by its breaches. Otherwise they are the papers'."""
    max_late: Duration = "2s"
    """A tick further than this behind its instrument's latest time is dropped, unless trades merely lag
    quotes or quotes lag trades."""
    stale_after: Duration = "5m"
    """An instrument with no tick for this long is stale. So are its trades alone, or its quotes."""

    position: float | None = None
    """Shares or contracts held, negative if short. It is part of the book ``main``, and its price signals
    give its risk in the quote currency too."""
    multiplier: float = 1.0
    """What one contract gains when the price rises by one."""
    var_limit: float | None = None
    """Alert when a position's VaR is above this, in the quote currency."""
    var_limit_ticks: float | None = None
    """Alert when the VaR is above this many ticks."""
    var_limit_level: float | None = None
    """The level of the VaR that those limits apply to. By default the lowest of `levels`."""
    alerts_per_day: float = 1.0
    """How often an instrument's moves, activity and spread raise an alert between them; 0 for never."""

    positions: Any = ()
    """Books: the path of a table of ``symbol`` and ``size``, and optionally ``book``, ``multiplier``,
    ``currency`` and ``timestamp``. Or a mapping of symbols to sizes, or of books to those. In Python, also a
    frame or a list of `Position`."""
    currency: str | None = None
    """That of the price, such as ``"EUR"``. By default the feed's, or else the book's own."""
    book_currency: str | Mapping[str, str] | None = None
    """That of a book's amounts. By default its positions'. This and the limits may be given by book, with
    ``"*"`` for the rest."""
    fx: Mapping[str, float | str] = field(default_factory=dict)
    """Exchange rates by pair, such as ``"EUR/USD"``: a number, or the symbol of a streamed instrument."""
    book_var_limit: float | Mapping[str, float] | None = None
    """Alert when a book's one-bar VaR is above this, in its currency."""
    book_loss_limit: float | Mapping[str, float] | None = None
    """Alert when a book's loss for the day is above this."""

    refit: bool = True
    """Re-estimate the filters on rolling windows. Otherwise they keep priors scaled to their first data."""
    refit_delay: Duration = "30s"
    """In a replay, the event time from asking for a fit to using it. With the default and with calibration,
    later fits get longer, up to half the time between fits, so that they can run beside the ticks."""
    workers: int | None = None
    """The commands' refit processes. By default one fewer than the cores, from one to four."""
    fit_timeout: Duration = "60s"
    """Wall-clock time after which a worker's fit is given up."""

    activity_lags: int = 1_000
    """How many past counts the intensity depends on."""
    activity_seasonal: bool = True
    """Learn a time-of-day profile of the counts. It needs a bar that divides the day."""

    symbols: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Settings that differ for single symbols."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "events", as_event_rows(self.events))
        object.__setattr__(self, "adjustments", as_adjustment_rows(self.adjustments))
        object.__setattr__(self, "positions", as_position_rows(self.positions))
        for name, expected in _TYPES.items():
            object.__setattr__(self, name, converted(name, getattr(self, name), expected))
        object.__setattr__(self, "horizons", tuple(self.horizons))
        object.__setattr__(self, "levels", tuple(sorted(set(self.levels))))
        object.__setattr__(self, "params", as_saved_fits(self.params))
        object.__setattr__(
            self, "symbols", {name: _with_saved_fits(own) for name, own in self.symbols.items()}
        )
        if self.calendar is not None:
            object.__setattr__(self, "calendar", calendar_named(self.calendar).name)
        object.__setattr__(self, "fx", as_rates(self.fx))
        object.__setattr__(self, "book_currency", _in_capitals(self.book_currency))
        check_values(self)
        check_books(self)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], **overrides: Any) -> Config:
        """Read settings from a file. `overrides` replace its general settings, not a symbol's own."""
        return cls.load(path, overrides)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], overrides: Mapping[str, Any], reading: ReadOptions | None = None
    ) -> Config:
        """As `from_toml`, with the options for reading the tables that the file may name."""
        try:
            settings = read_settings(Path(path))
            check_names(settings, _TYPES)
            settings["events"] = as_event_rows(settings.get("events"), reading)
            settings["adjustments"] = as_adjustment_rows(settings.get("adjustments"), reading)
            settings["positions"] = as_position_rows(settings.get("positions"), reading)
            # A flag may complete a book of the file's, so they are checked together.
            settings |= {name: overrides[name] for name in ("fx", *BY_BOOK) if name in overrides}
            config = cls(**settings)
        except OSError as error:
            raise InputError(f"cannot read the settings in {path}: {error.strerror}") from None
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        return replace(config, **overridden({}, overrides))

    def for_symbol(self, symbol: str) -> Config:
        """The settings that apply to one instrument."""
        own = self.symbols.get(symbol)
        if not own:
            return self
        check_names(own, _TYPES)
        for name in _FOR_ALL_SYMBOLS:
            if name in own:
                raise InputError(f"{name} cannot be set for a single symbol")
        return replace(self, **overridden({}, own), symbols={}, positions=())

    def variants(self) -> list[Config]:
        """The general settings, and those of each symbol that has its own."""
        return [self, *map(self.for_symbol, self.symbols)]

    def schedule(self, filter_name: str) -> Schedule:
        """The four settings of one filter."""
        bar, *counts = (getattr(self, f"{filter_name}_{setting}") for setting in Schedule._fields)
        return Schedule(nanoseconds(bar, f"{filter_name}_bar"), *counts)

    def is_on(self, filter_name: str) -> bool:
        entry = FILTERS[filter_name]
        return (not entry.switch or getattr(self, entry.switch[0])) and not (self.bars and entry.needs_ticks)

    def bar_s(self, filter_name: str) -> float | None:
        """None for the price on the tick clock."""
        is_by_tick = filter_name == "price" and self.clock == "tick"
        return None if is_by_tick else self.schedule(filter_name).bar / SECOND

    @property
    def has_books(self) -> bool:
        """Whether the settings give any position. Messages may give more."""
        is_held = self.positions or self.position or any(own.get("position") for own in self.symbols.values())
        return bool(is_held) and self.clock == "bar"

    @property
    def family(self) -> PriceModelName:
        """The price filter's model."""
        fitted = (name for name in map(model_of, self.params) if name in PRICE_MODELS)
        return next(fitted, self.price_model or DEFAULT_PRICE_MODEL)

    @property
    def is_proportional(self) -> bool:
        """Whether the bars are so long that moves must be taken in proportion to the price."""
        return self.bars and self.schedule("price").bar >= 3_600 * SECOND

    @property
    def hours(self) -> Hours | None:
        """The trading hours, from `calendar` or `session`."""
        if self.calendar is not None:
            return calendar_named(self.calendar)
        return None if self.session is None else TradingHours.parse(self.session)

    @property
    def day(self) -> int:
        """The nanoseconds of trading in a usual day."""
        return self.hours.day if self.hours else 86_400 * SECOND

    @property
    def steps(self) -> tuple[int, ...]:
        """The horizons of the price's tails, in bars, from one up."""
        bar = self.schedule("price").bar
        timed = (horizon for horizon in self.horizons if horizon not in self.session_horizons)
        return tuple(sorted({1, *(nanoseconds(horizon) // bar for horizon in timed)}))

    @property
    def session_horizons(self) -> tuple[str, ...]:
        return tuple(until for until in get_args(Until) if until in self.horizons)


_TYPES = get_type_hints(Config)


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Among the changes, a session also replaces a calendar, and a calendar a session."""
    has_hours = changes.get("session") or changes.get("calendar")
    return {**settings, **({"session": None, "calendar": None} if has_hours else {}), **changes}


def _in_capitals(currency: str | Mapping[str, str] | None) -> str | dict[str, str] | None:
    if isinstance(currency, Mapping):
        return {book: each.upper() for book, each in currency.items()}
    return currency and currency.upper()


def _with_saved_fits(own: Mapping[str, Any]) -> Mapping[str, Any]:
    """One symbol's settings, with its saved fits read now and only once."""
    is_list = isinstance(own.get("params"), list | tuple)
    return {**own, "params": as_saved_fits(own["params"])} if is_list else own
