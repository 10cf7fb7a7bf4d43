"""This module draws a fit's latest one-step forecasts, and charts of whether its errors look like noise."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from streamtick.models import Fit, IntegerDistribution, diagnostics
from streamtick.models.checks import Floats
from streamtick.series.observed import Series

_SHOWN, _LEVEL, _BINS, _LAGS = 2_000, 0.99, 20, 30


def forecasts(fit: Fit[Any], values: Floats) -> Floats:
    """Rows: the latest observations' positions and values, their two bounds, ``F(y - 1)`` and ``F(y)``."""
    model, first, rows = fit.filter(fresh=True), max(len(values) - _SHOWN, 0), []
    model.run(values[:first])
    for position, y in enumerate(values[first:], first):
        if not math.isnan(y):
            forecast = model.forecast()
            half = 0.5 * (1 if isinstance(forecast, IntegerDistribution) else fit.settings["resolution"])
            bounds = forecast.ppf(1 - _LEVEL), forecast.tail(_LEVEL).var
            rows.append((position, y, *bounds, *forecast.cdf([y - half, y + half])))
        model.update(y)
    return np.array(rows).T


def draw(fit: Fit[Any], series: Series, path: Path) -> None:
    """Write one page, which needs no network."""
    from bokeh.embed import file_html
    from bokeh.layouts import column, row
    from bokeh.plotting import figure
    from bokeh.resources import INLINE

    positions, ys, low, high, below, through = forecasts(fit, series.values)
    outside, title = (ys < low) | (ys > high), f"{fit.name}: {series.description}"
    band = (
        f"one-step {1 - _LEVEL:.0%} to {_LEVEL:.0%} band, in sample: {outside.sum()} of {len(ys):,} outside"
    )
    top = figure(title=f"{title}. The {band}", x_axis_label="observation", width=1100, height=400)
    top.varea_step(positions, low, high, step_mode="center", fill_alpha=0.25)
    top.scatter(positions[~outside], ys[~outside], size=2, color="black")
    top.scatter(positions[outside], ys[outside], size=5, color="crimson")

    flat = figure(title="Probability integral transform: flat if right", width=550, height=280)
    shares = diagnostics.pit_histogram(below, through, _BINS)
    flat.vbar((np.arange(_BINS) + 0.5) / _BINS, 1 / _BINS, _BINS * shares)
    flat.hspan(1, line_color="black", line_dash="dashed")

    uniforms = below + np.random.default_rng(0).random(len(ys)) * (through - below)
    residuals, lags = ndtri(np.clip(uniforms, 1e-9, 1 - 1e-9)), np.arange(1, min(_LAGS, len(ys) // 2) + 1)
    memory = figure(
        title="Autocorrelation: mostly in the band if right", x_axis_label="lag", width=550, height=280
    )
    memory.hstrip(-1.96 / math.sqrt(len(ys)), 1.96 / math.sqrt(len(ys)), color="grey", alpha=0.15)
    for shift, label, colour, values in (
        (-0.2, "residuals", "steelblue", residuals),
        (0.2, "their sizes", "darkorange", np.abs(residuals)),
    ):
        correlations = diagnostics.autocorrelations(values, len(lags))
        memory.vbar(lags + shift, 0.4, correlations, color=colour, legend_label=label)
    memory.legend.orientation = "horizontal"
    memory.add_layout(memory.legend[0], "below")
    path.write_text(file_html(column(top, row(flat, memory)), INLINE, title), encoding="utf-8")
