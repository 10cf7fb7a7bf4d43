"""The page in headless Chromium, against real engines."""

import contextlib
import itertools
import os
import re
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect, sync_playwright

from streamtick import TickBatch
from streamtick.registry import CAUSES
from streamtick.ticks import Clock, Trade
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.publisher import Publisher
from streamtick.wire.sender import Sender
from tests.dashboard.tools import alert, held_day, last_held, status
from tests.helpers import PATIENCE_S, at, market

MARKUP = """<img src=x onerror="window.injected=1">$$x$$"""
NOTHING_STICKS_OUT = """[...document.querySelectorAll("html, section, .scroll")].every(
    (each) => each.scrollWidth <= each.clientWidth)"""
OFFLINE = "background-networking", "component-update", "sync", "quic", "gpu"

expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture(scope="module")
def browser():
    names = os.environ.get("STREAMTICK_BROWSER") or "chromium", "chromium-browser", "google-chrome"
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        excuse = pytest.fail if os.environ.get("STREAMTICK_REQUIRE_BROWSER") else pytest.skip
        excuse("needs Chromium: put it on PATH, or name it in STREAMTICK_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[f"--disable-{each}" for each in OFFLINE])


@pytest.fixture
def page(browser):
    """It must raise no error, and ask for nothing from beyond this machine."""
    errors, hosts = [], set()
    with browser.new_page(viewport={"width": 1500, "height": 850}) as page:
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        yield page
    assert errors == []
    assert hosts - {None} == {"127.0.0.1"}


def url_of(command):
    return command.wait_for(r"(http://127\.0\.0\.1:\d+/)")[1]


def wait_for_chart(page, name, condition):
    page.wait_for_function(f"(({condition}))(Bokeh.documents[0].get_model_by_name('{name}_data').data)")


@pytest.mark.slow
def test_the_page_follows_an_engine_through_a_crash_its_loss_and_its_return(page, start, quick):
    def start_engine(publish):
        flags = "--no-refit", "--tick-size", 0.01, *quick
        engine = start("run", "--ticks", ANY_LOCAL_PORT, "--publish", publish, *flags)
        return engine, *engine.wait_for(r"taking ticks on (\S+), publishing on (\S+)\n").groups()

    def send(*messages):
        with Sender(ticks, name="test", patience_s=PATIENCE_S) as sender:
            sender.send(TickBatch.from_messages(messages))

    engine, ticks, signals = start_engine(ANY_LOCAL_PORT)
    watch = start("watch", signals, "--web", "--port", 0)
    page.goto(url_of(watch))
    banner, rows, chosen = (page.locator(each) for each in ("#banner", "#overview tr.row", "#chosen"))
    expect(banner).to_contain_text("WAITING")

    calm = market(("AAA", "BBB", MARKUP), seconds=900)
    send(*(message for message in calm if message.ts < at(100)))
    expect(rows).to_contain_text([re.compile(r"warming.*~\d", re.DOTALL)] * 3)
    expect(rows.locator(".name")).to_have_text([MARKUP, "AAA", "BBB"])
    rows.first.dispatch_event("pointerdown")
    expect(chosen).to_contain_text("Follow alerts")
    expect(chosen).to_contain_text(MARKUP)
    assert page.evaluate("[window.injected, document.images.length]") == [None, 0]
    chosen.locator("button").dispatch_event("pointerdown")

    send(*(message for message in calm if message.ts >= at(100)), Trade("BBB", at(901), 90.0))
    expect(page.locator("#alerts tr").first).to_contain_text(re.compile(r"ACTIVE.*BBB.*move: -", re.DOTALL))
    send(Clock(at(910)))
    expect(rows.first).to_contain_text(re.compile(r"! BBB\s*\w+\s*90\.00"))
    expect(chosen).to_contain_text("BBB 90.00")
    wait_for_chart(page, "price", "data => data.mark.includes(90)")
    for name, column in (("move", "p"), ("activity", "count"), ("spread", "p")):
        wait_for_chart(page, name, f"data => data.{column}.some((value) => value > 0)")
    page.fill("#search", "aa")
    expect(rows.locator(".name")).to_have_text(["AAA"])
    page.fill("#search", "")

    engine.finish(signal.SIGKILL)
    expect(banner).to_contain_text("ENGINE LOST")
    expect(rows).to_contain_text(["LOST"] * 3)
    expect(page.locator("#details")).to_have_css("opacity", "0.3")

    engine, ticks, _ = start_engine(signals)
    expect(rows).to_contain_text(["nothing since the engine restarted"] * 3)
    expect(page.locator("#alerts")).not_to_contain_text("ACTIVE")

    assert watch.finish(signal.SIGINT) == 0
    expect(page.locator("#cut-off")).to_be_visible()
    start("watch", signals, "--web", "--port", urlsplit(page.url).port)
    send(Trade("CCC", at(1), 5.0), Clock(at(10)))
    expect(rows.locator(".name")).to_have_text(["CCC"])
    expect(page.locator("#cut-off")).to_be_hidden()


@contextlib.contextmanager
def publishing(signals):
    """A publisher that has sent those, and goes on with heartbeats as a replay's would."""
    with Publisher(ANY_LOCAL_PORT) as publisher, ThreadPoolExecutor(1) as thread:
        publisher.publish(signals)
        done = threading.Event()

        def beat():
            for seq in itertools.takewhile(lambda _: not done.is_set(), itertools.count(1)):
                publisher.publish([status(seq, lag_s=None, zone="America/New_York")])
                publisher.welcome(50)
                done.wait(0.05)

        beating = thread.submit(beat)
        try:
            yield publisher.address
        finally:
            done.set()
            beating.result()


def test_a_late_page_has_the_book_and_the_days_alerts_on_a_desk_and_on_a_phone(page, start):
    # Bars of an hour, so that the numbers stay current however slow the browser is.
    signals = [replace(each, bar_s=3_600.0) for each in held_day() if each.kind in ("price", "portfolio")]
    book, price = last_held("portfolio", "main"), last_held("price", "A")
    doubtful = replace(price, symbol="A-NAME-OF-SOME-LENGTH", bar_s=3_600.0, light="amber", why=("frozen",))
    with publishing([*signals, doubtful, alert(), alert(seq=2, active=False)]) as address:
        page.goto(url_of(start("watch", address, "--web", "--port", 0)))
        expect(page.locator("#book strong").first).to_have_text(f"{book.tail(0.9).var:,.0f} USD")
        expect(page.locator("#overview tfoot .adds")).to_have_text(f"{book.tail(0.9).var:,.0f}")
        expect(page.locator("#overview .why")).to_contain_text(CAUSES["frozen"])
        expect(page.locator("#alerts tr")).to_contain_text(re.compile(r"over\s*19:19:56\s*A\s*move"))
        wait_for_chart(page, "book", "data => data.pnl.length > 100")

        for choice in ('unit="ticks"', 'level="0.99"', 'zone="UTC"'):
            page.click(f"button[data-{choice}]")
        for step in (lambda: None, page.reload):  # the choices outlive a reload
            step()
            expect(page.locator("#alerts tr")).to_contain_text("00:19:56")
            expect(page.locator("#overview h2")).to_contain_text("Risk at 99% over the next 1h, in ticks")
            expect(page.locator('[data-symbol="A"] .var_long')).to_have_text(str(price.tail(0.99).var))

        for width in (800, 420, 360):
            page.set_viewport_size({"width": width, "height": 740})
            page.wait_for_function(NOTHING_STICKS_OUT)
            expect(page.locator("#book strong").last).to_be_in_viewport()
            for column in ("state", "adds", "var_long", "var_short"):
                expect(page.locator(f'[data-symbol="A"] .{column}')).to_be_visible()


@pytest.mark.slow
def test_the_demo_plays_to_a_page_and_stays(page, start):
    demo = start("demo", "--web", "--port", 0, "--speed", 1e6)
    page.goto(url_of(demo) + "?symbol=SIM-STOCK")
    expect(page.locator("#banner")).to_contain_text("ENDED")
    expect(page.locator("#alerts")).to_contain_text("15:10:0")
    expect(page.locator("#refits .filter b")).to_have_text(["price", "activity", "spread"])
    expect(page.locator("#book")).to_contain_text("Book main")
    assert demo.finish(signal.SIGINT) == 0
    assert "SIM-STOCK" in demo.stdout
