"""These are the page's charts. No text from a feed goes into them, since Bokeh would read $$ as TeX."""

import math
from abc import ABC, abstractmethod
from datetime import timedelta
from typing import Any, Generic, TypeVar

import numpy as np
from bokeh.models import (
    ColumnDataSource,
    CustomJSTickFormatter,
    DataRange1d,
    DatetimeTickFormatter,
    HoverTool,
    NoOverlap,
    NumeralTickFormatter,
    Range1d,
)
from bokeh.models.annotations.geometry import BoxAnnotation
from bokeh.plotting import figure

from streamtick.dashboard.display import Times
from streamtick.dashboard.distribution import probabilities
from streamtick.dashboard.text import decimals_of, horizon_text, level_text, number_text
from streamtick.dashboard.web.history import ACTIVITY_BARS, PRICE_BARS, History, band, milliseconds
from streamtick.signals import ActivitySignal, PriceSignal, SpreadSignal

Shown = TypeVar("Shown", PriceSignal, ActivitySignal, SpreadSignal)

INK, BLUE, AMBER, RED = "#e6e9ee", "#4c9be8", "#f0b232", "#ff5c5c"

THEME = {
    "attrs": {
        "Plot": {"background_fill_color": None, "border_fill_color": None, "outline_line_color": None},
        "Grid": {"grid_line_color": "#262c36"},
        "Axis": {
            "axis_line_color": "#3a424f",
            "major_tick_line_color": "#3a424f",
            "minor_tick_line_color": None,
            "major_label_text_color": "#9aa4b2",
            "axis_label_text_color": "#9aa4b2",
            "axis_label_text_font_style": "normal",
            "axis_label_text_font_size": "11px",
        },
    }
}

_MOST_BARS_A_SIDE = 70
_LEAST_PROBABILITY = 1e-5
_SPREAD_TAIL_HIDDEN = 5e-4


class Chart(ABC, Generic[Shown]):
    """A plot whose axes state their units, and a caption that states its horizon."""

    def __init__(self, name: str, x_label: str, y_label: str, fields: str, **options: Any) -> None:
        self._fields = fields.split()
        self.source = ColumnDataSource({field: [] for field in self._fields}, name=f"{name}_data")
        self.plot: Any = figure(
            name=name,
            sizing_mode="stretch_both",
            tools="",
            toolbar_location=None,
            x_axis_label=x_label,
            y_axis_label=y_label,
            **options,
        )
        self.plot.xaxis.major_label_policy = NoOverlap()
        self.caption = self._empty = f"{name.capitalize()}: no forecast yet"
        self._signal: Shown | None = None
        self._offset_ms = 0.0  # Bokeh's axis knows only UTC
        self._is_by_time = options.get("x_axis_type") == "datetime"
        if self._is_by_time:
            self.plot.xaxis.formatter = DatetimeTickFormatter(
                seconds="%T", minsec="%T", minutes="%R", hourmin="%R", hours="%R"
            )
            self.plot.x_range.range_padding = 0.01

    def update(self, signal: Shown | None, history: History, times: Times) -> None:
        when = times.at(signal.ts if signal else 0)
        offset_ms = 1_000 * (when.utcoffset() or timedelta()).total_seconds()
        if signal is self._signal and offset_ms == self._offset_ms:
            return
        self._signal, self._offset_ms = signal, offset_ms
        if self._is_by_time:
            self.plot.xaxis.axis_label = f"time, {when:%Z}"
        if signal is None:
            self._clear(self._empty)
        else:
            self._show(signal, history)

    @abstractmethod
    def _show(self, signal: Shown, history: History) -> None: ...

    def _clear(self, caption: str) -> None:
        self.source.data, self.caption = {field: [] for field in self._fields}, caption

    def _hover(self, renderer: Any, *tooltips: tuple[str, str]) -> None:
        formatters: Any = {"@end": "datetime"}
        self.plot.add_tools(HoverTool(renderers=[renderer], tooltips=list(tooltips), formatters=formatters))

    def _bars(self, bottom: float, label: str) -> None:
        bars = self.plot.vbar("x", "width", "p", bottom, color="colour", line_color=None, source=self.source)
        self._hover(bars, (label, "@x{0,0}"), ("chance", "@p{0.000%}"))
        self.plot.xaxis.ticker.update(min_interval=1, desired_num_ticks=4)
        self.plot.xaxis.formatter = NumeralTickFormatter(format="0,0")

    def _show_bars(self, xs: list[int], pmf: list[float], step: int, low: float, high: float) -> None:
        colours = [BLUE if low <= x <= high else RED for x in xs]
        self.source.data = {"x": xs, "p": pmf, "width": [0.85 * step] * len(xs), "colour": colours}


