"""The manual's links lead somewhere, as GitHub would follow them, and it names every key and option."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import msgspec
import pytest
from markdown_it import MarkdownIt

from ebdg.case import schema
from ebdg.cli import main, precompute_cfl

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def tokens_of(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def anchors_of(page):
    tokens = tokens_of(page)
    headings = [tokens[i + 1].children for i, token in enumerate(tokens) if token.type == "heading_open"]
    titles = ["".join(piece.content for piece in heading) for heading in headings]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def links_of(page):
    """Each as the link itself, the file that it names and its anchor."""
    pieces = [piece for token in tokens_of(page) for piece in token.children or ()]
    for link in filter(None, (piece.attrGet("href") or piece.attrGet("src") for piece in pieces)):
        if not (address := urlsplit(unquote(link))).scheme:
            yield link, (page.parent / address.path).resolve() if address.path else page, address.fragment


def broken_links(page):
    return [
        link
        for link, file, anchor in links_of(page)
        if not file.exists() or (anchor and anchor not in anchors_of(file))
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_link_is_broken(page):
    assert broken_links(page) == []


def test_broken_links_are_found(tmp_path):
    (page := tmp_path / "a.md").write_text("# The `[a.B]` key\n[1](#the-ab-key) [2](a.md#b) ![3](c.png) `[4](d.md)`")
    assert broken_links(page) == ["a.md#b", "c.png"]


def test_every_page_and_picture_is_linked_to():
    linked = {file for page in PAGES for _, file, _ in links_of(page) if file != page}
    assert {path.resolve() for path in (*PAGES[1:], *(ROOT / "docs" / "pictures").rglob("*.*"))} - linked == set()


def test_every_key_of_a_case_is_described():
    text = (ROOT / "docs" / "case-file.md").read_text("utf-8")
    tables = [table for name, table in vars(schema).items() if name.endswith("Table")]
    keys = {field.name for table in tables for field in msgspec.structs.fields(table)}
    assert len(keys) > 50
    assert {key for key in keys if f"`{key}`" not in text and f'`"{key}"`' not in text} == set()


def test_every_option_of_a_command_is_described():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    options = [
        name for command in (*main.commands.values(), precompute_cfl.main) for p in command.params for name in p.opts
    ]
    assert {name for name in options if name.startswith("--") and name not in text} == set()
