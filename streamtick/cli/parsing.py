"""This module sets up the command-line parser in the same way for every command and adapter."""

import inspect
import math
import re
import textwrap
from typing import Any

from cyclopts import App, Group, Parameter

OWN_OPTIONS = Group("Options", sort_key=1)
"""In the help, a command's own options come before the groups that it shares with others."""


def new_app(name: str, **settings: Any) -> App:
    """A parser that raises its errors and returns its command's result, leaving the exit to us."""
    return App(
        name=name,
        default_parameter=Parameter(negative=(), show_default=_default_text),
        group_commands=Group("Options", sort_key=math.inf),
        group_arguments=Group("Arguments", sort_key=0),
        group_parameters=OWN_OPTIONS,
        print_error=False,
        exit_on_error=False,
        suppress_keyboard_interrupt=False,
        result_action="return_value",
        help_format="plaintext",
        **settings,
    )


def adapter_command(name: str) -> App:
    """A command that runs an adapter. It has no help flags, so that ``NAME --help`` reaches the adapter."""
    usage = f"Usage: streamtick {name} FEED [ARGUMENTS] [OPTIONS]"
    return new_app(name, usage=usage, help_flags=(), version_flags=())


def examples_of(parser: App) -> str:
    """The shell lines under "Examples:" in a command's docstring. An adapter's has FEED for its own name."""
    text = f"{inspect.getdoc(parser.default_command)}\n"
    found = re.search(r"^Examples:\n((?:(?: .*)?\n)+)", text, re.MULTILINE)
    return (
        textwrap.dedent(found[1]).strip().replace(" FEED ", f" {parser.name[0].split()[-1]} ")
        if found
        else ""
    )


def complete_help(parser: App) -> None:
    """End the help with the examples, since its end stays on the screen, and let long lines wrap anew."""
    if examples := examples_of(parser):
        parser.help_epilogue = f"Examples:\n{textwrap.indent(examples, '  ')}"
    if inspect.isfunction(command := parser.default_command):
        command.__doc__ = re.sub(r"(?<!\\)\n {8}", " ", inspect.getdoc(command) or "")


def flag_of(name: str) -> str:
    """How the parser spells a parameter."""
    return f"--{name.replace('_', '-')}"


def _default_text(default: object) -> str | None:
    """Format a default for the help, leaving out those that are off or empty."""
    return None if default is None or default is False or default == "" else str(default)
