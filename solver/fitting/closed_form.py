"""The model of a cell with a uniform membrane, seen through one electrode at its soma, in closed form.

A fit of such a rig has a dozen free numbers, and its profiles take thousands of evaluations. This form gives
each in some ten microseconds, where validating and solving a problem takes milliseconds. The cell is

    1/Z = shunt + 1/(R sum_k w_k/(y + l_k)),    y = (s tau)^alpha + 1 + sag_ratio/(1 + s sag_tau)

with R = tau/C, w_0 = 1 and l_0 = 0. A `cell` lists its modes. Those of a tree are found once: the w_k depend
on its shape alone, and the l_k are in proportion to Rm/Ra. The electrode is that of `solver.rig`.
"""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from solver.arrays import Complexes, Floats, Indices, real_pairs
from solver.driver import discretize
from solver.errors import SolveError
from solver.fitting.model import FitModel
from solver.fitting.noise import bin_means
from solver.fitting.task import FitTask, Observation, Points
from solver.problem import Pipette
from solver.rig import lowpass
from solver.validation import Problem

_AGREEMENT = 2e-4
"""The form is used only if it gives the solver's model to this share of its range."""
_RM, _CM, _RA = "membrane.rm_ohm_cm2", "membrane.cm_uf_cm2", "membrane.ra_ohm_cm"
_RATES = np.append(0, np.geomspace(1e-2, 1e6, 640))
_FREQUENCIES = np.geomspace(1e-2, 3e4, 48)
"""The values of omega tau at which a tree's modes are matched."""
_TIGHTER = 1e3


class ClosedForm:
    """Gives the model's mean in each bin, for many points at once.

    Numbers are looked up by their paths in the problem. A free one is an array [point, 1].
    """

    def __init__(self, task: FitTask, problem: Problem, s: Complexes, weights: Floats) -> None:
        """`weights[2 s, bin]` turns the real and imaginary parts of the response into the bins' means."""
        from scipy import linalg

        self._task, self._s, self._problem = task, s, problem
        # Sweeps of one protocol differ only by a factor, so the weights have a low rank.
        basis, triangle, _ = linalg.qr(weights.T, mode="economic", pivoting=True)
        self._basis = basis.T[abs(triangle.diagonal()) > 1e-12 * abs(triangle[0, 0])]
        self._weights = weights @ self._basis.T
        self._given = _numbers_of(problem)
        self._electrode = "pipettes[0]." if problem.pipettes else "clamps[0]."
        self._filter = lowpass(hz, s) if (hz := problem.readings[-1].filter_hz) else 1.0
        self._tree = None if problem.cell else _modes_of_tree(problem)

    @classmethod
    def of(cls, model: FitModel, firsts: Mapping[Observation, Indices]) -> Self | None:
        """Give the form of a model on these bins, or None if it has none.

        Much can break the form: a region with its own Rm, an electrode on a dendrite, a `set` that changes
        the cell. So it is tried against the solver, at a point where every free number has moved.
        """
        task = model.task
        problem = task.problem_at(next(iter(firsts)).setup, [number.start for number in task.free])
        names = [number.name for number in task.free]
        if problem.has_sides or len(problem.pipettes) + len(problem.clamps) != 1:
            return None
        if not set(names) <= set(_numbers_of(problem)):
            return None
        low, high = task.bounds
        point = np.where(high > -low, np.minimum(0.4, high / 2), np.maximum(-0.4, low / 2))
        # The nodes s must clear the poles of the largest sag that the fit may try.
        point = np.where(np.array(names) == "membrane.sag_ratio", high, point)
        try:
            found = model.bin_weights(point, firsts)
            if found is None:
                return None
            form, solved = cls(task, problem, *found), dict(model.curves([point]))
        except SolveError:
            return None
        means = np.hstack([bin_means(solved[each], cuts) for each, cuts in firsts.items()])
        return form if abs(form.means([point]) - means).max() <= _AGREEMENT * np.ptp(means) else None

    def means(self, points: Points) -> Floats:
        """Give the model [point, bin]."""
        numbers, s, electrode = self._numbers(points), self._s, self._electrode
        response = self._impedance(numbers, s) + numbers[electrode + "series_mohm"]
        if self._problem.pipettes:
            response = response / (1 + 1e-3 * numbers[electrode + "capacitance_pf"] * s * response)
            response = response - numbers[electrode + "bridge_mohm"]
        else:
            response = 1 / response
        filter_hz = numbers[electrode + "filter_hz"]
        response = response * (lowpass(filter_hz, s) if np.ndim(filter_hz) else self._filter)
        parts = real_pairs(np.broadcast_to(response, (len(points), len(s))))
        return np.asarray(parts @ self._weights @ self._basis)

    def property_at(self, name: str, points: Points) -> Floats:
        """Give one of a cell's properties at each point."""
        numbers, electrode = self._numbers(points), self._electrode
        tau, resistance, _, _ = self._cell(numbers)
        if name == "input_resistance_mohm":
            value = self._impedance(numbers, np.zeros(1, complex)).real
        else:
            value = {
                **{path.rpartition(".")[2]: number for path, number in numbers.items()},
                "tau_ms": tau,
                "capacitance_pf": 1e3 * tau / resistance,
                "series_mohm": numbers[electrode + "series_mohm"] - numbers.get(electrode + "bridge_mohm", 0),
            }[name]
        return np.full((len(points), 1), value, float)[:, 0]

    def _numbers(self, points: Points) -> dict[str, Any]:
        values = self._task.values_at(points).T[:, :, None]
        return self._given | {number.name: row for number, row in zip(self._task.free, values, strict=True)}

    def _cell(self, numbers: Mapping[str, Any]) -> tuple[Any, Any, list[Any], list[Any]]:
        """Give tau, R, and the weight and the rate of each mode."""
        if self._tree is None:
            assert self._problem.cell is not None
            modes = [f"cell.modes[{index}]." for index in range(len(self._problem.cell.modes))]
            tau, rates = numbers["cell.tau_ms"], [numbers[mode + "rate"] for mode in modes]
            weights = [numbers[mode + "share"] * (1 + numbers[mode + "rate"]) for mode in modes]
            return tau, 1e3 * tau / numbers["cell.capacitance_pf"], weights, rates
        resistances, rates_at_start = self._tree
        rm, ra = numbers[_RM] / self._given[_RM], numbers[_RA] / self._given[_RA]
        weights, rates = resistances[1:] / resistances[0], np.multiply.outer(rates_at_start[1:], rm / ra)
        return 1e-3 * numbers[_RM] * numbers[_CM], rm * resistances[0], [*weights], [*rates]

    def _impedance(self, numbers: Mapping[str, Any], s: Complexes) -> Complexes:
        tau, resistance, weights, rates = self._cell(numbers)
        sag = numbers["membrane.sag_ratio"] / (1 + s * (numbers["membrane.sag_tau_ms"]))
        alpha = numbers["equation.alpha"]
        orders, rows = np.unique(alpha, return_inverse=True)  # the points of a Jacobian have only two
        y = (s ** orders[:, None])[rows.ravel()] * tau**alpha + (1 + sag)
        impedance = resistance * sum((w / (y + rate) for w, rate in zip(weights, rates, strict=True)), 1 / y)
        return np.asarray(impedance / (1 + 1e-3 * numbers["membrane.shunt_ns"] * impedance))


