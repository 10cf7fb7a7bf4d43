"""This module keeps one browser's page up to date, for the instrument that its user has chosen."""

from importlib.resources import files
from typing import Any

from bokeh.core.properties import Dict, String
from bokeh.document import Document
from bokeh.model import DataModel
from bokeh.models import CustomJS
from bokeh.themes import Theme

from streamtick.dashboard.board import VOLS_KEPT, Board, Entry
from streamtick.dashboard.overview import Freshness, overview
from streamtick.dashboard.web.figures import THEME, ActivityChart, Chart, MoveChart, PriceChart, SpreadChart
from streamtick.dashboard.web.history import Histories, History
from streamtick.dashboard.web.panels import panel

_FRAME_MS = 400
_MOST_ROWS, _MOST_ALERTS = 100, 20


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


class Link(DataModel):
    """What passes between a `Page` and its ``page.js``."""

    frame = Dict(String, String)
    """The HTML of the panels that have changed, by id, and the frame's ``number``."""
    shown = String("")
    """The number of the last frame that the browser has shown."""
    choice = String("")
    search = String("")


class Page:
    """Bokeh draws the charts, and ``page.js`` puts the text in place."""

    def __init__(self, document: Document, board: Board, histories: Histories) -> None:
        self._document, self._board, self._histories = document, board, histories
        self._charts: tuple[Chart[Any], ...] = PriceChart(), MoveChart(), ActivityChart(), SpreadChart()
        self._following: str | None = None
        self._sent: dict[str, str] = {}
        self._frames = 0
        self._link: Any = Link(name="link")
        self._link.js_on_change("frame", CustomJS(code="show(cb_obj)"))
        document.js_on_event("document_ready", CustomJS(args={"link": self._link}, code="begin(link)"))
        document.js_on_event("connection_lost", CustomJS(code="reloadOnceServed()"))
        document.config.update(reconnect_session=False, notify_connection_status=False)  # page.js does both
        document.title = "streamtick"
        document.theme = Theme(json=THEME)
        document.template = _asset("page.html")  # type: ignore[assignment]  # text extends Bokeh's own
        document.template_variables.update(style=_asset("page.css"), behaviour=_asset("page.js"))
        for root in (self._link, *(chart.plot for chart in self._charts)):
            document.add_root(root)
        document.add_periodic_callback(self._draw, _FRAME_MS)

    def _draw(self) -> None:
        # A frame goes only once the last was shown, so a slow browser skips frames and never lags.
        if self._link.shown != str(self._frames):
            return
        self._frames += 1
        self._document.hold("combine")
        try:
            panels = self._draw_all()
            changed = {name: html for name, html in panels.items() if self._sent.get(name) != html}
            self._link.frame, self._sent = {**changed, "number": str(self._frames)}, panels
        finally:
            self._document.unhold()

    def _draw_all(self) -> dict[str, str]:
        board = self._board
        view = overview(board, _MOST_ROWS, search=self._link.search)
        pinned = self._link.choice in board.entries
        symbol = self._link.choice if pinned else self._followed([row.symbol for row in view.rows])
        entry = Entry() if symbol is None else board.entries[symbol]
        history = self._histories.get(symbol or "") or History()
        row = None if symbol is None else Freshness(board).row(symbol)
        captions = {}
        signals = entry.price, entry.price, entry.activity, entry.spread
        for chart, signal in zip(self._charts, signals, strict=True):
            chart.update(signal, history)
            captions[f"{chart.plot.name}-caption"] = panel("caption", chart.caption, signal)
        return {
            "banner": panel("banner", view, board.last_ts),
            "overview": panel("overview", view, symbol, VOLS_KEPT),
            "alerts": panel("alerts", board.latest_alerts(_MOST_ALERTS), view),
            "feeds": panel("feeds", board.pulse.feed_health()),
            "chosen": panel("chosen", row, entry.price, pinned),
            "tails": panel("tails", row, entry.price, entry.extreme),
            "refits": panel("refits", history.refits, entry),
            **captions,
        }

    def _followed(self, symbols: list[str]) -> str | None:
        """Until one is chosen, the charts leave an instrument without an alert for a top row with one."""
        entries, last = self._board.entries, self._following
        if last not in symbols or (entries[symbols[0]].active and not entries[last or ""].active):
            self._following = next(iter(symbols), None)
        return self._following
