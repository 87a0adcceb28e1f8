"""Sphinx settings. The build needs no network."""

from importlib.metadata import version as installed_version

from pygments.lexers import TextLexer

project = "qiskit-qlsp"
release = installed_version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
# The tables are generated, and other pages include them.
exclude_patterns = ["_build", "**/*-table.md"]
myst_heading_anchors = 3

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_numpy_docstring = False
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["tables.css"]
html_show_copyright = False


def _keep_first_line_whole(app, what, name, obj, options, lines):
    """Napoleon takes the text before a colon for a property's type, so give it an empty one."""
    if what in ("property", "attribute") and lines and ": " in lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app):
    app.add_lexer("output", TextLexer)
    app.connect("autodoc-process-docstring", _keep_first_line_whole, priority=400)
