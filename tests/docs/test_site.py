"""The manual builds into a site that is complete, and that works without a network."""

import json
import re
import shutil
import tomllib
from functools import cache
from importlib import import_module
from urllib.parse import unquote, urlsplit

import launch
import pytest
import typer
from bs4 import BeautifulSoup
from pydantic import BaseModel

import fxto
from fxto.cli.commands import app

DOCS = launch.ROOT / "docs"
PUBLIC = ["fxto", "fxto.blocks"]


def build(source, site, status=0):
    """Run Sphinx with the options of `make docs`, and return what it complains of."""
    recipe = re.search(r"-m sphinx (.*) -d ", (launch.ROOT / "Makefile").read_text("utf-8"))
    return launch.python("-m", "sphinx", *recipe[1].split(), source, site, status=status).stderr


@cache
def parsed(page):
    return BeautifulSoup(page.read_text("utf-8"), "html.parser")


@cache
def anchors(page):
    return {tag["id"] for tag in parsed(page).select("[id]")}


def faulty_addresses(site):
    """What the site loads from outside, and its links that lead to no file or anchor."""
    uses = [(page, tag) for page in site.glob("*.html") for tag in parsed(page).find_all()]
    uses = {
        (page, tag[key], tag.name == "a")
        for page, tag in uses
        for key in ("href", "src", "srcset", "data")
        if tag.has_attr(key)
    }
    for sheet in site.rglob("*.css"):
        found = re.findall(
            r"""(?:url\(|@import (?!url))["']?([^"');]+)""", sheet.read_text("utf-8")
        )
        uses |= {(sheet, address, False) for address in found}
    for file, address, is_link in uses:
        parts = urlsplit(address)
        target = file.parent / unquote(parts.path) if parts.path else file
        if parts.scheme or parts.netloc:
            is_sound = is_link or parts.scheme == "data"
        else:
            is_sound = target.is_file() and (
                not parts.fragment or parts.fragment in anchors(target)
            )
        if not is_sound:
            yield file.name, address


def test_the_site_is_complete_and_needs_no_network(tmp_path):
    """One test, since every worker would build the site again for a fixture."""
    assert build(DOCS, tmp_path) == ""
    assert not list(faulty_addresses(tmp_path))

    names = {f"{module}.{name}" for module in PUBLIC for name in import_module(module).__all__}
    entries = {tag["id"]: tag for tag in parsed(tmp_path / "api.html").select("dt[id]")}
    assert names <= entries.keys()
    assert not [name for name in names if not entries[name].find_next_sibling("dd").text.strip()]

    pages = {page.stem for page in DOCS.glob("*.md")}
    sidebar = parsed(tmp_path / "index.html").select_one(".sidebar-tree")
    parts = [caption.text for caption in sidebar.select(".caption")]
    assert parts == ["Tutorials", "How-to", "Reference", "Theory"]
    assert {link["href"].removesuffix(".html") for link in sidebar("a")} == pages - {"index"}

    index = json.loads(
        (tmp_path / "searchindex.js").read_text("utf-8")[len("Search.setIndex(") : -1]
    )
    assert index["docnames"].index("theory") in index["terms"]["nitsch"]

    equations = parsed(tmp_path / "theory.html").select("math[display=block]")
    assert len(equations) == (DOCS / "theory.md").read_text("utf-8").count("```math") > 0
    for page in pages:
        article = parsed(tmp_path / f"{page}.html").article
        prose = [text for text in article.strings if not text.find_parent(["code", "pre"])]
        assert not [text for text in prose if "$" in text or text.startswith("| ")], page


def test_a_dead_link_or_a_formula_that_cannot_be_typeset_fails_the_build(tmp_path):
    shutil.copy(DOCS / "conf.py", tmp_path)
    shutil.copytree(DOCS / "_site", tmp_path / "_site")
    (tmp_path / "index.md").write_text("# A\n\n[a](gone.md) [b](index.md#lost) $\\nonsense$\n")
    complaints = build(tmp_path, tmp_path / "site", status=1)
    assert all(word in complaints for word in ("gone", "lost", "nonsense"))


def test_a_web_font_a_remote_script_and_a_dead_anchor_are_found(tmp_path):
    page = '<script src="//a.invalid/a.js"></script><a id="b" href="#b"></a><a href="#c"></a>'
    (tmp_path / "index.html").write_text(page + '<a href="https://a.invalid"></a>')
    (tmp_path / "style.css").write_text("@font-face { src: url('https://a.invalid/a.woff') }")
    found = {address for _, address in faulty_addresses(tmp_path)}
    assert found == {"//a.invalid/a.js", "#c", "https://a.invalid/a.woff"}


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_the_links_outside_the_site_lead_to_files_and_headings(name):
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (launch.ROOT / name).read_text("utf-8"))
    assert links
    for path, anchor in links:
        assert (launch.ROOT / path).is_file(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", (launch.ROOT / path).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in titles]


def test_the_reference_names_every_command_and_option():
    page = (DOCS / "commands.md").read_text("utf-8")
    for name, command in typer.main.get_command(app).commands.items():
        assert f"`fxto {name}" in page
        text = page + (DOCS / "export.md").read_text("utf-8") * (name == "export")
        for option in (it for it in command.params if it.opts[0].startswith("-")):
            assert any(re.search(rf"[ `\[]{flag}\b", text) for flag in option.opts), option.opts


def test_the_reference_names_every_key_of_the_public_tables():
    pages = ("problem-file.md", "materials.md", "failure.md")
    code = re.findall(r"`([^`\n]+)`", "".join((DOCS / it).read_text("utf-8") for it in pages))
    words = set(re.findall(r"\w+", " ".join(code)))
    tables = [getattr(fxto, name) for name in fxto.__all__]
    tables = [it for it in tables if isinstance(it, type) and issubclass(it, BaseModel)]
    assert tables and not {key for table in tables for key in table.model_fields} - words


def test_the_citation_names_this_release():
    project = tomllib.loads((launch.ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = (launch.ROOT / "CITATION.cff").read_text("utf-8").splitlines()
    assert {f"version: {fxto.__version__}", f"license: {project['license']}"} <= set(lines)
