"""Robin ends in 1D, as currents that leave a sealed cable.

A Robin end adds c (1/h + kappa h/12) U to one row. By Woodbury's identity, the solution is that of the sealed
cable, less its response to one current at each such port.
"""

import numpy as np

from solver.arrays import Complexes, Floats
from solver.domains.rectangle.mesh import Mesh
from solver.domains.rectangle.resolvents import Resolvents


class RobinEnds:
    def __init__(self, mesh: Mesh, kappa: Complexes) -> None:
        axis, h = mesh.x, mesh.x.spacing
        ends = [end for end in (0, -1) if axis.robin[end]]
        rows = np.zeros((len(ends), *mesh.shape))
        rows[range(len(ends)), 0, ends] = 1
        self.ports = mesh.analyse(rows)
        self.eigenvalues = mesh.eigenvalues.copy()
        conductances = [axis.robin[end] * (1 / h + kappa * h / 12) for end in ends]
        if not any(axis.held):
            # The sealed cable's uniform mode has no bound as kappa goes to 0, and would cancel our digits.
            # It gets a leak, which one more port takes away again.
            self.eigenvalues[0] = leak = self.eigenvalues[1]
            self.ports = np.vstack([self.ports, np.eye(1, len(self.eigenvalues))])
            conductances.append(np.full_like(kappa, -leak))
        self._resolvents = Resolvents(self.eigenvalues, kappa, exact=True)
        resistances = np.eye(len(self.ports)) / np.transpose(conductances)[:, None, :]
        self._admittance = np.linalg.inv(self._at_ports(self.ports).transpose(2, 0, 1) + resistances)

    def currents(self, terms: Floats, local: Floats | None, fading: Complexes) -> Complexes:
        """Give the currents [term, port, kappa] for terms / (eigenvalue + kappa) + fading * local."""
        at_ports = self._at_ports(terms)
        if local is not None:
            at_ports += (local @ self.ports.T)[:, :, None] * fading
        return np.asarray(-np.einsum("qab,tbq->taq", self._admittance, at_ports))

    def _at_ports(self, terms: Floats) -> Complexes:
        return self._resolvents.read(terms, lambda modes: self.ports[:, modes], len(self.ports))
