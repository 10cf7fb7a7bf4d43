"""What a person reads when a signal is not ready and green, when a VaR is 0, and in an alert."""

import io

import pytest
from msgspec.structs import replace
from rich.console import Console

from streamtick.dashboard.summary import summary
from streamtick.dashboard.text import ZERO_VAR, alert_text, signal_line
from streamtick.dashboard.web.panels import panel
from streamtick.registry import CAUSES
from streamtick.signals import MoneyTail, Position
from tests.dashboard.tools import Watcher, alert, last


def everywhere(*signals):
    """The table, the summary, the page and `subscribe`."""
    view, file = Watcher().add(*signals), io.StringIO()
    Console(file=file, width=200).print(summary(view.board, view.display))
    page = panel("overview", view.view.table.overview(), None, 60)
    return "\n".join(view.lines(120, 23)), file.getvalue(), page, signal_line(signals[-1])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"light": "amber", "why": ("frozen", "one_sided")}, [CAUSES["frozen"], CAUSES["one_sided"]]),
        ({"state": "warming", "why": ("warming",)}, [CAUSES["warming"]]),
        ({"state": "stale", "why": ("gap",)}, [CAUSES["gap"]]),
        ({"light": "red", "why": ("yet_to_come\x1b",)}, [r"yet to come\x1b"]),
    ],
)
def test_every_view_says_why(changes, words):
    for text in everywhere(last("price", **changes)):
        assert all(each in text for each in words)


def test_a_spread_that_has_stopped_says_why_beside_a_price_that_has_not():
    spread = last("spread", state="stale", why=("quotes_stale",))
    for text in (*everywhere(last("price"), spread), panel("caption", "", spread)):
        assert "its quotes have stopped" in text


def test_an_engine_that_gives_no_causes_still_shows_its_light():
    for text in everywhere(last("price", light="red", why=())):
        assert "red" in text.lower()
        assert not any(words in text for words in CAUSES.values())


def test_a_scheduled_close_is_no_fault():
    closed = last("price", state="stale", why=("closed",))
    for text in (*everywhere(closed), panel("caption", "", closed)):
        assert "closed" in text
        assert not any(word in text.lower() for word in ("stale", "bad", "not current"))


def test_notes_fit_the_window_and_share_a_line():
    prices = [last("price", symbol=f"S{n}", light="amber", why=("frozen", f"x{n % 9}")) for n in range(50)]
    for count in (1, 8, 12, 50):
        for height in (15, 23, 40):
            lines = (
                Watcher().add(*prices[:count], *(alert("S0", f"r{n}") for n in range(9))).lines(100, height)
            )
            assert len(lines) <= height
            assert sum(CAUSES["frozen"] in line for line in lines) == 1
            for row in (line.lstrip("! ").split()[0] for line in lines if "AMBER" in line):
                assert any(line.endswith(f"x{int(row[1:]) % 9}") for line in lines), "each row has its reason"


def test_a_var_of_zero_points_to_the_shortfall():
    tails = tuple(replace(tail, var=int(tail.side == "long")) for tail in last("price").tails)
    short = Position(-6000, 1, 60.0, (MoneyTail(1, 0.99, 0.0, 55.0),), ())
    for text in everywhere(last("price", tails=tails, position=short)):
        assert ZERO_VAR in text
    view = Watcher().add(price := last("price", tails=tails))
    assert ZERO_VAR not in Watcher().add(replace(price, position=replace(short, size=1))).text()
    assert ZERO_VAR in panel("tails", view.view.table, view.view.table.row("A"), price, None)
    assert not any(ZERO_VAR in text for text in everywhere(last("price")))


@pytest.mark.parametrize(
    ("reason", "numbers", "text"),
    [
        ("trades_stale", (300.2, 300, None, "seconds"), "no trade for 300 s, while quotes go on"),
        ("quotes_stale", (300, 300, None, "seconds"), "no valid quote for 300 s, while trades go on"),
        ("trades_late", (20, 2, None, "seconds"), "trades arrive 20 s behind the latest tick"),
        ("quotes_late", (20, 2, None, "seconds"), "quotes arrive 20 s behind the latest tick"),
        ("frozen", (90, None, None, "seconds"), "the same price has been repeated for 90 s"),
        ("one_sided", (10, None, None, "seconds"), "a side of the book has been empty for 10 s"),
        ("quote_mismatch", (12, None, None, "ticks"), "trades are 12 ticks outside the quote"),
        (
            "coarse_data",
            (60, 10, None, "seconds"),
            "a price every 60 s, but bars of 10 s: set a longer --bar",
        ),
        ("tick_size", (1e-5, None, 1, "currency"), "changed from 1 to 0.00001"),
        ("var_limit", (1200, 1000, None, "currency"), "raised at 1,200, beyond 1,000 (one-bar VaR)"),
        ("yet_to_come", (3, None, None, "ticks"), "3 ticks"),
    ],
)
def test_each_alert_has_a_sentence(reason, numbers, text):
    fields = dict(zip(("value", "threshold", "usual", "unit"), numbers, strict=True))
    assert alert_text(alert(reason=reason, **fields)) == f"{reason.replace('_', ' ')}: {text}"


def test_an_alert_that_is_over_gives_its_peak_and_a_limit_its_level():
    raised = alert(reason="var_limit", value=35.0, level=0.999)
    for text in everywhere(last("price"), raised, replace(raised, seq=2, active=False, peak=61.0)):
        is_overview = "<table>" in text
        assert is_overview or "raised at 35 ticks, beyond 30 ticks (99.9% one-bar VaR); peak 61 ticks" in text
