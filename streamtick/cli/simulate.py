"""``streamtick simulate`` draws a series from a model, and writes it as numbers or as ticks."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, validators

from streamtick.config import Config, nanoseconds
from streamtick.errors import InputError
from streamtick.export.drafts import STANDARD_OUTPUT, draft_of
from streamtick.registry import MODELS
from streamtick.series.catalogue import OBSERVER, arguments_of, default_bar, model_class, users_mistakes
from streamtick.ticks import check_symbol, check_tick_size

if TYPE_CHECKING:
    from streamtick.models.base import Model

log = logging.getLogger(__name__)

_OF_TICKS = Parameter(group="Tick file")
_ENDINGS = (".csv", ".txt", ".parquet")
_SYMBOL, _TICK_SIZE = "SIM", 0.01
_TIMES = "%Y-%m-%dT%H:%M:%S%.fZ"
_MODEL_HELP = (
    f"{' or '.join(', '.join(MODELS).rsplit(', ', 1))}, with typical parameters. "
    "Or the file of a saved fit, which goes on from the end of its data."
)


def simulate(
    model: Annotated[str, Parameter(help=_MODEL_HELP)],
    /,
    *,
    n: Annotated[int, Parameter(name=("--length", "-n"), validator=validators.Number(gte=1))] = 10_000,
    settings: Annotated[list[str] | None, Parameter(name="--set")] = None,
    seed: Annotated[int, Parameter(validator=validators.Number(gte=0))] = 0,
    out: Annotated[Path | None, Parameter(allow_leading_hyphen=True)] = None,
    as_ticks: Annotated[bool, _OF_TICKS] = False,
    bar: Annotated[str | None, _OF_TICKS] = None,
    symbol: Annotated[str, _OF_TICKS] = _SYMBOL,
    tick_size: Annotated[float, _OF_TICKS] = _TICK_SIZE,
) -> None:
    """Draw a series from a model, and write it as a column of numbers or as ticks.

    Args:
        n: The number of observations.
        settings: An argument of the model's constructor as name=value, such as nu=3. Repeat it for more.
        seed: The same seed gives the same series.
        out: A .csv or .parquet file. By default, CSV on standard output.
        as_ticks: Write trades or quotes in which the engine would observe this series.
        bar: The time between observations. By default the engine's, and one minute for log-laplace.
        symbol: The instrument's name.
        tick_size: The price increment.

    Examples:
        # A column of heavy-tailed returns
        streamtick simulate log-laplace -n 2000 --out returns.csv
        # Trades that "replay" can read
        streamtick simulate zipf --set nu=3 --as-ticks --out trades.csv
    """
    import polars as pl

    from streamtick.series.simulated_ticks import ticks_showing

    out = None if out == STANDARD_OUTPUT else out
    if out and out.suffix.lower() not in _ENDINGS:
        raise InputError(f"--out must end in {', '.join(_ENDINGS)}, got {out}")
    if not as_ticks and (bar, symbol, tick_size) != (None, _SYMBOL, _TICK_SIZE):
        raise InputError("--bar, --symbol and --tick-size describe a tick file, so they need --as-ticks")
    check_symbol(symbol)
    check_tick_size(tick_size)
    with users_mistakes():
        name, source = _model_of(model, settings, as_ticks)
        log.info("simulating %r", source)
        values = source.simulate(n, seed=seed)
        if as_ticks:
            length = nanoseconds(bar or default_bar(name, Config()), "--bar")
            frame = ticks_showing(values, OBSERVER[source.observes], length, symbol, tick_size)
        else:
            frame = pl.DataFrame({source.observes: values})
    if out is None:
        sys.stdout.buffer.write(frame.write_csv(datetime_format=_TIMES).encode())
        return
    with draft_of(out, [Path(model)], "--out") as draft:
        if out.suffix.lower() == ".parquet":
            frame.write_parquet(draft)
        else:
            frame.write_csv(draft, datetime_format=_TIMES)


def _model_of(name: str, settings: list[str] | None, as_ticks: bool) -> tuple[str, "Model"]:
    """The model to draw from, and its name in the registry."""
    from streamtick.models import load_fit

    if name in MODELS:
        kind = model_class(name)
        return name, kind(**kind.example_arguments(arguments_of(kind, settings), as_ticks))
    if not Path(name).is_file():
        raise InputError(f"the model must be one of {', '.join(MODELS)} or a saved fit, got {name!r}")
    saved = load_fit(name)
    name = next(name for name, entry in MODELS.items() if entry.class_name == saved.name)
    changes = arguments_of(kind := model_class(name), settings)
    return name, kind(**saved.settings | saved.params | changes) if changes else saved.filter()
