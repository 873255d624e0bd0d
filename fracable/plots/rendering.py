"""From a result file to a figure, and on to PNG."""

import io
import threading
import warnings

import matplotlib.style
from matplotlib.figure import Figure

from fracable.plots.convergence import draw_study
from fracable.plots.solve import draw_solve
from fracable.plots.style import STYLE
from fracable.plots.sweep import draw_sweep
from fracable.results import SolveFile, Source, SweepFile, open_result

_DOTS_PER_INCH = 160

# matplotlib's settings and font caches are global, and the service draws from several threads.
_one_at_a_time = threading.Lock()


def draw(source: Source) -> Figure:
    with open_result(source) as file:
        if isinstance(file, SolveFile):
            return draw_solve(file)
        return draw_sweep(file) if isinstance(file, SweepFile) else draw_study(file)


def render_png(source: Source) -> bytes:
    """`source` is a path or a seekable binary file. A matplotlibrc has no effect on the picture."""
    png = io.BytesIO()
    with _one_at_a_time, matplotlib.style.context(STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        draw(source).savefig(png, format="png", dpi=_DOTS_PER_INCH)
    return png.getvalue()
