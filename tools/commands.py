"""The command line as plain data, read from its parser."""

import inspect
import pkgutil
import re
from collections.abc import Iterator
from typing import NamedTuple, get_args, get_origin

from cyclopts import App, Argument

from streamtick.cli.app import app
from streamtick.cli.parsing import examples_of, new_app
from tools.project import PROJECT

_WORDS = {"str": "text", "float": "number", "int": "integer"}
_UNGROUPED = ("Arguments", "Parameters")


class Option(NamedTuple):
    name: str
    """A flag, or in capitals an argument given by position."""
    value: str
    """What it takes. Empty for a switch."""
    many: bool
    required: bool
    default: str
    group: str
    help: str


class Command(NamedTuple):
    name: str
    help: str
    options: tuple[Option, ...]
    examples: str


def commands(parent: App = app, prefix: str = "") -> Iterator[Command]:
    for name in (name for name in parent if not name.startswith("-")):
        if parent[name].default_command:
            yield _describe(prefix + name, parent[name])
        yield from commands(parent[name], f"{prefix}{name} ")


def feed_parsers() -> dict[str, App]:
    """Of the built-in feeds, whatever plug-ins are installed."""
    entries = sorted(PROJECT["entry-points"]["streamtick.feeds"].items())
    return {name: new_app(name, default_command=pkgutil.resolve_name(target)) for name, target in entries}


def feeds() -> Iterator[Command]:
    return (_describe(name, parser) for name, parser in feed_parsers().items())


def _describe(name: str, parser: App) -> Command:
    arguments = parser.assemble_argument_collection(
        default_parameter=app.default_parameter, parse_docstring=True
    )
    summary = re.split("Args:|Examples:", inspect.getdoc(parser.default_command) or "")[0]
    options = tuple(_option(each) for each in arguments if each.show)
    return Command(name, _one_line(summary), options, examples_of(parser))


def _option(argument: Argument) -> Option:
    hints = [argument.hint, *get_args(argument.hint)]
    hints += [inner for hint in hints for inner in get_args(hint)]
    kinds = [hint.__name__.lower() for hint in hints if isinstance(hint, type) and hint is not type(None)]
    value = " | ".join(argument.get_choices() or ()) or _WORDS.get(kinds[0], kinds[0])
    default = argument.field_info.default
    is_shown = argument.parameter.show_default is not False and not argument.is_flag()
    groups = [group.name for group in argument.parameter.group]  # type: ignore[union-attr]
    return Option(
        name=" ".join(argument.names),
        value="" if argument.is_flag() else value,
        many=any(get_origin(hint) in (list, tuple) for hint in hints),
        required=argument.required,
        default=str(default) if is_shown and default not in (None, (), inspect.Parameter.empty) else "",
        group="" if groups[0] in _UNGROUPED else groups[0],
        help=_one_line(argument.parameter.help or ""),
    )


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("``", "`")
