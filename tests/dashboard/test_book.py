"""A book in the terminal and on the page, against the signals that the engine published."""

import io
import re

import numpy as np
import pytest
from msgspec.structs import replace
from rich.cells import cell_len
from rich.console import Console

from streamtick.dashboard.books import what_if_summary
from streamtick.dashboard.display import Display
from streamtick.dashboard.summary import summary
from streamtick.dashboard.web.book_chart import BookChart
from streamtick.dashboard.web.page import chosen_display
from streamtick.dashboard.web.panels import panel
from streamtick.notebook.summary import as_text
from streamtick.registry import BOOK_CAUSES
from streamtick.service.answers import dated_what_if
from streamtick.signals import WhatIf
from streamtick.ticks import Clock
from tests.dashboard.tools import Watcher, held_day, last_held, status
from tests.engine.tools import run
from tests.helpers import QUICK_FITS, at, market


def book(**changes):
    return last_held("portfolio", "main", **changes)


def on_page(watcher):
    view = watcher.view
    html = panel("book", view) + panel("contributions", view.books[0])
    return " ".join(re.sub("<[^>]*>", " ", html).replace("&amp;", "&").split())


def in_summary(watcher):
    Console(file=(file := io.StringIO()), width=200).print(summary(watcher.board, watcher.display))
    return file.getvalue()


def test_the_book_comes_first_with_its_published_figures():
    watcher, tail = Watcher().add(*held_day()), book().tail(0.9)
    lines = [" ".join(line.split()) for line in watcher.lines(100) if line]
    assert lines[1] == "Book main ready"
    assert lines[2].startswith(f"VaR {tail.var:,.0f} USD 90% over the next 10s")
    assert lines[3].startswith(f"ES {tail.es:,.0f} USD 90% over the next 10s")
    assert lines[4].startswith(f"P&L {book().day_pnl:+,.0f} USD since 00:00")
    assert f"VaR 90% over the next 10s {tail.var:,.0f} USD" in on_page(watcher)
    assert in_summary(watcher).index("Book main") < in_summary(watcher).index("symbol")


def test_a_limit_is_measured_at_its_own_level():
    watcher, use = Watcher().add(*held_day()), f"{book().tail(0.99).var / 2_000:.0%} of 2,000 limit"
    for text in (watcher.text(), on_page(watcher), in_summary(watcher)):
        assert f"{use} on 99% 10s" in text
    watcher.display = Display(level=0.99)
    assert watcher.view.books[0].figures[0].use.text == use


@pytest.mark.parametrize(
    ("pnl", "text", "tone"), [(500, "0%", "plain"), (-8_100, "90%", "warn"), (-9_900, "110%", "bad")]
)
def test_the_use_of_the_loss_limit(pnl, text, tone):
    figure = Watcher().add(book(day_pnl=pnl)).view.books[0].figures[2]
    assert (figure.use.text, figure.amount.tone) == (f"{text} of 9,000 loss limit", tone)


def test_the_money_column_has_the_contributions_and_their_total():
    watcher = Watcher(unit="money").add(*held_day())
    for position, side in zip(book().positions, ("long", "short"), strict=True):
        cells = watcher.cells(position.symbol)
        assert cells["adds"] == f"{position.var:,.0f}"
        assert float(cells[f"var_{side}"].replace(",", "")) == position.standalone_var > 0
        assert f"{position.symbol} {side} {position.var:,.0f}" in on_page(watcher)
    assert (watcher.cells("C")["adds"], watcher.cells("C")["var_long"]) == ("", "-")
    assert f"90% 10s VaR of main {sum(each.var for each in book().positions):,.0f}" in watcher.text()


def test_money_is_right_while_the_price_is_a_bar_ahead_of_the_book():
    watcher, price = Watcher(unit="money").add(*held_day()), last_held("price", "A")
    before, ahead = watcher.cells()["var_long"], replace(price, ts=book().ts + 10**10, price=2 * price.price)
    assert watcher.add(ahead).cells()["var_long"] == before
    assert Watcher(unit="money").add(book(), ahead).cells()["var_long"] == "-"


