"""This module matches the symbols that a user typed with those that a venue lists."""

import difflib
import logging
from collections import defaultdict
from collections.abc import Iterable

from streamtick.errors import InputError
from streamtick.market.spelling import assets, plain
from streamtick_feeds.venue import Listing, Terms, Venue

log = logging.getLogger(__name__)


def choose(typed: Iterable[str], listings: Iterable[Listing], venue_name: str) -> list[Listing]:
    """The listing of each symbol, once, whatever its case and punctuation. At least one must be trading."""
    by_spelling: dict[str, list[Listing]] = defaultdict(list)
    for listing in listings:
        by_spelling[plain(listing.symbol)].append(listing)
    chosen = list(dict.fromkeys(_find(symbol, by_spelling, venue_name) for symbol in typed))
    closed = [
        f"{each.symbol} is not trading on {venue_name}: it is {each.closed}" for each in chosen if each.closed
    ]
    if len(closed) == len(chosen):
        raise InputError("; ".join(closed))
    for words in closed:
        log.warning("%s. It will be followed once it trades", words)
    return chosen


def without_list(typed: Iterable[str], venue: Venue) -> list[Terms]:
    """What the symbols' spelling alone tells, for when the venue's list may not be asked for."""
    separator, cure = venue.pair_separator, f"--rest-url {venue.rest_url}"
    if separator is None:
        raise InputError(
            f"{venue.name} cannot be followed without its list of instruments, and only the addresses given "
            f"are contacted. For the venue's own list, add {cure}"
        )
    found: dict[str, Terms] = {}
    for each in typed:
        pair = assets(each)
        if not all(map(str.isalnum, pair)) or len(pair) > 2 or (separator and len(pair) < 2):
            raise InputError(
                f"without {venue.name}'s list of instruments, write {each!r} as two assets, such as BTC/USD, "
                f"or add {cure}"
            )
        symbol = separator.join(pair) if separator else plain(each)
        if len(pair) == 2 or symbol not in found:
            found[symbol] = Terms(symbol, pair[1] if len(pair) == 2 else None)
    log.warning(
        "with --ws-url alone, %s's list of instruments is not fetched: symbols are not checked, tick sizes "
        "may have to be inferred, and a currency is known only from a spelling such as BTC/USD. "
        "For the venue's own list, add %s",
        venue.name,
        cure,
    )
    return list(found.values())


def _find(symbol: str, by_spelling: dict[str, list[Listing]], venue_name: str) -> Listing:
    matches = by_spelling.get(plain(symbol), [])
    matches = [each for each in matches if assets(each.symbol) == assets(symbol)] or matches
    if not matches:
        raise InputError(f"{venue_name} has no symbol {symbol!r}{_suggestion(symbol, by_spelling)}")
    if len(set(matches)) > 1:
        raise InputError(
            f"{symbol!r} could be {' or '.join(each.symbol for each in matches)} on {venue_name}"
        )
    return matches[0]


def _suggestion(symbol: str, by_spelling: dict[str, list[Listing]]) -> str:
    trading = {spelling: found[0].symbol for spelling, found in by_spelling.items() if not found[0].closed}
    wanted = plain(symbol)
    # "BTC" most likely means a dollar pair, however close "BTCX" is by its letters.
    likely = [wanted + ending for ending in ("USD", "USDT", "T") if wanted + ending in trading]
    if close := likely or difflib.get_close_matches(wanted, trading, 3):
        return f": did you mean {' or '.join(trading[each] for each in close)}?"
    return f": its symbols look like {next(iter(trading.values()))}" if trading else ""
