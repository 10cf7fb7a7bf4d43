"""Build data frames straight from the kernel's rows, with no object for any signal.

As in `plans.py`, a signal's class says what to read. Only the few signals that Python has a hand in, such as
alerts, go by way of objects.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.engine.filters.loaded import FILTER_CODE, SIGNAL
from streamtick.engine.output.outbox import TAIL_LISTS, Chunk, Messages, items_of
from streamtick.engine.output.plans import Places, fields_of, places_of
from streamtick.engine.state.layout import NULL, TAIL, Rows
from streamtick.export.frames import columns, to_frame
from streamtick.registry import CAUSES, SIGNAL_TYPES, decode
from streamtick.signals import Signal

Flags = NDArray[np.bool_]

_KINDS = tuple(FILTER_CODE)
_BLANK = Chunk(bytes(SIGNAL.itemsize), 1, 0)
"""It keeps an object's place among the rows."""


class _Field(NamedTuple):
    """How to read one column. Kinds of signal that agree on it are read together."""

    name: str
    type: Any
    place: tuple[np.dtype[Any], int] | None
    words: tuple[str, ...]
    members: tuple["_Field", ...]
    """Of a nested struct, or of the items of a list."""


def frame_of(
    parts: Sequence[Chunk | Signal], messages: Messages, kind: str | None = None, *, has_books: bool = False
) -> pl.DataFrame:
    """The same as `to_frame` makes of those signals as objects."""
    schema = columns(kind, has_books=has_books)
    chunks = [part if isinstance(part, Chunk) else _BLANK for part in parts]
    chunk = Chunk.joined(chunks)
    if not chunk.signal_count:
        return pl.DataFrame(schema=schema)
    is_blank = np.repeat([each is _BLANK for each in chunks], [each.signal_count for each in chunks])
    is_finished = messages.need_python(chunk, ~is_blank)
    objects = [part for part in parts if not isinstance(part, Chunk)]
    objects += (decode(frame) for _, frame in messages(chunk.select(is_finished)))
    # For each row: the index of its filter, or of its object among those that are wanted, or else -1.
    filters = np.where(is_blank | is_finished, -1, chunk.arrays()[0]["kind"])
    is_wanted = np.array([kind in (None, each.kind) for each in objects], bool)
    numbers = np.full(len(filters), -1)
    places = np.concatenate([np.flatnonzero(is_blank), np.flatnonzero(is_finished)])[is_wanted]
    numbers[places] = np.arange(len(places))
    if kind:
        kept = (numbers >= 0) | (filters == _KINDS.index(kind) if kind in _KINDS else False)
        chunk, filters, numbers = chunk.select(kept), filters[kept], numbers[kept]

    pieces = defaultdict(list)
    for column in _of_rows(chunk, filters, messages.symbols):
        pieces[column.name].append(column)
    if len(places):
        order = _only(numbers.astype(np.uint32), numbers >= 0)
        for column in to_frame(objects, kind, has_books=has_books):
            if column.null_count() < len(column):
                pieces[column.name].append(column.gather(order))
    return pl.DataFrame([_merged(name, dtype, pieces[name], len(numbers)) for name, dtype in schema.items()])


def _merged(name: str, dtype: pl.DataType, pieces: Sequence[pl.Series], length: int) -> pl.Series:
    """In each row, at most one of the pieces is not null."""
    if not pieces:
        return _null(dtype).new_from_index(0, length).alias(name)
    merged, *rest = (each if each.dtype == dtype else each.cast(dtype) for each in pieces)
    for piece in rest:
        merged = piece.zip_with(piece.is_not_null(), merged)
    return merged


def _of_rows(chunk: Chunk, filters: NDArray[Any], symbols: Sequence[str]) -> Iterator[pl.Series]:
    """Columns that are null in the rows that they say nothing of. Several may have one name."""
    signals = chunk.arrays()[0]
    readers: dict[_Field, Flags] = {}
    for index, kind in enumerate(_KINDS):
        if (is_own := filters == index).any():
            for field in _FIELDS[kind]:
                readers[field] = readers.get(field, False) | is_own
    if readers:
        yield _words(_KINDS, filters, filters >= 0).alias("kind")
        yield _words(symbols, signals["slot"], filters >= 0).alias("symbol")
    yield from (_read(field, signals, is_own, chunk) for field, is_own in readers.items())


