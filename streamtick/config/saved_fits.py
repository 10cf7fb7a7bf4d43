"""Saved fits for the engine to start from, as plain data that the settings can hold and compare."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from streamtick.errors import InputError

Preset = Mapping[str, Any]
"""A model's class name under ``model``, its constructor's ``arguments`` and, if known, its ``sampling``."""

PRICE_MODELS = {"ZipfScale": "zipf", "SkellamScale": "skellam", "DynamicSkellam": "dynamic-skellam"}
FILTER_OF = dict.fromkeys(PRICE_MODELS, "price") | {
    "Infigarch": "activity",
    "Trawl": "spread",
    "LogLaplace": "extreme",
}


def as_presets(sources: Iterable[Any]) -> tuple[Preset, ...]:
    """From paths of saved fits, fits or models. There may be one for each filter."""
    presets = tuple(map(_as_preset, sources))
    filters = [FILTER_OF[preset["model"]] for preset in presets]
    for name in filters:
        if filters.count(name) > 1:
            raise InputError(f"params has more than one fit for the {name} filter")
    return presets


def _as_preset(source: Any) -> Preset:
    if isinstance(source, Mapping) and source.get("model") in FILTER_OF and "arguments" in source:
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
    if not isinstance(model, Model) or type(model).__name__ not in FILTER_OF:
        raise InputError(f"params takes saved fits, fits or models, got {source!r}")
    known = {"sampling": source.sampling._asdict()} if isinstance(source, Fit) and source.sampling else {}
    return {"model": type(model).__name__, "arguments": saving.arguments_of(model), **known}


def filter_of(fit: Preset) -> str:
    return FILTER_OF[fit["model"]]
