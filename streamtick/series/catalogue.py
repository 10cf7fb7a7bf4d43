"""This module finds a model's class by its name, and parses the arguments that users give it."""

import ast
import contextlib
import inspect
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from streamtick.config import Config, Duration
from streamtick.errors import InputError
from streamtick.registry import MODELS

Options = dict[str, Any]

OBSERVER = {"move": "price", "count": "activity", "spread": "spread"}
"""The filter whose window holds each kind of series that a model `observes`."""

_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf}


def model_class(name: str) -> Any:
    """The class of one of the registry's `MODELS`."""
    from streamtick.models.base import model_classes  # loads the compiler, which --help does not need

    return model_classes()[MODELS[name].class_name]


def default_bar(name: str, config: Config) -> Duration:
    """The bar on which the engine runs this model."""
    bar: Duration = getattr(config, f"{MODELS[name].filter}_bar")
    return bar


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
