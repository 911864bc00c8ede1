"""Sphinx settings for `make site`: the README, the chapters as last executed, and the manual."""

import json
import re
import shutil
import sys
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Protocol

from ipywidgets import Widget
from sphinx.util import inspect

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "rcp_lib"
extensions = ["myst_nb", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
extensions += ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "panel_pages"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "figures/claims.md"]  # and see include_chapters
include_patterns += ["notebooks", "docs", "figures"]
exclude_patterns = [".*", "build"]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "code"
add_module_names = False
autodoc_typehints = "none"  # the aliases expand into unreadable unions
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "inherited-members": "tuple, int, Widget, VBox, BaseException",
    "exclude-members": "setup_instance",  # traitlets adds it to every widget
}
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_param = False  # it would repeat the description of "u, y" for each
napoleon_attr_annotations = False  # as unreadable as the type hints
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_theme_options = {
    "use_download_button": False,
    "footer_content_items": [],
    "navbar_persistent": [],  # the sidebar has a search field already
}
html_copy_source = False
html_static_path = ["book.css", "book.js"]
html_css_files = ["book.css"]
html_js_files = ["book.js"]

CONTENTS = {
    "Part I: the paper": ["notebooks/0*", "notebooks/10*"],
    "Part II: applications": ["notebooks/1[1-4]*"],
    "Part III: research of your own": ["notebooks/1[5-9]*"],
    "Manual: the paper": [
        *("docs/course", "docs/solver", "docs/split", "docs/study", "docs/compare"),
        *("figures/claims", "docs/benchmarks", "docs/reference"),
    ],
    "Manual: the toolbox": [
        *("docs/low_rank", "docs/nonconvex"),
        *("docs/identify", "docs/files", "docs/several", "docs/tuning", "docs/workbench"),
        *("docs/method", "docs/toolbox_benchmarks", "docs/toolbox_reference"),
    ],
    "The project": ["docs/interface", "docs/development"],
}


def include_chapters(app, config):
    """Add the chapters that the README lists. Any other notebook in their folder is a user's."""
    readme = (app.srcdir / "README.md").read_text("utf-8")
    config.include_patterns += re.findall(r"\]\((notebooks/\d\d_\w+\.ipynb)\)", readme)


def prepare(app, name, source):
    """Give the README the contents, and take the checks out of a chapter."""
    if name == root_doc:
        for caption, pages in CONTENTS.items():
            lines = "```{toctree}", f":caption: {caption}", ":glob:", ":hidden:", *pages, "```"
            source[0] += "\n" + "\n".join(lines) + "\n"
    elif name.startswith("notebooks/"):
        notebook = json.loads(source[0])
        cells = notebook["cells"]
        cells[:] = [cell for cell in cells if "check" not in cell["metadata"].get("tags", [])]
        source[0] = json.dumps(notebook)


def skip_fields(app, what, name, member, skip, options):
    """Leave out a named tuple's fields, which its docstring has described already."""
    return skip or not (callable(member) or isinstance(member, property | cached_property))


def give_no_type(app, what, name, member, options, lines):
    """Start a property's docstring with an empty type. Napoleon takes all before a colon for it."""
    if what == "property" and lines:
        lines[0] = f": {lines[0]}"


def class_signature(app, what, name, member, options, signature, annotation):
    """Give a widget its own arguments, and none to a protocol or an enumeration."""
    if what != "class":
        return None
    if Protocol in member.__bases__ or issubclass(member, Enum):
        return "", None
    if issubclass(member, Widget):  # whose __new__ takes anything
        own = inspect.signature(member.__init__, bound_method=True)
        return inspect.stringify_signature(own, show_annotation=False), None
    return None


def add_index(app, error):
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def drop_icon_script(app, error):
    """Spare each page 1.5 MB of drawn icons. The theme's font has the same ones."""
    if not error:
        (app.outdir / "_static" / "scripts" / "fontawesome.js").write_text("")


def setup(app):
    app.connect("config-inited", include_chapters)
    app.connect("source-read", prepare)
    app.connect("autodoc-skip-member", skip_fields)
    app.connect("autodoc-process-docstring", give_no_type, priority=100)  # before napoleon
    app.connect("autodoc-process-signature", class_signature)
    app.connect("build-finished", add_index)
    app.connect("build-finished", drop_icon_script)
