"""This module draws an instrument's charts for the report. No text from a user's file reaches them.

Time runs in tested bars, so that nights take no space, and the axis is labelled with their dates.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import bokeh.models
import numpy as np
from bokeh.layouts import column
from bokeh.plotting import figure

from streamtick.backtest.history import SIDES, TailKey
from streamtick.backtest.results import InstrumentResult
from streamtick.backtest.study import Study
from streamtick.backtest.wording import BASELINES
from streamtick.dashboard.text import level_text
from streamtick.models.checks import Floats, Integers
from streamtick.registry import FILTERS

models: Any = bokeh.models  # its type stubs leave out many classes and arguments

# Okabe and Ito's colours, which the colour-blind can tell apart.
_BLUE, _ORANGE, _GREEN, _RED, _PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
_INK, _GREY = "#30343a", "#9aa0a6"
_CROWD, _MOST_MARKS = 500, 5_000
_PARAMETERS = {"scale": "scale, ticks", "inflation": "inflation", "location": "location, ticks"}

_DATE_OF_TICK = """
const i = Math.min(Math.max(Math.round(tick / stride), 0), source.data.ms.length - 1)
return new Date(source.data.ms[i]).toISOString().slice(5, 19).replace("T", "\\n")
"""


class Chart(NamedTuple):
    title: str
    caption: str
    layout: Any


class Charts:
    """With more bars than `most_points`, each point of a line stands for several."""

    def __init__(self, study: Study, result: InstrumentResult, most_points: int) -> None:
        self._study, self._result = study, result
        self._levels = study.history.config.levels
        self._stride = -(-result.bars // most_points)
        self._x: Integers = np.arange(0, result.bars, self._stride)
        self._ms = study.history.series["price"].ts[study.rows] // 1e6
        self._source = models.ColumnDataSource({"x": self._x, "ms": self._ms[self._x]})
        self._range = models.Range1d(0, result.bars, bounds=(0, result.bars), min_interval=10)

    def __iter__(self) -> Iterator[Chart]:
        yield from (self._bands(), self._surplus(), self._savings())
        if self._result.scores and self._result.scores.pit:
            yield self._pit(self._result.scores.pit)
        yield self._parameters()
        for name in FILTERS:
            yield from self._fits(name)

    def _bands(self) -> Chart:
        study, plot = self._study, self._timeline("ticks", 380)
        plot.toolbar.active_drag.dimensions = "auto"  # a box zooms the ticks too
        for level, fill in zip(self._levels[:2][::-1], ("#dcebf5", "#a9cde6"), strict=False):
            low = self._column(-np.maximum.reduceat(study.risk.var[level, "long"], self._x))
            high = self._column(np.maximum.reduceat(study.risk.var[level, "short"], self._x))
            label = f"{level_text(level)} VaR"
            plot.varea_step(
                "x", low, high, step_mode="center", source=self._source, color=fill, legend_label=label
            )
        low = self._column(np.minimum(np.minimum.reduceat(study.moves, self._x), 0))
        high = self._column(np.maximum(np.maximum.reduceat(study.moves, self._x), 0))
        plot.segment("x", low, "x", high, source=self._source, color=_INK, alpha=0.45, legend_label="move")
        for level, colour in zip(self._levels[:2], (_ORANGE, _RED), strict=False):
            self._mark_breaches(plot, level, colour)
        red = study.history.series["price"].bars["red"][study.rows]
        if len(turns := np.flatnonzero(np.diff(red, prepend=0, append=0)) - 0.5):
            plot.vstrip(
                turns[::2], turns[1::2], color=_RED, alpha=0.15, level="underlay", legend_label="red light"
            )
        several = f" Each line spans the extremes of {self._stride:,} bars." if self._stride > 1 else ""
        caption = (
            "Each move against the VaR published at the close before it. Dotted lines are gaps. Drag a box "
            f"to zoom, double-click to go back, and point at a breach for its numbers.{several}"
        )
        return Chart("Moves inside their VaR", caption, _finished(plot))

    def _mark_breaches(self, plot: Any, level: float, colour: str) -> None:
        study = self._study
        bars = np.flatnonzero(study.both_sides(level)[0].any(axis=0))
        label = f"{level_text(level)} breach"
        if len(bars) > _MOST_MARKS:
            bars = bars[np.argsort(-np.abs(study.moves[bars]))[:_MOST_MARKS]]
            label += f" (the {_MOST_MARKS:,} largest)"
        moves, size = study.moves[bars], 5 if len(bars) < _CROWD else 2.5
        var = np.where(moves < 0, study.risk.var[level, "long"][bars], study.risk.var[level, "short"][bars])
        source = models.ColumnDataSource({"x": bars, "move": moves, "var": var, "ms": self._ms[bars]})
        marks = plot.scatter("x", "move", source=source, color=colour, size=size, legend_label=label)
        var_tip = f"{level_text(level)} VaR", "@var{0,0}"
        tips = [("from", "@ms{%F %T} UTC"), ("move", "@move{+0,0}"), var_tip]
        hover = models.HoverTool(
            renderers=[marks], tooltips=tips, formatters={"@ms": "datetime"}, visible=False
        )
        plot.add_tools(hover)

    def _surplus(self) -> Chart:
        plots = []
        for level in self._levels[:2]:
            plot = self._timeline(f"at {level_text(level)}", 200)
            trials = [self._study.trial(TailKey("price", 1, level, side)) for side in SIDES]
            variances = [np.cumsum(trial.probability * (1 - trial.probability)) for trial in trials]
            reach = 2 * np.sqrt(np.max(variances, axis=0))
            edges = self._sampled(-reach), self._sampled(reach)
            plot.varea("x", *edges, source=self._source, color="#eceef0", legend_label="two standard errors")
            for side, trial, colour in zip(SIDES, trials, (_BLUE, _ORANGE), strict=True):
                self._line(plot, np.cumsum(trial.breached - trial.probability), colour, side)
            plots.append(_finished(plot))
        caption = (
            "A running total. It climbs while the VaR is too narrow, sinks while it is too wide, and jumps "
            "at a cluster. Calibration pulls it back to zero, so look at the slopes as well as the end."
        )
        return Chart("Breaches above those expected", caption, column(plots, sizing_mode="stretch_width"))

    def _savings(self) -> Chart:
        study, level, plot = self._study, self._levels[0], self._timeline("ticks", 240)
        ours = study.pinball(study.risk, level)
        colours = dict(zip(BASELINES, (_BLUE, _PINK, _GREEN, _ORANGE, _INK), strict=True))
        for baseline, theirs in study.baselines.items():
            saved = np.cumsum(study.pinball(theirs, level) - ours)
            self._line(plot, saved, colours[baseline], BASELINES[baseline])
        caption = (
            "Each baseline's loss less the engine's, as a running total. A steady climb is a lasting edge, "
            "and a single step is one event."
        )
        return Chart(f"Pinball loss saved at {level_text(level)}", caption, _finished(plot))

    def _pit(self, shares: list[float]) -> Chart:
        bins, edges = len(shares), np.linspace(0, 1, len(shares) + 1)
        heights, reach = bins * np.array(shares), 2 * np.sqrt((bins - 1) / self._result.bars)
        plot = _figure(
            "density", 240, tools="save", x_range=(0, 1), x_axis_label="probability of a lower move"
        )
        plot.y_range = models.Range1d(0, 1.1 * max(heights.max(), 1 + reach))
        plot.quad(
            left=edges[:-1], right=edges[1:], bottom=0, top=heights, color="#a9cde6", line_color="white"
        )
        band = models.BoxAnnotation(bottom=1 - reach, top=1 + reach, fill_color=_INK, fill_alpha=0.12)
        plot.add_layout(band)
        plot.add_layout(models.Span(location=1, dimension="width", line_color=_INK))
        caption = (
            "Non-randomised, of the law before its tails are calibrated. A right law is flat, a narrow one "
            "a U, and a wide one a hump. The band is two standard errors, or more where ticks are coarse."
        )
        return Chart("Probability integral transform", caption, plot)

    def _parameters(self) -> Chart:
        history = self._study.history
        plots: list[Any] = []
        for name, label in _PARAMETERS.items():
            plot = self._timeline(label, 170)
            for each, colour, who in (history, _BLUE, "engine"), (history.plain, _ORANGE, BASELINES["plain"]):
                if each:
                    self._line(plot, each.market.read()[name][self._study.rows], colour, who, 1)
            plots.append(_finished(plot, legend=not plots))
        caption = (
            "The parameters published with each forecast. Scales of different shapes are not comparable."
        )
        return Chart("The price law", caption, column(plots, sizing_mode="stretch_width"))

    def _fits(self, name: str) -> Iterator[Chart]:
        plots = []
        for (owner, parameter), log in self._study.history.fits.items():
            if owner == name:
                fits, plot = log.read(), self._timeline(parameter, 160, toolbar_location=None)
                fits = fits[max(np.searchsorted(fits["row"], self._study.rows[0], "right") - 1, 0) :]
                x = np.append(np.searchsorted(self._study.rows, fits["row"]), self._result.bars)
                # Rounded, or noise at a bound fills the axis.
                values = [float(f"{value:.5g}") for value in fits["value"]]
                plot.step(x, [*values, values[-1]], mode="after", color=_BLUE, line_width=1.5)
                plot.xaxis.ticker.desired_num_ticks, plot.yaxis.ticker.desired_num_ticks = 3, 4
                plots.append(plot)
        if plots:
            cells = [(plot, *divmod(index, 3)) for index, plot in enumerate(plots)]
            grid = models.GridBox(children=cells, cols="minmax(0, 1fr)", sizing_mode="stretch_width")
            caption = "The accepted estimates, while each was in use."
            yield Chart(f"Refits of the {name} filter", caption, grid)

    def _timeline(self, label: str, height: int, **options: Any) -> Any:
        plot = _figure(label, height, x_range=self._range, tools="xbox_zoom,xpan,reset,save", **options)
        plot.toolbar.active_drag = plot.select_one(models.BoxZoomTool)
        plot.js_on_event("doubletap", models.CustomJS(args={"plot": plot}, code="plot.reset.emit()"))
        arguments = {"source": self._source, "stride": self._stride}
        plot.xaxis.formatter = models.CustomJSTickFormatter(args=arguments, code=_DATE_OF_TICK)
        plot.y_range.update(range_padding=0.15)
        gaps = np.flatnonzero(np.diff(self._study.rows) > 1) + 0.5
        if len(gaps):
            plot.vspan(x=gaps, line_color=_GREY, line_dash="dotted", level="annotation")
        return plot

    def _line(self, plot: Any, values: Floats, colour: str, label: str, width: float = 1.5) -> None:
        y = self._sampled(values)
        plot.line("x", y, source=self._source, color=colour, line_width=width, legend_label=label)

    def _sampled(self, values: Floats) -> str:
        return self._column(values[self._x])

    def _column(self, values: Floats) -> str:
        return str(self._source.add(values.astype(np.float32)))


def _figure(label: str, height: int, **options: Any) -> Any:
    plot: Any = figure(
        height=height, sizing_mode="stretch_width", y_axis_label=label, min_border_left=70, **options
    )
    plot.toolbar.logo = plot.xgrid.grid_line_color = plot.axis.minor_tick_line_color = None
    plot.toolbar.autohide = True
    plot.axis.axis_label_text_font_style = "normal"
    return plot


def _finished(plot: Any, *, legend: bool = True) -> Any:
    """Move the legend off the data."""
    plot.legend.update(orientation="horizontal", location="left", border_line_color=None, click_policy="hide")
    plot.legend.update(padding=0, margin=4, spacing=16, visible=legend)
    plot.add_layout(plot.legend[0], "above")
    return plot
