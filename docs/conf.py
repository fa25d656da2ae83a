"""Sphinx. The pages stay plain Markdown: a comment such as <!-- schema --> marks generated text."""

import re
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

import generated

import bayespop

project, release = "bayespop", bayespop.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright, html_show_sourcelink = "furo", False, False
myst_heading_anchors = 3
# Mathematics as GitHub shows it: between dollars, or in a fence marked "math".
myst_enable_extensions, myst_fence_as_directive = ["dollarmath"], ["math"]
myst_dmath_allow_space, myst_dmath_allow_digits = False, False
napoleon_use_ivar = True
autodoc_typehints, autodoc_member_order, default_role = "none", "bysource", "literal"


def _fill(app, page, source):
    text = re.sub(r"<!-- (\w+) -->", lambda mark: getattr(generated, mark[1])(), source[0])
    # Pygments knows no CSV, and a page outside the manual can only be downloaded.
    text = re.sub(r"\[([^]]+)\]\((\.\./\.\./[^)]+\.md)\)", r"{download}`\1 <\2>`", text)
    source[0] = text.replace("```csv", "```text")


def setup(app):
    app.connect("source-read", _fill)