class PriceChart(Chart[PriceSignal]):
    def __init__(self) -> None:
        fields = "end start price breach low high far_low far_high mark"
        label, y_range = "price", Range1d(start=0, end=1)
        super().__init__("price", "time", label, fields, x_axis_type="datetime", y_range=y_range)
        for low, high, alpha in (("far_low", "far_high", 0.16), ("low", "high", 0.36)):
            style = {"fill_color": BLUE, "fill_alpha": alpha, "line_color": None}
            self.plot.quad("start", "end", high, low, source=self.source, **style)
        line = self.plot.line("end", "price", color=INK, line_width=1.3, source=self.source)
        self.plot.scatter("end", "mark", color=RED, line_color=INK, size=8, source=self.source)
        self.plot.yaxis.formatter = CustomJSTickFormatter(code="")
        self._hover(line, ("time", "@end{%F %T}"), ("price", "@price{0.[00000000]}"))

    def _show(self, signal: PriceSignal, history: History) -> None:
        bar_ms = 1_000 * (signal.bar_s or math.inf)
        data = history.prices.columns(PRICE_BARS * bar_ms)
        data["mark"] = np.where(data["breach"], data["price"], np.nan)
        if signal.bar_s and signal.state != "stale":
            now = milliseconds(signal.ts)
            ahead = now + bar_ms, now, math.nan, 0, *band(signal), math.nan
            data = {name: np.append(data[name], last) for name, last in zip(self._fields, ahead, strict=True)}
        self.source.data = {**data, **{name: data[name] + self._offset_ms for name in ("start", "end")}}
        # Not fitted to every band: a new filter's first can be a thousand times too wide.
        *_, low, high = band(signal)
        margin = 0.6 * np.nanmedian([*(data["far_high"] - data["far_low"]), high - low]) + signal.tick_size
        prices = [*data["price"], signal.price]
        bottom, top = np.nanmin(prices) - margin, np.nanmax(prices) + margin
        self.plot.y_range.update(start=min(bottom, low), end=max(top, high))
        self.plot.yaxis.formatter.code = f"return tick.toFixed({decimals_of(signal.tick_size)})"
        self.plot.yaxis.ticker.min_interval = signal.tick_size
        levels = sorted({tail.level for tail in signal.tails})
        named = " and ".join(dict.fromkeys(map(level_text, (levels[0], levels[-1]))))
        self.caption = (
            f"Price, inside the {named} VaR forecast for each {horizon_text(signal.bar_s)}. "
            f"Dots are breaches, either way, at {level_text(levels[0])}: {int(data['breach'].sum())} in view"
        )


