"""Sphinx's settings. `build.py` runs it."""

from pathlib import Path
from typing import Any

import manual_links
from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging

import spillreg

project = "spillreg"
release = spillreg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

# Quotes stay straight, so that an argument such as "CR2" can be copied.
smartquotes = False
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
autosummary_generate = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"spillreg {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]
html_search_scorer = str(Path(__file__).with_name("search_scores.js"))
html_math_renderer = "mathml"


def typeset(translator: Any, node: nodes.Element) -> None:
    """Write a formula as MathML, which needs no script, and is checked as the site is built."""
    is_block = isinstance(node, nodes.math_block)
    try:
        formula = tex2mathml(node.astext(), as_block=is_block)
    except MathError as error:
        logging.getLogger(__name__).warning(f"{error} in {node.astext()}", location=node)
    else:
        translator.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    # This follows numpydoc, whose priority is 500.
    app.connect("autodoc-process-docstring", manual_links.add_to_docstring, priority=600)
