"""The manual's pages, taken apart."""

import re
import shlex

from tools.project import PAGES, ROOT

_FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


GUIDES = [page for page in PAGES if page in ("README.md", "docs/tutorial.md") or "/how-to/" in page]
"""On these pages, text that directly follows an example is what it prints."""


def examples(page, language):
    """Each block, with the output that is shown for it."""
    text = (ROOT / page).read_text()
    for block in _FENCED.finditer(text):
        if block[1] == language:
            after = _FENCED.match(text, block.end() + 2)
            yield block[2], after[2] if page in GUIDES and after and after[1] == "text" else ""


def files_to_save(page):
    saving = r"Save (?:it|this) as `(\S+\.csv)`:\n\n```text\n(.*?)```"
    return dict(re.findall(saving.replace(" ", r"\s"), (ROOT / page).read_text(), re.DOTALL))


def languages(page):
    return {language for language, _ in _FENCED.findall((ROOT / page).read_text())}


def blocks(page, language):
    return [text for each, text in _FENCED.findall((ROOT / page).read_text()) if each == language]


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


def prose(page):
    return _FENCED.sub("", (ROOT / page).read_text())


def shell_lines(text):
    """The words of each command."""
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
    return [words for words in lines if words]


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
