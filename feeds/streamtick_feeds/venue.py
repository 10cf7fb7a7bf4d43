"""A subclass of `Venue` describes one exchange's protocol, which is all that a new venue needs."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple
from urllib.parse import urlsplit

import msgspec

from streamtick.tally import Tally
from streamtick.ticks import check_symbol
from streamtick_feeds.events import Event, Print, Top

__all__ = ["Listing", "Venue"]

log = logging.getLogger(__name__)

MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)
"""What reading JSON of an unexpected shape can raise."""


class Listing(NamedTuple):
    """One instrument in a venue's list."""

    symbol: str
    tick_size: float | None
    closed: str | None = None
    """The venue's word for its state, if it is not trading."""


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

    def __init__(self) -> None:
        self.unreadable = Tally(log, f"{self.name}: unreadable frames skipped")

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
        parts = urlsplit(base)
        return base if parts.path.strip("/") else parts._replace(path=urlsplit(self.ws_url).path).geturl()

    def server_time(self, reply: Any) -> int | None:
        """The venue's time, if the reply from `listings_path` has it."""
        return None

    def latest_trade_path(self, symbol: str) -> str | None:
        """The REST path of a symbol's newest trade. It tells quiet from stalled, where no heartbeat does."""
        return None

    def latest_trade_id(self, reply: Any) -> int | None:
        """Read the reply from `latest_trade_path`."""
        return None

    def read(self, frame: str | bytes) -> list[Event]:
        """The events in a frame. What cannot be read is reported and skipped."""
        events: list[Event] = []
        if frame in ("pong", b"pong"):  # the one answer to a probe that is not JSON
            return events
        try:
            for event in self.events(msgspec.json.decode(frame)):
                if isinstance(event, Print | Top):
                    check_symbol(event.symbol)
                events.append(event)
        except (msgspec.MsgspecError, *MALFORMED) as error:
            self.unreadable.add(1, f"{error!r} in {frame[:200]!r}")
        return events
