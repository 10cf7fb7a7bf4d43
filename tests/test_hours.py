from datetime import datetime

import pytest

from streamtick import Config, InputError
from streamtick.cli.options import EngineOptions
from streamtick.market.sessions import TradingHours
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


HOUR = 3600 * SECOND
TOKYO = "Mon-Fri 09:00-11:30,12:30-15:30 Asia/Tokyo"


@pytest.mark.parametrize(
    "settings",
    [
        {"calendar": "XTKS"},
        {"calendar": " jpx"},
        {"session": TOKYO},
        {"session": "asia/tokyo 12:30 - 15:30; 9:00 - 11:30 Monday to Friday"},
        {"session": "weekdays 9am\N{EN DASH}11:30 AM and 12.30pm-3:30pm (Asia/Tokyo)"},
        {"session": "mon,tues, Wed thurs/FRI: 0900-1000 1000-1130 1230-1530 Asia/Tokyo"},
    ],
    ids=str,
)
def test_a_friday_with_a_lunch_break(settings):
    config = Config(**settings)
    opens, monday = utc("2025-03-07T00:00"), utc("2025-03-10T00:00")
    lunch, closes = opens + 5 * HOUR // 2, opens + 13 * HOUR // 2
    assert config.day == 11 * HOUR // 2
    assert config.hours.session_at(opens - 1) == (opens, lunch, 9 * HOUR, closes, monday, 3 * HOUR, False)
    assert config.hours.session_at(lunch) == (lunch + HOUR, closes, 9 * HOUR, closes, monday, 0, False)
    assert config.hours.session_at(closes).opens == monday


@pytest.mark.parametrize(
    ("calendar", "now", "opens", "closes", "next_opens"),
    [
        ("NYSE", "2024-11-28T15:00", "2024-11-29T14:30", "2024-11-29T18:00", "2024-12-02T14:30"),
        ("XNYS", "2001-09-11T15:00", "2001-09-17T13:30", "2001-09-17T20:00", "2001-09-18T13:30"),
        ("XNYS", "1999-12-31T15:00", "1999-12-31T14:30", "1999-12-31T18:00", "2000-01-03T14:30"),
        ("XNYS", "2115-12-25T15:00", "2115-12-26T14:30", "2115-12-26T21:00", "2115-12-27T14:30"),
        ("CMES", "2024-03-09T12:00", "2024-03-10T22:00", "2024-03-11T21:00", "2024-03-11T22:00"),
    ],
    ids=["a holiday and a half day", "long ago", "across two ranges", "far ahead", "overnight"],
)
def test_a_calendar_on_any_date(calendar, now, opens, closes, next_opens):
    session = Config(calendar=calendar).hours.session_at(utc(now))
    assert (session.opens, session.closes, session.next_opens) == (utc(opens), utc(closes), utc(next_opens))


def test_beyond_its_bounds_a_calendar_has_regular_hours_and_says_so_once(caplog):
    hours = Config(calendar="XTKS").hours
    session = hours.session_at(utc("1990-01-06T00:00"))
    assert (session.opens, session.day_closes) == (utc("1990-01-08T00:00"), utc("1990-01-08T06:00"))
    assert hours.session_at(0).closes > 0
    assert caplog.text.count("XTKS does not cover") == 1


@pytest.mark.parametrize(
    ("session", "now", "stays_open"),
    [
        ("Sun-Thu 17:00-17:00 America/New_York", "2024-03-07T12:00", True),
        ("Sun-Thu 17:00-17:00 America/New_York", "2024-03-08T12:00", False),
        ("17:00-17:00 America/New_York", "2024-03-07T12:00", False),
        ("daily 00:00-24:00 Etc/GMT-5", "2024-03-08T12:00", True),
    ],
)
def test_days_that_touch_are_joined_except_in_the_plain_form(session, now, stays_open):
    assert TradingHours.parse(session).session_at(utc(now)).stays_open == stays_open


def test_a_day_through_midnight_begins_with_the_span_written_first():
    session = TradingHours.parse("21:00-02:30,09:00-15:00 UTC").session_at(utc("2024-03-08T01:00"))
    assert (session.day_closes, session.trading_after) == (utc("2024-03-08T15:00"), 6 * HOUR)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"session": TOKYO, "calendar": "XTKS"}, "keep one of them"),
        ({"symbols": {"A": {"session": TOKYO, "calendar": "XTKS"}}}, "for symbol 'A'.*keep one"),
        ({"calendar": "XNSY"}, "unknown calendar 'XNSY': did you mean .*XNYS"),
        ({"session": "09:00-12:00,11:00-15:00 UTC"}, "must not overlap"),
        ({"session": "Mon-Fri 09:00-12:00, Sat 13:00-15:00 UTC"}, "same hours on all its days"),
        ({"session": "Mon-Fry 09:00-12:00 UTC"}, "Fry"),
        ({"session": "9-5 UTC"}, "must look like"),
        ({"calendar": "XNYS", "horizons": ["7h"]}, "shorter than the session"),
    ],
)
def test_bad_hours_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Config(**settings)


def test_the_more_particular_hours_win(tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text(
        f'session = "{TOKYO}"\n[symbols.A]\nsession = "{TOKYO}"\n[symbols.B]\nsession = "{TOKYO}"'
    )
    config = EngineOptions(config=path, calendar=["nyse", "B=CMES"]).to_config()
    hours = [(own.session, own.calendar) for own in map(config.for_symbol, "ABC")]
    assert hours == [(TOKYO, None), (None, "CMES"), (None, "XNYS")]
    assert Config().hours is None
