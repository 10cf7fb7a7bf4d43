"""Incoming frames are decoded here, from JSON or MessagePack and in bounded memory."""

import contextlib
import json
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, get_args

import msgspec

from streamtick.errors import InputError
from streamtick.signals import WhatIf
from streamtick.ticks import NAME_LENGTH, TickMessage
from streamtick.wire.limits import BATCH_LENGTH, FRAME_BYTES, MOST_VALUES
from streamtick.wire.protocol import Batch, Error, Packed, Question, Reply, Seq
from streamtick.wire.salvage import json_fields, leading_msgpack_fields, split_json

UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError)

_MSGPACK_MAP = {*range(0x80, 0x90), 0xDE, 0xDF}
_LONGEST_QUOTE = 300
_LONGEST_LENIENT = 2**16  # bytes of a message, since an untyped decoder's memory has no other bound
_NULLABLE = ("size", "bid", "ask", "bid_size", "ask_size")
_MESSAGE_TYPES = {each.__struct_config__.tag for each in get_args(TickMessage)}


class _Origin(msgspec.Struct):
    """The fields that say which batch a frame is. Each stays undecoded, so that it can fail alone."""

    type: msgspec.Raw = msgspec.Raw()
    source: msgspec.Raw = msgspec.Raw()
    seq: msgspec.Raw = msgspec.Raw()


@dataclass(frozen=True)
class Encoding:
    """JSON or MessagePack. Its decoders raise one of `UNREADABLE` on bad input."""

    codec: Any
    encode: Callable[[Reply | WhatIf], bytes]
    _whole: Callable[[bytes | memoryview], TickMessage | Batch | Question | Packed]
    _message: Callable[[msgspec.Raw], TickMessage]

    @classmethod
    def of(cls, codec: Any, frames: Any) -> Self:
        return cls(
            codec, codec.Encoder().encode, *(codec.Decoder(each).decode for each in (frames, TickMessage))
        )

    def decode_frame(self, frame: bytes | memoryview) -> TickMessage | Batch | Question | Packed:
        if len(frame) > MOST_VALUES:
            if len(frame) > FRAME_BYTES:
                raise InputError(f"a frame may have {FRAME_BYTES:,} bytes, and this has {len(frame):,}")
            # JSON gives no list's length in advance, and an item takes far more memory than text.
            if self is JSON and bytes(frame).count(b",") > MOST_VALUES:
                raise InputError(f"a frame may hold {BATCH_LENGTH:,} messages, and this has too many values")
        try:
            return self._whole(frame)
        except UNREADABLE as error:
            frame = bytes(frame)
            return (self is JSON and _split_batch(frame)) or self._decode_leniently(frame, error)

    def decode_message(self, raw: msgspec.Raw) -> TickMessage:
        try:
            return self._message(raw)
        except UNREADABLE as error:
            return self._decode_leniently(bytes(raw), error)

    def refusal(self, frame: bytes, error: Exception) -> Error:
        """The reply to a frame that cannot be taken, with whatever can be read of its source and seq."""
        fields: dict[str, Any]
        try:
            fields = msgspec.structs.asdict(self.codec.decode(frame, type=_Origin))
        except UNREADABLE:
            fields = json_fields(frame)[0] if self is JSON else leading_msgpack_fields(frame)
        source, seq = self._field(fields, "source", str), self._field(fields, "seq", Seq)
        if self._field(fields, "type", str) in _MESSAGE_TYPES:  # whose fields of those names are not ours
            return Error(explain(error))
        return Error(explain(error), source and source[: NAME_LENGTH + 1], seq, permanent=source is not None)

    def _field(self, fields: dict[str, Any], name: str, kind: Any) -> Any:
        with contextlib.suppress(*UNREADABLE):
            return self.codec.decode(fields.get(name, b""), type=kind)
        return None

    def _decode_leniently(self, data: bytes, error: Exception) -> TickMessage:
        """Take NaN for null where that is allowed, and in JSON read it and Infinity as Python writes them."""
        fields = None
        if len(data) <= _LONGEST_LENIENT:
            with contextlib.suppress(*UNREADABLE, OverflowError, TypeError):
                fields = json.loads(data.decode()) if self is JSON else self.codec.decode(data)
        if not isinstance(fields, dict) or fields.get("type") in ("batch", "packed", "what_if"):
            raise error
        if any(isinstance(each, int) and abs(each) > sys.float_info.max for each in fields.values()):
            raise error  # msgspec 0.20 would raise OverflowError
        absent = {
            name: None for name in _NULLABLE if isinstance(n := fields.get(name), float) and math.isnan(n)
        }
        absent = {} if fields.get("type") == "position" else absent  # whose size is no trade's
        if not absent and isinstance(error, msgspec.ValidationError):
            raise error
        message: TickMessage = msgspec.convert(fields | absent, TickMessage)
        return message


JSON = Encoding.of(msgspec.json, TickMessage | Batch | Question)
MSGPACK = Encoding.of(msgspec.msgpack, TickMessage | Batch | Question | Packed)


def _split_batch(frame: bytes) -> Batch | None:
    """Read a batch that is not all valid JSON, leaving each message to stand or fall alone."""
    fields, is_whole = json_fields(frame)
    listed = fields.pop("messages", b"")
    messages, is_listed = split_json(listed)
    if is_whole and is_listed and listed.startswith(b"["):
        with contextlib.suppress(*UNREADABLE):
            envelope = {"messages": [], **{name: msgspec.Raw(value) for name, value in fields.items()}}
            batch = msgspec.json.decode(msgspec.json.encode(envelope), type=Batch)
            batch.messages = list(map(msgspec.Raw, messages))
            return batch if "type" in fields else None
    return None


def encoding_of(frame: bytes | memoryview) -> Encoding:
    return MSGPACK if frame and frame[0] in _MSGPACK_MAP else JSON


def explain(error: Exception) -> str:
    text = str(error)[:_LONGEST_QUOTE]  # it can quote the sender's input
    if isinstance(error, InputError):
        return text
    if isinstance(error, RecursionError):
        return "the frame is nested too deeply"
    if not isinstance(error, msgspec.ValidationError):
        return f"a frame must be one JSON or MessagePack map: {text}"
    if text.startswith("Invalid value") and text.endswith("`$.type`"):
        known = ", ".join(str(each.__struct_config__.tag) for each in get_args(TickMessage))
        return f"{text}: expected {known} or, outside a batch, batch or what_if"
    if text.endswith("`$.ts`"):
        return f"{text}: ts is an integer of nanoseconds since the epoch"
    return text
