"""MkDocs's hooks: the README is the site's first page, and equations become MathML, which needs no script to show."""

import html
import logging
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

logger = logging.getLogger("mkdocs.hooks")

README = Path(__file__).parents[2] / "README.md"
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "index.md", content=README.read_text("utf-8").replace("](docs/", "](")))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("](../README.md", "](index.md")


def on_page_content(content: str, **_: object) -> str:
    def as_mathml(found: re.Match[str]) -> str:
        tag, latex = found.groups()
        mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
        if "\\" in mathml:  # the converter passes on a command that it does not know
            logger.warning(f"An equation has a command that cannot be shown: {latex.strip()}")
        mathml = mathml.replace('mathvariant="bold"', 'mathvariant="normal" style="font-weight: bold"')  # for Chrome
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return _EQUATION.sub(as_mathml, content)
