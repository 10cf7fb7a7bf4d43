"""This module estimates a venue's clock from the local one, to stamp ticks that come with no time."""

from streamtick.ticks import SECOND

_MEMORY = 5 * SECOND


class VenueClock:
    """Tracks the offset between our clock and the times in a venue's stream.

    The offset includes the delay on the way. That is what is wanted: the time that the stream has reached.

    >>> clock = VenueClock()
    >>> clock.observe(venue_ts=1000, local=30)
    >>> clock.observe(venue_ts=1005, local=45)  # held up by 10
    >>> clock.observe(venue_ts=1020, local=50)
    >>> clock.at(60), clock.at_slowest(60)
    (1030, 1020)
    """

    def __init__(self) -> None:
        self.known = False
        self._offset = self._newest = 0
        # The lowest offset in this period and in the one before: a rolling minimum in constant space.
        self._lowest = self._lowest_before = self._period_start = 0

    def observe(self, venue_ts: int, local: int) -> None:
        """Learn from a message that was stamped `venue_ts` and arrived at `local`."""
        offset = venue_ts - local
        if not self.known:
            self.known = True
            self._lowest = self._lowest_before = offset
            self._period_start = local
        elif local - self._period_start > _MEMORY:
            self._lowest_before, self._lowest, self._period_start = self._lowest, offset, local
        self._lowest = min(self._lowest, offset)
        if venue_ts >= self._newest:
            self._newest, self._offset = venue_ts, offset

    def new_connection(self) -> None:
        """Believe the next time even if it goes back: another server may have another clock."""
        self._newest = 0

    def at(self, local: int) -> int:
        """The stream's time at a moment of the local clock."""
        return local + self._offset

    def at_slowest(self, local: int) -> int:
        """The stream's time at a local moment, judged by the most delayed of the recent messages."""
        return local + min(self._lowest, self._lowest_before)
