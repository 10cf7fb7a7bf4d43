"""This module describes failures to reach a venue, and decides how long to wait before a retry."""

import random
import time
from collections import deque
from email.utils import parsedate_to_datetime
from http import HTTPStatus

from streamtick.errors import InputError
from streamtick_feeds.venue import Venue

LONGEST_BACKOFF_S = 60.0

_LONGEST_BAN_S = 3 * 86_400
_ATTEMPTS_IN_A_BURST = 6


class FeedError(Exception):
    """A failure that trying again may cure. The text says what happened.

    Attributes:
        wait_s: The least that the venue asked us to wait.
        suspect: It looks like a mistake of the user's, unless the same has worked before.
        planned: The venue asked for a new connection.
    """

    def __init__(self, text: str, *, wait_s: float = 0, suspect: bool = False, planned: bool = False) -> None:
        super().__init__(text)
        self.wait_s, self.suspect, self.planned = wait_s, suspect, planned


def http_failure(venue: Venue, url: str, status: int, retry_after: str | None, body: bytes) -> Exception:
    """What to raise for a refused request or websocket upgrade."""
    words = " ".join(body[:300].decode(errors="replace").split())
    said = f" ({words})" if words and not words.startswith("<") else ""
    text = f"HTTP {status} from {url.partition('?')[0]}{said}"
    if status == HTTPStatus.UNAVAILABLE_FOR_LEGAL_REASONS:
        return InputError(f"{venue.name} blocks your region: {text}. Try another venue: {venue.instead}")
    if status == HTTPStatus.FORBIDDEN:
        text += f", which is a rate limit or a region block; if it lasts, try {venue.instead}"
    suspect = status in (HTTPStatus.OK, HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND)
    return FeedError(text, wait_s=_seconds(retry_after), suspect=suspect)


def _seconds(retry_after: str | None) -> float:
    """A ``Retry-After`` header is seconds or a date."""
    try:
        wait_s = float(retry_after or 0)
    except ValueError:
        try:
            wait_s = parsedate_to_datetime(retry_after or "").timestamp() - time.time()
        except ValueError:
            return 0
    return min(wait_s, _LONGEST_BAN_S) if wait_s > 0 else 0


class Backoff:
    """Waits that double up to a cap, each shortened at random by up to half."""

    def __init__(self, first_s: float) -> None:
        self._first_s = self._next_s = first_s
        self._attempts: deque[float] = deque(maxlen=_ATTEMPTS_IN_A_BURST)

    def succeeded(self) -> None:
        self._next_s = self._first_s

    def wait_after(self, error: FeedError, now_s: float) -> float:
        longest_s = 0 if error.planned else self._next_s
        self._next_s = min(2 * self._next_s, LONGEST_BACKOFF_S)
        # Connections that deliver a tick and drop all count as successes, and venues ban those who hammer.
        self._attempts.append(now_s)
        if len(self._attempts) == _ATTEMPTS_IN_A_BURST and now_s - self._attempts[0] < 60 * self._first_s:
            longest_s = max(longest_s, min(10 * self._first_s, LONGEST_BACKOFF_S))
        return max(error.wait_s, longest_s * random.uniform(0.5, 1))
