"""What the driver asks of a scheme in time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Protocol

from solver.active.spikes import Activity
from solver.arrays import Floats
from solver.domains.contract import Discretization
from solver.limits import Limits
from solver.problem import Fault, ProblemDocument
from solver.progress import Progress


class InitialData(Protocol):
    """u at t = 0, in the forms that `Discretization` gives."""

    def initial_frame(self) -> Floats: ...

    def initial_at_probes(self) -> Floats: ...


class Run(Protocol):
    """One scheme at work on one mesh. Level 0 is the initial data, which the driver fills in."""

    space: Discretization[Any]
    """The mesh that it runs on, as `Discretization.resolving` chose it."""
    loads: Sequence[Any]
    """The loads that it holds in memory."""
    briefest_lag: float
    """The shortest time from a switch of an input to an output. It sets the thinnest layer in the result."""

    @property
    def steps(self) -> int | None:
        """The steps that it has taken so far, if it takes any."""

    @property
    def warnings(self) -> list[str]: ...

    @property
    def unresolved_fraction(self) -> float:
        """The largest fraction of an input that could not be resolved in time."""

    def frames(self, times: Floats, progress: Progress) -> Floats:
        """Give u[time, row, column]. Times are above 0, and increase from one call to the next."""

    def traces(self, progress: Progress) -> Floats:
        """Give [row, level] for each of `problem.readings`, and then for each clamp's command.

        Each row has passed through its filter, and a pipette's is what its amplifier shows. At a jump, a
        command has the value from just before, which is the one that u has felt. At level 0 it has its first
        value. This is called once, after the last frame.
        """


class Scheme(ABC):
    """A way to integrate one problem in time. To add one, write a subclass and enter it in `SCHEMES`.

    1. `takes_steps` says whether it steps from level to level. If so it has frames on levels only, and its
       error depends on `nt`. `chooses_steps` says whether it takes steps of its own, on a `FixedMesh`.
    2. `faults` refuses, while the document is validated, whatever the scheme cannot solve.
    3. `start` begins a run on a mesh. A solve may start several, and what they share is kept in the scheme.
    4. `check` names the scheme that the error estimate runs on a second mesh. It is `gain_of_check` times
       as accurate in time as this one. It may be this one, if that has no error in time to speak of.

    Nothing outside a scheme tests its name or its class.
    """

    takes_steps: ClassVar[bool]
    chooses_steps: ClassVar[bool] = False
    gain_of_check: ClassVar[float] = math.inf

    def __init__(self, problem: ProblemDocument, frame_times: Floats, limits: Limits) -> None:
        """`frame_times` lists the times, beside the levels, at which frames may be asked for."""
        self.problem, self.frame_times, self.limits = problem, frame_times, limits

    @staticmethod
    def faults(problem: ProblemDocument) -> Iterator[Fault]:
        """Yield the path and the cause of each feature that the scheme does not have."""
        yield from ()

    @staticmethod
    def grid_faults(problem: ProblemDocument) -> Iterator[Fault]:
        """Yield the faults that depend on the counts in `grid`. It is called if there are no others."""
        yield from ()

    @abstractmethod
    def start(self, space: Discretization[Any], progress: Progress) -> Run:
        """Read the inputs on this mesh, and be ready to give frames."""

    @abstractmethod
    def check(self) -> "Scheme":
        """Give the scheme that this one is checked against."""

    def initial(self, run: Run) -> InitialData:
        """Give what one of its runs starts from."""
        return run.space

    def activity(self, run: Run, progress: Progress) -> Activity | None:
        """Give one of its runs' spikes and synaptic currents, if it has any. Ask after the traces."""
        return None

    def explain_overflow(self) -> str:
        """Give the likely cause of a solution that is not finite."""
        return "The inputs or coefficients are too large for floating point; use other units"