class MoveChart(Chart[PriceSignal]):
    def __init__(self) -> None:
        super().__init__(
            "move",
            "move, in ticks",
            "chance per tick, log scale",
            "x p width colour",
            y_axis_type="log",
            x_range=Range1d(start=-1, end=1),
            y_range=Range1d(start=_LEAST_PROBABILITY, end=1),
        )
        self._falls, self._rises = (BoxAnnotation(fill_color=RED, fill_alpha=0.1, line_width=0) for _ in "ab")
        self.plot.add_layout(self._falls)
        self.plot.add_layout(self._rises)
        self._bars(1e-30, "ticks")
        percent = "return `${Number((100 * tick).toPrecision(1))}%`"
        self.plot.yaxis.formatter = CustomJSTickFormatter(code=percent)

    def _clear(self, caption: str) -> None:
        super()._clear(caption)
        self._falls.visible = self._rises.visible = False

    def _show(self, signal: PriceSignal, history: History) -> None:
        level = min(tail.level for tail in signal.tails)
        low, high = -signal.tail(level, "long").var, signal.tail(level, "short").var
        farthest = max(abs(tail.var) for tail in signal.tails if tail.steps == 1)
        reach = math.ceil(max(1.15 * farthest, 1.8 * max(-low, high))) + 2
        step = math.ceil(reach / _MOST_BARS_A_SIDE)
        moves = range(-(reach // step) * step, reach + 1, step)
        title = f"The move over the next {horizon_text(signal.bar_s)}"
        if (pmf := probabilities(signal.law, moves)) is None:
            self._clear(f"{title}: this filter does not publish its whole distribution")
            return
        self._show_bars(list(moves), pmf, step, low, high)
        self._falls.update(right=low - 0.5, visible=True)
        self._rises.update(left=high + 0.5, visible=True)
        self.plot.x_range.update(start=-reach - 0.5, end=reach + 0.5)
        self.plot.y_range.update(start=_LEAST_PROBABILITY / step, end=min(2 * max(pmf), 1.2))
        self.caption = (
            f"{title}. Red is past the {level_text(level)} VaR: {-low:,} ticks long, {high:,} short"
        )


class ActivityChart(Chart[ActivitySignal]):
    def __init__(self) -> None:
        super().__init__(
            "activity",
            "time",
            "price changes per bar",
            "end count intensity var width colour",
            x_axis_type="datetime",
            y_range=DataRange1d(start=0),
        )
        bars = self.plot.vbar("end", "width", "count", color="colour", line_color=None, source=self.source)
        self.plot.line("end", "intensity", color=INK, line_width=1.5, source=self.source)
        self.plot.line("end", "var", color=AMBER, line_dash="dotted", source=self.source)
        self.plot.xaxis.ticker.desired_num_ticks = 4
        self._hover(bars, ("time", "@end{%F %T}"), ("changes", "@count"), ("expected", "@intensity{0.0}"))

    def _show(self, signal: ActivitySignal, history: History) -> None:
        bar_ms = 1_000 * (signal.bar_s or 1.0)
        data = history.counts.columns(ACTIVITY_BARS * bar_ms)
        data["end"] += self._offset_ms
        colours = [RED if beyond else BLUE for beyond in data["count"] > data["var"]]
        self.source.data = {**data, "width": [0.8 * bar_ms] * len(colours), "colour": colours}
        self.caption = (
            f"Price changes per {horizon_text(signal.bar_s)}, with intensity and "
            f"{level_text(signal.tails[0].level)} bound. Next: {number_text(signal.intensity)}"
        )


class SpreadChart(Chart[SpreadSignal]):
    def __init__(self) -> None:
        fields = "x p width colour"
        super().__init__("spread", "spread, in ticks", "chance", fields, y_range=DataRange1d(start=0))
        self._bars(0, "ticks")
        self.plot.yaxis.formatter = NumeralTickFormatter(format="0.[0]%")

    def _show(self, signal: SpreadSignal, history: History) -> None:
        tail, step = signal.tails[0], signal.pmf_step
        cells = max(int(np.searchsorted(np.cumsum(signal.pmf), 1 - _SPREAD_TAIL_HIDDEN)) + 2, 4)
        pmf = [*signal.pmf, 0.0, 0.0, 0.0, 0.0][:cells]
        spreads = [signal.pmf_start + index * step for index in range(len(pmf))]
        self._show_bars(spreads, pmf, step, -math.inf, tail.var)
        now = "" if signal.spread is None else f" Now: {signal.spread:,}"
        self.caption = (
            f"The spread in {horizon_text(signal.bar_s)}. "
            f"Red is past the {level_text(tail.level)} bound of {tail.var:,} ticks.{now}"
        )