def test_the_breaches_in_the_history_are_those_that_the_engine_counts():
    watcher, chart = Watcher().add(*held_day()), BookChart()
    chart.update(shown := watcher.view.books[0], watcher.view.times)
    counted = book().tail(0.9).breaches
    assert (
        sum(each.is_breach for each in shown.outcomes)
        == np.isfinite(chart.source.data["mark"]).sum()
        == counted
        > 1
    )
    assert chart.source.data["edge"][-1] == -book().tail(0.9).var
    assert f"against the 90% VaR for each 10s: {counted} breaches" in watcher.text()
    assert sum(line.count("!") for line in watcher.lines(200)) >= counted


@pytest.mark.parametrize(
    ("word", "mishap"),
    [
        ("OLD", lambda watcher: watcher.add(after_s=26)),
        ("OLD", lambda watcher: watcher.add(after_s=20).add(book(trigger="position"), after_s=6)),
        ("OLD", lambda watcher: watcher.add(book(snapshot=True), tick_age_s=28)),
        ("OLD", lambda watcher: watcher.add(seq=9).add(seq=1)),
        ("LOST", lambda watcher: setattr(watcher, "now", 4)),
        ("STALE", lambda watcher: watcher.add(book(state="stale", light="amber", why=("position_stale",)))),
    ],
    ids=["dead feed", "a trade on old prices", "old snapshot", "restart", "lost engine", "stale"],
)
def test_an_old_book_has_no_forecast_anywhere(word, mishap):
    mishap(watcher := Watcher().add(*held_day()))
    for text in (watcher.text(), on_page(watcher)):
        assert f"Book main {word}" in text
        assert f"({book().day_pnl:+,.0f} USD)" in text
        assert not re.search(rf"\b{book().tail(0.9).var:,.0f} USD|limit", text)
    assert (watcher.cells()["adds"], watcher.view.table.overview().total) == ("-", None)


def test_a_book_in_doubt_names_the_position_to_blame():
    held, missing = book().positions
    missing = replace(missing, value=None, var=None, es=None, standalone_var=None, state="stale")
    watcher = Watcher().add(*held_day(), book(light="red", why=("unpriced",), positions=(held, missing)))
    for text in (watcher.text(), on_page(watcher), in_summary(watcher)):
        assert f"{BOOK_CAUSES['unpriced']} (B)" in text
    assert (watcher.view.books[0].state.text, watcher.cells("B")["adds"]) == ("RED", "unknown")


def test_after_the_close_a_book_reads_as_closed_and_has_its_overnight_var():
    settings = {"positions": {"A": 5_000}, "session": "00:00-00:20 UTC", "horizons": ["open"], **QUICK_FITS}
    signals = run([*market(seconds=1200), Clock(at(1300))], **settings)
    watcher, closed = Watcher().add(*signals), [each for each in signals if each.kind == "portfolio"][-1]
    assert closed.state == "stale"
    for text in (watcher.text(), on_page(watcher), in_summary(watcher)):
        assert "closed" in text
        assert not re.search("STALE|AMBER|amber|is stale", text)
    assert f"VaR {closed.session_tail('open').var:,.0f} 99% to the next open" in watcher.text()
    assert "var_long" not in watcher.cells()
    watcher.display = Display(unit="ticks", horizon="open")
    ticks = watcher.board.entries["A"].price.session_tail("open").var
    assert watcher.cells()["var_long"] == f"{ticks:,}"
    watcher.display = Display(unit="money", horizon="open")
    assert watcher.cells()["var_long"] == f"{50 * ticks:,}"


def test_other_books_have_a_line_each_and_one_that_is_unknown_is_said_to_be():
    others = book(symbol="calm"), book(symbol="wild", light="amber", why=("short_history",))
    watcher = Watcher("main", book="typo").add(*held_day(), *others)
    assert re.findall(r"Book (\w+) (\w+)", watcher.text()) == [
        ("main", "ready"),
        ("wild", "AMBER"),
        ("calm", "ready"),
    ]
    assert "No book named typo" in watcher.text()
    assert "main" not in watcher.board.entries


