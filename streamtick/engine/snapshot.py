"""Some instruments' whole state as plain data, which any engine with the same settings can carry on from.

Every array in `layout.PER_INSTRUMENT` is taken, and every field goes by its name, such as ``lanes.seq``.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamtick.config import Config
from streamtick.engine.holding import Held
from streamtick.engine.kernel import layout
from streamtick.engine.memory import Memory
from streamtick.engine.refits import Refits
from streamtick.errors import InputError
from streamtick.ticks import RECORD

Columns = dict[str, NDArray[Any]]

# A snapshot whose fields differ from the layout's is refused, unless the difference is declared here.
ADDED: frozenset[str] = frozenset()
"""Fields that an older snapshot may lack. They start as a new instrument's do."""
RETIRED: frozenset[str] = frozenset()
"""Fields that an older snapshot may have, and that nothing needs."""


@dataclass(frozen=True)
class Snapshot:
    """A copy, which shares nothing that the engine will change."""

    symbols: Sequence[str]
    columns: Columns
    """The first axis of each runs over `symbols`."""
    refits: Sequence[dict[str, Any]]
    """For each symbol, the ``seq`` of its refits and those that are under way."""
    held: Sequence[Sequence[Sequence[float]]]
    """For each symbol, the records that wait for a tick size."""


def bytes_per_instrument(config: Config) -> int:
    state = Memory(config).state
    arrays = (getattr(state, name) for name in layout.PER_INSTRUMENT)
    return sum(array.itemsize * int(np.prod(array.shape[1:])) for array in arrays)


def take(memory: Memory, refits: Refits, held: dict[int, Held], symbols: Sequence[str]) -> Snapshot:
    slots = [memory.slots[symbol] for symbol in symbols]
    rows = np.array(slots, np.intp)
    return Snapshot(
        list(symbols),
        {name: column[rows] for name, column in _columns(memory).items()},
        [refits.export(slot) for slot in slots],
        [held[slot].records().tolist() if slot in held else [] for slot in slots],
    )


def restore(
    memory: Memory, refits: Refits, held: dict[int, Held], snapshot: Snapshot, origin: Memory
) -> None:
    """`origin` has the settings under which the snapshot was taken. It may be `memory` itself."""
    lacks_fields = _check_layout(snapshot.columns, origin)
    slots = [memory.slot_of(symbol) for symbol in snapshot.symbols]
    _overlay(memory, slots, snapshot.columns)
    if lacks_fields:
        for slot in slots:
            if tick_size := memory.tick_size(slot):
                memory.warm_afresh(slot, tick_size, inferred=False)
        _overlay(memory, slots, snapshot.columns)
    if origin.config is not memory.config:
        _follow_settings(memory, slots, origin.config)
    for slot, own_refits, rows in zip(slots, snapshot.refits, snapshot.held, strict=True):
        refits.restore(slot, own_refits)
        held.pop(slot, None)
        for record in np.array(list(map(tuple, rows)), RECORD):
            held.setdefault(slot, Held()).add(record)


def start_over(memory: Memory, slot: int, keeping: Sequence[str]) -> None:
    """Make an instrument as it was before its first tick, but for these fields."""
    blank = _new_instrument(memory.configs[slot], memory.symbols[slot], memory.tick_size(slot))
    _overlay(memory, [slot], {name: column for name, column in blank.items() if name not in keeping})


def _columns(memory: Memory) -> Columns:
    """Views of the state."""

    def split(name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
        if array.dtype.names is None:
            yield name, array
        for field in array.dtype.names or ():
            yield from split(f"{name}.{field}", array[field])

    return dict(each for name in layout.PER_INSTRUMENT for each in split(name, getattr(memory.state, name)))


def _check_layout(saved: Columns, origin: Memory) -> bool:
    """Compare with what this release makes of the same settings. True if some fields must start afresh."""
    expected = _columns(origin)
    missing = expected.keys() - saved.keys()
    differences = {
        "lacks": missing - ADDED,
        "has the unknown": saved.keys() - expected.keys() - RETIRED,
        "has another shape or type of": {
            name
            for name in expected.keys() & saved.keys()
            if saved[name].shape[1:] != expected[name].shape[1:]
            or not np.can_cast(saved[name].dtype, expected[name].dtype)
        },
    }
    for verb, names in differences.items():
        if names:
            listed = ", ".join(sorted(names)[:5])
            raise InputError(f"the saved state {verb} {listed}: it is from another release of streamtick")
    return bool(missing)


def _overlay(memory: Memory, slots: list[int], saved: Columns) -> None:
    """A row is as wide as any symbol's settings need, and an instrument uses only the start of it."""
    rows = np.array(slots, np.intp)
    for name, column in _columns(memory).items():
        if name in saved:
            shared: Any = (..., *map(slice, np.minimum(column.shape[1:], saved[name].shape[1:])))
            column[shared][rows] = saved[name][shared]


def _follow_settings(memory: Memory, slots: list[int], then: Config) -> None:
    """Whatever the new settings would change in a new instrument, change in these."""
    columns, now = _columns(memory), memory.config
    known: dict[tuple[str, float | None], list[tuple[str, Any, Any]]] = {}
    for slot in slots:
        symbol, tick_size = memory.symbols[slot], memory.tick_size(slot)
        kind = symbol if symbol in then.symbols or symbol in now.symbols else "", tick_size
        if kind[0] and then.for_symbol(symbol) == memory.configs[slot]:
            continue
        if kind not in known:
            old, new = (_new_instrument(each, symbol, tick_size) for each in (then, now))
            known[kind] = []
            for name, values in new.items():
                differs = (values != old[name]) & (values == values)  # NaN differs even from itself
                if differs.any():
                    where = np.nonzero(differs)
                    known[kind].append((name, where[1:], values[where]))
        for name, where, values in known[kind]:
            columns[name][np.full(len(values), slot), *where] = values


def _new_instrument(config: Config, symbol: str, tick_size: float | None) -> Columns:
    memory = Memory(replace(config.for_symbol(symbol), symbols={}))
    slot = memory.slot_of(symbol)
    if tick_size:
        memory.warm_afresh(slot, tick_size, inferred=False)
    return {name: column[:1] for name, column in _columns(memory).items()}
