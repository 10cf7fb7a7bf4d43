"""The models as ``fit`` and ``simulate`` know them, and the values that users give their arguments."""

from __future__ import annotations

import ast
import contextlib
import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from streamtick.config import Config, Duration
from streamtick.errors import InputError

ModelName = Literal["zipf", "skellam", "dynamic-skellam", "infigarch", "trawl", "log-laplace"]
Options = dict[str, Any]

OBSERVED: dict[str, str] = {"price": "move", "activity": "count", "spread": "spread"}
"""What each filter's signals call its observation."""

_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf}


@dataclass(frozen=True)
class Entry:
    class_name: str
    filter: str
    """Whose series it is fitted to."""
    typical: Options
    """The constructor's arguments, for a simulation."""
    variants: Mapping[str, Options]
    """Arguments of its fit, to compare."""
    bar_setting: str | None = None
    """The setting that holds its bar, if not the filter's."""
    on_ticks: Options = field(default_factory=dict)
    """What both the constructor and the fit need to know of a series in whole ticks."""

    def usual_bar(self, config: Config) -> Duration:
        bar: Duration = getattr(config, self.bar_setting or f"{self.filter}_bar")
        return bar

    @property
    def model(self) -> Any:
        import streamtick.models

        return getattr(streamtick.models, self.class_name)


_MEMORIES: dict[str, Options] = {"ingarch": {"d": 0}, "infigarch": {}, "inhygarch": {"eta": None}}

CATALOGUE: dict[str, Entry] = {
    "zipf": Entry(
        "ZipfScale",
        "price",
        {"omega": 0.02, "beta": 0.98, "alpha": 0.1, "nu": 7, "pi": 0.05},
        {
            "plain": {},
            "no zero inflation": {"fixed": {"pi": 0}},
            "geometric": {"fixed": {"nu": math.inf}},
            "HAR": {"har": (1, 6, 60)},
            "asymmetric": {"asymmetry": "both"},
        },
    ),
    "skellam": Entry(
        "SkellamScale",
        "price",
        {"omega": 0.05, "beta": 0.98, "alpha": 0.06, "pi": 0.08},
        {"plain": {}, "no zero inflation": {"fixed": {"pi": 0}}},
    ),
    "dynamic-skellam": Entry(
        "DynamicSkellam",
        "price",
        {"c": 0.0016, "phi": 0.998, "sigma": 0.0125, "gamma": 0.15},
        {"plain": {}, "no zero inflation": {"fixed": {"gamma": 0}}, "correlated": {"correlated": True}},
    ),
    "infigarch": Entry(
        "Infigarch",
        "activity",
        {"beta0": 0.3, "alpha": 0.2, "beta": 0.5, "d": 0.4, "phi": 3},
        {
            f"{memory} {law}": {**options, "distribution": law}
            for memory, options in _MEMORIES.items()
            for law in ("poisson", "negbin")
        },
    ),
    "trawl": Entry(
        "Trawl",
        "spread",
        {
            "basis": "negbin",
            "trawl": "gamma",
            "dt": 5,
            "floor": 1,
            "m": 0.05,
            "p": 0.6,
            "H": 1.7,
            "alpha": 48,
        },
        {
            f"{basis} {trawl}": {"basis": basis, "trawl": trawl}
            for basis in ("poisson", "negbin")
            for trawl in ("exp", "ig", "gamma")
        },
    ),
    "log-laplace": Entry(
        "LogLaplace",
        "price",
        {"delta": 0.25, "intercept": 0.5, "ar": (0.3, 0.2, 0.2)},
        {
            f"{innovations}, {lags} lags": {"innovations": innovations, "lags": lags, "method": "likelihood"}
            for innovations in ("gaussian", "laplace")
            for lags in (2, 5, 10)
        },
        bar_setting="extreme_bar",
        on_ticks={"resolution": 1},
    ),
}


def assignments(flag: str, texts: Iterable[str] | None) -> Options:
    """Each ``name=value``, where a value is a number, a list of them, or a word.

    >>> assignments("--set", ["har=1,6,60", "nu=inf", "clean=true", "basis=negbin"])
    {'har': (1, 6, 60), 'nu': inf, 'clean': True, 'basis': 'negbin'}
    """
    found = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{flag} takes name=value, got {text!r}")
        try:
            found[name] = ast.literal_eval(value)
        except (ValueError, SyntaxError, TypeError):
            found[name] = _WORDS.get(value.lower(), value)
    return found


def arguments_of(function: Callable[..., Any], texts: Iterable[str] | None, advice: str = "") -> Options:
    """The `assignments` of ``--set``, checked against a constructor's or a fit's arguments."""
    options, parameters = assignments("--set", texts), inspect.signature(function).parameters
    known = [name for name in parameters if name not in ("ys", "x", "fixed")]
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    for name in options:
        if name not in known and not takes_any:
            raise InputError(f"--set must name one of {', '.join(known)}, got {name!r}{advice}")
    return options


@contextlib.contextmanager
def users_mistakes() -> Iterator[None]:
    """The models raise Python's own errors, and here all that they are given is the user's."""
    try:
        yield
    except (ValueError, TypeError, ImportError, OverflowError, MemoryError) as error:
        raise InputError(str(error)) from None
