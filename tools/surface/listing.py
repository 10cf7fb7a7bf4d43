"""The whole listing."""

import dataclasses
import json
from collections.abc import Iterable, Iterator

from streamtick import Config
from streamtick.readers import ReadOptions
from tools.commands import Command, commands, feeds
from tools.project import EXTRAS, PROJECT, ROOT
from tools.surface.messages import message_lines
from tools.surface.metrics import metric_lines
from tools.surface.python import python_lines

PATH = ROOT / "docs/surface.txt"


def listing() -> str:
    sections = {
        "Python": [*python_lines(), *_defaults("read_ticks option", ReadOptions())],
        "Commands": [*_command_lines("streamtick", commands()), *_command_lines("feed:", feeds())],
        "Settings": _defaults("setting", Config()),
        "Messages and documents": message_lines(),
        "Metrics": metric_lines(),
        "Packaging": _packaging(),
    }
    parts = ("\n".join([f"## {title}", *lines]) for title, lines in sections.items())
    return (
        "\n\n".join(["# All that is public: see interface.md. `make surface` writes this file.", *parts])
        + "\n"
    )


def _command_lines(prefix: str, described: Iterable[Command]) -> Iterator[str]:
    for command in described:
        yield f"{prefix} {command.name}"
        for option in command.options:
            value = option.value and f" <{option.value}>{'...' if option.many else ''}"
            default = ", required" if option.required else option.default and f" = {option.default}"
            yield f"{prefix} {command.name} {option.name}{value}{default}"


def _defaults(title: str, settings: Config | ReadOptions) -> Iterator[str]:
    return (f"{title}: {name} = {json.dumps(value)}" for name, value in dataclasses.asdict(settings).items())


def _packaging() -> Iterator[str]:
    yield from (f"extra: {name}" for name in EXTRAS)
    for group, entries in PROJECT["entry-points"].items():
        yield from (f"entry point: {group} {name}" for name in sorted(entries))
