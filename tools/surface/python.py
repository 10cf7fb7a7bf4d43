"""The public names, and their signatures.

Types are given as the source spells them, since their text at run time varies with Python and numpy.
"""

import ast
import dataclasses
import functools
import importlib
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from typing import Any, get_args

import msgspec

from streamtick import Config
from streamtick.models.zipf.distribution import ZipfDistribution

MODULES = (
    "streamtick",
    "streamtick.ticks",
    "streamtick.signals",
    "streamtick.models",
    "streamtick.models.diagnostics",
    "streamtick_feeds.adapters",
    "streamtick_feeds.events",
    "streamtick_feeds.frames",
    "streamtick_feeds.venue",
)

INTERNAL = {
    "Classification": "of",
    "Config": "bar_s day family has_books hours is_on is_proportional load schedule "
    "session_horizons steps variants",
    "DynamicSkellam": "from_kernel",
    "Engine": "ask_again export export_books finished_fits leave_books restore restore_books "
    "warn_of_unpriced",
    "Engine.process": "fits",
    "Fit": "__init__",
    "Infigarch": "psi restore",
    "InstrumentView": "model",
    "LogLaplace": "kernel_params",
    "Model": "example_arguments observes options_for_ticks published typical variants",
    "Result": "__init__",
    "SignalBatch": "__init__ encoded parts readings refits",
    "SkellamStateSpace": "bind",
    "StateSpaceFit": "__init__",
    "Subscription": "__init__ has_more resend_alerts",
    "TickStream": "bars has_positions inputs loaded options require_zone take_tick_sizes",
    "Trawl": "process",
    "Venue": "read unreadable",
}
"""Members and arguments that have no underscore only because other folders of ours use them."""

_PROTOCOLS = ("__aenter__", "__aiter__", "__contains__", "__enter__", "__getitem__", "__iter__", "__len__")


def exports() -> dict[str, Any]:
    """What the public modules give, by its dotted path."""
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(importlib.import_module, MODULES)
        for name in module.__all__
    }


def python_lines(reached: list[type] | None = None) -> Iterator[str]:
    """`reached` gains each class of ours that something public returns."""
    reached = [] if reached is None else reached
    reached.append(ZipfDistribution)  # which `forecast` declares only as its base class
    first_path: dict[int, str] = {}
    for path, thing in exports().items():
        if (first := first_path.setdefault(id(thing), path)) != path:
            yield f"{path} is {first}"
        elif get_args(thing):
            yield f"{path} = {' | '.join(each.__name__ for each in get_args(thing))}"
        elif inspect.isclass(thing):
            yield f"{path}{_constructor(thing)}"
            yield from _members(path, thing, reached)
        elif inspect.isfunction(thing):
            yield f"{path}{_signature(thing, reached)}"
        else:
            yield f"{path} = {thing}"
    returned: list[str] = []
    for kind in reached:  # which grows meanwhile
        if id(kind) not in first_path:
            returned += _members(f"(returned) {kind.__name__}", kind, reached)
    yield from sorted(returned)


def call_signature(thing: Any) -> str:
    """The public arguments of a class or a function. Empty for a class that users do not construct."""
    return _constructor(thing) if inspect.isclass(thing) else _arguments(thing)


def _constructor(kind: type) -> str:
    if issubclass(kind, BaseException):
        return f", a {kind.__bases__[0].__name__}"
    if "__init__" in _internal(kind.__name__) or inspect.isabstract(kind):
        return ""
    if kind is Config:
        return "(*, each setting)"
    return _arguments(kind)


def public_members(kind: type) -> list[str]:
    """In the order of the source, with those that it inherits first."""
    ours = [each for each in reversed(kind.__mro__) if each.__module__.startswith("streamtick")]
    hidden = {name for each in ours for name in _internal(each.__name__)}
    names = dict.fromkeys(name for each in ours for name in _names_in(each) if name not in hidden)
    return [name for name in names if not name.startswith("_") or name in _PROTOCOLS]


def _members(path: str, kind: type, reached: list[type]) -> Iterator[str]:
    in_constructor = _fields(kind) if path.startswith("streamtick") else []
    for name in sorted({*public_members(kind)} - {*in_constructor}):
        member = inspect.getattr_static(kind, name, None)
        if isinstance(member, property | functools.cached_property):
            getter = member.fget if isinstance(member, property) else member.func
            yield f"{path}.{name}{_result(getter, reached)}"
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            abstract = ", abstract" if getattr(member, "__isabstractmethod__", False) else ""
            yield f"{path}.{name}{_signature(getattr(member, '__func__', member), reached)}{abstract}"
        else:
            yield f"{path}.{name}"


def _fields(kind: type) -> list[str]:
    is_record = dataclasses.is_dataclass(kind) or issubclass(kind, tuple | msgspec.Struct)
    return list(inspect.signature(kind).parameters) if is_record else []


def _names_in(kind: type) -> Iterator[str]:
    """What its body defines, and what its methods put on an instance."""
    tree = _tree(kind)
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            yield node.name
        else:
            yield from (each.id for each in ast.walk(node) if isinstance(each, ast.Name) and _is_set(each))
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and _is_set(node) and ast.unparse(node.value) == "self":
            yield node.attr


def _is_set(node: ast.Name | ast.Attribute) -> bool:
    return isinstance(node.ctx, ast.Store)


def _signature(function: Any, reached: list[type]) -> str:
    return _arguments(function) + _result(function, reached)


def _arguments(function: Any) -> str:
    hidden = ("self", "cls", *_internal(function.__qualname__))
    plain = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name not in hidden and not each.name.startswith("_")
    ]
    return re.sub(r"<(function|class) [^>]*>", "...", str(inspect.Signature(plain)))


def _result(function: Any, reached: list[type]) -> str:
    """The type that it returns. Any class of ours in it is public too, though not by its name."""
    function = inspect.unwrap(function)
    if not getattr(function, "__annotations__", None) or (returns := _tree(function).returns) is None:
        return ""
    for node in ast.walk(returns):
        kind = _named(node.id, function.__module__) if isinstance(node, ast.Name) else None
        if inspect.isclass(kind) and kind.__module__.startswith("streamtick") and kind not in reached:
            reached.append(kind)
    return f" -> {ast.unparse(returns)}"


def _named(name: str, module_name: str) -> Any:
    """What a name means in a module, even if only a type checker imports it."""
    module = sys.modules[module_name]
    for node in ast.walk(_tree(module)):
        if isinstance(node, ast.ImportFrom) and name in (alias.name for alias in node.names):
            return getattr(importlib.import_module(node.module or ""), name, None)
    return getattr(module, name, None)


@functools.cache
def _tree(thing: Any) -> Any:
    tree = ast.parse(textwrap.dedent(inspect.getsource(thing)))
    return tree if inspect.ismodule(thing) else tree.body[0]


def _internal(owner: str) -> list[str]:
    return INTERNAL.get(owner, "").split()
