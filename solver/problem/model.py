"""Validating a whole problem document."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ModelWrapValidatorHandler, ValidationInfo, model_validator

from solver.document import Domain, ProblemDocument, refuse
from solver.document.fields import lower_case
from solver.document.parameters import read_parameters
from solver.document.scope import Scope, validating_in
from solver.limits import DEFAULT_LIMITS
from solver.problem import checks
from solver.schemes import SCHEMES

if TYPE_CHECKING:
    SchemeName = str
else:
    SchemeName = Literal[tuple(SCHEMES)]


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

    @model_validator(mode="wrap")
    @classmethod
    def _validate_whole(
        cls, data: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        if not isinstance(data, dict):
            return validate(data)
        limits = (info.context or {}).get("limits", DEFAULT_LIMITS)
        domain = data.get("domain")
        flat = isinstance(domain, dict) and domain.get("y") is None
        variables = ("x", "t") if flat or (isinstance(domain, Domain) and not domain.y) else ("x", "y", "t")
        with validating_in(Scope(limits, variables)):
            read_parameters(data.get("parameters"))
            problem = validate(data)
        refuse(checks.faults(problem, limits))
        vars(problem).update(problem._defaults())  # still private to this call, so not yet frozen
        return problem

    @property
    def takes_steps(self) -> bool:
        """Whether the scheme steps from level to level, so that its error depends on `grid.nt`."""
        return SCHEMES[self.scheme].takes_steps
