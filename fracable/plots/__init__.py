"""A figure of any result file, fit for a report."""

from fracable.plots.rendering import draw, render_png

__all__ = ["draw", "render_png"]
