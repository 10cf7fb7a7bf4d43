"""The encoding plan of each kind of signal: the steps by which `encoding.py` writes it from a row of output.

A plan is derived from the signal's class. Each field is read from the field of the same name in the filter's
`outputs`, or else in the part of the row that all signals share. One that is in neither is always null.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

import msgspec
import numpy as np

from streamtick.engine.filters.loaded import FILTER_CODE, SIGNAL
from streamtick.engine.state.layout import TAIL
from streamtick.jit.uncompiled import as_records
from streamtick.registry import CAUSES, SIGNAL_TYPES

END, NOTHING, INTEGER, ROUNDED, REAL, CHOICE, FLAGS, TAILS, PMF = range(9)
"""What a step writes after its text. ROUNDED is an integer that the row holds as a float, and FLAGS a
list of the choices whose bits are set."""

STEP = np.dtype(
    [(name, "i8") for name in ("text_start", "text_end", "writes", "offset", "size", "nullable", "detail")]
)

Places = Mapping[str, Any]
"""The type and the offset of each field of a row."""

_encode = msgspec.msgpack.encode


def opening(kind: str, symbol: str) -> bytes:
    """The start of a signal's map, up to the fields that its plan writes."""
    length = 2 + len(fields_of(SIGNAL_TYPES[kind]))
    # msgspec chooses the form of the header before it leaves out `snapshot`.
    header = _map_header(length) if length != 15 else _map_header(16)[:-1] + bytes([length])
    return header + b"".join(map(_encode, ("kind", kind, "symbol", symbol)))


@functools.cache
def fields_of(struct: Any) -> list[tuple[str, Any, bool]]:
    """Those that come from a row: each one's name, its type when it is not null, and whether it may be."""
    found = []
    for field in msgspec.structs.fields(struct):
        if field.name not in ("symbol", "snapshot"):
            is_nullable = type(None) in get_args(field.type)
            found.append((field.name, get_args(field.type)[0] if is_nullable else field.type, is_nullable))
    return found


def places_of(kind: str) -> Places:
    """The fields that all rows share, and those of this kind."""
    places: dict[str, Any] = dict(SIGNAL.fields or {})
    own: Places = FILTER_CODE[kind].outputs.fields or {}
    start = places[kind][1]
    shared = {name: place for name, place in places.items() if place[0].names is None}
    return shared | {name: (place[0], start + place[1]) for name, place in own.items()}


def _map_header(length: int) -> bytes:
    return _encode(dict.fromkeys(range(length)))[: -2 * length]


class _Planner:
    """Collects the steps of all plans in one array, and their fixed text in another."""

    def __init__(self) -> None:
        self.text = b""
        self.steps: list[tuple[int, ...]] = []
        self.bytes_per_word = self._longest_value = len(_encode(0.5))
        self._choices: Mapping[str, Sequence[str]] = {}

    def plan_of(self, kind: str) -> int:
        """Returns the number of its first step."""
        self._choices = FILTER_CODE[kind].choices
        return self._plan(SIGNAL_TYPES[kind], places_of(kind), SIGNAL.itemsize, b"")

    def _plan(self, struct: Any, places: Places, row_bytes: int, before: bytes) -> int:
        steps = [*self._steps(struct, places, before), self._step(b"", END)]
        longest = sum(end - start + self._longest_value for start, end, *_ in steps)
        longest += len(_encode(list(CAUSES))) if "why" in places else 0
        self.bytes_per_word = max(self.bytes_per_word, math.ceil(8 * longest / row_bytes))
        return self._append(steps)

    def _steps(self, struct: Any, places: Places, before: bytes) -> list[tuple[int, ...]]:
        steps = []
        for name, wanted, nullable in fields_of(struct):
            text, before = before + _encode(name), b""
            if name in places:
                number, offset = places[name]
                writes, detail = self._how(name, wanted, number)
                steps.append(self._step(text, writes, offset, number.itemsize, nullable, detail))
            elif nullable:
                steps.append(self._step(text + _encode(None), NOTHING))
            else:  # a nested map, whose fields are in the same row
                steps += self._steps(wanted, places, text + _map_header(len(fields_of(wanted))))
        return steps

    def _how(self, name: str, wanted: Any, number: np.dtype[Any]) -> tuple[int, int]:
        """What to write for a field of this type, and where its choices or its items' plan begin."""
        if name == "why":
            return FLAGS, self._append([self._step(_encode(each), NOTHING) for each in CAUSES])
        choices = self._choices.get(name) or (wanted is bool and (False, True))
        if choices := get_args(wanted) if get_origin(wanted) is Literal else choices:
            self._longest_value = max(self._longest_value, *(len(_encode(each)) for each in choices))
            return CHOICE, self._append([self._step(_encode(each), NOTHING) for each in choices])
        if get_origin(wanted) is not tuple:
            return (REAL if wanted is float else ROUNDED if number.kind == "f" else INTEGER), 0
        if (item := get_args(wanted)[0]) is float:
            return PMF, 0
        return TAILS, self._plan(item, TAIL.fields or {}, TAIL.itemsize, _map_header(len(fields_of(item))))

    def _step(self, text: bytes, writes: int, *rest: int) -> tuple[int, ...]:
        self.text += text
        return len(self.text) - len(text), len(self.text), writes, *(rest or (0, 8, 0, 0))

    def _append(self, steps: Sequence[tuple[int, ...]]) -> int:
        self.steps += steps
        return len(self.steps) - len(steps)


_planner = _Planner()
FIRST_STEPS = np.array(list(map(_planner.plan_of, FILTER_CODE)))
STEPS = as_records(np.array(_planner.steps, STEP))
TEXT = np.frombuffer(_planner.text, np.uint8).copy()
BYTES_PER_WORD = _planner.bytes_per_word
"""The most that eight bytes of the output can become."""
