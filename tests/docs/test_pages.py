"""What the manual names exists, and what is generated is current."""

import ast
import importlib
import json
import re
import tomllib

import msgspec
import pytest

from streamtick import Config
from streamtick.signals import Signal
from streamtick.ticks import TickMessage
from streamtick.wire.protocol import Batch, Question
from tests.docs.pages import anchors, blocks, languages, pages_with, prose
from tools import reference
from tools.commands import commands, feeds
from tools.project import EXTRAS, PAGES, PROJECT, ROOT, menu
from tools.surface.python import MODULES


def found(pattern):
    matches = [(page, match) for page in PAGES for match in re.findall(pattern, (ROOT / page).read_text())]
    assert matches
    return matches


def test_the_references_are_current():
    for path, text in reference.pages().items():
        assert path.read_text() == text, "run `make docs`"


def test_every_example_is_in_a_language_that_is_tested():
    assert set().union(*map(languages, PAGES)) <= {"python", "sh", "ini", "json", "toml", "text", ""}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https://)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = ((ROOT / page).parent / file).resolve() if file else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    listed = [page for group in menu().values() for page in group.values() if page.startswith("docs/")]
    assert sorted(listed) == [page for page in PAGES if page.startswith("docs/")]


def test_the_flags_that_are_named_exist():
    flags = {
        name for each in (*commands(), *feeds()) for option in each.options for name in option.name.split()
    }
    of_other_programs = {"--help", "--version", "--memory"}
    assert [each for each in found(r"`(--[a-z-]+)") if each[1] not in flags | of_other_programs] == []


def test_the_make_targets_and_extras_that_are_named_exist():
    targets = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert [
        each for each in found(r"(?m)(?:`|^)make ([a-z-]+)(?=`|$| +#| [A-Z]+=)") if each[1] not in targets
    ] == []
    assert [each for each in found(r"pip install '\S*\[(\S+)\]") if {*each[1].split(",")} - {*EXTRAS}] == []


def test_the_source_files_that_are_named_exist():
    folders = "streamtick", "feeds", "tests", "tools", "benchmarks", "examples", "replay_data", "reproduce"
    sources = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.py")]
    saved = found(r"Save this as `(\w+\.py)`")
    named = [each for each in found(r"`(?:python )?([\w/]+\.py)\b") if each not in saved]
    assert [each for each in named if not any(path.endswith(f"/{each[1]}") for path in sources)] == []


def test_examples_import_only_what_is_public():
    codes = [code for page in PAGES for code in blocks(page, "python")]
    codes += [path.read_text() for path in (ROOT / "examples").rglob("*.py")]
    for node in (node for code in codes for node in ast.walk(ast.parse(code))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("streamtick"):
            assert node.module in MODULES
            assert {alias.name for alias in node.names} <= {*importlib.import_module(node.module).__all__}


@pytest.mark.parametrize("page", pages_with("json"))
def test_messages_decode_with_no_field_left_over(page):
    for block in blocks(page, "json"):
        for text in re.split(r"\n(?=\{)", block):
            message = msgspec.json.decode(
                text, type=Signal if "kind" in json.loads(text) else TickMessage | Batch | Question
            )
            assert json.loads(msgspec.json.encode(message)) == json.loads(text)
            for inner in getattr(message, "messages", ()):
                msgspec.json.decode(inner, type=TickMessage)


@pytest.mark.parametrize("page", pages_with("toml"))
def test_settings_load(page, tmp_path):
    for block in blocks(page, "toml"):
        if project := tomllib.loads(block).get("project"):
            assert project["entry-points"].keys() <= PROJECT["entry-points"].keys()
        else:
            (tmp_path / "settings.toml").write_text(block)
            assert Config.from_toml(tmp_path / "settings.toml") != Config()
