"""The result of a sweep."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fracable.results import Selection, SweepFile
from fracable.results.csv_views import Table, sweep_csv
from fracable.results.json_views import sweep_view
from fracable.results.layout import as_text
from fracable.results.models import SweepView
from fracable.results.outputs import LEVELS, variables_along
from fracable.results.solutions import SweepMember, error_facts
from fracable.studies.result import StudyResult, optional_module, to_frame
from fracable.text import counted, quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS_SHOWN = 3


class SweepResult(StudyResult[SweepFile]):
    """The result of `sweep`.

    Example:
        >>> for member in result.members:
        ...     print(member.values, member.probes["soma"].max())
    """

    view_model = SweepView
    file_class = SweepFile

    @property
    def vary(self) -> dict[str, list[Any]]:
        """The values of each swept key."""
        return self._file.vary

    @cached_property
    def members(self) -> list[SweepMember]:
        """One solution for each combination of the values. The last key changes fastest."""
        return list(self._file.members())

    def to_dataframe(self) -> Any:
        """Return a `pandas.DataFrame`: the swept keys, then the columns of each member that succeeded.

        Example:
            >>> result.to_dataframe().groupby("equation.alpha1")["soma"].max()
        """
        frames, table = [], Table(self._file, list(self.vary))
        for member in self._file.members():
            if not member.failure:
                keys = (
                    (key, value if type(value) in (int, float) else as_text(value))
                    for key, value in member.values.items()
                )
                frames.append(to_frame([*keys, *table.columns(member)], self.units))
        return optional_module("pandas").concat(frames, ignore_index=True)

    def _view(self, selection: Selection) -> SweepView:
        return sweep_view(self._file, selection)

    def _csv(self) -> Iterator[bytes]:
        return sweep_csv(self._file)

    def _draw(self, figure: "Figure") -> None:
        from fracable.plots.sweep import draw_sweep

        draw_sweep(self._file, figure)

    def _facts(self) -> dict[str, str]:
        failed = sum(1 for member in self.members if member.failure)
        facts = {"members": f"{len(self.members):,}" + (f", of which {failed:,} failed" if failed else "")}
        for key, values in list(self.vary.items())[:_KEYS_SHOWN]:
            facts[key] = f"{counted(len(values), 'value')}: {', '.join(map(as_text, values[:30]))}"
        for variable in variables_along(LEVELS):
            if names := self._file.names_in(variable):
                facts[variable] = ", ".join(names)
        if self._file.holds("spikes"):
            counts = self._file.whole("spike_count")
            facts["spikes"] = f"{np.nanmin(counts):,.0f} to {np.nanmax(counts):,.0f} at a probe"
        facts |= error_facts(self.members, self.units.get("u"))
        return facts | {"solved in": quantity(self.seconds, "s", 2)}
