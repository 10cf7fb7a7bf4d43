"""Incoming frames are decoded here, from JSON or MessagePack and in bounded memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import msgspec

from streamtick.errors import InputError
from streamtick.ticks import TickMessage
from streamtick.wire.limits import BATCH_LENGTH, FRAME_BYTES, MOST_VALUES
from streamtick.wire.protocol import Batch, Packed, Reply

UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError)

_MSGPACK_MAP = {*range(0x80, 0x90), 0xDE, 0xDF}
_LONGEST_QUOTE = 300


@dataclass(frozen=True)
class Encoding:
    """JSON or MessagePack. Its decoders raise one of `UNREADABLE` on bad input."""

    decode_whole: Callable[[bytes], TickMessage | Batch | Packed]
    decode_message: Callable[[msgspec.Raw], TickMessage]
    encode: Callable[[Reply], bytes]

    @classmethod
    def of(cls, codec: Any, frames: Any) -> Self:
        return cls(codec.Decoder(frames).decode, codec.Decoder(TickMessage).decode, codec.Encoder().encode)

    def decode_frame(self, frame: bytes) -> TickMessage | Batch | Packed:
        if len(frame) > MOST_VALUES:
            if len(frame) > FRAME_BYTES:
                raise InputError(f"a frame may have {FRAME_BYTES:,} bytes, and this has {len(frame):,}")
            # JSON gives no list's length in advance, and an item takes far more memory than text.
            if self is _JSON and frame.count(b",") > MOST_VALUES:
                raise InputError(f"a frame may hold {BATCH_LENGTH:,} messages, and this has too many values")
        return self.decode_whole(frame)


_JSON = Encoding.of(msgspec.json, TickMessage | Batch)
_MSGPACK = Encoding.of(msgspec.msgpack, TickMessage | Batch | Packed)


def encoding_of(frame: bytes) -> Encoding:
    return _MSGPACK if frame and frame[0] in _MSGPACK_MAP else _JSON


def explain(error: Exception) -> str:
    text = str(error)[:_LONGEST_QUOTE]  # it can quote the sender's input
    if isinstance(error, InputError):
        return text
    if isinstance(error, RecursionError):
        return "the frame is nested too deeply"
    if not isinstance(error, msgspec.ValidationError):
        return f"a frame must be one JSON or MessagePack map: {text}"
    if text.startswith("Invalid value") and text.endswith("`$.type`"):
        return f"{text}: expected instrument, trade, quote, clock, gap or, outside a batch, batch"
    if text.endswith("`$.ts`"):
        return f"{text}: ts is an integer of nanoseconds since the epoch"
    return text
