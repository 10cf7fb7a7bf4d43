"""This module rebuilds the best bid and ask from quotes that each give one side or one venue."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from streamtick.readers.intake.arrays import Mask, join, take
from streamtick.ticks import DAY, HOUR, QUOTE, RECORD, WHOLE, Records

MAX_VENUES = 256
"""Until they are consolidated, quotes carry `symbol * MAX_VENUES + venue` as their symbol."""

_SIDES = (("price", "size"), ("ask", "ask_size"))
_NIGHT = 6 * HOUR
"""A time, UTC, when no American exchange is open. No quote outlives it."""

Rebuild = Callable[[Records], tuple[Records, Records]]
"""From quotes grouped by symbol, to the same made whole, and those that the next quotes will build on."""


def complete_sides(batches: Iterable[Records], on_half: Callable[[Records], None]) -> Iterator[Records]:
    """Fill each absent side from the symbol's last quote.

    An update that comes as a bid row and then an ask row becomes one quote, since the state between the two
    never stood in the market. The bid rows go to `on_half`.
    """
    for given, whole in _rebuilt(_keeping_updates_together(batches), _fill_sides, 1):
        is_paired = _has_only("price", "ask", given[:-1]) & _has_only("ask", "price", given[1:])
        is_half = np.append(is_paired & ~(_changes(given["ts"]) | _changes(given["symbol"]))[1:], False)
        on_half(take(given, is_half))
        yield take(whole, ~is_half)


def consolidate(batches: Iterable[Records]) -> Iterator[Records]:
    """Replace each venue's quote with the best of all venues' latest, and the size offered at it.

    A side that a later quote crosses counts as gone: it would have traded, and files miss withdrawals.
    """
    for _, whole in _rebuilt(batches, _best_of_venues, MAX_VENUES):
        whole["symbol"] //= MAX_VENUES
        yield whole


def _rebuilt(batches: Iterable[Records], rebuild: Rebuild, venues: int) -> Iterator[tuple[Records, Records]]:
    """Each batch as it came, and with its quotes made whole."""
    standing = np.empty(0, RECORD)
    for records in batches:
        whole = records.view(WHOLE).copy().view(RECORD)
        if len(rows := np.flatnonzero(records["kind"] == QUOTE)):
            quotes = join([standing, take(records, rows)])
            order = np.argsort(quotes["symbol"] // venues, kind="stable")
            rebuilt, standing = rebuild(take(quotes, order))
            np.put(whole, rows, take(rebuilt, np.argsort(order, kind="stable")[-len(rows) :]))
        yield records, whole


def _fill_sides(quotes: Records) -> tuple[Records, Records]:
    starts = _changes(quotes["symbol"])
    for side, size in _SIDES:
        latest = _latest(starts | ~np.isnan(quotes[side]))
        quotes[side], quotes[size] = quotes[side][latest], quotes[size][latest]
    return quotes, take(quotes, np.roll(starts, -1))


def _best_of_venues(quotes: Records) -> tuple[Records, Records]:
    symbols, venues = np.divmod(quotes["symbol"], MAX_VENUES)
    starts = _changes(symbols) | _changes((quotes["ts"] - _NIGHT) // DAY)
    ends = np.flatnonzero(np.roll(_changes(symbols), -1))
    best, standing = np.copy(quotes), np.copy(quotes)
    is_standing = np.zeros(len(quotes), bool)
    # With asks negated, the higher price is the better on both sides.
    for (side, size), other, sign in zip(_SIDES, ("ask", "price"), (1, -1), strict=True):
        top, depth = np.full(len(quotes), np.nan), np.full(len(quotes), np.nan)
        for venue in np.unique(venues):
            latest = _latest(starts | (venues == venue))
            is_own = venues[latest] == venue
            prices = np.where(is_own, sign * quotes[side][latest], np.nan)
            prices[_latest(prices > sign * quotes[other]) > latest] = np.nan
            sizes = quotes[size][latest]
            depth = np.where(prices == top, depth + sizes, depth)
            depth = np.where(~np.isnan(prices) & ~(prices <= top), sizes, depth)
            top = np.fmax(top, prices)
            last = ends[is_own[ends]]
            standing[side][latest[last]], is_standing[latest[last]] = sign * prices[last], True
        best[side], best[size] = sign * top, depth
    return best, take(standing, is_standing)


def _keeping_updates_together(batches: Iterable[Records]) -> Iterator[Records]:
    held = np.empty(0, RECORD)
    for batch in batches:
        records = join([held, batch]) if len(held) else batch
        cut = len(records) - int(_has_only("price", "ask", records[-1:]).sum())
        held = records[cut:]
        if cut:
            yield records[:cut]
    if len(held):
        yield held


def _has_only(side: str, other: str, records: Records) -> Mask:
    found: Mask = (records["kind"] == QUOTE) & np.isnan(records[other]) & ~np.isnan(records[side])
    return found


def _changes(values: NDArray[np.integer]) -> Mask:
    """True at the first row, and wherever a value differs from the one before."""
    return np.append(True, values[1:] != values[:-1])


def _latest(is_marked: Mask) -> NDArray[np.intp]:
    """For each row, the position of the latest marked row up to it, or 0."""
    return np.maximum.accumulate(np.where(is_marked, np.arange(len(is_marked)), 0))
