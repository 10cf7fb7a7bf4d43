"""Find feed adapters, ours and anyone's, through the entry-point group ``streamtick.feeds``.

An adapter is a function that returns an iterable of `TickBatch`. Its signature and docstring make its
command line.
"""

import difflib
import inspect
from collections.abc import Iterable, Sequence
from importlib.metadata import entry_points
from typing import Annotated

from cyclopts import App, Parameter

from streamtick.cli.parsing import new_app
from streamtick.errors import InputError
from streamtick.spelling import plain
from streamtick.ticks import TickBatch

GROUP = "streamtick.feeds"

AdapterName = Annotated[str, Parameter(name="FEED", allow_leading_hyphen=True, show_default=False)]
AdapterArgument = Annotated[str, Parameter(allow_leading_hyphen=True)]


def adapter_command(name: str, usage: str) -> App:
    """A command that runs an adapter. It has no help flags, so that ``NAME --help`` reaches the adapter."""
    return new_app(name, usage=f"Usage: streamtick {name} {usage}", help_flags=(), version_flags=())


def start_adapter(
    command: App, name: str, arguments: Sequence[str], *, insecure: bool = False
) -> Iterable[TickBatch] | None:
    """Call an adapter with its own arguments. None if they, or the name, only asked for help.

    `insecure` is the command's own flag, which speaks for an adapter that listens too.
    """
    adapters = entry_points(group=GROUP)
    names = sorted(adapters.names)
    if name in ("--help", "-h"):
        command.help_print([])
        print(f"Feeds: {', '.join(names)}")
        return None
    spelt = [each for each in names if each == name] or [each for each in names if plain(each) == plain(name)]
    if not spelt:
        close = difflib.get_close_matches(name.lower(), names, 1)
        hint = f"did you mean {close[0]!r}? " if close else ""
        raise InputError(f"unknown feed {name!r}: {hint}The feeds are {', '.join(names)}")
    try:
        adapter = adapters[spelt[0]].load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"the plug-in for the feed {name!r} cannot be loaded: {error}") from None
    if insecure and "insecure" in inspect.signature(adapter).parameters:
        arguments = ["--insecure", *arguments]
    parser = new_app(f"streamtick {command.name[0]} {name}", default_command=adapter, version_flags=())
    batches: Iterable[TickBatch] | None = parser(arguments)
    return batches
