"""This module defines the JSON file of a saved fit, and reads and writes it.

A file opens in every later release: `Record` only gains fields that have defaults, and a model keeps the
names of its class, its constructor's arguments and its state. `VERSION` rises only if an older release would
misread a new file.
"""

import math
import os
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from streamtick.models.base import Model, model_classes

FORMAT = "streamtick-fit"
VERSION = 1


class Header(msgspec.Struct):
    format: str
    version: int


class _Sampling(msgspec.Struct):
    bar_s: Annotated[float, msgspec.Meta(gt=0)] | None
    tick_size: Annotated[float, msgspec.Meta(gt=0)]


SavedSampling = _Sampling  # the listing of the public format knows it by that name


class Record(Header):
    """JSON has no infinity or NaN, so here they are ``"inf"``, ``"-inf"`` and null."""

    model: str
    settings: dict[str, Any]
    params: dict[str, Any]
    std_errors: dict[str, Any]
    """For people and other programs. Loading uses the covariance."""
    fixed: list[str]
    nobs: int
    loglik: float | str | None
    degrees_of_freedom: float | None
    is_composite: bool
    converged: bool
    notes: list[str]
    covariance_names: list[str]
    covariance: list[list[float | None]]
    state: dict[str, Any]
    maximises_loglik: bool = True
    sampling: _Sampling | None = None


def write_record(record: Record, path: str | os.PathLike[str]) -> None:
    Path(path).write_bytes(msgspec.json.format(msgspec.json.encode(record)) + b"\n")


def read_record(path: str | os.PathLike[str]) -> Record:
    text = Path(path).read_bytes()
    header = msgspec.json.decode(text, type=Header)
    if header.format != FORMAT:
        raise ValueError(f"its format is {header.format!r}")
    if header.version > VERSION:
        raise ValueError(f"it is of version {header.version}, and needs a later release of streamtick")
    record = msgspec.json.decode(text, type=Record)
    if record.model not in (known := model_classes()):
        raise ValueError(f"its model must be one of {', '.join(sorted(known))}, got {record.model!r}")
    return record


def arguments_of(model: Model) -> dict[str, Any]:
    """The arguments of a model's constructor, as JSON can hold them."""
    return {name: to_json(value) for name, value in {**model.settings, **model.params}.items()}


def model_from(name: str, arguments: dict[str, Any]) -> Model:
    return model_classes()[name](**from_json(arguments))


def to_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: to_json(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def from_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: from_json(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [from_json(entry) for entry in value]
    return float(value) if value in ("inf", "-inf") else value
