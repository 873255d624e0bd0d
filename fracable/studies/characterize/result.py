"""The result of `characterize`: in Python, as JSON and as a table with a row for each cell."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from fracable.errors import quoted
from fracable.results import Selection
from fracable.results.cells_file import ENDS, CellsFile, CellTrace, CharacterizedCell, property_names
from fracable.results.csv_views import csv_lines, inert
from fracable.results.json_views import MOST_PROBE_VALUES, refuse_frames
from fracable.results.models import ViewModel
from fracable.results.slicing import peak_indices
from fracable.studies.result import StudyResult, to_frame
from fracable.text import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS_IN_JSON = 1000
_CHOICES_IN_TABLE = ("clamp", "rest_mv", "holding_na", "filter_hz", "bridge_mohm")
_CELLS_SHOWN = 7


class CellTraceView(ViewModel):
    """One trace beside the model, thinned to 1,000 points unless `max_points` says otherwise."""

    name: str
    unit: str
    rms: float
    t: list[float]
    data: list[float]
    model: list[float]


@dataclass(frozen=True, kw_only=True)
class CellView(CharacterizedCell):
    """One cell: its properties with 95% intervals, the verdict, and what was chosen; or else its `error`."""

    traces: list[CellTraceView]


class CharacterizeView(ViewModel):
    """The result of `characterize`. The cells are in the order of the request."""

    kind: Literal["characterize"] = "characterize"
    label: str | None
    units: dict[str, str]
    warnings: list[str]
    cells: list[CellView]


class CharacterizeResult(StudyResult[CellsFile]):
    """The result of `characterize`: a table of cells.

    Its figure is that of its one cell, or else an overview. Saved as PDF, it has a page for each cell too.

    Example:
        >>> cell = result.cells[0]
        >>> cell.verdict, cell.properties["input_resistance_mohm"].value
    """

    view_model = CharacterizeView
    file_class = CellsFile

    @property
    def cells(self) -> list[CharacterizedCell]:
        """Each cell's `properties`, `verdict`, `reason`, `warnings`, `choices` and `request`, or `error`."""
        return self._file.cells

    def traces(self, cell: int | str = 0) -> list[CellTrace]:
        """Return the `name`, `t`, `data` and `model` of each trace of the cell with this index or name."""
        return self._file.traces(self._index(cell))

    def plot(self, cell: int | str | None = None) -> "Figure":
        """Draw the result, or the data, model and residuals of the cell with this index or name.

        Example:
            >>> result.plot("cell 3").savefig("cell3.pdf")
        """
        from fracable.plots.cells import draw_cell
        from fracable.plots.rendering import show

        return show(self._draw if cell is None else partial(draw_cell, self._file, self._index(cell)))

    def picture(self, cell: int | str, format: str = "png") -> bytes:
        """Return one cell's figure as the bytes of a "png", "svg" or "pdf" file."""
        from fracable.plots.cells import draw_cell
        from fracable.plots.rendering import render

        return render(partial(draw_cell, self._file, self._index(cell)), format)

    def to_dataframe(self) -> Any:
        """Return a `pandas.DataFrame` with a row for each cell, and the columns of the CSV file.

        Example:
            >>> result.to_dataframe().groupby("verdict")["capacitance_pf"].median()
        """
        columns = self._columns().items()
        return to_frame(
            ((name, [math.nan if each is None else each for each in own]) for name, own in columns),
            self.units,
        )

    def table(self) -> str:
        """Return a line of text for each cell, with its main numbers and its verdict."""
        names = [plain(cell.name, 40) for cell in self.cells]
        lines = (
            f"{name:{max(map(len, names))}}  {plain(_brief(cell), 500)}"
            for name, cell in zip(names, self.cells, strict=True)
        )
        return "\n".join(lines)

    def _index(self, cell: int | str) -> int:
        if not isinstance(cell, str):
            return range(len(self.cells))[operator.index(cell)]
        found = [index for index, each in enumerate(self.cells) if each.name == cell]
        if len(found) != 1:
            raise KeyError(f"{len(found)} cells are named {quoted(cell)}; give an index")
        return found[0]

    def _columns(self) -> dict[str, list[Any]]:
        cells = self.cells
        columns: dict[str, list[Any]] = {
            "name": [each.name for each in cells],
            "verdict": [each.verdict for each in cells],
        }
        for name in property_names(cells):
            for end in ENDS:
                heading = name if end == "value" else f"{name}_{end}"
                columns[heading] = [getattr(cell.properties.get(name), end, None) for cell in cells]
        columns |= {key: [cell.chosen(key) for cell in cells] for key in _CHOICES_IN_TABLE}
        return columns | {
            "sweeps_fitted": [
                sum(len(each.value) for each in cell.choices if each.key == "sweeps") for cell in cells
            ],
            "reason": [cell.reason for cell in cells],
            "warnings": [" | ".join(cell.warnings) or None for cell in cells],
            "error": [cell.error for cell in cells],
        }

    def _view(self, selection: Selection) -> CharacterizeView:
        file = self._file
        refuse_frames(file, selection)
        count = len(file.whole("trace")) if file.has("trace") else 1
        most = max(4, min(selection.max_points or _POINTS_IN_JSON, MOST_PROBE_VALUES // (3 * count)))
        cells = [
            CellView(
                **vars(cell), traces=[_trace_view(trace, cell.unit, most) for trace in file.traces(index)]
            )
            for index, cell in enumerate(self.cells)
        ]
        return CharacterizeView.model_construct(
            label=self.label, units=self.units, warnings=self.warnings, cells=cells
        )

    def _csv(self) -> Iterator[bytes]:
        columns = self._columns()
        rows = (
            [inert(each) if isinstance(each, str) else each for each in row]
            for row in zip(*columns.values(), strict=True)
        )
        yield csv_lines([list(columns), *rows]).encode()

    def _draw(self, figure: "Figure") -> None:
        from fracable.plots.cells import draw_cell, draw_overview

        if len(self.cells) == 1:
            draw_cell(self._file, 0, figure)
        else:
            draw_overview(self._file, figure)

    def _picture(self, format: str) -> bytes:
        if format != "pdf" or len(self.cells) == 1:
            return super()._picture(format)
        from fracable.plots.cells import draw_cell
        from fracable.plots.rendering import render_pages

        fitted = [index for index, cell in enumerate(self.cells) if not cell.error]
        return render_pages([self._draw, *(partial(draw_cell, self._file, index) for index in fitted)])

    def _facts(self) -> dict[str, str]:
        shown = self.cells if len(self.cells) <= _CELLS_SHOWN else self.cells[: _CELLS_SHOWN - 1]
        facts = {f"{index} {plain(cell.name, 26)}": _brief(cell) for index, cell in enumerate(shown)}
        return facts | ({"and": f"{more:,} more cells"} if (more := len(self.cells) - len(shown)) else {})


def _brief(cell: CharacterizedCell) -> str:
    """Say in one line what was found."""
    if cell.error:
        return f"error: {cell.error}"
    forms = {
        "input_resistance_mohm": "{:.4g} MΩ",
        "capacitance_pf": "{:.3g} pF",
        "tau_ms": "{:.3g} ms",
        "alpha": "order {:.2f}",
    }
    numbers = (
        form.format(cell.properties[name].value) for name, form in forms.items() if name in cell.properties
    )
    return f"{', '.join(numbers)}: {cell.verdict}"


def _trace_view(trace: CellTrace, unit: str, most: int) -> CellTraceView:
    kept = peak_indices([trace.data, trace.model], len(trace.t), most)
    curves = {name: getattr(trace, name)[kept].tolist() for name in ("t", "data", "model")}
    return CellTraceView.model_construct(name=trace.name, unit=unit, rms=trace.rms, **curves)
