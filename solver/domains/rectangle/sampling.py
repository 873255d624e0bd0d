"""Read the inputs of a rectangle: on the nodes where those resolve a term, and else between them too."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from solver.arrays import Floats
from solver.domains.rectangle.averaging import HatAverages, plane_averages, scan_across_lines, tensor_averages
from solver.domains.rectangle.axis import Axis
from solver.domains.rectangle.loads import Load, averaged_load, side_load, volume_load
from solver.domains.rectangle.mesh import SIDE_ENDS, Mesh, tensor
from solver.domains.rectangle.scan import Scan
from solver.domains.rectangle.survey import Survey, survey
from solver.errors import SolveError
from solver.inputs.formula import Coordinates, Formula
from solver.inputs.splitting import Sampler

_FASTEST_MOVING = 40
"""In radians a cell. It is that of a Gaussian whose standard deviation is a sixteenth of a cell."""


@dataclass
class Surveys:
    """What is known of each term of a problem's inputs. All of its meshes share this."""

    t_end: float
    of_terms: dict[Formula, Survey] = field(default_factory=dict)
    across_lines: dict[Formula, Scan] = field(default_factory=dict)


class Sampling:
    """Turns the inputs that vary in space into loads on one mesh.

    It integrates the terms that `coarsest` does not resolve, which is the same mesh unless another is given.
    """

    def __init__(self, mesh: Mesh, surveys: Surveys, coarsest: Mesh | None = None) -> None:
        self._mesh, self._surveys, self._coarsest = mesh, surveys, coarsest or mesh

    def in_volume(self, formula: Formula | None) -> Sampler[Load]:
        """Make the sampler of one term of a source, or of the initial data."""
        mesh = self._mesh
        if formula is None or not self.unresolved_axes(formula):
            return Sampler(mesh.coordinates, lambda profiles: volume_load(mesh, profiles))
        if "t" in formula.tree.names:
            places, to_nodes = self._between_nodes(formula, mesh.coordinates)
            return Sampler(places, lambda profiles: averaged_load(mesh, *to_nodes(profiles)))
        return Sampler(
            mesh.coordinates,
            lambda stack: replace(
                averaged_load(mesh, *stack.swapaxes(0, 1)), averaged=(formula, stack[0, 0])
            ),
            read=lambda: self.integrated(formula),
        )

    def on_side(self, formula: Formula | None, side: str, kind: str, scale: float) -> Sampler[Load]:
        """Make the sampler of one term of a side's `value`, which is multiplied by `scale`."""
        mesh, nodes = self._mesh, self._mesh.side_coordinates(side)

        def load(profiles: Floats, held: Floats | None = None) -> Load:
            return side_load(mesh, side, kind, scale * profiles.reshape(len(profiles), -1), held)

        if formula is None or not self.unresolved_axes(formula):
            return Sampler(nodes, load)
        places, integrate = self._between_nodes(formula, nodes)
        along, dimension = ("y", -2) if SIDE_ENDS[side][0] == "x" else ("x", -1)

        def to_nodes(profiles: Floats) -> Floats:
            averages, *remainders = integrate(profiles).reshape(3, len(profiles), -1)
            return averages + mesh.axes[along].curvature(np.sum(remainders, axis=0))

        if kind != "dirichlet":
            return Sampler(places, lambda profiles: load(to_nodes(profiles)))

        # The cable feels the averages, but the side's own nodes show the very values that they are held at.
        both = np.concatenate([nodes[along], places[along]], axis=dimension)

        def held_load(profiles: Floats) -> Load:
            held, between = np.split(profiles, [nodes[along].size], axis=dimension)
            return load(to_nodes(between), held.reshape(len(held), -1))

        return Sampler({**nodes, along: both}, held_load)

    def integrated(self, formula: Formula) -> Floats:
        """Give the averages [y, x] of an expression without t, and its remainders along x and y."""
        mesh, across_lines = self._mesh, self._surveys.across_lines
        if len(formula.tree.names) == 1:
            places, to_nodes = self._between_nodes(formula, mesh.coordinates)
            return to_nodes(formula(places))
        if formula not in across_lines:
            across_lines[formula] = scan_across_lines(formula, mesh)
        cuts = across_lines[formula].cuts
        # A ripple along y may leave the integrals along x unmoved, but the survey's lines have seen it.
        return plane_averages(formula, mesh, np.union1d(cuts, self._surveys.of_terms[formula]["y"].cuts))

    def unresolved_axes(self, formula: Formula) -> list[str]:
        """List the axes along which the nodes do not resolve this term."""
        if formula not in self._surveys.of_terms:
            try:
                self._surveys.of_terms[formula] = survey(formula, self._mesh.axes, self._surveys.t_end)
            except SolveError:
                if "t" not in formula.tree.names:
                    formula(self._mesh.coordinates)  # a node at fault makes the plainer message
                raise
        details = self._surveys.of_terms[formula]
        return [
            name for name, detail in details.items() if not detail.is_resolved_by(self._coarsest.axes[name])
        ]

    def unresolved_fractions(self) -> dict[str, float]:
        """Give, for each input that is integrated, the share of it that even the quadrature misses."""
        fractions: dict[str, float] = {}
        for formula, details in self._surveys.of_terms.items():
            scans: list[Scan] = [details[name] for name in self.unresolved_axes(formula)]
            if scans and formula in self._surveys.across_lines:
                scans.append(self._surveys.across_lines[formula])
            for scan in scans:
                fractions[formula.name] = max(fractions.get(formula.name, 0.0), scan.unresolved_fraction)
        return fractions

    def elusive_inputs(self) -> list[str]:
        """Name the inputs with a moving peak so narrow that it may slip between the points of two meshes."""
        return [
            formula.name
            for formula, details in self._surveys.of_terms.items()
            for name, detail in details.items()
            if detail.has_moving_peak
            and not detail.has_front
            and detail.wave_number * self._mesh.axes[name].spacing > _FASTEST_MOVING
        ]

    def _between_nodes(
        self, formula: Formula, nodes: Coordinates
    ) -> tuple[Coordinates, Callable[[Floats], Floats]]:
        """Give the places of a quadrature, and the map from values [..., y, x] there to the nodes."""
        details = self._surveys.of_terms[formula]
        hats = {
            name: HatAverages(self._mesh.axes[name], details[name].cuts)
            for name in self.unresolved_axes(formula)
        }
        points = {
            name: hat.points[None, :] if name == "x" else hat.points[:, None] for name, hat in hats.items()
        }
        return {**nodes, **points}, lambda values: tensor_averages(values, hats.get("y"), hats.get("x"))


def interpolated(values: Floats, mesh: Mesh) -> Floats:
    """Carry values on the nodes of one mesh over to those of another, as [y, x]."""

    def along(axis: Axis, rows: Floats) -> Floats:
        if rows.shape[-1] == axis.cells + 1:
            return rows
        nodes, weights = Axis(axis.start, axis.end, rows.shape[-1] - 1, axis.held).stencils(axis.nodes)
        return np.asarray(
            sum(rows[..., node] * weight for node, weight in zip(nodes.T, weights.T, strict=True))
        )

    return tensor(lambda rows: along(mesh.y, rows), lambda rows: along(mesh.x, rows), np.atleast_2d(values))
