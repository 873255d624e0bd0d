"""An independent solution on a tree: spectral elements on every cone, and a sparse LU for each s.

It shares no code with the solver. Samples are rows (id, type, x, y, z, radius, parent) with ids from 1 in
order and parents first; a first sample of type 1 is a spherical soma. A place is (sample, fraction of
its cone).
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu

DEGREE = 10
_LEGENDRE = legendre.Legendre.basis(DEGREE)
POINTS = np.concatenate([[-1], np.sort(_LEGENDRE.deriv().roots().real), [1]])
WEIGHTS = 2 / (DEGREE * (DEGREE + 1) * _LEGENDRE(POINTS) ** 2)
SLOPES = legendre.legval(POINTS, legendre.legder(np.linalg.inv(legendre.legvander(POINTS, DEGREE)))).T


@dataclass
class Cell:
    """Functions take a dict of type, distance, diameter, x, y and z. An input is on between two times."""

    rows: np.ndarray
    orders: tuple
    tau: float
    constants: object
    """Gives ra, rm and cm, with any area factor already in them."""
    shunt_ns: float = 0.0
    currents: list = field(default_factory=list)
    """Each is (place, nA, on, off)."""
    clamps: list = field(default_factory=list)
    """Each is (place, MΩ, mV above rest, on, off)."""
    initial: object = None
    source: tuple | None = None
    """(function, on, off)."""
    switches: list = field(default_factory=list)
    """Functions whose sign changes wherever something jumps."""
    longest_um: float = 20.0


class SpectralTree:
    def __init__(self, cell, probes):
        self.cell = cell
        places = [*probes, *(entry[0] for entry in [*cell.currents, *cell.clamps])]
        self.nodes, self.size = {(1, 1.0): 0}, 1
        self.distances = {1: 0.0}
        self.elements = []
        for row in cell.rows[1:]:
            self._add_cone(row, [fraction for sample, fraction in places if sample == row[0]])
        self.probes = [self.nodes[place] for place in probes]
        self.samples = [self.nodes[int(row[0]), 1.0] for row in cell.rows]
        self._assemble()

    def _add_cone(self, row, fractions):
        sample, parent = int(row[0]), int(row[6])
        above = self.cell.rows[parent - 1]
        length = 0.0 if above[1] == 1 else np.linalg.norm(row[2:5] - above[2:5])
        self.distances[sample] = self.distances[parent] + length
        node = self.nodes[parent, 1.0]

        def at(fraction):
            x, y, z, radius = (above[k] + fraction * (row[k] - above[k]) for k in range(2, 6))
            distance = self.distances[parent] + fraction * length
            return {"type": row[1], "distance": distance, "diameter": 2 * radius, "x": x, "y": y, "z": z}

        cuts = sorted({0.0, 1.0, *fractions, *self._jumps(at)}) if length else []
        for start, end in pairwise(cuts):
            taper = abs(np.log(at(end)["diameter"] / at(start)["diameter"]))
            count = int(max((end - start) * length / self.cell.longest_um, np.expm1(taper))) + 1
            for low, high in pairwise(np.linspace(start, end, count + 1)):
                inside = (low + high) / 2 + (high - low) / 2 * POINTS * (1 - 1e-11)
                unknowns = np.append(node, self.size + np.arange(DEGREE))
                slant = np.hypot(1, (row[5] - above[5]) / length)
                self.elements.append((unknowns, at(inside), (high - low) * length / 2, slant))
                node, self.size = unknowns[-1], self.size + DEGREE
            self.nodes[sample, end] = node
        self.nodes[sample, 1.0] = node

    def _jumps(self, at):
        scan = np.linspace(0, 1, 201)
        for switch in self.cell.switches:
            for index in np.flatnonzero(np.diff(switch(at(scan)) > 0)):
                low, high = scan[index : index + 2]
                for _ in range(60):
                    middle = (low + high) / 2
                    is_before = (switch(at(middle)) > 0) == (switch(at(low)) > 0)
                    low, high = (middle, high) if is_before else (low, middle)
                yield high

    def _assemble(self):
        cell, root = self.cell, self.cell.rows[0]
        self.capacitance, self.leak, self.initial, self.source, self.clamped = np.zeros((5, self.size))
        entries = [np.zeros((3, 1))]
        patches = []
        if root[1] == 1:
            soma = {
                "type": 1,
                "distance": 0.0,
                "diameter": 2 * root[5],
                "x": root[2],
                "y": root[3],
                "z": root[4],
            }
            patches.append((0, soma, 4 * np.pi * root[5] ** 2))
        for unknowns, place, half, slant in self.elements:
            patches.append((unknowns, place, np.pi * place["diameter"] * slant * half * WEIGHTS))
            conductance = 25 * np.pi * place["diameter"] ** 2 / cell.constants(place)[0]
            block = SLOPES.T @ ((conductance * WEIGHTS / half)[:, None] * SLOPES)
            entries.append([block.ravel(), np.repeat(unknowns, DEGREE + 1), np.tile(unknowns, DEGREE + 1)])
        values, rows, columns = np.hstack(entries)
        self.axial = sparse.csc_array((values, (rows.astype(int), columns.astype(int))), (self.size,) * 2)
        self.by_row = sparse.csr_array(
            (np.ones(self.axial.nnz), (self.axial.tocoo().row, range(self.axial.nnz))),
            (self.size, self.axial.nnz),
        )
        for unknowns, place, areas in patches:
            _, rm, cm = cell.constants(place)
            self.capacitance[unknowns] += 1e-5 * cm * areas
            self.leak[unknowns] += 1e-2 / rm * areas
            self.initial[unknowns] += 1e-5 * cm * areas * (cell.initial(place) if cell.initial else 0)
            self.source[unknowns] += 1e-5 * cm * areas * (cell.source[0](place) if cell.source else 0)
        self.leak[0] += 1e-3 * cell.shunt_ns
        for place, resistance, *_ in cell.clamps:
            self.clamped[self.nodes[place]] += 1 / resistance

    def transform(self, s, loads):
        """Solve for loads [unknown, case]. Give the factor on a current too."""
        axial, leak, given = ((s * self.cell.tau) ** (1 - order) for order in self.cell.orders)
        diagonal = s * self.capacitance + leak * self.leak + given * self.clamped
        matrix = sparse.csc_array(axial * self.axial + sparse.diags_array(diagonal))
        solve = splu(matrix, permc_spec="MMD_AT_PLUS_A").solve
        fields = solve(loads.astype(complex))
        # The pivots of a very short element lose digits. Currents from differences of voltage do not.
        links = self.axial.tocoo()
        flows = self.by_row @ (links.data[:, None] * (fields[links.col] - fields[links.row]))
        return fields + solve(loads - axial * flows - diagonal[:, None] * fields), given

    def unit_current(self, place):
        return 1.0 * (np.arange(self.size) == self.nodes[place])

    def departure(self, times):
        """Give u - rest at [time, unknown], for times above 0."""
        cell = self.cell
        inputs = [(size * self.unit_current(place), on, off) for place, size, on, off in cell.currents]
        inputs += [
            (mv / mohm * self.unit_current(place), on, off) for place, mohm, mv, on, off in cell.clamps
        ]
        inputs += [(self.source, *cell.source[1:])] if cell.source else []
        lags = np.array([[times, times], *([times - on, times - off] for _, on, off in inputs)])
        has_begun = lags > 1e-12 * times.max()
        loads = np.column_stack([self.initial, *(load for load, _, _ in inputs)])
        total = np.zeros((len(times), self.size))
        for s, weight in zip(*_contour(lags[has_begun].min(), times.max()), strict=True):
            fields, given = self.transform(s, loads)
            waves = np.exp(s * lags * has_begun) * has_begun
            courses = np.vstack([waves[0, 0], (waves[1:, 0] - waves[1:, 1]) * given / s])
            total += (weight * courses.T @ fields.T).real
        return total


def _contour(earliest, latest):
    """The trapezoidal rule on a hyperbola, with steps and a reach that are ample for twelve digits."""
    step, angle, scale = 0.14, 0.8, 2 / latest
    places = 1j * step * (0.5 + np.arange(np.arccosh(50 / (scale * earliest)) / step)) - angle
    return scale * (1 + np.sin(places)), step * scale / np.pi * np.cos(places)
