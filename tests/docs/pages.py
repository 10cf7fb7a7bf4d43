"""The manual's pages, taken apart."""

import re
import shlex

from tools.project import ROOT

PAGES = sorted(
    str(path.relative_to(ROOT))
    for pattern in ("*.md", "docs/*.md", "replay_data/*.md")
    for path in ROOT.glob(pattern)
)

_FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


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
