"""The one table of filters, price models, alert reasons and the causes of a signal that is not green.

Settings, flags, the kernel's dispatch, saved state and the manual's references are all derived from it.
Code is named here by its import path, so that a subscriber can read the table without loading the compiler.
Saved state goes by these names, and never by their order.
"""

import functools
import operator
import pkgutil
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import msgspec

from streamtick.signals import AlertSignal, PortfolioSignal, RefitSignal, Signal, StatusSignal


class PriceModelEntry(NamedTuple):
    """A choice of ``--price-model``."""

    code: str
    """Its subclass of `PriceModel`, as ``module:name`` within ``streamtick.engine.filters.price.models``."""
    model: str | None = None
    """Its class in `streamtick.models`, if ``fit`` and ``simulate`` offer it."""


class FilterEntry(NamedTuple):
    """A kind of signal that the engine publishes for each instrument at the close of a bar."""

    code: str
    """Its subclass of `Filter`, as ``module:name`` within ``streamtick.engine.filters``."""
    signal: str
    """The class of its signals, as ``module:name`` within ``streamtick``."""
    observes: str
    """What one bar gives it, in the plural, as the manual says it."""
    schedule: tuple[str, int, int, int]
    """The defaults of ``NAME_bar``, ``NAME_window``, ``NAME_first_fit`` and ``NAME_refit_every``."""
    model: tuple[str, str] | None = None
    """Its model's name in ``fit`` and ``simulate``, and that model's class in `streamtick.models`."""
    switch: tuple[str, str] | None = None
    """The setting and flag that turn it on, and their help. Without one it always runs."""
    needs_ticks: bool = False
    """Whether it means nothing for bars, and so does not run on them."""


class AlertEntry(NamedTuple):
    """A reason for an alert."""

    unit: str
    """Of the alert's numbers."""
    outlasts_gaps: bool = False
    """Whether it stays active until its cause is seen to have gone. The others expire, and end at a gap."""


PRICE_MODELS = {
    "zipf": PriceModelEntry("zipf:Zipf", "ZipfScale"),
    "skellam": PriceModelEntry("skellam:Skellam", "SkellamScale"),
    "dynamic-skellam": PriceModelEntry("dynamic_skellam:Dynamic", "DynamicSkellam"),
}
"""The first is the default."""

FILTERS = {
    "price": FilterEntry("price.filter:Price", "signals:PriceSignal", "moves", ("10s", 8_640, 360, 1_080)),
    "activity": FilterEntry(
        "activity.filter:Activity",
        "signals:ActivitySignal",
        "counts of price changes",
        ("1m", 10_080, 240, 720),
        model=("infigarch", "Infigarch"),
        needs_ticks=True,
    ),
    "spread": FilterEntry(
        "spread.filter:Spread",
        "signals:SpreadSignal",
        "readings of the spread",
        ("5s", 4_320, 720, 2_160),
        model=("trawl", "Trawl"),
        needs_ticks=True,
    ),
    "extreme": FilterEntry(
        "extreme.filter:Extreme",
        "signals:ExtremeSignal",
        "moves that may be extreme",
        ("1m", 10_080, 240, 720),
        model=("log-laplace", "LogLaplace"),
        switch=("extremes", "Also publish the log-Laplace probability of a three-sigma move."),
    ),
}
"""Bars that end at the same moment close in this order."""

ALERTS = {
    "move": AlertEntry("ticks"),
    "activity": AlertEntry("changes"),
    "spread": AlertEntry("ticks"),
    "mid_move": AlertEntry("ticks"),
    "gap": AlertEntry("ticks"),
    "var_limit": AlertEntry("ticks", outlasts_gaps=True),
    "stale": AlertEntry("seconds", outlasts_gaps=True),
    "trades_stale": AlertEntry("seconds", outlasts_gaps=True),
    "quotes_stale": AlertEntry("seconds", outlasts_gaps=True),
    "trades_late": AlertEntry("seconds"),
    "quotes_late": AlertEntry("seconds"),
    "frozen": AlertEntry("seconds", outlasts_gaps=True),
    "quotes_frozen": AlertEntry("seconds"),
    "crossed": AlertEntry("seconds"),
    "one_sided": AlertEntry("seconds"),
    "quote_mismatch": AlertEntry("ticks"),
    "coarse_data": AlertEntry("seconds", outlasts_gaps=True),
    "tick_size": AlertEntry("currency"),
}
"""Each filter whose signals have a light adds the reason ``NAME_light``."""

