from datetime import datetime

import pytest

from streamtick.market.hours import TradingHours
from streamtick.ticks import SECOND


def utc(text):
    return int(datetime.fromisoformat(text + "Z").timestamp()) * SECOND


@pytest.mark.parametrize(
    ("hours", "now", "opens", "closes"),
    [
        ("09:30-16:00 America/New_York", "2013-11-01T19:59:59", "2013-11-01T13:30", "2013-11-01T20:00"),
        ("09:30-16:00 America/New_York", "2013-11-02T20:00:00", "2013-11-03T14:30", "2013-11-03T21:00"),
        ("17:00-16:00 America/Chicago", "2024-07-02T03:00:00", "2024-07-01T22:00", "2024-07-02T21:00"),
        ("17:00-17:00 America/New_York", "2024-03-10T12:00:00", "2024-03-09T22:00", "2024-03-10T21:00"),
        ("0:00-24:00 UTC", "2024-01-01T00:00:00", "2024-01-01T00:00", "2024-01-02T00:00"),
    ],
    ids=["in hours", "at the close, before the clocks go back", "overnight", "a short day", "all day"],
)
def test_the_session_at_or_after_a_time(hours, now, opens, closes):
    assert TradingHours.parse(hours).session_at(utc(now))[:2] == (utc(opens), utc(closes))
