"""The kernel's output: taken as a copy of its rows, and made into messages only when someone asks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from struct import Struct
from typing import NamedTuple

import msgspec
import numpy as np

from streamtick.config import Config
from streamtick.engine import positions
from streamtick.engine.kernel.layout import ALERT, CONTROL, PRICE, SIGNAL, TAIL
from streamtick.engine.memory import Memory
from streamtick.engine.output import encoding
from streamtick.engine.output import plans as recipes
from streamtick.registry import ALERTS
from streamtick.signals import AlertSignal, Message, PriceSignal, topic_of

_UNITS = {"activity": "changes", "stale": "seconds"} | {
    reason: "breaches" for reason in ALERTS if reason.endswith("_light")
}
_COUNTS, _COUNTS_AT = Struct("=3q"), CONTROL.fields["signal_count"][1]  # type: ignore[index]
_SIGNAL_BYTES, _TAIL_BYTES = SIGNAL.itemsize, TAIL.itemsize

_encode = msgspec.msgpack.Encoder().encode
_decode_price = msgspec.msgpack.Decoder(PriceSignal).decode


class Chunk(NamedTuple):
    """The signals' rows, then their tails, then their pmfs."""

    rows: bytes
    signal_count: int
    tail_count: int


class Outbox:
    """It keeps nothing of the engine's state alive but its output, symbols and settings."""

    def __init__(self, memory: Memory) -> None:
        state = memory.state
        self._control, self._signals, self._tails, self._pmfs = (
            rows.view(np.uint8).data for rows in (state.control, state.signals, state.tails, state.pmfs)
        )
        self.messages = _Messages(memory.symbols, memory.configs)
        list(self.messages(Chunk(b"", 0, 0)))  # so that the first signal does not wait for the compiler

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


class _Messages:
    def __init__(self, symbols: Sequence[str], configs: Sequence[Config]) -> None:
        self._symbols, self._configs = symbols, configs
        self._openings: dict[int, tuple[bytes, bytes, bool]] = {}

    def __call__(self, chunk: Chunk) -> Iterator[Message]:
        words, index = np.frombuffer(chunk.rows, np.int64), np.empty((chunk.signal_count, 2), np.int64)
        out = np.empty(len(words) * recipes.BYTES_PER_WORD, np.uint8)
        encoding.encode(words, chunk.tail_count, out, index)
        fields, openings, start = out.data, self._openings, 0
        for row, (number, end) in enumerate(index.tolist()):
            topic, opening, is_whole = openings.get(number) or self._open(number)
            frame = opening + fields[start:end]
            yield topic, frame if is_whole else self._finish(number, frame, chunk, row)
            start = end

    def _open(self, number: int) -> tuple[bytes, bytes, bool]:
        slot, lane = divmod(number, encoding.TOPICS_PER_SLOT)
        symbol = self._symbols[slot]
        if lane == ALERT:
            found = topic_of(AlertSignal.kind, symbol), b"", False
        else:
            is_whole = lane != PRICE or not self._configs[slot].position
            found = topic_of(recipes.FORECASTS[lane].kind, symbol), recipes.opening(lane, symbol), is_whole
        self._openings[number] = found
        return found

    def _finish(self, number: int, frame: bytes, chunk: Chunk, row: int) -> bytes:
        """What depends on an instrument's settings is added in Python."""
        slot, lane = divmod(number, encoding.TOPICS_PER_SLOT)
        config = self._configs[slot]
        if lane == PRICE:
            price = _decode_price(frame)
            risk = positions.position_risk(config, price.tick_size, price.tails, price.liquidity_tails)
            return _encode(msgspec.structs.replace(price, position=risk))
        own = np.frombuffer(chunk.rows, SIGNAL, 1, row * _SIGNAL_BYTES)
        names = ["tick_size", "observed", "state", "ts", "seq", "value", "threshold", "expected"]
        return _encode(alert_signal(self._symbols[slot], config, *own[names].item()))


def alert_signal(
    symbol: str,
    config: Config,
    tick_size: float,
    reason: int,
    active: int,
    ts: int,
    seq: int,
    *numbers: float,
) -> AlertSignal:
    """`numbers` are its value, its threshold and what is usual."""
    value, threshold, usual = numbers
    unit = _UNITS.get(list(ALERTS)[reason], "ticks")
    if list(ALERTS)[reason] == "var_limit" and threshold != config.var_limit_ticks and config.position:
        value, threshold = (positions.in_currency(ticks, config, tick_size) for ticks in (value, threshold))
        unit = "currency"
    return AlertSignal(
        symbol=symbol,
        ts=ts,
        seq=seq,
        reason=list(ALERTS)[reason],
        active=bool(active),
        value=value,
        threshold=threshold if math.isfinite(threshold) else None,
        usual=usual if math.isfinite(usual) else None,
        unit=unit,
    )
