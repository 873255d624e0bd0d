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
from verification.services import running_service

IMAGES = ROOT / "docs" / "images"

_PATCH = 8
"""Pictures are compared by the mean colour of squares with this many pixels a side."""
_VISIBLE_CHANGE = 24
_MOST_CHANGED_PATCHES = 5


def shown_on(page):
    links = re.findall(r"!\[[^\]]*\]\(([^)\s]+)\)", page.read_text())
    return [(page.parent / link).resolve() for link in links]


def drawn_by(page):
    examples = [block for block in read_blocks(page.read_text()) if not (block.tested_by or block.not_run)]
    names = {name for block in examples for name in re.findall(r"[\w-]+\.png", block.code)}
    return [picture for picture in shown_on(page) if picture.name in names]


def looks_alike(first, second):
    """Compares curves and maps. Grey is left out, since the digits of an estimate vary by machine."""

    def hues(path):
        with Image.open(path) as image:
            colours = np.asarray(image.convert("RGB").reduce(_PATCH), dtype=float)
        return colours - colours.mean(axis=2, keepdims=True)

    one, other = hues(first), hues(second)
    if one.shape != other.shape:
        return False
    return np.sum(abs(one - other).max(axis=2) > _VISIBLE_CHANGE) <= _MOST_CHANGED_PATCHES


def redraw(page, *, scratch, url):
    folder = run_page(page.read_text(), name=page.name, scratch=scratch, url=url)
    for picture in drawn_by(page):
        with Image.open(folder / picture.name) as image:
            # A palette makes the file less than half the size.
            colours = image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
        colours.save(picture, optimize=True)
        print(f"{picture.relative_to(ROOT)}: {picture.stat().st_size // 1000} kB")


def main(names):
    pages = [Path(name).resolve() for name in names] or PAGES
    with tempfile.TemporaryDirectory() as scratch, running_service(Path(scratch), workers=1) as service:
        for page in filter(drawn_by, pages):
            redraw(page, scratch=Path(tempfile.mkdtemp(dir=scratch)), url=service.url)


if __name__ == "__main__":
    main(sys.argv[1:])
