"""A whole kind of job in one module. It finds the highest value of each probe."""

from dataclasses import dataclass
from typing import Literal

from fracable.results import layout
from fracable.results.csv_views import csv_lines, inert
from fracable.results.json_views import common_fields
from fracable.results.models import ResultView
from fracable.studies import Study, StudyResult, Summary
from solver import Limits, Problem
from solver.problem import RequestModel


class PeaksRequest(RequestModel):
    problem: Problem
    peaks_after: float


class PeaksView(ResultView):
    kind: Literal["peaks"] = "peaks"
    peaks: dict[str, float]


class PeaksResult(StudyResult):
    view_model = PeaksView

    @property
    def peaks(self):
        return dict(zip(self._file.probe_names, self._file.whole("peak").tolist(), strict=True))

    def _view(self, selection):
        return PeaksView(**common_fields(self._file, selection, []), peaks=self.peaks)

    def _csv(self):
        yield csv_lines(
            [["probe", "peak"], *((inert(name), peak) for name, peak in self.peaks.items())]
        ).encode()

    def _draw(self, figure):
        figure.subplots().plot(list(self.peaks.values()), "o")

    def _facts(self):
        return {name: f"{peak:.4g}" for name, peak in self.peaks.items()}


@dataclass(kw_only=True)
class PeaksStudy(Study):
    """Only the times from `peaks_after` on count."""

    kind = "peaks"
    title = "Find the probes' peaks"
    marks = frozenset({"peaks_after"})
    request_model = PeaksRequest
    result_class = PeaksResult

    label: str | None
    limits: Limits
    problem: Problem
    after: float

    @classmethod
    def accept(cls, document, *, limits, max_members, uploads):
        request = PeaksRequest.model_validate(document, context={"limits": limits})
        return cls(
            label=None, limits=limits, problem=uploads.resolve(request.problem), after=request.peaks_after
        )

    def request(self):
        return {"problem": self.problem, "peaks_after": self.after}

    def run(self, path, context):
        result = context.solve(self.problem)
        late = result.probes.t >= self.after
        summary = Summary(warnings=result.warnings, seconds=result.seconds)
        with layout.new_file(path) as file:
            file.dimension("probe", list(result.probes.values))
            file.store("peak", ["probe"], [trace[late].max() for trace in result.probes.values.values()])
            self.describe(file, summary, result.units)
        return summary
