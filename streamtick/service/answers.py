"""An engine goes by the time of its ticks and cannot tell that they have stopped, so its service says so."""

from collections.abc import Callable, Mapping

from msgspec.structs import replace

from streamtick.signals import PortfolioSignal, StatusSignal, WhatIf
from streamtick.wire.liveness import Condition, condition_of, tick_age_s

_CAUSES: dict[Condition, str] = {
    "closed": "closed",
    "silent": "feed_silent",
    "waiting": "feed_silent",
    "delayed": "feed_delayed",
}


def dated_what_if(
    what_if: Callable[..., WhatIf],
    status: Callable[[], StatusSignal],
    trades: Mapping[str, float],
    shocks: Mapping[str, float],
    *,
    book: str,
) -> WhatIf:
    """The answer of `what_if`, with its age. It is not ready and green unless the ticks are current."""
    answer, now = what_if(trades, shocks, book=book), status()
    if cause := _CAUSES.get(condition_of(now, answer.before.ts)):
        answer = replace(answer, before=_doubted(answer.before, cause), after=_doubted(answer.after, cause))
    return replace(answer, tick_age_s=tick_age_s(now), zone=now.zone)


def _doubted(book: PortfolioSignal, cause: str) -> PortfolioSignal:
    why = tuple(dict.fromkeys((cause, *book.why)))
    book = replace(book, why=why, light="amber" if book.light == "green" else book.light)
    if cause == "feed_delayed":  # it is still being forecast
        return book
    positions = (replace(each, state="stale") if each.state == "ready" else each for each in book.positions)
    return replace(book, state="stale", positions=tuple(positions))
