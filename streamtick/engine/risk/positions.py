"""Turn tails in ticks into the risk of a position, in the quote currency."""

import math
from collections.abc import Iterable

from streamtick.config import Config
from streamtick.signals import LiquidityTail, MoneyTail, Position, Side, Tail


def side_of(config: Config) -> Side | None:
    """The side that loses when the position does."""
    return None if not config.position else "long" if config.position > 0 else "short"


def tick_value(config: Config, tick_size: float) -> float:
    """What one tick gains or loses."""
    return abs(config.position or 0.0) * config.multiplier * tick_size


def var_limit_in_ticks(config: Config, tick_size: float) -> float:
    """The tighter of the two limits. Infinite if there is none."""
    limit = math.inf if config.var_limit_ticks is None else config.var_limit_ticks
    if config.var_limit is not None and config.position:
        # A VaR of exactly the limit must not pass it by rounding.
        limit = min(limit, config.var_limit / tick_value(config, tick_size) * (1 + 1e-14))
    return limit


def in_currency(ticks: float, config: Config, tick_size: float) -> float:
    return float(f"{ticks * tick_value(config, tick_size):.12g}")  # so that 35 is not 35.00000000000001


def position_risk(
    config: Config, tick_size: float, tails: Iterable[Tail], liquidity_tails: Iterable[LiquidityTail]
) -> Position | None:
    side = side_of(config)
    if side is None or config.position is None:
        return None

    def priced(each: Iterable[Tail | LiquidityTail]) -> tuple[MoneyTail, ...]:
        return tuple(
            MoneyTail(
                tail.steps, tail.level, *(in_currency(x, config, tick_size) for x in (tail.var, tail.es))
            )
            for tail in each
            if tail.side == side
        )

    value = in_currency(1.0, config, tick_size)
    return Position(config.position, config.multiplier, value, priced(tails), priced(liquidity_tails))
