"""A progress bar for whoever is watching, on a terminal or in a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SECONDS_BETWEEN_UPDATES = 0.2


@contextmanager
def progress_bar(shown: bool | None = None) -> Iterator[Callable[[float], None] | None]:
    """Yield a function that takes the fraction done, or None if no bar is shown.

    By default a bar is shown in a notebook, and where standard error is a terminal. It goes when work ends.
    """
    in_notebook = _in_notebook()
    if shown is None:
        shown = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    if not shown:
        yield None
        return
    with _notebook_bar() if in_notebook else _terminal_bar() as update:
        yield update


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _terminal_bar() -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("solving", total=1)
        yield lambda fraction: bar.update(task, completed=fraction)


@contextmanager
def _notebook_bar() -> Iterator[Callable[[float], None]]:
    """Draw the bar as plain HTML, since rich's own needs ipywidgets."""
    display = sys.modules["IPython"].display.display
    output = display(_bar_in_html(0), raw=True, display_id=True)
    due = 0.0

    def update(fraction: float) -> None:
        nonlocal due
        if time.monotonic() >= due:  # Jupyter cuts off a cell that sends too many messages
            output.update(_bar_in_html(fraction), raw=True)
            due = time.monotonic() + _SECONDS_BETWEEN_UPDATES

    try:
        yield update
    finally:
        output.update({"text/html": "", "text/plain": ""}, raw=True)


def _bar_in_html(fraction: float) -> dict[str, Any]:
    text = f"solving {fraction:.0%}"
    return {"text/html": f'<progress value="{fraction:.3f}"></progress> {text}', "text/plain": text}
