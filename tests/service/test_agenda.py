from datetime import datetime

import pytest

from streamtick import Config, Engine, TickBatch
from streamtick.service.agenda import Agenda, Announcements
from streamtick.signals import Scheduled
from streamtick.ticks import SECOND, Event

NEW_YORK, TOKYO = "Mon-Fri 09:30-16:00 America/New_York", "Mon-Fri 09:00-15:00 Asia/Tokyo"


def when(text):
    return int(datetime.fromisoformat(f"2024-01-{text}-05:00").timestamp()) * SECOND


def test_it_has_the_next_close_and_after_it_the_next_open():
    agenda = Agenda(Config(session=NEW_YORK))
    assert agenda.fields(when("05T15:59")) == {
        "zone": "America/New_York",
        "closed": False,
        "upcoming": (Scheduled(when("05T16:00"), "close", None, None),),
    }
    night = agenda.fields(when("05T16:00"))
    assert (night["closed"], night["upcoming"]) == (True, (Scheduled(when("08T09:30"), "open", None, None),))
    assert not agenda.fields(when("04T12:00"))["closed"]


@pytest.mark.parametrize(
    ("settings", "closed"),
    [
        ({}, False),
        ({"symbols": {"A": {"session": NEW_YORK}}}, False),
        ({"session": NEW_YORK, "symbols": {"A": {"session": TOKYO}}}, False),
        ({"session": NEW_YORK, "symbols": {"A": {"session": "10:00-11:00 UTC"}}}, True),
    ],
)
def test_it_is_closed_only_if_every_instrument_is(settings, closed):
    assert Agenda(Config(**settings)).fields(when("03T21:00"))["closed"] == closed


@pytest.mark.parametrize("in_cluster", [False, True])
def test_announced_events_stand_among_those_of_the_settings(in_cluster):
    config = Config(events=[Event(when(f"0{day}T08:30"), "payrolls") for day in (1, 5, 8, 9)])
    news = [
        Event(when("04T16:05"), "results", "A"),
        Event(when("05T08:30"), "Payrolls"),
        Event(when("06T08:30"), "payrolls"),
    ]
    engine, gateway = Engine(config), Announcements()
    (gateway.take if in_cluster else engine.process)(TickBatch.from_messages(news))
    agenda = Agenda(config, gateway.after if in_cluster else engine.announced_after)
    assert agenda.fields(when("03T12:00"))["upcoming"] == (
        Scheduled(when("04T16:05"), "event", None, "A"),
        Scheduled(when("05T08:30"), "event", "payrolls", None),
        Scheduled(when("06T08:30"), "event", "payrolls", None),
    )
