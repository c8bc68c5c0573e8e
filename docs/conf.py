"""The manual as a site: sphinx-build -W docs site"""

import ast
import dataclasses
import inspect
import textwrap

project = html_title = "jaxcrs"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
html_theme, html_show_copyright = "furo", False
highlight_language = "text"
myst_heading_anchors = 3
smartquotes = False  # they would turn the two hyphens of an option into a dash
default_role = "py:obj"
autodoc_default_options = {"members": True, "member-order": "bysource", "show-inheritance": True}
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]  # several names may share an entry
napoleon_use_param = False
python_maximum_signature_line_length = 90


def as_written(app, what, name, value, options, signature, returned):
    """The source's own signature, since JAX's `ArrayLike` and the shapes would be spelt out at great length."""
    if signature == "()":  # the page shows a result without its constructor
        return None
    if dataclasses.is_dataclass(value):
        parameters = inspect.signature(value).parameters.values()
        shown = [own.replace(annotation=own.empty) for own in parameters if not own.name.startswith("_")]
        return str(inspect.Signature(shown)), None
    if what not in ("function", "method"):
        return None
    node = ast.parse(textwrap.dedent(inspect.getsource(value)).replace("deferred.", "")).body[0]
    node.args.args = [own for own in node.args.args if own.arg not in ("self", "cls")]
    return f"({ast.unparse(node.args)})", ast.unparse(node.returns)


def is_skipped(app, what, name, value, skip, options):
    """A named tuple's fields are in its docstring already."""
    return True if "Alias for field" in str(getattr(value, "__doc__", "")) else None


def setup(app):
    app.connect("autodoc-process-signature", as_written)
    app.connect("autodoc-skip-member", is_skipped)
