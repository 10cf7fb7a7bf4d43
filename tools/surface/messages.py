"""The fields of every message and JSON document, from the types that encode them."""

import json
from collections.abc import Iterator
from typing import Any

from msgspec import inspect as types

from streamtick import registry, signals, ticks
from streamtick.backtest.results import Backtest
from streamtick.models.estimation.saving import Record
from streamtick.readers.survey import Survey
from streamtick.wire import protocol

_DOCUMENTS = {
    "to the engine": ticks.TickMessage | protocol.Batch | protocol.Packed,
    "to a sender": protocol.Reply,
    "signal": signals.Signal,
    "backtest --json": Backtest,
    "inspect --json": Survey,
    "fit --save": Record,
}


def message_lines() -> Iterator[str]:
    for title, kind in _DOCUMENTS.items():
        yield from (f"{title}: {line}" for line in _fields(kind))
    for name in ("TRADE", "QUOTE", "CLOCK", "GAP", "INSTRUMENT", "EVENT"):
        yield f"packed record: kind {getattr(ticks, name)} is {name.lower()}"
    yield from (f"alert reason: {reason}" for reason in registry.ALERTS)
    yield from (f"law family: {family}" for family in registry.PRICE_MODELS)
    yield from (f"topic marker: {each.decode()}" for each in (protocol.TOPICS_BEGIN, protocol.TOPICS_END))


def _fields(kind: Any) -> Iterator[str]:
    maps: dict[type, Any] = {}
    _spell(types.type_info(kind), maps)
    for each in maps.values():
        tag = getattr(each, "tag", None)
        name = f"{each.tag_field}={tag} " if tag else f"{each.cls.__name__}."
        for field in each.fields:
            default = f" = {json.dumps(field.default)}" if tag and not field.required else ""
            yield f"{name}{field.encode_name}: {_spell(field.type, maps)}{default}"


def _spell(kind: types.Type, maps: dict[type, Any]) -> str:
    """A type in JSON's terms. The maps that it holds are noted."""
    match kind:
        case types.StructType() | types.DataclassType():
            if maps.setdefault(kind.cls, kind) is kind:
                for field in kind.fields:
                    _spell(field.type, maps)
            return kind.cls.__name__
        case types.UnionType():
            return " | ".join(_spell(each, maps) for each in kind.types)
        case types.LiteralType():
            return " | ".join(sorted(map(json.dumps, kind.values)))
        case types.CollectionType():
            return f"[{_spell(kind.item_type, maps)}]"
        case types.DictType():
            return f"{{{_spell(kind.key_type, maps)}: {_spell(kind.value_type, maps)}}}"
        case types.NoneType():
            return "null"
        case types.MemoryViewType():
            return "bytes"
    return type(kind).__name__.removesuffix("Type").lower()
