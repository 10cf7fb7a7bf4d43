"""This module keeps one browser's page up to date, for the instrument that its user has chosen."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import fields, replace
from importlib.resources import files
from typing import Any, get_args

from bokeh.core.properties import Dict, String
from bokeh.document import Document
from bokeh.model import DataModel
from bokeh.models import CustomJS
from bokeh.themes import Theme

from streamtick.dashboard.board import VOLS_KEPT, Board, Entry
from streamtick.dashboard.display import ZONES, Display, Unit
from streamtick.dashboard.text import level_text
from streamtick.dashboard.view import View
from streamtick.dashboard.web.book_chart import BookChart
from streamtick.dashboard.web.figures import THEME, ActivityChart, Chart, MoveChart, PriceChart, SpreadChart
from streamtick.dashboard.web.history import Histories, History
from streamtick.dashboard.web.panels import panel
from streamtick.errors import InputError
from streamtick.market.sessions import zone_named

_LOOK_MS = 100
_FRAME_S, _LONGEST_FRAME_S = 0.4, 1.1  # the second is just over a heartbeat
_IDLE_PER_DRAWING = 9
_MOST_ROWS, _MOST_ALERTS = 50, 200


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


class Link(DataModel):
    """What passes between a `Page` and its ``page.js``."""

    frame = Dict(String, String)
    """The HTML of the panels that have changed, by id, and the frame's ``number``."""
    shown = String("")
    """The number of the last frame that the browser has shown."""
    choices = Dict(String, String)
    """Those in the page's address, and ``here``, which is the browser's time zone."""
    search = String("")


class Page:
    """Bokeh draws the charts, and ``page.js`` puts the text in place."""

    def __init__(self, document: Document, board: Board, histories: Histories, display: Display) -> None:
        self._document, self._board, self._histories, self._display = document, board, histories, display
        self._book_chart = BookChart()
        self._charts: tuple[Chart[Any], ...] = PriceChart(), MoveChart(), ActivityChart(), SpreadChart()
        self._following: str | None = None
        self._sent: dict[str, str] = {}
        self._frames = 0
        self._asked: object = None
        self._drawn_at = self._drawing_s = 0.0
        self._link: Any = Link(name="link")
        self._link.js_on_change("frame", CustomJS(code="show(cb_obj)"))
        document.js_on_event("document_ready", CustomJS(args={"link": self._link}, code="begin(link)"))
        document.js_on_event("connection_lost", CustomJS(code="reloadOnceServed()"))
        document.config.update(reconnect_session=False, notify_connection_status=False)  # page.js does both
        document.title = "streamtick"
        document.theme = Theme(json=THEME)
        document.template = _asset("page.html")  # type: ignore[assignment]  # text extends Bokeh's own
        document.template_variables.update(style=_asset("page.css"), behaviour=_asset("page.js"))
        for root in (self._link, self._book_chart.plot, *(chart.plot for chart in self._charts)):
            document.add_root(root)
        document.add_periodic_callback(self._draw, _LOOK_MS)

    def _draw(self) -> None:
        # A frame goes only once the last was shown, so a slow browser skips frames and never lags.
        if self._link.shown != str(self._frames) or not self._is_due():
            return
        self._frames += 1
        self._drawn_at, started = time.monotonic(), time.thread_time()
        self._document.hold("combine")
        try:
            panels = self._draw_all()
            changed = {name: html for name, html in panels.items() if self._sent.get(name) != html}
            self._link.frame, self._sent = {**changed, "number": str(self._frames)}, panels
        finally:
            self._document.unhold()
        self._drawing_s = time.thread_time() - started

    def _is_due(self) -> bool:
        """A choice is answered at once, and news as often as its cost allows."""
        before, self._asked = self._asked, (dict(self._link.choices), self._link.search)
        has_news = (self._board.pulse.heard_at or 0) > self._drawn_at
        wait_s = max(_FRAME_S, _IDLE_PER_DRAWING * self._drawing_s) if has_news else _LONGEST_FRAME_S
        return before != self._asked or time.monotonic() - self._drawn_at >= min(wait_s, _LONGEST_FRAME_S)

    def _draw_all(self) -> dict[str, str]:
        choices = self._link.choices
        display = chosen_display(self._display, choices)
        here = choices.get("here") if display.zone == "local" else None
        view = View(self._board, replace(display, zone=here) if here and zone_named(here) else display)
        table = view.table.overview(_MOST_ROWS, self._link.search)
        pinned = choices.get("symbol") in self._board.entries
        symbol = choices["symbol"] if pinned else self._followed([row.symbol for row in table.rows])
        book = view.books[0] if view.books else None
        self._book_chart.update(book, view.times)
        return {
            "banner": panel("banner", view, table.tally),
            "upcoming": panel("upcoming", view),
            "buttons": panel("controls", _controls(view, display)),
            "book": panel("book", view) if book else "",
            "book-caption": panel("caption", self._book_chart.caption, None),
            "contributions": panel("contributions", book) if book else "",
            "overview": panel("overview", table, symbol, VOLS_KEPT),
            "alerts": panel("alerts", view, _MOST_ALERTS),
            "feeds": panel("feeds", self._board.pulse.feed_health()),
            **self._draw_instrument(view, symbol, pinned),
        }

    def _draw_instrument(self, view: View, symbol: str | None, pinned: bool) -> dict[str, str]:
        entry = Entry() if symbol is None else self._board.entries[symbol]
        history = self._histories.get(symbol or "") or History()
        row, is_old = None if symbol is None else view.table.row(symbol), bool(view.freshness.fault(entry))
        captions = {}
        signals = entry.price, entry.price, entry.activity, entry.spread
        for chart, signal in zip(self._charts, signals, strict=True):
            chart.update(signal, history, view.times)
            captions[f"{chart.plot.name}-caption"] = panel("caption", chart.caption, signal)
        return {
            "chosen": panel("chosen", row, is_old, pinned),
            "tails": panel("tails", view.table, row, None if is_old else entry.price, entry.extreme),
            "refits": panel("refits", history.refits, entry, view.times),
            **captions,
        }

    def _followed(self, symbols: list[str]) -> str | None:
        """Until one is chosen, the charts leave an instrument without an alert for a top row with one."""
        entries, last = self._board.entries, self._following
        if last not in symbols or (entries[symbols[0]].active and not entries[last or ""].active):
            self._following = next(iter(symbols), None)
        return self._following


def chosen_display(display: Display, choices: Mapping[str, str]) -> Display:
    """The flags' display with the choices in a page's address, less any that make no sense."""
    for name in (field.name for field in fields(display) if field.name in choices):
        with contextlib.suppress(InputError, ValueError):
            value = choices[name] or None
            changes: dict[str, Any] = {name: float(value) if value and name == "level" else value}
            display = replace(display, **changes)
    return display


def _controls(view: View, display: Display) -> list[tuple[str, object, Mapping[Any, str]]]:
    """Each one's name, its value and its labelled values. The first level or horizon is the default."""
    levels, horizons = view.choices()
    return [
        ("unit", display.unit, {unit: unit for unit in get_args(Unit)}),
        ("level", display.level or next(iter(levels), None), {each: level_text(each) for each in levels}),
        (
            "horizon",
            display.horizon if display.horizon not in horizons[:1] and display.horizon else "",
            {each if number else "": each for number, each in enumerate(horizons)},
        ),
        ("zone", display.zone, {zone: zone for zone in (*ZONES, display.zone)}),
    ]
