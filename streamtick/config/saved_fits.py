"""Saved fits for the engine to start from, as plain data that the settings can hold and compare."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from streamtick.errors import InputError
from streamtick.registry import MODELS

SavedFit = Mapping[str, Any]
"""A model's class name under ``model``, its constructor's ``arguments`` and, if known, its ``sampling``."""

_NAMES = {entry.class_name: name for name, entry in MODELS.items()}


def as_saved_fits(sources: Iterable[Any]) -> tuple[SavedFit, ...]:
    """From paths of saved fits, fits or models. There may be one for each filter."""
    fits = tuple(map(_as_saved_fit, sources))
    filters = list(map(filter_of, fits))
    for name in filters:
        if filters.count(name) > 1:
            raise InputError(f"params has more than one fit for the {name} filter")
    return fits


def _as_saved_fit(source: Any) -> SavedFit:
    if isinstance(source, Mapping) and source.get("model") in _NAMES and "arguments" in source:
        return source
    from streamtick.models import Fit, load_fit
    from streamtick.models.base import Model
    from streamtick.models.estimation import saving

    if isinstance(source, str | os.PathLike):
        try:
            source = load_fit(source)
        except OSError as error:
            raise InputError(f"cannot read the fit in {source}: {error.strerror}") from None
        except ValueError as error:
            raise InputError(str(error)) from None
    model = source.filter(fresh=True) if isinstance(source, Fit) else source
    if not isinstance(model, Model) or type(model).__name__ not in _NAMES:
        raise InputError(f"params takes saved fits, fits or models, got {source!r}")
    known = {"sampling": source.sampling._asdict()} if isinstance(source, Fit) and source.sampling else {}
    return {"model": type(model).__name__, "arguments": saving.arguments_of(model), **known}


def model_of(fit: SavedFit) -> str:
    return _NAMES[fit["model"]]


def filter_of(fit: SavedFit) -> str:
    return MODELS[model_of(fit)].filter