CAUSES = {
    "warming": "it has not yet seen enough bars",
    "closed": "the market is closed",
    "silence": "its ticks have stopped",
    "gap": "the feed has reported a gap",
    "trades_stale": "its trades have stopped",
    "quotes_stale": "its quotes have stopped",
    "trades_late": "its trades arrive late",
    "quotes_late": "its quotes arrive late",
    "frozen": "its price has not moved for far longer than is usual",
    "quotes_frozen": "its quote has not moved for far longer than is usual",
    "crossed": "its bid is above its ask",
    "one_sided": "a side of its book is empty",
    "quote_mismatch": "its trades are outside its quotes",
    "coarse_data": "its prices come less often than its bars",
    "too_many_breaches": "its VaR has been breached too often",
    "clustered_breaches": "its VaR has been breached several times in quick succession",
    "too_few_breaches": "its VaR has been breached too seldom, so it is too cautious",
    "calibration_at_limit": "its model is too far out for calibration to correct",
    "new_tail": "a level or a horizon was added at a restart, and its tails are still warming up",
    "removed": "it has been removed from the engine",
}
"""What a signal's `why` may hold, and how to say each to a person."""

BOOK_ALERTS = {
    "book_var_limit": "currency",
    "book_loss_limit": "currency",
    "unpriced": "positions",
    "portfolio_light": "breaches",
}
"""The reasons for a book's alerts, and their units."""

BOOK_CAUSES = {
    "unpriced": "a position has no price, so its risk is left out",
    "no_rate": "a position's currency cannot be converted, so its risk is left out",
    "position_stale": "a position is stale, closed or frozen, so a cautious figure stands for it",
    "position_late": "a position's ticks arrive after the book's bar has closed",
    "position_doubtful": "a position's own price signal is in doubt",
    "mixed_calendars": "its daily bars fall on different days, so a hedge may be closed on the next",
    "short_history": "a position has too little history beside the others, so it counts as no hedge",
    "feed_silent": "the feed is silent, so these figures are old",
    "feed_delayed": "ticks arrive late, so these figures are behind the market",
}
"""What only a book's `why` may hold."""

# All that follows is derived from the table.

SIGNAL_TYPES: dict[str, Any] = {
    **{name: pkgutil.resolve_name(f"streamtick.{entry.signal}") for name, entry in FILTERS.items()},
    **{each.kind: each for each in (AlertSignal, RefitSignal, StatusSignal, PortfolioSignal)},
}
KINDS = tuple(SIGNAL_TYPES)

ALERTS |= {
    f"{name}_light": AlertEntry("breaches", outlasts_gaps=True)
    for name in FILTERS
    if "light" in SIGNAL_TYPES[name].__struct_fields__
}

DEFAULT_FILTERS = tuple(name for name, entry in FILTERS.items() if not entry.switch)
"""Those that always run."""

DEFAULT_PRICE_MODEL = next(iter(PRICE_MODELS))


class ModelEntry(NamedTuple):
    """A model that can be fitted, simulated and given to the engine as a saved fit."""

    class_name: str
    filter: str


MODELS = {name: ModelEntry(entry.model, "price") for name, entry in PRICE_MODELS.items() if entry.model} | {
    entry.model[0]: ModelEntry(entry.model[1], name) for name, entry in FILTERS.items() if entry.model
}
"""By their names in ``fit`` and ``simulate``."""

if TYPE_CHECKING:
    PriceModelName = str
    ModelName = str
    FilterName = str
else:
    PriceModelName, ModelName, FilterName = Literal[*PRICE_MODELS], Literal[*MODELS], Literal[*FILTERS]

decode: Callable[[bytes], Signal] = msgspec.msgpack.Decoder(
    functools.reduce(operator.or_, SIGNAL_TYPES.values())
).decode
"""A signal from its map in MessagePack."""
