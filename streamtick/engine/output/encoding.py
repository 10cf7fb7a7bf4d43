"""Write the kernel's output rows as MessagePack, byte for byte as msgspec would encode their signals.

Making an object of each signal, only to encode it, would cost more than computing it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamtick.engine.filters.loaded import SIGNAL
from streamtick.engine.output import plans
from streamtick.engine.output.plans import FIRST_STEPS, STEPS, TEXT
from streamtick.engine.state.layout import ALERT, NULL, TAIL, Row
from streamtick.jit.compiled import helper, inlined_helper, kernel

Words = NDArray[np.int64]
Bytes = NDArray[np.uint8]

TOPICS_PER_SLOT = ALERT + 1

_NIL, _FLOAT64, _UINT8, _INT8, _FIXARRAY, _ARRAY16 = 0xC0, 0xCB, 0xCC, 0xD0, 0x90, 0xDC
_TEXT = np.pad(TEXT, (0, 8))
_SIGNAL_BYTES, _TAIL_BYTES = SIGNAL.itemsize, TAIL.itemsize
_SLOT, _KIND = ((SIGNAL[name].itemsize, SIGNAL.fields[name][1]) for name in ("slot", "kind"))  # type: ignore[index]


@kernel
def encode(rows: Words, tail_count: int, out: Bytes, index: Words) -> None:
    """Write each signal's fields after its `plans.opening`. An alert gets none.

    `rows` has the signals, then their tails, then their pmfs. Each row of `index` gets a signal's topic
    number, and where it ends in `out`.
    """
    at, tail = 0, len(index) * _SIGNAL_BYTES
    cell = (tail + tail_count * _TAIL_BYTES) // 8
    for number in range(len(index)):
        row = number * _SIGNAL_BYTES
        kind = _read(rows, row + _KIND[1], _KIND[0])
        for position in range(len(STEPS) if kind == ALERT else FIRST_STEPS[kind], len(STEPS)):
            step: Row = STEPS[position]
            if step.writes == plans.END:
                break
            at = _follow(out, at, step, rows, row)
            length = _read(rows, row + step.offset, step.size)
            if step.writes == plans.TAILS:
                for _ in range(length):
                    at = _write_tail(out, at, step.detail, rows, tail)
                    tail += _TAIL_BYTES
            elif step.writes == plans.PMF:
                for _ in range(length):
                    at = _write_number(out, at, _FLOAT64, rows[cell], 8)
                    cell += 1
        index[number, 0] = _read(rows, row + _SLOT[1], _SLOT[0]) * TOPICS_PER_SLOT + kind
        index[number, 1] = at


@helper
def _write_tail(out: Bytes, at: int, first_step: int, rows: Words, row: int) -> int:
    for position in range(first_step, len(STEPS)):
        step: Row = STEPS[position]
        if step.writes == plans.END:
            break
        at = _follow(out, at, step, rows, row)
    return at


@inlined_helper
def _follow(out: Bytes, at: int, step: Row, rows: Words, row: int) -> int:
    """Of a list, this writes only the header."""
    at = _write_text(out, at, step)
    value = _read(rows, row + step.offset, step.size)
    if step.writes == plans.NOTHING:
        return at
    if step.writes == plans.CHOICE:
        return _write_text(out, at, STEPS[step.detail + value])
    if step.writes == plans.FLAGS:
        return _write_flags(out, at, step.detail, value)
    if step.writes >= plans.TAILS:
        return _write_length(out, at, value)
    number = np.int64(value).view(np.float64)
    absent = value == NULL if step.writes == plans.INTEGER else not math.isfinite(number)
    if absent and step.nullable:
        return _write_number(out, at, _NIL, 0, 0)
    if step.writes == plans.REAL:
        return _write_number(out, at, _FLOAT64, value, 8)
    return _write_integer(out, at, value if step.writes == plans.INTEGER else int(number))


@helper
def _write_flags(out: Bytes, at: int, first_step: int, bits: int) -> int:
    count, rest = 0, bits
    while rest:
        count, rest = count + 1, rest & (rest - 1)
    at = _write_length(out, at, count)
    while bits:
        at = _write_text(out, at, STEPS[first_step]) if bits & 1 else at
        first_step, bits = first_step + 1, bits >> 1
    return at


@inlined_helper
def _write_length(out: Bytes, at: int, length: int) -> int:
    if length < 16:
        return _write_number(out, at, _FIXARRAY + length, 0, 0)
    return _write_number(out, at, _ARRAY16, length, 2)


@inlined_helper
def _read(rows: Words, offset: int, size: int) -> int:
    """A signed field of `size` bytes. That of a float gives its bits."""
    spare = 64 - 8 * size
    value: int = rows[np.uint64(offset >> 3)] << (spare - 8 * (offset & 7)) >> spare
    return value


@inlined_helper
def _write_text(out: Bytes, at: int, step: Row) -> int:
    """In whole words, for speed. The excess fits in the room that `plans` allows for a plan's end."""
    length: int = step.text_end - step.text_start
    done = 0
    while done < length:
        to, start = np.uint64(at + done), np.uint64(step.text_start + done)
        for byte in range(8):
            out[to + np.uint64(byte)] = _TEXT[start + np.uint64(byte)]
        done += 8
    return at + length


@inlined_helper
def _write_integer(out: Bytes, at: int, value: int) -> int:
    """In its shortest form."""
    if -32 <= value < 128:
        return _write_number(out, at, value, 0, 0)
    bits = value if value > 0 else ~value << 1
    width = 0 if bits >> 8 == 0 else 1 if bits >> 16 == 0 else 2 if bits >> 32 == 0 else 3
    return _write_number(out, at, (_UINT8 if value > 0 else _INT8) + width, value, 1 << width)


@inlined_helper
def _write_number(out: Bytes, at: int, marker: int, value: int, size: int) -> int:
    out[np.uint64(at)] = marker & 0xFF  # an unsigned index needs no test for counting from the end
    for byte in range(size):
        out[np.uint64(at + size - byte)] = value >> 8 * byte & 0xFF
    return at + 1 + size
