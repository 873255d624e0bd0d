"""A figure of any result file, fit for a report."""

from service.plots.rendering import draw, render_png

__all__ = ["draw", "render_png"]
