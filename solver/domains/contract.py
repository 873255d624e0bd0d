"""The seam between time and space: all that a scheme, the error estimate and the driver know of a mesh."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

from solver.arrays import Complexes, Floats, real_pairs
from solver.domains.description import DomainDescription
from solver.domains.fixed import FixedMesh, Term
from solver.errors import SolveError
from solver.inputs.formula import Coordinates, Formula
from solver.inputs.splitting import Sampler
from solver.limits import Limits
from solver.problem import Path, ProblemDocument

LoadT = TypeVar("LoadT")
"""The right-hand side that some profiles in space make. Only the mesh that built it looks inside."""

UNRESOLVED = 0.01
"""A gap between two grids, against the solution's range, that is no longer small."""


class Response(Protocol):
    """The Laplace transform of u - rest at some points s, for a unit impulse of each load's terms."""

    def frames(self, weights: Sequence[Complexes], values: Sequence[Floats]) -> Floats:
        """Sum Re(weights * response) over loads, terms and s, and give it as [k, row, column].

        Each load has `weights[k, term, s]`. It also has `values[k, term]`, the present value of each term's
        function of time, which a node on a dirichlet side follows at once.
        """

    def at_probes(self, index: int) -> tuple[Complexes, Floats]:
        """Give one load's response [term, probe, s], and what follows its value at once, [term, probe]."""


def summed(weights: Complexes, fields: Complexes) -> Floats:
    """Sum Re(weights[k, term, s] fields[place, term, s]) over the terms and s, as [k, place]."""
    return (
        real_pairs(weights.conj()).reshape(len(weights), -1) @ real_pairs(fields).reshape(len(fields), -1).T
    )


class Comparison:
    """A second mesh for the error estimate, and the way to measure the gaps between the two solutions."""

    def __init__(self, second: "Discretization[Any]", *, margin: float) -> None:
        self.second = second
        self.margin = margin
        """The error of the first mesh is taken to be this many times a gap."""

    def frame_gaps(self, frames: Floats, second_frames: Floats) -> Floats:
        """Give each frame's largest gap. By default the frames of both meshes are at the same places."""
        gaps: Floats = abs(second_frames - frames).max(axis=(1, 2))
        return gaps

    def probe_gaps(self, gaps: Floats) -> Floats:
        """Turn each probe's largest difference into its gap. It is called after the last frame."""
        return gaps


@dataclass(frozen=True, kw_only=True)
class FirstRun:
    """What a mesh may want to know of the run on it, to choose its `Comparison`."""

    loads: Sequence[Any]
    briefest_lag: float
    """The shortest time from a change in an input to an output."""
    takes_steps: bool
    """Whether the gaps will hold an error in time too."""
    check_takes_steps: bool
    """Whether the second mesh will be stepped through time, which makes each of its cells dear."""


