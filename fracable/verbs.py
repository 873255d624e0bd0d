"""The verbs that run a study in this process."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

from fracable.studies import (
    CharacterizeResult,
    ConvergenceResult,
    FitResult,
    LocalRequest,
    ProgressCallback,
    RunContext,
    SolveResult,
    SweepResult,
)
from fracable.studies.local import ProblemSource
from solver import DEFAULT_LIMITS, Limits


def solve(
    problem: ProblemSource,
    *,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> SolveResult:
    """Solve one problem.

    Args:
        problem: A dict, a `Problem`, or the path of a JSON, YAML or TOML file. It names its files by path,
            starting from the document's folder, or for a dict from the current one.
        progress: Called with the fraction that is done. It may raise to stop the work.
        threads: How many threads to use. By default, one for each core.
        limits: The bounds on a problem's size.

    Returns:
        The result. Each of its `warnings` is also raised as a `FracableWarning`.

    Raises:
        ValueError: The problem is invalid, or a file cannot be read. The message names the field.
        SolveError: The problem has no trustworthy answer.

    Example:
        >>> fracable.solve("dendrite.json").probes["soma"].max()
    """
    return cast(SolveResult, _compute(LocalRequest.of(problem, "solve"), progress, threads, limits))


def sweep(
    problem: ProblemSource,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    label: str | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> SweepResult:
    """Solve a problem for every combination of some values.

    Args:
        problem: As for `solve`. It may also be a whole request, with its own `problem` and `vary`.
        vary: The values for each path, such as `equation.alpha1` or `point_sources[0].x`.
        label: The result's title. By default, the problem's.
        progress, threads, limits: As for `solve`.

    Returns:
        The result. A member that fails is marked there, and does not stop the others.

    Example:
        >>> fracable.sweep("dendrite.json", {"equation.alpha1": [0.6, 0.8, 1]}).plot()
    """
    request = LocalRequest.around("sweep", problem, vary=vary, label=label)
    return cast(SweepResult, _compute(request, progress, threads, limits))


def convergence(
    problem: ProblemSource,
    grids: Iterable[Mapping[str, int]] | None = None,
    *,
    label: str | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> ConvergenceResult:
    """Solve a problem on several grids, and measure how its error falls.

    Args:
        problem: As for `solve`. It may also be a whole request, with its own `problem` and `grids`.
        grids: Each gives any of `nx`, `ny` and `nt`.
        label: The result's title. By default, the problem's.
        progress, threads, limits: As for `solve`.

    Returns:
        The errors against the problem's `exact`, or else against the finest grid, and their orders.

    Example:
        >>> fracable.convergence("dendrite.json", [{"nx": 20}, {"nx": 40}, {"nx": 80}]).rows
    """
    request = LocalRequest.around("convergence", problem, grids=grids, label=label)
    return cast(ConvergenceResult, _compute(request, progress, threads, limits))


def fit(
    problem: ProblemSource,
    free: Mapping[str, Mapping[str, float]] | Iterable[str] | None = None,
    data: Iterable[Mapping[str, Any]] | Mapping[str, Any] | None = None,
    *,
    starts: int | None = None,
    seed: int | None = None,
    weighting: str | None = None,
    label: str | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> FitResult:
    """Find the values of some numbers of a problem that best explain recorded traces.

    Args:
        problem: As for `solve`, but it may leave out `domain.t_end` and `grid`. It may also be a whole
            request, with its own `problem`, `free` and `data`.
        free: The paths of the numbers to fit, such as `membrane.cm_uf_cm2`. A dict gives each of them any
            of `start`, `min` and `max`.
        data: The traces. Each has `probe` or `clamp`, and a `value`: `(times, values)`, a recording's
            column, or `{"waveform": path}`. It may have `window`, `baseline`, `set`, `weight` and `sweeps`.
        starts: How many starting points to try. The default is 4.
        seed: Draws the starting points after the first. The default is 0.
        weighting: `plain`, the default, or `noise` to weight by the noise's own covariance.
        label: The result's title. By default, the problem's.
        progress, threads, limits: As for `solve`.

    Returns:
        The fitted values with 95% intervals, and the traces. If an order is free, a verdict too.

    Example:
        >>> data = [{"probe": "soma", "value": {"waveform": "cell.abf"}, "baseline": [0, 20]}]
        >>> fracable.fit("cell.json", ["membrane.cm_uf_cm2", "equation.alpha"], data).parameters
    """
    request = LocalRequest.around(
        "fit", problem, free=free, data=data, starts=starts, seed=seed, weighting=weighting, label=label
    )
    return cast(FitResult, _compute(request, progress, threads, limits))


def characterize(
    cells: Any,
    *,
    label: str | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> CharacterizeResult:
    """Find each cell's passive properties, and whether its membrane is fractional, from a rig's files.

    The sweeps, the columns, the clamp, the baseline and the filter are found from each file, and the
    result says what was chosen and why.

    Args:
        cells: One cell, or a list of them. A cell is a recording's path, a `Recording`, a list of those, or
            a dict with `recordings` and any of `name`, `morphology`, `regions` and `filter_hz`. A recording
            may be a dict too: `waveform`, and keys such as `sweeps`, `stimulus` or `window`.
        label: The result's title.
        progress, threads, limits: As for `solve`.

    Returns:
        A row for each cell. One that fails has an `error` there, and does not stop the others.

    Example:
        >>> fracable.characterize(sorted(Path("rig").glob("*.abf"))).save("cells.csv")
    """
    return cast(CharacterizeResult, _compute(LocalRequest.of_cells(cells, label), progress, threads, limits))


def run(
    request: ProblemSource,
    *,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Any:
    """Run a request of any kind, which its keys tell, as the command `fracable solve` does.

    Args:
        request: A dict or a path.
        progress, threads, limits: As for `solve`.

    Returns:
        What the verb of that kind returns.

    Example:
        >>> fracable.run("sweep-orders.json").save("orders.png")
    """
    return _compute(LocalRequest.of(request), progress, threads, limits)


def _compute(
    request: LocalRequest, progress: ProgressCallback | None, threads: int | None, limits: Limits
) -> Any:
    study = request.study(limits=limits)
    result = study.compute(RunContext.of(study, progress, threads))
    result.warn(stacklevel=3)
    return result
