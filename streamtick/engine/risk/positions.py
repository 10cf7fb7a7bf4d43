"""Turn tails in ticks into the risk of a position, in the quote currency."""

import math
from collections.abc import Iterator
from typing import Any

from streamtick.config import Config
from streamtick.signals import LiquidityTail, MoneyTail, Position, PriceSignal, SessionMoneyTail, Side, Tail
from streamtick.wording import listed


def side_of(config: Config) -> Side | None:
    """The side that loses when the position does."""
    return None if not config.position else "long" if config.position > 0 else "short"


def tick_value(config: Config, tick_size: float) -> float:
    """What one tick gains or loses."""
    return abs(config.position or 0.0) * config.multiplier * tick_size


def limit_fields(config: Config, tick_size: float) -> dict[str, Any]:
    """The tighter of the two limits, in ticks and as it was set, for the price filter's record."""
    limit = math.inf if config.var_limit_ticks is None else config.var_limit_ticks
    fields = {"var_limit": limit, "limit_as_set": limit, "limit_in_currency": False, "limit_unit": 1.0}
    if config.var_limit is not None and config.position:
        unit = tick_value(config, tick_size)
        # A VaR of exactly the limit must not pass it by rounding.
        if (in_ticks := config.var_limit / unit * (1 + 1e-14)) < limit:
            fields = {
                "var_limit": in_ticks,
                "limit_as_set": config.var_limit,
                "limit_in_currency": True,
                "limit_unit": unit,
            }
    return fields | {"limited_level": config.levels.index(config.var_limit_level or config.levels[0])}


def limit_warnings(config: Config) -> Iterator[str]:
    """What is wrong with limits that look as if they did more than they do."""
    variants = config.variants()
    unheld = [
        symbol
        for symbol, own in config.symbols.items()
        if "var_limit" in own and not config.for_symbol(symbol).position
    ]
    if unheld or (config.var_limit and not any(each.position for each in variants)):
        where = f" in {listed(unheld)}" if unheld else ""
        yield f"var_limit will never alert, with no position{where}: set position, or use var_limit_ticks"
    for each in variants:
        is_limited = each.var_limit or each.var_limit_ticks
        if is_limited and each.var_limit_level is None and each.levels[0] < min(0.99, each.levels[-1]):
            cure = "choose one with var_limit_level (--var-limit-level)"
            yield f"the VaR limit applies at the lowest level, {each.levels[0]:g}: {cure}"
            return


def rounded(amount: float) -> float:
    return float(f"{amount:.12g}")  # so that 35 is not 35.00000000000001


def in_currency(ticks: float, config: Config, tick_size: float) -> float:
    return rounded(ticks * tick_value(config, tick_size))


def position_risk(config: Config, price: PriceSignal) -> Position | None:
    side = side_of(config)
    if side is None or config.position is None:
        return None

    def priced(tail: Tail | LiquidityTail) -> tuple[int, float, float, float]:
        var, es = (in_currency(ticks, config, price.tick_size) for ticks in (tail.var, tail.es))
        return tail.steps, tail.level, var, es

    return Position(
        config.position,
        config.multiplier,
        in_currency(1.0, config, price.tick_size),
        tuple(MoneyTail(*priced(tail)) for tail in price.tails if tail.side == side),
        tuple(MoneyTail(*priced(tail)) for tail in price.liquidity_tails if tail.side == side),
        tuple(
            SessionMoneyTail(*priced(tail), tail.until) for tail in price.session_tails if tail.side == side
        ),
    )
