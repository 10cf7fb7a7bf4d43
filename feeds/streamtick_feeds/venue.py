"""A subclass of `Venue` describes one exchange's protocol, which is all that a new venue needs."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from email.message import Message
from typing import Any, ClassVar, NamedTuple
from urllib.parse import urlsplit

import msgspec

from streamtick.tally import Tally
from streamtick.ticks import check_symbol
from streamtick_feeds.credentials import redacted
from streamtick_feeds.events import Event, Print, Top

__all__ = ["Listing", "Reply", "Terms", "Venue"]

log = logging.getLogger(__name__)

MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)
"""What reading JSON of an unexpected shape can raise."""

_MOST_UNKNOWN_SHAPES = 10


class Listing(NamedTuple):
    """One instrument in a venue's list."""

    symbol: str
    tick_size: float | None
    closed: str | None = None
    """The venue's word for its state, if it is not trading."""


class Terms(NamedTuple):
    """What a book needs to know of an instrument."""

    symbol: str
    currency: str | None
    multiplier: float = 1.0
    """What one unit gains, in that currency, when the price rises by one."""


class Reply(NamedTuple):
    """The answer to a REST request."""

    body: Any
    """Decoded JSON."""
    headers: Message


Get = Callable[[str], Reply]
"""Asks for a REST path, when the rate limit allows."""


def with_path(base: str, usual: str) -> str:
    parts = urlsplit(base)
    return base if parts.path.strip("/") else parts._replace(path=usual).geturl()


class Venue(ABC):
    """A public websocket protocol. Its methods take decoded JSON, and may raise any of `MALFORMED`."""

    name: ClassVar[str]
    """For messages to the user."""
    prefix: ClassVar[str]
    """What comes before the colon in its symbols."""
    ws_url: ClassVar[str]
    rest_url: ClassVar[str]
    instead: ClassVar[str] = "coinbase or kraken"
    """The feeds to suggest where this one is blocked."""
    probe: ClassVar[str | None] = None
    """A frame that the venue always answers. Not needed where it sends heartbeats."""
    most_symbols: ClassVar[int] = 400
    """How many fit on one connection."""
    answers_pings: ClassVar[bool] = False
    """Whether to probe it with the websocket's own pings, for want of both `probe` and heartbeats."""
    has_listings: ClassVar[bool] = True
    """If not, no list is asked for, and `listings` is given the symbols as they were typed."""
    ban_s: ClassVar[float] = 0
    """How long HTTP 403 lasts, if it says."""
    request_s: ClassVar[float] = 0.2
    """The least time between requests for history."""
    calendar: ClassVar[str | None] = None
    """The trading hours to use unless the settings give others."""
    pair_separator: ClassVar[str | None] = None
    """What stands between the two assets of its symbols. If it is given, and the multiplier is always 1,
    the venue can be followed without its list."""

    def __init__(self) -> None:
        self.unreadable = Tally(log, f"{self.name}: unreadable frames skipped")
        self._unknown_shapes: set[str] = set()

    @abstractmethod
    def listings_path(self, symbols: Sequence[str]) -> str:
        """The REST path that lists at least these symbols or, given none, all of them."""

    @abstractmethod
    def listings(self, reply: Any) -> Iterable[Listing]:
        """Read the reply from `listings_path`."""

    @abstractmethod
    def subscriptions(self, symbols: Sequence[str]) -> Iterable[object]:
        """The JSON requests to send on connecting."""

    @abstractmethod
    def recognises(self, message: Any) -> bool:
        """Whether this message could come from no other venue."""

    @abstractmethod
    def events(self, message: Any) -> Iterator[Event]:
        """What a message means. One of an unknown type means nothing."""

    def stream_url(self, base: str, symbols: Sequence[str]) -> str:
        """Where to connect. A `base` that names only a host gets the venue's usual path."""
        return with_path(base, urlsplit(self.ws_url).path)

    def stream_urls(self, base: str, symbols: Sequence[str]) -> Sequence[str]:
        """The same, for a venue that takes several sockets. Every request is sent on each."""
        return [self.stream_url(base, symbols)]

    def login(self) -> object | None:
        """A JSON request to send first. The subscriptions then wait for `LoggedIn`."""
        return None

    def headers(self) -> Mapping[str, str]:
        """To send with each REST request."""
        return {}

    def resubscriptions(self, symbols: Sequence[str]) -> Iterable[object]:
        """The JSON requests that ask again for symbols that were refused."""
        return self.subscriptions(symbols)

    def spelled(self, typed: str) -> str:
        """What to look for in the list, for a symbol that the user typed."""
        return typed

    def terms(self, reply: Any) -> Iterable[Terms]:
        """Read the currencies and multipliers in the reply that `listings` is given."""
        return ()

    def next_listings_path(self, reply: Any) -> str | None:
        """The REST path of the list's next page, if it has one."""
        return None

    def error_in(self, reply: Any) -> str | None:
        """The words of an error that came in the body of a successful REST reply."""
        return None

    def is_routine(self, message: Any) -> bool:
        """Whether a message without events is expected, as an acknowledgement is. Others are logged."""
        return True

    def is_open(self, ts: int) -> bool:
        """Whether its market trades at that time. If not, silence is no cause to reconnect."""
        return True

    def tick_size_at(self, price: float, present: float | None) -> float | None:
        """The tick size, for a venue where it follows from the price."""
        return present

    def past_trades(self, symbol: str, get: Get, since: int) -> Iterator[list[Print]]:
        """Pages of trades, each in order of time, from the newest page back to `since` at most."""
        return iter(())

    def past_closes(self, symbol: str, get: Get) -> Iterator[list[Print]]:
        """The same, of each traded second's last price, for a symbol that is too busy to page through."""
        return iter(())

    def server_time(self, reply: Any) -> int | None:
        """The venue's time, if the reply from `listings_path` has it."""
        return None

    def latest_trade_path(self, symbol: str) -> str | None:
        """The REST path of a symbol's newest trade. It tells quiet from stalled, where no heartbeat does."""
        return None

    def latest_trade_id(self, reply: Any) -> int | str | None:
        """Read the reply from `latest_trade_path`."""
        return None

    def read(self, frame: str | bytes) -> list[Event]:
        """The events in a frame. What cannot be read is reported and skipped."""
        events: list[Event] = []
        if frame in ("pong", b"pong"):  # the one answer to a probe that is not JSON
            return events
        try:
            for event in self.events(message := msgspec.json.decode(frame)):
                if isinstance(event, Print | Top):
                    check_symbol(event.symbol)
                events.append(event)
            if not events and not self.is_routine(message):
                self.note_unknown(message)
        except (msgspec.MsgspecError, *MALFORMED) as error:
            self.note_unreadable(error, frame)
        return events

    def note_unreadable(self, error: Exception, frame: str | bytes) -> None:
        self.unreadable.add(1, f"{redacted(repr(error))[:200]} in {redacted(frame)[:200]!r}")

    def note_unknown(self, message: Any) -> None:
        """Report the first message of each shape that is not understood."""
        shape = str(sorted(message) if isinstance(message, dict) else type(message))
        if shape not in self._unknown_shapes and len(self._unknown_shapes) < _MOST_UNKNOWN_SHAPES:
            self._unknown_shapes.add(shape)
            text = redacted(msgspec.json.encode(message))[:200]
            log.warning("%s: skipping messages of an unknown kind, such as %s", self.name, text)
