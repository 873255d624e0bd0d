"""Sums over the table 1 / (eigenvalue + kappa), which has a row for each mode and a column for each kappa.

A large mesh never forms that table. Its sums stand for responses in time, which are analytic in the
eigenvalue to the right of 0. So within an octave, 16 Chebyshev points stand for all modes, to 1e-12.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from solver.arrays import Complexes, Floats, Indices, chunks, real_pairs
from solver.domains.rectangle.mesh import Mesh
from solver.threads import in_parallel

_POINTS = chebyshev.chebpts1(16)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_FEWEST_MODES_WITH_OCTAVES = 2048
_FEWEST_MODES_IN_AN_OCTAVE = 128
_CACHE_VALUES = 2**17
_SHARED_VALUES = 2**19
"""In smaller chunks, threads would mostly wait for the interpreter's lock."""

Part = tuple[Complexes, Floats]
"""Weights [k, term, kappa], and the terms' right-hand sides [term, mode]."""

Reader = Callable[[Indices], Floats]
"""Gives [reading, mode] for some modes."""


class _Listed:
    """Modes that each have their own row of the table. It holds conjugates, which is what `combine` needs."""

    def __init__(self, modes: Indices, eigenvalues: Floats, kappa: Complexes) -> None:
        self._modes, self._eigenvalues, self._kappa = modes, eigenvalues[modes], kappa.conj()
        self._kept = self._compute(slice(None)) if len(modes) * len(kappa) <= _CACHE_VALUES else None

    def combine(self, parts: Sequence[Part], out: Floats) -> None:
        rows = len(out) * max(len(terms) for _, terms in parts)
        flat = [real_pairs(weights).reshape(-1, 2 * len(self._kappa)) for weights, _ in parts]
        for chunk in chunks(len(self._modes), max(64, _CACHE_VALUES // max(rows, len(self._kappa)))):
            # A slice is several times quicker than a list of indices.
            modes = chunk if len(self._modes) == out.shape[1] else self._modes[chunk]
            table, total = self._table(chunk).T, None
            for weights, (_, terms) in zip(flat, parts, strict=True):
                by_term = (weights @ table).reshape(len(out), len(terms), -1)
                by_term *= terms[:, modes]
                part = by_term[:, 0] if len(terms) == 1 else by_term.sum(axis=1)
                total = part if total is None else np.add(total, part, out=total)
            out[:, modes] = total

    def read(self, terms: Floats, reader: Reader, readings: int) -> Complexes:
        total = np.zeros((len(terms) * readings, 2 * len(self._kappa)))
        for chunk in chunks(len(self._modes), max(16, _CACHE_VALUES // max(total.shape))):
            modes = self._modes[chunk]
            total += (terms[:, None, modes] * reader(modes)).reshape(len(total), -1) @ self._table(chunk)
        return total.view(complex).conj()

    def _table(self, chunk: slice) -> Floats:
        return self._compute(chunk) if self._kept is None else self._kept[chunk]

    def _compute(self, chunk: slice) -> Floats:
        table = self._eigenvalues[chunk, None] + self._kappa
        return real_pairs(np.reciprocal(table, out=table))


class _Octave:
    """Modes with eigenvalues between `lowest` and twice that, whose rows are a Chebyshev series in it."""

    def __init__(self, modes: Indices, eigenvalues: Floats, kappa: Complexes, lowest: float) -> None:
        self._modes, self._eigenvalues, self._lowest = modes, eigenvalues, lowest
        self._series: Complexes = _TO_SERIES @ (1 / (lowest * (_POINTS[:, None] + 3) / 2 + kappa))

    def combine(self, parts: Sequence[Part], out: Floats) -> None:
        table = real_pairs(self._series.conj()).T
        weights = real_pairs(np.concatenate([weights for weights, _ in parts], axis=1))
        frames, terms, _ = weights.shape
        series = (weights.reshape(frames * terms, -1) @ table).reshape(frames, terms, -1)
        # The product has three factors. Start with the pair that gives the smaller array.
        few_terms = terms <= frames
        flat = series.reshape(frames, -1) if few_terms else series.swapaxes(1, 2).reshape(-1, terms)

        def fill(chunk: slice) -> None:
            modes = self._modes[chunk]
            gathered = np.concatenate([sides.take(modes, axis=1) for _, sides in parts])
            polynomials = self._polynomials(modes)
            if few_terms:
                out[:, modes] = flat @ (gathered[:, None, :] * polynomials).reshape(-1, len(modes))
            else:
                by_degree = (flat @ gathered).reshape(frames, -1, len(modes))
                out[:, modes] = np.einsum("kjm,jm->km", by_degree, polynomials)

        widest = max(frames, terms, len(_POINTS) * (1 + min(frames, terms)))
        in_parallel(fill, chunks(len(self._modes), max(256, _SHARED_VALUES // widest)))

    def read(self, terms: Floats, reader: Reader, readings: int) -> Complexes:
        rows = len(terms) * readings

        def moments(chunk: slice) -> Floats:
            modes = self._modes[chunk]
            return (terms[:, None, modes] * reader(modes)).reshape(rows, -1) @ self._polynomials(modes).T

        size = max(256, _SHARED_VALUES // max(rows, len(_POINTS)))
        return np.asarray(sum(in_parallel(moments, chunks(len(self._modes), size))) @ self._series)

    def _polynomials(self, modes: Indices) -> Floats:
        places = self._eigenvalues[modes] * (2 / self._lowest) - 3
        return np.asarray(chebyshev.chebvander(places, len(_POINTS) - 1).T)


class Resolvents:
    """The table 1 / (eigenvalues[mode] + kappa[s]), and its sums over either index."""

    def __init__(self, eigenvalues: Floats, kappa: Complexes, *, exact: bool = False) -> None:
        """Group the modes by octave, or with `exact` give each mode its own row of the table.

        An octave is accurate only in a sum over all kappa, so a caller that uses them singly needs `exact`.
        """
        self._count = len(eigenvalues)
        self._groups: list[_Listed | _Octave] = []
        listed = np.arange(self._count)
        if self._count >= _FEWEST_MODES_WITH_OCTAVES and not exact:
            exponents = np.frexp(eigenvalues + np.finfo(float).tiny)[1].astype(np.int16)
            order = np.argsort(exponents, kind="stable")
            few = [listed[:0]]
            for modes in np.split(order, np.flatnonzero(np.diff(exponents[order])) + 1):
                if len(modes) < _FEWEST_MODES_IN_AN_OCTAVE:
                    few.append(modes)
                else:
                    self._groups.append(
                        _Octave(modes, eigenvalues, kappa, 2.0 ** int(exponents[modes[0]] - 1))
                    )
            listed = np.sort(np.concatenate(few))
        self._groups.append(_Listed(listed, eigenvalues, kappa))

    def combine(self, parts: Sequence[Part]) -> Floats:
        """The real part of weights * terms / (eigenvalue + kappa), summed over terms and kappa: [k, mode]."""
        out = np.empty((len(parts[0][0]), self._count))
        for group in self._groups:
            group.combine(parts, out)
        return out

    def read(self, terms: Floats, reader: Reader, readings: int) -> Complexes:
        """terms * reader / (eigenvalue + kappa), summed over modes: [term, reading, kappa]."""
        total = sum(group.read(terms, reader, readings) for group in self._groups)
        return np.reshape(total, (len(terms), readings, -1))


class RobinEnds:
    """Robin ends in 1D, as currents that leave a sealed cable.

    A Robin end adds c (1/h + kappa h/12) U to one row. By Woodbury's identity, the solution is that of the
    sealed cable, less its response to one current at each such port. `ports` is [port, mode].
    """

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
