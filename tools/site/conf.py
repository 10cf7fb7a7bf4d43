"""Sphinx's settings. Nothing here, and nothing in the built pages, needs a network."""

from typing import Any

from tools.project import PROJECT
from tools.site.python import returned_classes
from tools.surface.python import call_signature

project = html_title = PROJECT["name"]
release = PROJECT["version"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_heading_anchors = 4  # as GitHub makes them
smartquotes = False  # or --out would get a dash
highlight_language = "text"

default_role = "py:obj"  # a name in backticks links to its entry, if it has one
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_use_param, napoleon_use_ivar = False, True
python_use_unqualified_type_names = True

html_theme = "furo"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]
copybutton_selector = ".highlight-sh pre, .highlight-python pre, .highlight-toml pre, .highlight-ini pre"

_RETURNED = returned_classes()


def _public_signature(
    _app: Any, what: str, _name: str, thing: Any, _options: Any, signature: str | None, result: str | None
) -> tuple[str, str | None] | None:
    """Leave out the arguments and constructors that only our own code uses."""
    if signature is None or what not in ("class", "function", "method"):
        return None
    return "" if thing in _RETURNED else call_signature(thing), result


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _public_signature)
