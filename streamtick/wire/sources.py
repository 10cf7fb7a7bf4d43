"""The ingress keeps this table of each sender's last batch, to notice repeats and skips."""

import time
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field

from streamtick.errors import InputError
from streamtick.signals import FeedStatus
from streamtick.ticks import NAME_LENGTH
from streamtick.wire.limits import Limits

UNBATCHED = ""
"""The source under which messages outside any batch are counted."""

Progress = tuple[int, int, int]
"""A source's first ``seq``, its last, and its ticks."""


@dataclass
class Source:
    first: int
    seq: int
    ticks: int = 0
    heard_at: float = field(default_factory=time.monotonic)
    last_tick_at: float | None = None
    is_listed: bool = True

    @property
    def progress(self) -> Progress:
        return self.first, self.seq, self.ticks


class Sources:
    """A bounded table, with the longest silent first."""

    def __init__(self, limits: Limits) -> None:
        self.unbatched = Source(0, 0, is_listed=False)
        self._limits = limits
        self._known: OrderedDict[str, Source] = OrderedDict()
        self._changed: dict[str, Source] = {}

    def get(self, name: str) -> Source | None:
        return self._known.get(name)

    def advance(self, name: str, seq: int) -> Source:
        """Note a batch as accepted. Raises InputError if its source is new and cannot be taken."""
        if name not in self._known:
            self._reserve_entry(name)
            self._known[name] = Source(seq, seq)
        self._known.move_to_end(name)
        source = self._changed[name] = self._known[name]
        source.seq, source.heard_at, source.is_listed = seq, time.monotonic(), True
        return source

    def start_turn(self) -> None:
        self._changed.clear()

    def progress(self, *, of_all: bool) -> dict[str, Progress]:
        """The progress of every source, or only of those that have advanced in this turn."""
        chosen = self._known if of_all else self._changed
        return {name: source.progress for name, source in chosen.items()}

    def resume(self, progress: Mapping[str, Progress]) -> None:
        """Restore a saved table. How long each has been silent is unknown, so only the latest count as live.

        If all were, a table that past senders had filled would keep out every new one after a restart.
        """
        most = self._limits.sources
        kept = list(progress.items())[-most:]
        for place, (name, numbers) in enumerate(kept):
            source = self._known[name] = Source(*numbers, is_listed=False)
            if len(kept) - place > most // 2:
                source.heard_at -= self._limits.forget_s

    def feeds(self) -> tuple[FeedStatus, ...]:
        now = time.monotonic()
        return tuple(
            FeedStatus(name, source.ticks, None if source.last_tick_at is None else now - source.last_tick_at)
            for name, source in [(UNBATCHED, self.unbatched), *sorted(self._known.items())]
            if source.is_listed and now - source.heard_at < self._limits.forget_s
        )

    def _reserve_entry(self, name: str) -> None:
        if len(name) > NAME_LENGTH:
            raise InputError(f"a source may have {NAME_LENGTH} characters")
        if len(self._known) >= self._limits.sources:
            oldest = next(iter(self._known))
            if time.monotonic() - self._known[oldest].heard_at < self._limits.forget_s:
                raise InputError(f"the engine takes {self._limits.sources:,} sources at a time, and no more")
            del self._known[oldest]