class Discretization(ABC, Generic[LoadT]):
    """A problem's domain, cut into cells. To add a kind of domain, write a subclass that keeps this contract.

    1. Frames are arrays [k, row, column] of `shape`. A domain that is not a plane has one row. Its probes are
       at the places of `problem.readings`.
    2. `sampler` and `initial_load` turn inputs into loads. `resolving` gives the mesh that suits them, whose
       `response` solves for them in Laplace space.
       The response must be analytic in s outside `Memory.sector`, or `contour` is wrong. It includes
       the admittances of `problem.shunting`, but not the memory's factor on the loads.
       `fixed_mesh` offers the same cells to a scheme that takes steps.
    3. `refined` gives the mesh that the error estimate compares with, unless `comparison` chooses another.
       `order` is the power of the cells' size with which the error falls.
    4. `with_resolution` gives the meshes that `tolerance` tries, starting from this one's `resolution`.
       Twice the resolution halves the cells. It is asked for huge ones too, for `exceeded_limit` alone, so
       a mesh must build nothing large before it is used.
    """

    order: int
    dimensions: int
    resolution: int
    cells: int
    """The count of cells that a message quotes. In 2D it is the count along x."""
    shape: tuple[int, int]
    probe_coordinates: Coordinates
    """Each variable of an expression at the probes, as [probe, 1]."""

    @property
    @abstractmethod
    def coordinates(self) -> Coordinates:
        """Each variable of an expression at the places in a frame, shaped to broadcast to `shape`."""

    @property
    @abstractmethod
    def axes(self) -> tuple[Floats, Floats | None]:
        """The `x` and the `y` that the result gives for its frames."""

    @property
    def size(self) -> int:
        """The number of values in a frame."""
        return self.shape[0] * self.shape[1]

    @property
    def probe_count(self) -> int:
        return len(self.probe_coordinates["x"])

    @abstractmethod
    def initial_frame(self) -> Floats:
        """Give u at t = 0, as [row, column]."""

    @abstractmethod
    def initial_at_probes(self) -> Floats:
        """Give u at t = 0 at each probe."""

    @abstractmethod
    def initial_load(self) -> LoadT | None:
        """Give the load of the initial data less `rest`, or None if u starts at rest."""

    @abstractmethod
    def sampler(self, path: Path, formula: Formula | None) -> Sampler[LoadT]:
        """Say where to read the input at this path of the document, and how the values there load the mesh.

        `formula` is the part of the input that will be read, or None for one that is uniform in space.
        """

    def resolving(self, loads: Sequence[LoadT], rate: float) -> Self:
        """Choose the cells for these loads, if the domain has a choice. The loads hold on the new mesh too.

        `rate` is the fastest that has to be resolved: about 1 over the shortest time from a switch of an
        input to an output.
        """
        return self

    @abstractmethod
    def response(self, loads: Sequence[LoadT], s: Complexes) -> Response:
        """Solve for these loads at each s."""

    def fixed_mesh(self, loads: Sequence[tuple[Term, LoadT]]) -> FixedMesh:
        """Give these cells in the form that steps in time need. Each load comes with its term."""
        raise NotImplementedError(f"{type(self).__name__} is solved in Laplace space only")

    @abstractmethod
    def impedance(self, s: Complexes) -> Complexes:
        """Give the response [probe, s] to a unit current at the first point source or pipette.

        It includes the memory's factor on inputs, but not what `solver.rig` does to currents and traces.
        Each s is 0 or lies on the imaginary axis. At 0 it is the limit, which may be infinite.
        """

    def impedance_map(self, s: Complexes) -> dict[str, Complexes]:
        """Give the `input` impedance [s, place] at each place of a frame, and its `transfer` impedance."""
        raise SolveError("output.impedance_map needs a morphology")

    @abstractmethod
    def integrate(self, frames: Floats) -> Floats:
        """Integrate each frame over the domain."""

    @abstractmethod
    def with_resolution(self, resolution: int) -> Self:
        """Cut the same domain into other cells."""

    @abstractmethod
    def for_problem(self, problem: ProblemDocument) -> Self:
        """Keep these cells for a problem that differs only in some real numbers, as a fit does."""

    @abstractmethod
    def refined(self, factor: int) -> Self:
        """Cut each cell into this many along each axis."""

    @abstractmethod
    def exceeded_limit(self, limits: Limits, loads: Sequence[LoadT] = ()) -> str | None:
        """Say why the mesh twice as fine cannot be run, if so. It would get loads like these."""

    def comparison(self, run: FirstRun, limits: Limits) -> Comparison:
        """Choose the second mesh of the error estimate, or raise `SolveError` if the limits allow none."""
        if cause := self.exceeded_limit(limits, run.loads):
            raise SolveError(cause)
        return Comparison(self.refined(2), margin=1 / (1 - 0.5**self.order))

    def description(self) -> DomainDescription:
        """Give what the result says about the cell."""
        return DomainDescription()

    def warnings(self) -> list[str]:
        """List what the user should know of the domain and of what is placed on it."""
        return []

    def unresolved_inputs(self) -> list[str]:
        """Warn of each input that no mesh would get right, once the inputs have been read."""
        return []

    def unresolved_fraction(self) -> float:
        """Give the largest share of an input that every mesh misses alike, once the inputs have been read."""
        return 0.0
