"""Redraw each page's figures from its examples: ``python -m docs.draw_figures [names]``."""

import contextlib
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

from docs.examples import PAGES, figures_of, run_examples

_WIDEST = 1000  # Pixels.


def drawn_by(page: Path) -> list[Image.Image]:
    """The figures that the examples leave open, and then the files that its commands draw."""
    images = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for _ in run_examples(page):
            for number in plt.get_fignums():
                plt.figure(number).savefig("figure.png", dpi=90, bbox_inches="tight")
                images.append(Image.open("figure.png").convert("RGB"))
            plt.close("all")
        return images + [Image.open(path).convert("RGB") for path in sorted(Path().glob("*/*.png"))]


def main(names: list[str]) -> None:
    for page in PAGES:
        paths = figures_of(page)
        if not paths or (names and page.stem not in names):
            continue
        for path, image in zip(paths, drawn_by(page)[: len(paths)], strict=True):
            image.thumbnail((_WIDEST, 2 * _WIDEST))
            # A palette makes the file a third of the size.
            image.quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    main(sys.argv[1:])
