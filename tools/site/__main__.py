"""``make site``: build the site in ``build/site``. Any warning fails it, as of a broken link or anchor."""

import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from tools.project import ROOT
from tools.site.pages import stage

if __name__ == "__main__":
    work, site = ROOT / "build/site-work", ROOT / "build/site"
    for folder in (work, site):
        shutil.rmtree(folder, ignore_errors=True)
    stage(work / "source")
    options = (
        "--fail-on-warning",
        "--quiet",
        "--conf-dir",
        Path(__file__).parent,
        "--doctree-dir",
        work / "trees",
    )
    if failure := build_main([*map(str, (*options, work / "source", site))]):
        sys.exit(failure)
    print(f"The site is at {(site / 'index.html').as_uri()}")
