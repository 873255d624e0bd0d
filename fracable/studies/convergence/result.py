"""The result of a convergence study."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from fracable.results import ConvergenceFile, Row, Selection
from fracable.results.csv_views import convergence_csv
from fracable.results.json_views import convergence_view
from fracable.results.models import ConvergenceView
from fracable.studies.result import StudyResult, to_frame
from fracable.text import quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 7


class ConvergenceResult(StudyResult[ConvergenceFile]):
    """The result of `convergence`.

    Example:
        >>> [row.space_order for row in result.rows]
    """

    view_model = ConvergenceView
    file_class = ConvergenceFile

    @property
    def reference(self) -> Literal["exact", "finest"]:
        """What the errors are measured against: the problem's `exact`, or the finest grid."""
        return self._file.reference

    @cached_property
    def rows(self) -> list[Row]:
        """One row for each grid, with its `grid`, `errors`, `space_order`, `time_order` and `seconds`."""
        return self._file.rows()

    def to_dataframe(self) -> Any:
        """Return a `pandas.DataFrame` with a row for each grid: its counts, errors and orders.

        Example:
            >>> result.to_dataframe().plot(x="nx", y="error_max", loglog=True)
        """
        names = [name for name in self._file.variable_names() if name != "grid"]
        return to_frame(((name, self._file.whole(name)) for name in names), self.units)

    def _view(self, selection: Selection) -> ConvergenceView:
        return convergence_view(self._file, selection)

    def _csv(self) -> Iterator[bytes]:
        return convergence_csv(self._file)

    def _draw(self, figure: "Figure") -> None:
        from fracable.plots.convergence import draw_convergence

        draw_convergence(self._file, figure)

    def _facts(self) -> dict[str, str]:
        against = "the exact solution" if self.reference == "exact" else "the finest grid"
        facts = {"grids": f"{len(self.rows)}, with errors against {against}"}
        for row in self.rows[-_ROWS_SHOWN:]:
            found = [
                f"max error {quantity(row.errors.max, self.units.get('u'))}"
                if row.errors
                else "the reference"
            ]
            orders = {"space": row.space_order, "time": row.time_order}
            found += [f"order {order:.2f} in {name}" for name, order in orders.items() if order is not None]
            facts[", ".join(f"{name} = {count}" for name, count in row.grid.items())] = ", ".join(found)
        return facts
