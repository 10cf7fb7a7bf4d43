"""``streamtick fit`` estimates a model from ticks or from a column of numbers."""

from __future__ import annotations

import contextlib
import logging
import math
import re
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from streamtick.cli.console import with_progress
from streamtick.cli.options import EngineOptions, Files, ReadingFlags
from streamtick.cli.parsing import flag_of
from streamtick.dashboard.viz import check_page
from streamtick.errors import InputError
from streamtick.export.drafts import draft_of
from streamtick.readers import ReadOptions
from streamtick.registry import ModelName
from streamtick.series.catalogue import Options, arguments_of, assignments, model_class, users_mistakes

if TYPE_CHECKING:
    from streamtick.models import Fit
    from streamtick.series.observed import Series

log = logging.getLogger(__name__)

_OF_TICKS = Parameter(group="Series from ticks")
_ALSO_FOR_A_COLUMN = ("format", "skip_bad_rows", "decimal", "encoding")


def fit(
    model: ModelName,
    /,
    *files: Files,
    column: str | None = None,
    settings: Annotated[list[str] | None, Parameter(name="--set")] = None,
    fix: list[str] | None = None,
    compare: bool = False,
    plot: Path | None = None,
    save: Path | None = None,
    bar: Annotated[str | None, _OF_TICKS] = None,
    session: Annotated[str | None, _OF_TICKS] = None,
    calendar: Annotated[list[str] | None, _OF_TICKS] = None,
    price: Annotated[Literal["auto", "trade", "mid"] | None, _OF_TICKS] = None,
    clock: Annotated[Literal["bar", "tick"] | None, _OF_TICKS] = None,
    config: Annotated[Path | None, _OF_TICKS] = None,
    reading: ReadingFlags = None,
) -> None:
    """Estimate a model from one instrument's ticks or from a column of numbers, and print its summary.

    Args:
        model: From ticks, infigarch takes the counts of price changes, trawl the spreads, the rest the moves.
        files: Tick files, or one file with a column of numbers, or - for standard input.
        column: Fit this column of a table, by name or number, instead of reading the table as ticks.
        settings: An argument of the model's fit as name=value, such as har=1,6,60. Repeat it for more.
        fix: Hold a parameter, as name=value, such as nu=5. Repeat it for more.
        compare: Fit the model's usual variants, rank them by BIC, and go on with the best.
        plot: Draw the forecasts and their diagnostics in an .html file.
        save: Write the fit as JSON.
        bar: The bar's length, such as 30s. By default the engine's, and one minute for log-laplace.
        session: Trading hours, such as "Mon-Fri 09:30-16:00 America/New_York". Other ticks are ignored.
        calendar: An exchange's hours, holidays and breaks, such as XNYS, in place of --session.
        price: The price to follow. By default the mid until the first trade, and then the last trade.
        clock: Take a move at each bar's close (the default), or on every trade.
        config: The engine's TOML file, for its bars, hours and rules of silence.

    Examples:
        # The price model, saved for "replay --params"
        streamtick fit zipf ticks.csv --save price.json
        # With the tail's exponent held at 5
        streamtick fit zipf ticks.csv --fix nu=5
    """
    from streamtick.series.observed import read_series
    from streamtick.series.plot import draw

    kind, reading = model_class(model), reading or ReadOptions()
    options = arguments_of(kind.fit, settings, "; --fix holds a parameter")
    options["fixed"] = assignments("--fix", fix)
    shaping: Options = {
        "session": session,
        "calendar": calendar,
        "price": price,
        "clock": clock,
        "config": config,
    }
    engine = EngineOptions(**shaping).to_config(reading.tick_size, reading)
    if plot:
        check_page("--plot", plot)
    series = read_series(files, model, column, reading, engine, bar, lambda s: with_progress(s, s, "reading"))
    if series.column:
        _refuse_for_a_column({"bar": bar} | shaping | asdict(reading))
    inputs = [*series.paths, *filter(None, [config])]
    with contextlib.ExitStack() as stack:
        # Before the fit, which can take minutes.
        saved = stack.enter_context(draft_of(save, inputs, "--save")) if save else None
        page = stack.enter_context(draft_of(plot, inputs, "--plot")) if plot else None
        log.info("fitting %s observations of %s", f"{len(series.values):,}", series.description)
        result = _best_variant(kind, series, options) if compare else _fitted(kind, series, options)
        result.notes, result.sampling = (*result.notes, f"Fitted to {series.description}."), series.sampling
        print(result.summary(), flush=True)
        if saved:
            result.save(saved)
        if page:
            draw(result, series, page)
    if not result.converged:
        log.warning("the fit did not converge: these estimates are not a maximum")


def _refuse_for_a_column(flags: Options) -> None:
    """Ignored, --symbol would leave all of a table's instruments in one series."""
    for name, value in flags.items():
        if value and name not in _ALSO_FOR_A_COLUMN:
            raise InputError(f"{flag_of(name)} is for ticks, and this is a column of numbers")


def _fitted(kind: Any, series: Series, options: Options) -> Fit[Any]:
    from streamtick.models import ConvergenceWarning

    def place(found: re.Match[str]) -> str:
        column = series.column
        return f"at {column.place_name} {column.places[int(found[1])]}" if column else found[0]

    try:
        with users_mistakes(), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            result: Fit[Any] = kind.fit(series.values, **series.options | options)
    except InputError as error:
        message = str(error).replace("got nan", "got no value")
        raise InputError(re.sub(r"at index (\d+)", place, message)) from None
    return result


def _best_variant(kind: Any, series: Series, options: Options) -> Fit[Any]:
    """Print the ranking. The user's options hold in every variant, and drop any that they contradict."""
    fits: dict[str, Fit[Any]] = {}
    failures = []
    for name, variant in kind.variants.items():
        held = variant.get("fixed", {})
        given = options | options["fixed"]
        own = {key: variant[key] for key in variant if key != "fixed"} | held
        if any(given.get(key, value) != value for key, value in own.items()):
            continue
        try:
            fits[name] = _fitted(kind, series, variant | options | {"fixed": held | options["fixed"]})
        except InputError as error:
            failures.append((name, error))
    if not fits:
        raise failures[0][1] if failures else InputError("--compare has no variant with these settings")
    for name, failure in failures:
        log.warning("%s: %s", name, failure)

    def rank(name: str) -> tuple[bool, float]:
        return not fits[name].converged, fits[name].bic if math.isfinite(fits[name].bic) else math.inf

    ranked, width = sorted(fits, key=rank), max(map(len, fits))
    print(f"{'':{width}}{'log-likelihood':>16}{'parameters':>16}{'AIC':>16}{'BIC':>16}")
    for name in ranked:
        each = fits[name]
        figures = each.loglik, each.degrees_of_freedom, each.aic, each.bic
        cells = "".join(f"{figure:>16,.1f}" if math.isfinite(figure) else f"{'-':>16}" for figure in figures)
        print(f"{name:{width}}{cells}{'' if each.converged else '  did not converge'}")
    print(f"\nThe best is {ranked[0]}.")
    return fits[ranked[0]]
