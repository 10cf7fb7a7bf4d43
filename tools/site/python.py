"""The Python reference: autodoc's directives for exactly what ``docs/surface.txt`` lists."""

import functools
import inspect
import textwrap
from typing import Any, Literal, get_args, get_origin

from sphinx.pycode import ModuleAnalyzer

from tools.surface.python import MODULES, exports, public_members, python_lines

RETURNED = "returned"
_FIRST = (
    "replay Result subscribe Engine PriceSignal Tail PortfolioSignal AlertSignal Trade Quote ZipfScale Fit"
)
"""What most readers look for leads its page."""
_OF_RETURNED = """Returned objects
================

The public functions and methods return these. Their members are public, but their names and modules are not,
so do not import them.
"""


def python_pages() -> dict[str, str]:
    """A page for each public module, and one for the classes that are only returned."""
    pages = {name: f"{name}\n{'=' * len(name)}\n\n.. automodule:: {name}\n" for name in MODULES}
    first_path: dict[int, str] = {}
    for path, thing in exports().items():
        first_path.setdefault(id(thing), path)
    for path in sorted(first_path.values(), key=lambda path: _rank(path.rpartition(".")[2])):
        module, _, name = path.rpartition(".")
        pages[module] += _entry(name, exports()[path])
    pages[RETURNED] = _OF_RETURNED
    for kind in sorted(returned_classes(), key=lambda each: each.__name__):
        pages[RETURNED] += f"\n.. currentmodule:: {kind.__module__}\n{_entry(kind.__name__, kind)}"
    return pages


def returned_classes() -> list[type]:
    reached: list[type] = []
    list(python_lines(reached))
    exported = set(map(id, exports().values()))
    return [kind for kind in reached if id(kind) not in exported]


def _rank(name: str) -> int:
    return [*_FIRST.split(), name].index(name)


def _entry(name: str, thing: Any) -> str:
    if get_args(thing):
        kinds = ", ".join(f":class:`{each.__name__}`" for each in get_args(thing))
        return f"\n.. py:data:: {name}\n\n   Any one of {kinds}.\n"
    if not inspect.isclass(thing):
        return f"\n.. {'autofunction' if inspect.isfunction(thing) else 'autodata'}:: {name}\n"
    if issubclass(thing, BaseException):
        return f"\n.. autoexception:: {name}\n   :show-inheritance:\n"
    members = "".join(f"\n{_member(thing, each)}\n" for each in public_members(thing))
    return f"\n.. autoclass:: {name}\n{textwrap.indent(members, '   ')}"


def _member(kind: type, name: str) -> str:
    member = inspect.getattr_static(kind, name, None)
    if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
        return f".. automethod:: {name}"
    if isinstance(member, property | functools.cached_property):
        return f".. autoproperty:: {name}"
    # autodoc cannot find what a base class's constructor sets.
    hint, text = _attribute(kind, name)
    return f".. py:attribute:: {name}\n   :type: {hint}\n\n{textwrap.indent(text, '   ')}".replace(
        ":type: \n", "\n"
    )


def _attribute(kind: type, name: str) -> tuple[str, str]:
    """Its type and its docstring, each from the nearest class that gives one."""
    hint = text = ""
    for base in (each for each in kind.__mro__ if each.__module__.startswith("streamtick")):
        source, key = ModuleAnalyzer.for_module(base.__module__), (base.__qualname__, name)
        text = text or "\n".join(source.find_attr_docs().get(key, ()))
        if not hint and (hint := source.annotations.get(key, "")):
            alias = getattr(inspect.getmodule(base), hint, None)
            hint = " | ".join(map(repr, get_args(alias))) if get_origin(alias) is Literal else hint
    if name == "kind" and isinstance(value := getattr(kind, name, None), str):
        hint = repr(value)
    return hint, text
