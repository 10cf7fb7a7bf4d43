"""This is the page's chart of a book's P&L in each bar, against the VaR that was published for that bar."""

import math
from typing import Any

from bokeh.models import ColumnDataSource, CustomJSTickFormatter, HoverTool, NumeralTickFormatter
from bokeh.plotting import figure

from streamtick.dashboard.book_view import BookView
from streamtick.dashboard.display import Times
from streamtick.dashboard.web.figures import AMBER, BLUE, INK, RED
from streamtick.wording import plural

_GAIN = "#47515f"


class BookChart:
    """Bars stand side by side, so that a night takes no room."""

    def __init__(self) -> None:
        fields = "x", "time", "pnl", "var", "edge", "colour", "mark"
        source = self.source = ColumnDataSource({field: [] for field in fields}, name="book_data")
        plot: Any = figure(name="book", sizing_mode="stretch_both", tools="", toolbar_location=None)
        bars = plot.vbar("x", 0.8, "pnl", color="colour", line_width=0.6, source=source)
        plot.step("x", "edge", mode="center", color=AMBER, line_width=1.5, source=source)
        plot.scatter("x", "mark", color=RED, line_color=INK, size=7, source=source)
        tooltips = [("time", "@time"), ("P&L", "@pnl{+0,0.[0000]}"), ("VaR", "@var{0,0.[0000]}")]
        plot.add_tools(HoverTool(renderers=[bars], tooltips=tooltips))
        label = "return source.data.time[tick] ?? ''"
        plot.xaxis.formatter = CustomJSTickFormatter(args={"source": source}, code=label)
        plot.xaxis.ticker.update(desired_num_ticks=4, min_interval=1)
        plot.yaxis.formatter = NumeralTickFormatter(format="0,0.[0000]")
        plot.x_range.range_padding, plot.xgrid.visible = 0.02, False
        self.plot, self.caption = plot, ""
        self._drawn: object = None

    def update(self, book: BookView | None, times: Times) -> None:
        outcomes = book.outcomes if book else []
        drawn = outcomes, book and book.next_var, outcomes and times.short(outcomes[0].ts)
        if drawn != self._drawn:
            self._drawn, ahead = drawn, [book.next_var] if book and book.next_var and outcomes else []
            nothing, var = [math.nan] * len(ahead), [each.var for each in outcomes] + ahead
            self.source.data = {
                "x": list(range(len(var))),
                "time": [times.short(each.ts) for each in outcomes] + ["next"] * len(ahead),
                "pnl": [each.pnl for each in outcomes] + nothing,
                "var": var,
                "edge": [-each for each in var],
                "colour": [RED if e.is_breach else BLUE if e.pnl < 0 else _GAIN for e in outcomes]
                + [_GAIN] * len(ahead),
                "mark": [each.pnl if each.is_breach else math.nan for each in outcomes] + nothing,
            }
        self.caption = "No bar with a forecast has closed yet."
        if book and outcomes:
            breaches = plural(sum(each.is_breach for each in outcomes), "breach")
            unit, bars = f" in {book.currency}" * bool(book.currency), plural(len(outcomes), "bar")
            self.caption = f"P&L{unit}, and in amber the {book.outcome_measure}: {breaches} in {bars}."
