"""Run the examples of a page in order, as the tests and `draw_figures.py` do."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from xwasp._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A block that cannot run here, such as one that needs a cluster, is marked `py`.
_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_FIGURE = re.compile(r"^!\[.*\]\((.*)\)$", re.MULTILINE)


def examples_of(page: Path) -> list[tuple[str, str]]:
    """The language and the source of each. Only a how-to page's commands have their files."""
    blocks = _BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[0] == "python" or page.parent.name == "how-to"]


def figures_of(page: Path) -> list[Path]:
    """The pictures that the page shows, in order."""
    return [page.parent / link for link in _FIGURE.findall(page.read_text(encoding="utf-8"))]


def run_examples(page: Path) -> Iterator[None]:
    """Run them in the current folder, pausing after each."""
    namespace = {"__name__": "example"}
    for language, source in examples_of(page):
        if language == "python":
            exec(compile(source, page.name, "exec"), namespace)
        elif main(shlex.split(source)[1:]) != 0:
            raise RuntimeError(f"{page.name}: {source}")
        yield
