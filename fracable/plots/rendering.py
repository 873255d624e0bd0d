"""Where a figure is drawn: into a picture file, or onto the screen."""

import io
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.figure import Figure

from fracable.plots.style import STYLE

Draw = Callable[[Figure], None]

_DOTS_PER_INCH = 160
# Without a date, the same result always gives the same bytes.
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}

# matplotlib's settings and font caches are global, and the service draws from several threads.
_one_at_a_time = threading.Lock()


@contextmanager
def _our_style(*, after_reset: bool) -> Iterator[None]:
    with _one_at_a_time, matplotlib.style.context(STYLE, after_reset), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        yield


def render(draw: Draw, format: str) -> bytes:
    """Return the picture as "png", "svg" or "pdf". A matplotlibrc has no effect on it."""
    picture = io.BytesIO()
    with _our_style(after_reset=True):
        figure = Figure()
        draw(figure)
        figure.savefig(picture, format=format, dpi=_DOTS_PER_INCH, metadata=_METADATA.get(format))
    return picture.getvalue()


def render_pages(draws: Iterable[Draw]) -> bytes:
    """Return a PDF file with a page for each figure."""
    from matplotlib.backends.backend_pdf import PdfPages

    document = io.BytesIO()
    with _our_style(after_reset=True), PdfPages(document, metadata=_METADATA["pdf"]) as pages:
        for draw in draws:
            figure = Figure()
            draw(figure)
            pages.savefig(figure)
    return document.getvalue()


def show(draw: Draw) -> Figure:
    """Draw on a new figure of pyplot's, which a notebook or `pyplot.show()` then displays."""
    from matplotlib import pyplot  # it chooses a GUI toolkit, which a service must not

    figure = pyplot.figure()
    with _our_style(after_reset=False):
        draw(figure)
    return figure
