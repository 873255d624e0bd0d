"""`Problem`: a document that has passed every check, those of its scheme and of its domain included."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ModelWrapValidatorHandler, ValidationInfo, model_validator

from solver.arrays import Floats
from solver.coefficients import Coefficients
from solver.errors import SolveError
from solver.inputs.formula import Formula
from solver.inputs.samples import values_at
from solver.limits import DEFAULT_LIMITS, Limits
from solver.memory import Memory
from solver.mistakes import forgotten_rest
from solver.problem import Fault, Path, ProblemDocument, Samples, TreeSamples, Upload, checks, dotted, refuse
from solver.problem.base import Scope, also_refusing, validating_in
from solver.problem.checks import given, missing_keys
from solver.problem.fields import lower_case, read_parameters
from solver.schemes.table import FALLBACK, SCHEMES

if TYPE_CHECKING:
    SchemeName = str
else:
    SchemeName = Literal[tuple(SCHEMES)]


def _has(data: dict[str, Any], *keys: str) -> bool:
    return given(data, *keys) is not None


def _variables(data: dict[str, Any]) -> tuple[str, ...]:
    if _has(data, "cell"):
        return ("t",)
    if _has(data, "morphology"):
        return ("x", "y", "z", "t", "distance", "diameter")
    return ("x", "y", "t") if _has(data, "domain", "y") or not _has(data, "domain") else ("x", "t")


def _coefficients(data: dict[str, Any]) -> tuple[str, ...]:
    names: tuple[str, ...] = ("alpha1", "alpha2", "alpha3", "k2", "rest")
    names += ("alpha",) * _has(data, "equation", "alpha")
    return names if _has(data, "morphology") or _has(data, "cell") else (*names, "k1")


def _faults(problem: ProblemDocument, limits: Limits) -> list[Fault]:
    scheme = SCHEMES[problem.scheme]
    if found := [*checks.key_faults(problem, limits), *scheme.faults(problem)]:
        # The checks below do arithmetic with the counts, so those must be there and in range.
        return [*found, *checks.frame_faults(problem)]
    misplaced = list(checks.spacing_faults(problem))
    if problem.is_general and (found := misplaced or list(Coefficients.of(problem).faults())):
        return [*found, *checks.frame_faults(problem)]
    return [
        *checks.frame_faults(problem),
        *misplaced,
        *checks.initial_faults(problem),
        *(scheme.grid_faults(problem) if not misplaced else ()),
        *_geometry_faults(problem),
        *_density_faults(problem),
    ]


def _density_faults(problem: ProblemDocument) -> Iterator[Fault]:
    if not problem.equation.memory:
        return
    try:
        Memory.of(problem)
    except SolveError as error:
        yield ("equation", "memory", "density"), str(error)


def _geometry_faults(problem: ProblemDocument) -> Iterator[Fault]:
    if problem.morphology and problem.morphology.samples:
        from solver.domains.tree import faults  # here, so that other problems do not load that package

        yield from faults(problem)


class Problem(ProblemDocument):
    """A time-fractional cable equation with its domain, grid, data and wanted output.

    A problem is immutable, and has passed every check. Make one from a document with `model_validate`, or
    from the same keys as arguments. Either raises pydantic's `ValidationError` with the path of each fault.

    Args:
        equation: The orders, the coefficients and `rest`.
        domain: The extent in space, and `t_end`.
        grid: The numbers of cells and of steps in time.
        **others: `initial`, `source`, `boundary`, `point_sources`, `membrane`, `output` and the other keys
            that docs/problem.md describes.

    Example:
        >>> problem = Problem(equation={"alpha1": 0.5, "alpha2": 0.8}, domain={"x": [0, 1], "t_end": 1},
        ...                   grid={"nx": 64, "nt": 100}, initial="sin(pi*x)")
        >>> problem.document()["boundary"]["left"]
        {'type': 'dirichlet', 'value': 0.0}
    """

    scheme: Annotated[SchemeName, BeforeValidator(lower_case)] = "contour"
    """Left out, it is `contour` where that is accurate, and otherwise `radau`."""

    @model_validator(mode="wrap")
    @classmethod
    def _validate_whole(
        cls, data: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        if not isinstance(data, dict):
            return validate(data)
        if _has(data, "cell") and not _has(data, "membrane"):
            data = data | {"membrane": {}}  # which gives the problem its units
        limits = (info.context or {}).get("limits", DEFAULT_LIMITS)
        with validating_in(Scope(limits, _variables(data), _coefficients(data))):
            read_parameters(data.get("parameters"))
            with also_refusing(missing_keys(data), "missing"):
                problem = validate(data)
        faults = _faults(problem, limits)
        if faults and "scheme" not in problem.model_fields_set:
            stepped = problem.model_copy(update={"scheme": FALLBACK})
            if len(left := _faults(stepped, limits)) <= len(faults):
                problem, faults = stepped, left
        refuse(faults)
        defaults = problem._defaults(rest_in_doubt=forgotten_rest(problem) is not None)
        vars(problem).update(defaults)  # still private to this call, so not yet frozen
        return problem

    @property
    def takes_steps(self) -> bool:
        """Whether the scheme steps from level to level, so that its error depends on `grid.nt`."""
        return SCHEMES[self.scheme].takes_steps

    @property
    def chooses_steps(self) -> bool:
        """Whether the scheme chooses its own steps, so that its error depends on `time_tolerance`."""
        return SCHEMES[self.scheme].chooses_steps

    def signal_at(self, path: Path, times: Floats) -> Floats | None:
        """Evaluate one of `signals` at these times. Give None for an upload, or if it depends on place.

        The values may be NaN or infinite, as those of t^-0.5 are at 0.
        """
        signal = self.signals()[path]
        if isinstance(signal, Upload):
            return None
        if isinstance(signal, Samples):
            return values_at(signal, times)
        formula = Formula.of(self, dotted(path), signal)
        return np.array(formula.unchecked({"t": times})) if formula.tree.names <= {"t"} else None

    def with_morphology(self, samples: TreeSamples, limits: Limits = DEFAULT_LIMITS) -> Self:
        """Return a copy in which these samples replace `morphology.file` or `morphology.swc`.

        Raises:
            ValidationError: If the tree is past a limit, or does not fit an `at`, a region or the units.
        """
        if self.morphology is None:
            raise ValueError("the problem has no morphology")
        morphology = self.morphology.model_copy(update={"file": None, "swc": None, "samples": samples})
        problem = self.model_copy(update={"morphology": morphology})
        refuse(_faults(problem, limits))
        return problem
