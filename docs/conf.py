"""The manual as a site: ``sphinx-build -W -c docs . build/site``, from the top of a clone.

The top is the source folder so that links to the README and the notebooks work as in plain files.
"""

import re

from sphinx.application import Sphinx

import diaglcm

project = "diaglcm"
author = copyright = "The diaglcm developers"
release = diaglcm.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst"]
exclude_patterns = [".*", "build"]
html_theme = "furo"
smartquotes = False

myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """Make the sidebar from the first column of the index's tables, under their headings."""
    if name != root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = "\n".join(re.findall(r"^\| \[.*?\]\((\S+)\.(?:md|rst)\)", section, re.MULTILINE))
        if pages:
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
