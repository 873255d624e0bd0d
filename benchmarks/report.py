"""What a benchmark finds, and its Markdown form."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float | None = None
    error: float | None = None


@dataclass(frozen=True)
class Figure:
    """A ratio or an amount, with its target if it has one."""

    what: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    with_estimate: float | None = None
    """The same figure with `estimate_error` on, which is the default."""

    @property
    def met(self) -> bool:
        enough = self.at_least is None or self.value >= self.at_least
        return enough and (self.at_most is None or self.value <= self.at_most)


@dataclass(frozen=True)
class Report:
    runs: dict[str, Run]
    figures: list[Figure] = field(default_factory=list)


def markdown(reports: Mapping[str, Report]) -> str:
    runs = (
        [name, what, _duration(run.seconds), _number(run.megabytes), _error(run.error)]
        for name, report in reports.items()
        for what, run in report.runs.items()
    )
    figures = (
        [name, figure.what, _number(figure.value), *_verdict(figure), _number(figure.with_estimate)]
        for name, report in reports.items()
        for figure in report.figures
    )
    return "\n".join(
        [
            _table(["benchmark", "figure", "measured", "target", "met", "with the estimate"], figures),
            _table(["benchmark", "run", "time", "peak MB", "error"], runs),
        ]
    )


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def _verdict(figure: Figure) -> tuple[str, str]:
    if figure.at_least is None and figure.at_most is None:
        return "", ""
    target = f"≤ {figure.at_most:g}" if figure.at_least is None else f"≥ {figure.at_least:g}"
    return target, "yes" if figure.met else "**no**"


def _duration(seconds: float) -> str:
    return f"{_number(seconds * 1e3)} ms" if seconds < 1 else f"{_number(seconds)} s"


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _error(error: float | None) -> str:
    return "" if error is None else f"{error:.1e}"
