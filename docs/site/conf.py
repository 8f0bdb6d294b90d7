"""Sphinx's settings. `stage.py` gathers the pages. Neither the build nor the site needs the network."""

import re

import manicurves

project = "manicurves"
release = manicurves.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
]

# With these, formulas and links to headings are written as they are for GitHub.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
highlight_language = "text"

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types, with their shapes.
napoleon_google_docstring = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]


def link_classes(app, what, name, thing, options, lines):
    """A leading dot has Sphinx look in every module, where it finds the classes that are only returned."""
    lines[:] = [re.sub(r"(?<!`)`([A-Z]\w+)`", r"`.\1`", line) for line in lines]


def hide_constructors(app, what, name, thing, options, signature, returned):
    """Users are given these, and never make them."""
    is_given = thing in (manicurves.Curve, manicurves.Front) or not hasattr(manicurves, name.split(".")[-1])
    return ("", None) if signature and (what == "exception" or (what == "class" and is_given)) else None


def setup(app):
    app.connect("autodoc-process-docstring", link_classes)
    app.connect("autodoc-process-signature", hide_constructors)
