"""This module turns signals into a polars data frame, with a column for each field."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import polars as pl
from msgspec import inspect as schema

from streamtick.errors import InputError
from streamtick.registry import SIGNAL_TYPES
from streamtick.signals import PortfolioSignal, RefitSignal, Signal, StatusSignal

_TYPES = {kind: each for kind, each in SIGNAL_TYPES.items() if each is not StatusSignal}
_ADDED_LATER = (
    "why",
    "peak",
    "level",
    "session_tails",
    "breaches",
    "expected",
)  # they go last, so that the first release's columns keep their places
_SCALARS = {schema.IntType: pl.Int64(), schema.FloatType: pl.Float64(), schema.BoolType: pl.Boolean()}


@functools.cache
def columns(kind: str | None = None, *, has_books: bool = False) -> Mapping[str, pl.DataType]:
    """The columns of one kind of signal, or of all together. A book's are left out unless there are books."""
    if kind is not None and kind not in _TYPES:
        raise InputError(f"unknown kind of signal {kind!r}: choose from {', '.join(_TYPES)}")
    found: dict[str, pl.DataType] = {"kind": pl.String()}
    for each in [_TYPES[kind]] if kind else (each for each in _TYPES.values() if each is not PortfolioSignal):
        found |= _fields(schema.type_info(each))
    found = dict(sorted(found.items(), key=lambda column: column[0] in _ADDED_LATER))
    if has_books and not kind:  # this also makes the `var` of `tails` a float
        found |= _fields(schema.type_info(PortfolioSignal))
    del found["snapshot"]
    return found


def to_frame(signals: Iterable[Signal], kind: str | None = None, *, has_books: bool = False) -> pl.DataFrame:
    """One row per signal, null where a column belongs to another kind. A refit's ``params`` are JSON text."""
    wanted = columns(kind, has_books=has_books)
    rows = [_row(signal) for signal in signals if kind in (None, signal.kind)]
    if not rows:
        return pl.DataFrame(schema=wanted)
    # Far quicker than building nested columns from Python objects.
    return pl.read_ndjson(msgspec.json.Encoder().encode_lines(rows), schema=wanted)


def _row(signal: Signal) -> Any:
    if isinstance(signal, RefitSignal) and signal.params is not None:
        return {**msgspec.to_builtins(signal), "params": msgspec.json.encode(signal.params).decode()}
    return signal


def _fields(struct: Any) -> dict[str, pl.DataType]:
    return {field.name: _column_type(field.type) for field in struct.fields}


def _column_type(info: schema.Type) -> pl.DataType:
    match info:
        case schema.UnionType(types=(present, schema.NoneType())):
            return _column_type(present)
        case schema.VarTupleType(item_type=item):
            return pl.List(_column_type(item))
        case schema.StructType():
            return pl.Struct(_fields(info))
    return _SCALARS.get(type(info), pl.String())