@pytest.mark.parametrize("width", [40, 80, 120])
def test_it_fits_any_window(width):
    watcher = Watcher().add(*held_day(), *(book(symbol=f"b{n}") for n in range(5)))
    for height in (1, 8, 16, 23, 28, 40):
        lines = watcher.lines(width, height, has_keys=True)
        assert len(lines) <= height
        assert max(map(cell_len, lines)) <= width
        assert height < 23 or lines[-1].startswith("u unit")


def test_a_choice_in_the_address_that_makes_no_sense_is_passed_over():
    choices = {"unit": "furlongs", "level": "high", "zone": "../x", "horizon": "60s", "book": "", "pick": "1"}
    assert chosen_display(Display(unit="ticks", book="b"), choices) == Display(unit="ticks", horizon="1m")


@pytest.mark.parametrize(
    ("heartbeat", "banner", "why"),
    [
        ({"tick_age_s": 29}, "LIVE", ()),
        ({"tick_age_s": 80}, "FEED SILENT", ("feed_silent",)),
        ({"feeds": ()}, "FEED SILENT", ("feed_silent",)),  # for so long that it has been forgotten
        ({"feeds": (), "lag_s": None, "waiting": True}, "WAITING", ("feed_silent",)),
        ({"tick_age_s": 80, "closed": True}, "CLOSED", ("closed",)),
        ({"lag_s": 900}, "DELAYED", ("feed_delayed",)),
    ],
)
def test_a_what_if_agrees_with_the_banner_and_gives_its_time(heartbeat, banner, why):
    plain, now = WhatIf(before=book(), after=book()), status(zone="Asia/Tokyo", **heartbeat)
    answer = dated_what_if(lambda *_, book: plain, lambda: now, {}, {}, book="main")
    assert Watcher().add(book(), **heartbeat).view.banner.label == banner
    assert (answer.after.why, answer.after.light) == (why, "amber" if why else "green")
    text = as_text(what_if_summary(answer))
    assert "As of Tue 2024-01-02 09:24:50 JST." in text
    assert ("Not to be trusted" in text) == bool(why)
    assert ("ready" in text) == (banner in ("LIVE", "DELAYED"))
    assert ("The last tick came 80 s ago" in text) == (answer.tick_age_s == 80)


def test_nothing_is_ready_under_a_silent_feed():
    watcher = Watcher().add(*held_day(), tick_age_s=40)
    assert watcher.view.books[0].state == watcher.view.table.row("A").cells["state"] == ("silent", "warn")
    assert "ready" not in watcher.text() + on_page(watcher)


def test_contributions_name_their_own_level_and_horizon():
    watcher = Watcher(horizon="1m", level=0.99).add(*held_day())
    for text in (
        watcher.text(),
        on_page(watcher) + panel("overview", watcher.view.table.overview(), "A", 60),
    ):
        assert "Risk at 99% over the next 1m" in text
        assert "90% 10s, USD" in text
        assert "of the 90% 10s VaR" in text


@pytest.mark.parametrize(
    ("expected", "light", "shown"),
    [(0.9, "green", "too few tests"), (1.0, "green", "green"), (0.1, "red", "red")],
)
def test_a_green_light_needs_enough_tests(expected, light, shown):
    def tested(signal):
        tails = (replace(each, breaches=1, expected=expected, light=light) for each in signal.tails)
        return replace(signal, tails=tuple(tails))

    watcher = Watcher().add(price := tested(last_held("price", "A")), tested(book()))
    table = watcher.view.table
    page = re.sub("<[^>]*>", " ", panel("tails", table, table.row("A"), price, None)).lower()
    for text in (in_summary(watcher), page):
        assert set(re.findall(r"1 / [\d.]+ +(too few tests|green|red)", text)) == {shown}
