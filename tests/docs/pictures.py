"""The manual's pictures. `python -m tests.docs.pictures [PAGE...]` redraws them from the pages' own code.

A page draws the picture `docs/images/NAME.png` if it shows it, and one of its examples names `NAME.png`.
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from tests.docs.pages import PAGES, ROOT, read_blocks, run_page
from tests.support.services import running_service

IMAGES = ROOT / "docs" / "images"

_PATCH = 8
"""Pictures are compared by the mean grey of squares with this many pixels a side."""
_VISIBLE_GREY = 24
_MOST_CHANGED_PATCHES = 60
"""Enough for a few other digits in an error estimate, and too few for another curve."""


def shown_on(page):
    links = re.findall(r"!\[[^\]]*\]\(([^)\s]+)\)", page.read_text())
    return [(page.parent / link).resolve() for link in links]


def drawn_by(page):
    examples = [block for block in read_blocks(page.read_text()) if not (block.tested_by or block.not_run)]
    names = {name for block in examples for name in re.findall(r"[\w-]+\.png", block.code)}
    return [picture for picture in shown_on(page) if picture.name in names]


def looks_alike(first, second):
    def patches(path):
        with Image.open(path) as image:
            return np.asarray(image.convert("L").reduce(_PATCH), dtype=int)

    one, other = patches(first), patches(second)
    return one.shape == other.shape and np.sum(abs(one - other) > _VISIBLE_GREY) <= _MOST_CHANGED_PATCHES


def redraw(page, *, scratch, url):
    folder = run_page(page.read_text(), name=page.name, scratch=scratch, url=url)
    for picture in drawn_by(page):
        with Image.open(folder / picture.name) as image:
            # A palette makes the file a third of the size.
            colours = image.convert("RGB").quantize()
        colours.save(picture, optimize=True)
        print(f"{picture.relative_to(ROOT)}: {picture.stat().st_size // 1000} kB")


def main(names):
    pages = [Path(name).resolve() for name in names] or PAGES
    with tempfile.TemporaryDirectory() as scratch, running_service(Path(scratch), workers=1) as service:
        for page in filter(drawn_by, pages):
            redraw(page, scratch=Path(tempfile.mkdtemp(dir=scratch)), url=service.url)


if __name__ == "__main__":
    main(sys.argv[1:])