def _numbers_of(problem: Problem) -> dict[str, Any]:
    """Give every number of the closed form, by its path."""
    sections: dict[str, tuple[object, list[str]]] = {
        "membrane": (problem.membrane, ["sag_ratio", "shunt_ns", "rm_ohm_cm2", "cm_uf_cm2", "ra_ohm_cm"]),
        "cell": (problem.cell, ["capacitance_pf", "tau_ms"]),
        "pipettes[0]": (
            next(iter(problem.pipettes), None),
            ["series_mohm", "capacitance_pf", "bridge_mohm", "filter_hz"],
        ),
        "clamps[0]": (next(iter(problem.clamps), None), ["series_mohm", "filter_hz"]),
    }
    for index, mode in enumerate(problem.cell.modes if problem.cell else ()):
        sections[f"cell.modes[{index}]"] = mode, ["rate", "share"]
    return {
        "equation.alpha": problem.equation.alpha1,
        "membrane.sag_tau_ms": (problem.membrane and problem.membrane.sag_tau_ms) or 0.0,
        **{
            f"{path}.{key}": getattr(part, key)
            for path, (part, keys) in sections.items()
            if part
            for key in keys
        },
    }


def _modes_of_tree(problem: Problem) -> tuple[Floats, Floats]:
    """Give the products R w_k and the rates l_k that make up a tree's impedance at its electrode.

    They are picked from a fine grid of rates by non-negative least squares, so the sum stays passive. The
    impedance is that of a classical membrane with hardly any leak, so that y = i omega tau is near enough.
    """
    from scipy.optimize import nnls

    assert problem.membrane is not None
    tight = {"rm_ohm_cm2": _TIGHTER * problem.membrane.rm_ohm_cm2, "shunt_ns": 0.0, "sag_ratio": 0.0}
    place = problem.readings[-1].at
    changes = {
        "equation": problem.equation.model_copy(update=dict.fromkeys(("alpha1", "alpha2", "alpha3"), 1.0)),
        "membrane": problem.membrane.model_copy(update=tight),
        "pipettes": (Pipette.model_construct(name="ideal", at=place, value=0.0, series_mohm=0.0),),
        "clamps": (),
    }
    s = np.asarray(1j * _FREQUENCIES / problem.time_constant, complex)
    impedance = discretize(problem.model_copy(update=changes)).impedance(s)[-1]
    terms = 1 / (1 / _TIGHTER + 1j * _FREQUENCIES + _RATES[:, None]) / impedance
    sizes = np.linalg.norm(terms, axis=1)
    ones = real_pairs(np.ones(len(s), complex))
    resistances = nnls(real_pairs(terms).T / sizes, ones, maxiter=100 * len(_RATES))[0] / sizes
    kept = (resistances > 0) | (_RATES == 0)
    return resistances[kept], _RATES[kept]
