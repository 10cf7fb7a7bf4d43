"""Take the kernel's output as a copy of its rows, and make messages of them only when someone asks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from struct import Struct
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamtick.config import Config
from streamtick.engine.filters.loaded import FILTER_CODE, SIGNAL
from streamtick.engine.memory import Memory
from streamtick.engine.output import encoding, plans
from streamtick.engine.risk import positions
from streamtick.engine.state.layout import ALERT, CONTROL, TAIL, Floats, Row, Rows
from streamtick.registry import ALERTS
from streamtick.signals import AlertSignal, Message, topic_of

Indices = NDArray[np.intp]

TAIL_LISTS = ("tails", "liquidity_tails", "session_tails")
"""The lists of a signal whose items are rows of tails, in the order that those are written."""

_KINDS, _REASONS = (*FILTER_CODE, AlertSignal.kind), tuple(ALERTS)
_COUNTS, _COUNTS_AT = Struct("=3q"), CONTROL.fields["signal_count"][1]  # type: ignore[index]
_SIGNAL_BYTES, _TAIL_BYTES = SIGNAL.itemsize, TAIL.itemsize

_NOTHING = np.empty(0, np.uint8)

_encode = msgspec.msgpack.Encoder().encode


class Chunk(NamedTuple):
    """The signals' rows, then their tails, then their pmfs."""

    rows: bytes | memoryview
    signal_count: int
    tail_count: int

    def arrays(self) -> tuple[Rows, Rows]:
        """The signals and their tails."""
        signals = np.frombuffer(self.rows, SIGNAL, self.signal_count)
        return signals, np.frombuffer(self.rows, TAIL, self.tail_count, signals.nbytes)

    def cells(self, rows: Indices) -> Floats:
        """The pmfs of some signals, end to end."""
        cells, lengths = np.frombuffer(self._sections()[2], np.float64), self.arrays()[0]["pmf"]
        return cells if lengths[rows].sum() == len(cells) else cells[items_of(lengths, rows)]

    def tail_counts(self) -> NDArray[np.int32]:
        """For each signal, the length of each of its `TAIL_LISTS`."""
        signals = self.arrays()[0]
        return np.column_stack([signals[name] for name in TAIL_LISTS])

    def select(self, chosen: NDArray[np.bool_]) -> Chunk:
        """Some of the signals, with their tails and pmfs."""
        (signals, tails), rows = self.arrays(), np.flatnonzero(chosen)
        kept = (
            signals.take(rows),
            tails.take(items_of(self.tail_counts().sum(axis=1), rows)),
            self.cells(rows),
        )
        return Chunk(b"".join(each.view(np.uint8).data for each in kept), len(kept[0]), len(kept[1]))

    @staticmethod
    def joined(chunks: Sequence[Chunk]) -> Chunk:
        # numpy asks for huge pages, which makes a large copy much quicker than one into bytes.
        sections = zip(*(chunk._sections() for chunk in chunks), strict=True)
        return Chunk(
            np.concatenate([_NOTHING, *(piece for section in sections for piece in section)]).data,
            sum(chunk.signal_count for chunk in chunks),
            sum(chunk.tail_count for chunk in chunks),
        )

    def _sections(self) -> tuple[memoryview, memoryview, memoryview]:
        rows, tails_at = memoryview(self.rows), self.signal_count * _SIGNAL_BYTES
        cells_at = tails_at + self.tail_count * _TAIL_BYTES
        return rows[:tails_at], rows[tails_at:cells_at], rows[cells_at:]


def items_of(lengths: Any, lists: Indices) -> Indices:
    """The places of the items of some lists, where lists of these lengths lie end to end."""
    own = lengths[lists]
    return np.asarray(np.repeat(lengths.cumsum()[lists] - own.cumsum(), own) + np.arange(own.sum()))