def _read(field: _Field, rows: Rows, is_own: Flags, chunk: Chunk) -> pl.Series:
    if field.place is None:
        members = pl.DataFrame([_read(each, rows, is_own, chunk) for each in field.members])
        return _only(members.to_struct(field.name), is_own)
    values = rows.view(f"V{rows.itemsize}").getfield(*field.place).copy()
    if field.name == "why":
        column = _lists(*_causes(values * is_own), is_own)
    elif field.words:
        column = _words(field.words, values, is_own)
    elif get_origin(field.type) is tuple:
        column = _lists(_items(field, chunk, is_own), values, is_own)
    else:
        is_given = np.isfinite(values) if values.dtype.kind == "f" else values != NULL
        column = _only(values, is_own & is_given).cast(field.type)
    return column.alias(field.name)


def _items(field: _Field, chunk: Chunk, is_own: Flags) -> pl.Series:
    """The contents of some rows' lists, end to end."""
    rows = np.flatnonzero(is_own)
    if not field.members:
        return pl.Series(chunk.cells(rows))
    lists = rows * len(TAIL_LISTS) + TAIL_LISTS.index(field.name)
    tails = chunk.arrays()[1].take(items_of(chunk.tail_counts().ravel(), lists))
    return _read(field._replace(place=None), tails, np.ones(len(tails), bool), chunk)


def _causes(bits: NDArray[Any]) -> tuple[pl.Series, NDArray[Any]]:
    """Those whose bits are set, end to end, and how many each row has."""
    _, found = np.nonzero(bits[bits != 0, None] >> np.arange(len(CAUSES)) & 1)
    return _words(tuple(CAUSES), found, np.ones(len(found), bool)), np.bitwise_count(bits)


def _words(words: Sequence[str], numbers: NDArray[Any], is_valid: Flags) -> pl.Series:
    places = _only((numbers * is_valid).astype(np.uint32), is_valid)
    return pl.Series(words, dtype=pl.String).gather(places)


def _only(values: pl.Series | NDArray[Any], is_valid: Flags) -> pl.Series:
    """Null elsewhere."""
    column = pl.Series(values)
    return column if is_valid.all() else column.zip_with(pl.Series(is_valid), _null(column.dtype))


@functools.cache
def _null(dtype: pl.DataType) -> pl.Series:
    return pl.Series(dtype=dtype).clear(1)


def _lists(items: pl.Series, lengths: NDArray[Any], is_valid: Flags) -> pl.Series:
    """Cut the items into lists, without copying them: lists of nulls are made, and then given the items."""

    def fill(nulls: pl.Series) -> pl.Series:
        assert len(nulls) == len(items), "polars' in-memory engine passes all the items at once"
        return items

    nulls = pl.lit(None).repeat_by(pl.first())
    filled = nulls.list.eval(pl.element().map_batches(fill, items.dtype, is_elementwise=True))
    return _only(lengths, is_valid).to_frame().lazy().select(filled).collect(engine="in-memory").to_series()


def _plan(struct: Any, places: Places, choices: Mapping[str, Sequence[str]]) -> Iterator[_Field]:
    for name, wanted, is_nullable in fields_of(struct):
        if name in places:
            words = get_args(wanted) if get_origin(wanted) is Literal else tuple(choices.get(name, ()))
            item = get_args(wanted)[0] if name in TAIL_LISTS else None
            members = tuple(_plan(item, TAIL.fields or {}, {})) if item else ()
            yield _Field(name, wanted, places[name], words, members)
        elif not is_nullable:  # a nested struct, whose fields are in the same row
            yield _Field(name, wanted, None, (), tuple(_plan(wanted, places, choices)))


_FIELDS = {
    kind: tuple(_plan(SIGNAL_TYPES[kind], places_of(kind), code.choices))
    for kind, code in FILTER_CODE.items()
}
