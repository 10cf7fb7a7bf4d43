"""These functions read what they can of a frame that does not decode as a whole."""

import contextlib
import re

import msgspec

from streamtick.wire.limits import BATCH_LENGTH

_STRING = rb'"(?:[^"\\]++|\\.)*+"'
_TO_A_MARK = re.compile(rb'(?:[^"\[\]{},]++|%b)*+(.)' % _STRING, re.DOTALL)
_TO_A_BRACKET = re.compile(rb'(?:[^"\[\]{}]++|%b)*+(.)' % _STRING, re.DOTALL)
_KEY = re.compile(rb'\s*+"(type|source|seq|messages)"\s*+:\s*+')
_MOST_MARKS = 6 * BATCH_LENGTH
_LONGEST_HEAD = 600  # bytes, for a type, a source and a seq
_decode_fields = msgspec.msgpack.Decoder(dict[str, msgspec.Raw]).decode


def split_json(text: bytes) -> tuple[list[bytes], bool]:
    r"""The members of a JSON list or map, valid or not, and whether it is whole.

    >>> split_json(rb'[NaN,{"a": [1, "\"]"]},2]'), split_json(b'{"a": 1,"b": 2')
    (([b'NaN', b'{"a": [1, "\\"]"]}', b'2'], True), ([b'"a": 1'], False))
    """
    text = text.strip()
    members: list[bytes] = []
    depth = start = end = 1
    for _ in range(_MOST_MARKS if text.startswith((b"[", b"{")) else 0):
        found = (_TO_A_MARK if depth == 1 else _TO_A_BRACKET).match(text, end)
        if not found or (mark := found[1]) == b'"':
            break
        end = found.end()
        if mark in b"[{":
            depth += 1
        elif depth > 1:
            depth -= 1
        else:
            members.append(text[start : end - 1])
            start = end
            if mark != b",":
                return members if members[0].strip() or members[1:] else [], end == len(text)
    return members, False


def json_fields(frame: bytes) -> tuple[dict[str, bytes], bool]:
    """The undecoded fields of a batch, and whether the frame is whole."""
    members, is_whole = split_json(frame)
    return {key[1].decode(): key.string[key.end() :] for key in map(_KEY.match, members) if key}, is_whole


def leading_msgpack_fields(frame: bytes) -> dict[str, msgspec.Raw]:
    """The first three fields of a map that breaks later on, or else the first two."""
    head = frame[{0xDE: 3, 0xDF: 5}.get(frame[0], 1) :][:_LONGEST_HEAD]
    for marker in (b"\x83", b"\x82") if b"\xa6source" in head else ():
        for end in range(len(head) + 1):
            with contextlib.suppress(ValueError, msgspec.MsgspecError):
                return _decode_fields(marker + head[:end])
    return {}
