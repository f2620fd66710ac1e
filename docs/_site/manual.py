"""A Sphinx extension that keeps the manual's pages plain Markdown.

It makes the sidebar from the tables of `index.md`, fills `api.md` from the public names, and
typesets mathematics as MathML, which browsers show without a script or a web font.
"""

import inspect
import re
from importlib import import_module

from docutils import nodes
from latex2mathml.converter import convert
from pydantic import BaseModel
from sphinx.util import logging

PUBLIC = ("fxto", "fxto.blocks")
HANDED_OUT = ("fxto.blocks.Cut",)  # classes whose constructors are not public


def sidebar(index: str) -> str:
    """Make a table of contents for each section, from the pages that start its tables' rows."""
    trees = []
    for section in re.split(r"^## ", index, flags=re.M)[1:]:
        if rows := re.findall(r"^\| \[(.+?)\]\(([\w-]+)\.md\)", section, re.M):
            entries = "".join(f"{title} <{page}>\n" for title, page in rows)
            caption = section.partition("\n")[0]
            trees.append(f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n")
    return "\n".join(trees)


def is_table(item: object) -> bool:
    return inspect.isclass(item) and issubclass(item, BaseModel)


def entry(module: str, name: str) -> str:
    """Write the autodoc directive for one name. A table's methods are not public."""
    item = getattr(import_module(module), name)
    if not inspect.isclass(item):
        return f".. autofunction:: {module}.{name}\n"
    if issubclass(item, BaseException):
        return f".. autoexception:: {module}.{name}\n"
    return f".. autoclass:: {module}.{name}\n" + ("" if is_table(item) else "   :members:\n")


def reference(module: str) -> str:
    """Document every name in a module's `__all__`, in that order but with exceptions last."""
    entries = [entry(module, name) for name in import_module(module).__all__]
    entries.sort(key=lambda text: "autoexception" in text)
    return f"## `{module}`\n\n```{{eval-rst}}\n" + "\n".join(entries) + "```\n"


def complete_page(app, page, source):
    if page == "index":
        source[0] += "\n" + sidebar(source[0])
    elif page == "api":
        source[0] += "\n" + "\n".join(map(reference, PUBLIC))


def table_signature(app, kind, name, item, options, signature, returns):
    """Show a table's keys, without pydantic's validators. The manual has their defaults."""
    if name in HANDED_OUT:
        return "", None
    if not is_table(item):
        return None
    keys = (key + "=..." * (not field.is_required()) for key, field in item.model_fields.items())
    return f"(*, {', '.join(keys)})", None


def typeset(display: str):
    def visit(translator, node):
        mathml = convert(node.astext(), display=display)
        if unknown := re.findall(r"\\[A-Za-z]+", mathml):  # these would be shown as they are
            logging.getLogger(__name__).warning(f"cannot typeset {unknown}", location=node)
        tag = "div" if display == "block" else "span"
        translator.body.append(f'<{tag} class="mathml">{mathml}</{tag}>')
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-signature", table_signature)
    app.add_html_math_renderer("mathml", typeset("inline"), typeset("block"))
