"""Which field of the kernel's output gives each field of a signal, as steps for `encoding` to follow.

The names, their order and what may be null are read from the classes in `streamtick.signals`.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import msgspec
import numpy as np

from streamtick.engine.kernel.layout import SIGNAL, TAIL
from streamtick.registry import PRICE_MODELS
from streamtick.signals import (
    ActivitySignal,
    ExtremeSignal,
    Law,
    Light,
    LiquidityTail,
    PriceSignal,
    Side,
    SpreadSignal,
    State,
    Tail,
)
from streamtick.ticks import SECOND

END, NOTHING, INTEGER, REAL, FRACTION, CHOICE, TAILS, PMF = range(8)
"""What a step writes after its text. A FRACTION is an integer over the step's `detail`, and null if zero."""

STEP = np.dtype(
    [(name, "i8") for name in ("text_start", "text_end", "writes", "offset", "size", "nullable", "detail")]
)

FORECASTS = (PriceSignal, ActivitySignal, SpreadSignal, ExtremeSignal)
"""In the order of their lanes."""


class _From(NamedTuple):
    field: str
    writes: int | None = None
    """By default the number as it is."""
    detail: Any = 0


_OF_TAIL = {"side": _From("side", CHOICE, get_args(Side)), "light": _From("light", CHOICE, get_args(Light))}
_OF_FORECAST = {
    "state": _From("state", CHOICE, get_args(State)),
    "bar_s": _From("bar", FRACTION, SECOND),
    "tails": _From("tail_count", TAILS, Tail),
    "light": _OF_TAIL["light"],
}
_SOURCES: dict[type, dict[str, _From | None]] = {
    # A field that is not here has the same name in the output. None is always null.
    Tail: {**_OF_TAIL},
    LiquidityTail: {**_OF_TAIL, "var": _From("var", FRACTION, 2)},
    Law: {"family": _From("family", CHOICE, tuple(PRICE_MODELS))},
    PriceSignal: {
        **_OF_FORECAST,
        "price_age_s": _From("price_age", FRACTION, SECOND),
        "move": _From("observed"),
        "vol": _From("expected"),
        "liquidity_tails": _From("liquidity_count", TAILS, LiquidityTail),
        "position": None,
    },
    ActivitySignal: {**_OF_FORECAST, "count": _From("observed"), "intensity": _From("expected")},
    SpreadSignal: {
        **_OF_FORECAST,
        "spread": _From("observed"),
        "mean": _From("expected"),
        "pmf": _From("pmf_length", PMF),
    },
    ExtremeSignal: {
        **_OF_FORECAST,
        "move": _From("observed"),
        "sigma": _From("expected"),
        "probability": _From("value"),
        "flag": _From("light", CHOICE, (False, True)),
    },
}

_encode = msgspec.msgpack.encode
_LONGEST_VALUE = max(len(_encode(each)) for each in (0.5, *PRICE_MODELS))


def opening(lane: int, symbol: str) -> bytes:
    """The start of a signal's map, up to the fields that its recipe writes."""
    kind = FORECASTS[lane]
    return _map_header(2 + len(_fields(kind))) + b"".join(map(_encode, ("kind", kind.kind, "symbol", symbol)))


@functools.cache
def _fields(struct: Any) -> list[msgspec.structs.FieldInfo]:
    return [field for field in msgspec.structs.fields(struct) if field.name not in ("symbol", "snapshot")]


def _map_header(length: int) -> bytes:
    return _encode(dict.fromkeys(range(length)))[: -2 * length]


class _Book:
    def __init__(self) -> None:
        self.text = b""
        self.steps: list[tuple[int, ...]] = []
        self.bytes_per_word = _LONGEST_VALUE

    def recipe(self, struct: Any, record: Any, before: bytes = b"") -> int:
        """Returns the number of its first step."""
        steps = [*self._steps(struct, record, before), self._step(b"", END)]
        longest = sum(end - start + _LONGEST_VALUE for start, end, *_ in steps)
        self.bytes_per_word = max(self.bytes_per_word, math.ceil(8 * longest / record.itemsize))
        return self._append(steps)

    def _steps(self, struct: Any, record: Any, before: bytes) -> list[tuple[int, ...]]:
        steps = []
        for field in _fields(struct):
            text, before = before + _encode(field.name), b""
            source = _SOURCES[struct].get(field.name, _From(field.name))
            if source is None:
                steps.append(self._step(text + _encode(None), NOTHING))
            elif field.type is Law:
                steps += self._steps(Law, record, text + _map_header(len(_fields(Law))))
            else:
                number, offset = record.fields[source.field]
                writes = source.writes or (REAL if number.kind == "f" else INTEGER)
                nullable = type(None) in get_args(field.type)
                steps.append(
                    self._step(text, writes, offset, number.itemsize, nullable, self._detail(source))
                )
        return steps

    def _detail(self, source: _From) -> int:
        if source.writes == CHOICE:
            return self._append([self._step(_encode(choice), NOTHING) for choice in source.detail])
        if source.writes == TAILS:
            return self.recipe(source.detail, TAIL, _map_header(len(_fields(source.detail))))
        return int(source.detail)

    def _step(self, text: bytes, writes: int, *rest: int) -> tuple[int, ...]:
        self.text += text
        return len(self.text) - len(text), len(self.text), writes, *(rest or (0, 8, 0, 0))

    def _append(self, steps: Sequence[tuple[int, ...]]) -> int:
        self.steps += steps
        return len(self.steps) - len(steps)


_book = _Book()
FIRST_STEPS = np.array([_book.recipe(kind, SIGNAL) for kind in FORECASTS])
STEPS = np.array(_book.steps, STEP)
TEXT = np.frombuffer(_book.text, np.uint8).copy()
BYTES_PER_WORD = _book.bytes_per_word
"""The most that eight bytes of the output can become."""
