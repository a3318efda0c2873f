"""Sphinx's settings for `make docs`. The README is the site's front page."""

import mobiwave

SIDEBAR = {
    "Start": ["docs/tutorial"],
    "Guides": ["docs/guides/*"],
    "Reference": ["docs/reference/*", "docs/glossary"],
    "Method and scores": ["docs/method/*", "docs/accuracy", "docs/speed"],
    "Project": ["CHANGELOG", "CONTRIBUTING", "docs/architecture"],
}

project = html_title = "mobiwave"
release = mobiwave.__version__
root_doc = "README"
include_patterns = ["*.md", "docs/**"]
exclude_patterns = [".*", "benchmarks", "build"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
smartquotes = False  # which would turn the two hyphens of a flag into a dash
default_role = "literal"
autodoc_typehints = "none"  # the docstrings give them in words
autodoc_member_order = "bysource"

html_theme = "furo"
html_show_copyright = html_copy_source = False


def add_sidebar(app, name, source):
    """Give the front page its table of contents here, so that it stays plain Markdown."""
    if name == root_doc:
        for caption, pages in SIDEBAR.items():
            options = [":hidden:", ":glob:", f":caption: {caption}"]
            source[0] += "\n".join(["", "```{toctree}", *options, *pages, "```"])


def setup(app):
    from pygments.lexers.shell import BashLexer

    app.add_lexer("crontab", BashLexer)
    app.connect("source-read", add_sidebar)
