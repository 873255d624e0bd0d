"""What a benchmark finds, as Markdown and as a figure."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

_COLOURS = ("#0072b2", "#d55e00", "#e69f00", "#cc79a7", "#009e73", "#555555")


@dataclass(frozen=True)
class Measurement:
    """The time, the peak memory and the error of one side of a comparison."""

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

    @property
    def met(self) -> bool:
        enough = self.at_least is None or self.value >= self.at_least
        return enough and (self.at_most is None or self.value <= self.at_most)


@dataclass(frozen=True)
class Report:
    """All that one benchmark has measured."""

    runs: dict[str, Measurement]
    figures: list[Figure] = field(default_factory=list)
    curves: dict[str, list[Measurement]] = field(default_factory=dict)
    """For each program, runs from coarse to fine, to draw error against time."""


def markdown(reports: Mapping[str, Report]) -> str:
    runs = (
        [name, what, _duration(run.seconds), _number(run.megabytes), _error(run.error)]
        for name, report in reports.items()
        for what, run in report.runs.items()
    )
    figures = (
        [name, figure.what, _number(figure.value), *_verdict(figure)]
        for name, report in reports.items()
        for figure in report.figures
    )
    return "\n".join(
        [
            _table(["benchmark", "figure", "measured", "target", "met"], figures),
            _table(["benchmark", "run", "time", "peak MB", "error"], runs),
        ]
    )


def draw_curves(reports: Mapping[str, Report], path: Path) -> None:
    """Draw error against time, with a panel for each benchmark that has curves."""
    from matplotlib.figure import Figure as Sheet

    drawn = {name: report.curves for name, report in reports.items() if report.curves}
    sheet = Sheet(figsize=(4.8 * len(drawn), 4.2), layout="constrained")
    programs = list(dict.fromkeys(program for curves in drawn.values() for program in curves))
    lines = {}
    for axes, (name, curves) in zip(
        sheet.subplots(1, len(drawn), squeeze=False)[0], drawn.items(), strict=True
    ):
        for program, runs in curves.items():
            times, errors = [run.seconds * 1e3 for run in runs], [run.error or 0 for run in runs]
            colour = _COLOURS[programs.index(program) % len(_COLOURS)]
            [lines[program]] = axes.loglog(times, errors, "o-", color=colour, markersize=4)
        axes.set(title=name, xlabel="time (ms)", ylabel="RMS error (mV)")
        axes.grid(color="#e6eaee")
        axes.spines[["top", "right"]].set_visible(False)
    sheet.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=3, frameon=False)
    sheet.savefig(path, dpi=110)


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
