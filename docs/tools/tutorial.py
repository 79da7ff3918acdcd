"""Follows docs/tutorial.md as a reader would: saves its files and runs its commands, straight from the Markdown."""

import os
import re
import subprocess
import sysconfig
from pathlib import Path

import click
from markdown_it import MarkdownIt
from thumbnails import PICTURES, shrink

PAGE = Path(__file__).parents[1] / "tutorial.md"


def parts() -> dict[int, str]:
    """The text under each numbered heading. The installation, which comes before them, is the caller's work."""
    return {
        int(number): text for number, text in re.findall(r"(?ms)^## (\d)\. (.*?)(?=^## |\Z)", PAGE.read_text("utf-8"))
    }


def follow(text: str) -> None:
    """A block after the words "as `NAME`:" is a file to save, and any other must be commands."""
    environment = os.environ | {"PATH": f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"}
    lead_in = ""
    for token in MarkdownIt().parse(text):
        if token.type == "inline":
            lead_in = token.content
        elif token.type in ("fence", "code_block"):
            if name := re.search(r"as\s+`([^`]+)`:$", lead_in):
                Path(name[1]).write_text(token.content, "utf-8")
            elif token.info == "sh":
                subprocess.run(["sh", "-exc", token.content], env=environment, check=True)
            else:
                raise click.ClickException(f"this block is neither a file nor commands:\n{token.content}")
            lead_in = ""


@click.command()
@click.argument("numbers", nargs=-1, type=click.IntRange(1, len(parts())))
@click.option("--keep-pictures", is_flag=True, help="Replace the page's pictures by those that are drawn.")
def main(numbers: tuple[int, ...], keep_pictures: bool) -> None:
    """Follow these parts of the tutorial, by default all, in the current folder."""
    for number in numbers or parts():
        follow(text := parts()[number])
        for name in re.findall(r"\(pictures/tutorial/(.+?)\.webp\)", text):
            if not (drawn := Path(f"{name}.png")).exists():
                raise click.ClickException(f"part {number} shows {drawn}, but does not draw it.")
            if keep_pictures:
                shrink(drawn, PICTURES / "tutorial" / f"{name}.webp", (900, 450))


if __name__ == "__main__":
    main()
