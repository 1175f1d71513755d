"""Makes the manual a site: the README is its home and its table of contents, and equations become MathML."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import gridopf

_ROOT = Path(__file__).parent.parent
_README = (_ROOT / "README.md").read_text(encoding="utf-8")
_DOCSTRINGS = "docstrings.md"


def on_config(config: Any) -> None:
    """The navigation follows the README's list of pages."""
    config.nav = [{"Home": "index.md"}]
    for section in _README.partition("\n## Manual\n")[2].split("\n### ")[1:]:
        pages = [{title: page} for title, page in re.findall(r"^\| \[(.*?)\]\(docs/(.*?)\)", section, re.MULTILINE)]
        config.nav.append({section.partition("\n")[0]: pages})
    config.nav.append({"Functions and classes": _DOCSTRINGS})


def on_files(files: Any, config: Any) -> None:
    """Add the README, the examples and a page of the public names' docstrings."""
    files.append(File.generated(config, "index.md", content=_README.replace("](docs/", "](")))
    names = "\n".join(f"::: gridopf.{name}\n" for name in gridopf.__all__)
    files.append(File.generated(config, _DOCSTRINGS, content=f"# Functions and classes\n\n{names}"))
    for example in (_ROOT / "examples").glob("[!._]*.*"):
        files.append(File.generated(config, f"examples/{example.name}", abs_src_path=str(example)))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Turn links out of the folder into links within the site, and render each line of a block of mathematics."""

    def rendered(block: re.Match[str]) -> str:
        return "<div>" + "<br>".join(convert(line, display="block") for line in block[1].split("\\\\\n")) + "</div>"

    markdown = markdown.replace("](../README.md", "](index.md").replace("](../examples/", "](examples/")
    return re.sub(r"^```math\n(.*?)^```$", rendered, markdown, flags=re.MULTILINE | re.DOTALL)