class Outbox:
    """It keeps nothing of the engine's state alive but its output, symbols and settings."""

    def __init__(self, memory: Memory) -> None:
        state = memory.state
        self._control, self._signals, self._tails, self._pmfs = (
            rows.view(np.uint8).data for rows in (state.control, state.signals, state.tails, state.pmfs)
        )
        self.messages = Messages(memory.symbols, memory.configs)
        list(self.messages(Chunk(b"", 0, 0)))  # so that the first signal does not wait for the compiler

    def renew(self, memory: Memory) -> None:
        """Call it before a slot's symbol or settings change. Rows that were taken keep their meaning."""
        self.messages.freeze()
        self.messages = Messages(memory.symbols, memory.configs)

    def take(self) -> Chunk | None:
        signals, tails, cells = _COUNTS.unpack_from(self._control, _COUNTS_AT)
        if not signals:
            return None
        _COUNTS.pack_into(self._control, _COUNTS_AT, 0, 0, 0)
        used = (
            self._signals[: signals * _SIGNAL_BYTES],
            self._tails[: tails * _TAIL_BYTES],
            self._pmfs[: cells * 8],
        )
        return Chunk(b"".join(used), signals, tails)


class Messages:
    """Encodes chunks. It knows what their slots stand for."""

    def __init__(self, symbols: Sequence[str], configs: Sequence[Config]) -> None:
        self.symbols, self._configs = symbols, configs
        self._openings: dict[int, tuple[bytes, bytes | None, Callable[[bytes], bytes] | None]] = {}

    def freeze(self) -> None:
        self.symbols, self._configs = tuple(self.symbols), tuple(self._configs)

    def frozen(self) -> Messages:
        """A copy that no later change to the engine reaches."""
        return Messages(tuple(self.symbols), tuple(self._configs))

    def __call__(self, chunk: Chunk) -> Iterator[Message]:
        words, index = np.frombuffer(chunk.rows, np.int64), np.empty((chunk.signal_count, 2), np.int64)
        out = np.empty(len(words) * plans.BYTES_PER_WORD, np.uint8)
        encoding.encode(words, chunk.tail_count, out, index)
        fields, openings, start = out.data, self._openings, 0
        for row, (number, end) in enumerate(index.tolist()):
            topic, opening, finish = openings.get(number) or self._open(number)
            frame = self._alert(chunk, row) if opening is None else opening + fields[start:end]
            yield topic, finish(frame) if finish else frame
            start = end

    def need_python(self, chunk: Chunk, among: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which of these signals are more than their rows: alerts, and those that a filter finishes."""
        signals = chunk.arrays()[0]
        numbers = signals["slot"].astype(np.int64) * encoding.TOPICS_PER_SLOT + signals["kind"]
        needs = np.bincount(numbers, among) > 0
        for number in np.flatnonzero(needs).tolist():
            _, opening, finish = self._openings.get(number) or self._open(number)
            needs[number] = opening is None or finish is not None
        return np.asarray(among & needs[numbers])

    def _open(self, number: int) -> tuple[bytes, bytes | None, Callable[[bytes], bytes] | None]:
        """A topic, the start of its signals, and what Python must do to each."""
        slot, index = divmod(number, encoding.TOPICS_PER_SLOT)
        kind, symbol = _KINDS[index], self.symbols[slot]
        opening = None if index == ALERT else plans.opening(kind, symbol)
        finish = None if index == ALERT else FILTER_CODE[kind].finisher(self._configs[slot])
        return self._openings.setdefault(number, (topic_of(kind, symbol), opening, finish))

    def _alert(self, chunk: Chunk, row: int) -> bytes:
        """Alerts are few, so Python encodes them."""
        signal = np.frombuffer(chunk.rows, SIGNAL, 1, row * _SIGNAL_BYTES)[0]
        return _encode(
            alert_signal(
                self.symbols[signal["slot"]], *(signal["alert"][each] for each in ("reason", "state"))
            )
        )


def alert_signal(symbol: str, reason: int, alert: Row) -> AlertSignal:
    def number(name: str) -> float | None:
        value = float(alert[name])
        return (positions.rounded(value) if alert["in_currency"] else value) if math.isfinite(value) else None

    return AlertSignal(
        symbol=symbol,
        ts=int(alert["ts"]),
        seq=int(alert["seq"]),
        reason=_REASONS[reason],
        active=bool(alert["active"]),
        value=number("value") or 0.0,
        threshold=number("threshold"),
        usual=number("usual"),
        unit="currency" if alert["in_currency"] else ALERTS[_REASONS[reason]].unit,
        peak=None if alert["active"] else number("peak"),
        level=float(alert["level"]) or None,
    )
