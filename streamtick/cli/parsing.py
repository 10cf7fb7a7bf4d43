"""This module sets up the command-line parser in the same way for every command and adapter."""

import math
from typing import Any

from cyclopts import App, Group, Parameter


def new_app(name: str, **settings: Any) -> App:
    """A parser that raises its errors and returns its command's result, leaving the exit to us."""
    return App(
        name=name,
        default_parameter=Parameter(negative=(), show_default=_default_text),
        group_commands=Group("Options", sort_key=math.inf),
        group_parameters=Group("Options"),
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


def flag_of(name: str) -> str:
    """How the parser spells a parameter."""
    return f"--{name.replace('_', '-')}"


def _default_text(default: object) -> str | None:
    """Format a default for the help, leaving out those that are off or empty."""
    return None if default is None or default is False or default == "" else str(default)
