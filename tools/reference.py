"""``make docs``: write the manual's tables of commands and settings from the code."""

import ast
import dataclasses
import inspect
import itertools
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from streamtick import Config
from streamtick.registry import PRICE_MODELS
from tools.commands import Command, Option, commands, feeds
from tools.project import ROOT

MARK = "<!-- From here on, `make docs` writes this page from the code. -->\n"

Group = tuple[str, tuple[Option, ...]]


def pages() -> dict[Path, str]:
    """Each page as it should be: its own opening, and then the tables."""
    made = {ROOT / "docs/commands.md": _commands(), ROOT / "docs/settings.md": _settings()}
    return {
        path: path.read_text().partition(MARK)[0] + MARK + "".join(f"\n{part}\n" for part in parts)
        for path, parts in made.items()
    }


def _settings() -> Iterator[str]:
    (source,) = ast.parse(inspect.getsource(Config)).body
    meanings = {
        ast.unparse(setting.target): " ".join(ast.literal_eval(text.value).replace("``", "`").split())
        for setting, text in itertools.pairwise(ast.iter_child_nodes(source))
        if isinstance(setting, ast.AnnAssign) and isinstance(text, ast.Expr)
    }
    (run,) = (command for command in commands() if command.name == "run")
    rows = []
    meanings |= {each.name: each.metadata["help"] for each in dataclasses.fields(Config) if each.metadata}
    meanings["price_model"] += f" The choices are {', '.join(map(_code, PRICE_MODELS))}."
    for name in meanings:
        default = dataclasses.asdict(Config())[name]
        spellings = [f"--{each}".replace("_", "-") for each in (name, name.removesuffix("s"), f"no_{name}")]
        flag = next((option.name for option in run.options if option.name in spellings), "")
        rows.append(
            [_code(name), _code("" if default is None else json.dumps(default)), _code(flag), meanings[name]]
        )
    yield _table(["Setting", "Default", "Flag", "Meaning"], rows)


def _commands() -> Iterator[str]:
    every = list(commands())
    uses = Counter(group for command in every for group in _groups(command))
    shared = [group for group, count in uses.items() if group[0] and count > 1]
    yield f"These are all the commands: {', '.join(_link(_code(each.name), each.name) for each in every)}."
    for command in every:
        own = [option for group in _groups(command) if group not in shared for option in group[1]]
        yield f"## {command.name}"
        yield command.help
        yield _examples([command])
        yield _options(own)
        if names := [group[0] for group in _groups(command) if group in shared]:
            links = ", ".join(_link(name.lower(), f"{name} options") for name in names)
            yield f"It also takes these options: {links}."
    for name, options in shared:
        yield f"## {name} options"
        yield _options(options)
    yield "## Feeds"
    yield "These follow the feed's name, in `feed` or `live`."
    yield from _feeds()


def _feeds() -> Iterator[str]:
    """Feeds that differ only in their defaults share a table."""
    alike: dict[tuple[Option, ...], list[Command]] = {}
    for feed in feeds():
        alike.setdefault(tuple(option._replace(default="") for option in feed.options), []).append(feed)
    for first, *others in alike.values():
        yield f"### {', '.join(feed.name for feed in (first, *others))}"
        if not others:
            yield first.help
        yield _examples([first, *others])
        if first.options:
            versions = zip(first.options, *(feed.options for feed in others), strict=True)
            yield _options(
                [each[0] if len(set(each)) == 1 else each[0]._replace(default="") for each in versions]
            )


def _examples(described: Iterable[Command]) -> str:
    return "\n".join(["```sh", *(each.examples for each in described), "```"])


def _groups(command: Command) -> list[Group]:
    names = dict.fromkeys(option.group for option in command.options)
    return [(name, tuple(option for option in command.options if option.group == name)) for name in names]


def _options(options: Iterable[Option]) -> str:
    rows = (
        [_code(each.name), each.value + ("…" if each.many else ""), _code(each.default), each.help]
        for each in options
    )
    return _table(["Option", "Takes", "Default", "Meaning"], rows)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    first, *rest = (" | ".join(cell.replace("|", "\\|") for cell in row) for row in (headings, *rows))
    return "\n".join([f"| {first} |", "|---" * len(headings) + "|", *(f"| {row} |" for row in rest)])


def _code(text: str) -> str:
    return text and f"`{text}`"


def _link(text: str, heading: str) -> str:
    return f"[{text}](#{heading.lower().replace(' ', '-')})"


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text)
