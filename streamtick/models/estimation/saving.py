"""Fits as JSON files.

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

from streamtick.models.base import MODELS, Model
from streamtick.models.estimation.fit import Fit, Sampling
from streamtick.models.estimation.inference import Covariance

FORMAT = "streamtick-fit"
VERSION = 1


class Header(msgspec.Struct):
    format: str
    version: int


class _Sampling(msgspec.Struct):
    bar_s: Annotated[float, msgspec.Meta(gt=0)] | None
    tick_size: Annotated[float, msgspec.Meta(gt=0)]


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


class SavedFit(Fit[Model]):
    """A fit without its data: all that depends on them was worked out before it was saved."""

    def __init__(self, record: Record) -> None:
        model = model_from(record.model, {**record.settings, **record.params})
        self._describe(model, record.nobs, record.converged, record.fixed, record.notes)
        self.loglik, self.is_composite = _number(record.loglik), record.is_composite
        self.maximises_loglik = record.maximises_loglik
        if record.sampling:
            self.sampling = Sampling(record.sampling.bar_s, record.sampling.tick_size)
        self.degrees_of_freedom = _number(record.degrees_of_freedom)
        names = tuple(record.covariance_names)
        self.covariance = Covariance(
            names, np.array(record.covariance, float).reshape(len(names), len(names))
        )
        self._state = _revive(record.state)
        self.filter()  # so that a damaged state is refused now

    def _catch_up(self, model: Model) -> None:
        model.resume(self._state)


def save_fit(fit: Fit[Any], path: str | os.PathLike[str]) -> None:
    record = Record(
        format=FORMAT,
        version=VERSION,
        model=fit.name,
        settings=_plain(fit.settings),
        params=_plain(fit.params),
        std_errors=_plain(fit.std_errors),
        fixed=list(fit.fixed),
        nobs=fit.nobs,
        loglik=_plain(fit.loglik),
        degrees_of_freedom=_plain(fit.degrees_of_freedom),
        is_composite=fit.is_composite,
        converged=bool(fit.converged),
        notes=list(fit.notes),
        covariance_names=list(fit.covariance.names),
        covariance=_plain(fit.covariance.matrix),
        state=_plain(fit.filter().state),
        maximises_loglik=fit.maximises_loglik,
        sampling=_Sampling(*fit.sampling) if fit.sampling else None,
    )
    Path(path).write_bytes(msgspec.json.format(msgspec.json.encode(record)) + b"\n")


def load_fit(path: str | os.PathLike[str]) -> Fit[Any]:
    """Open what `Fit.save` wrote. A file that is not that raises `ValueError`."""
    text = Path(path).read_bytes()
    try:
        header = msgspec.json.decode(text, type=Header)
        if header.format != FORMAT:
            raise ValueError(f"its format is {header.format!r}")
        if header.version > VERSION:
            raise ValueError(f"it is of version {header.version}, and needs a later release of streamtick")
        record = msgspec.json.decode(text, type=Record)
        if record.model not in MODELS:
            raise ValueError(f"its model must be one of {', '.join(sorted(MODELS))}, got {record.model!r}")
        return SavedFit(record)
    except (msgspec.DecodeError, KeyError, TypeError, ValueError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not a usable saved fit: {reason}") from None


def arguments_of(model: Model) -> dict[str, Any]:
    """Those of its constructor, as JSON can hold them."""
    return {name: _plain(value) for name, value in {**model.settings, **model.params}.items()}


def model_from(name: str, arguments: dict[str, Any]) -> Model:
    return MODELS[name](**_revive(arguments))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _revive(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _revive(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_revive(entry) for entry in value]
    return float(value) if value in ("inf", "-inf") else value


def _number(value: float | str | None) -> float:
    return math.nan if value is None else float(value)
