"""These functions flatten parameters, so that each entry of a tuple has a name such as ``alpha[0]``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamtick.models import checks

Parameters = dict[str, Any]
Fixed = Mapping[str, Any] | None
"""The values that a fit must hold parameters at, by name."""


def flatten(params: Mapping[str, Any]) -> dict[str, float]:
    """One name for each number.

    >>> flatten({"d": 0.4, "alpha": (0.1, 0.2)})
    {'d': 0.4, 'alpha[0]': 0.1, 'alpha[1]': 0.2}
    """
    flat: dict[str, float] = {}
    for name, value in params.items():
        flat |= {f"{name}[{i}]": entry for i, entry in enumerate(value)} if np.ndim(value) else {name: value}
    return flat


def nest(flat: Mapping[str, float], like: Mapping[str, Any]) -> Parameters:
    """The inverse of `flatten`, for parameters shaped `like` those given."""
    return {
        name: tuple(flat[entry] for entry in flatten({name: value})) if np.ndim(value) else flat[name]
        for name, value in like.items()
    }


def named_values(values: Fixed, like: Mapping[str, Any], what: str = "fixed") -> dict[str, float]:
    """A user's values for some parameters, flattened, and checked against the names in `like`."""
    if not isinstance(values, Mapping | None):
        raise ValueError(f"{what} must map parameter names to values, got {values!r}")
    flat, known = flatten(values or {}), flatten(like)
    for name in flat:
        if name not in known:
            raise ValueError(f"{what} must name some of {', '.join(known)}, got {name!r}")
    return {name: checks.parameter(name, value, ends="[]") for name, value in flat.items()}
