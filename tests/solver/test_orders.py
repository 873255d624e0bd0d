"""`contour` is fourth order in space, whatever the sides and wherever the electrodes and probes."""

import itertools
import math

import pytest

from tests.solver.documents import changed, document, manufactured, orders, probes_at, solve
from verification.references.laplace import Cable, End, power, step

KINDS = ["dirichlet", "neumann", "robin", "flux"]
NORMALS = {"left": (-1, 0), "right": (1, 0), "bottom": (0, -1), "top": (0, 1)}


def with_sides(dimensions, kinds):
    """u = t^2 exp(x + y/2) cos(2x + y), or the same along y = 0."""
    y = "y" if dimensions == 2 else "0"
    even, odd = (f"exp(x + {y}/2)*{wave}(2*x + {y})" for wave in ("cos", "sin"))
    laplacian = f"{1.25 if dimensions == 2 else 1}*(-3*{even} - 4*{odd})"
    base = document(dimensions, equation={"k1": 0.7}, grid={"nt": 2}, estimate_error=False)
    problem = manufactured(base, even, laplacian)
    for (side, (along_x, along_y)), kind in zip(NORMALS.items(), kinds, strict=False):
        slope = f"{along_x + along_y / 2}*({even} - 2*{odd})"
        problem["boundary"][side] = {"type": kind} | {
            "dirichlet": {"value": f"t^2*{even}"},
            "neumann": {"value": f"t^2*{slope}"},
            "robin": {"value": f"t^2*({slope} + 2.5*{even})", "coefficient": 2.5},
            "flux": {"value": f"k1*2/gamma(2 + alpha1)*t^(1 + alpha1)*{slope}"},
        }[kind]
    return problem


@pytest.mark.parametrize("kinds", list(itertools.product(KINDS, repeat=2)), ids="-".join)
def test_every_pair_of_ends(kinds):
    errors = [solve(with_sides(1, kinds), grid={"nx": nx}).errors.max for nx in (64, 128, 256)]
    assert (orders(errors) > 3.7).all()
    assert errors[0] < 3e-6


# Between them, each kind meets each kind at a corner and across an axis.
MIXES = [(a, b, a, b) for a, b in itertools.product(KINDS, repeat=2)]
MIXES += [(a, a, b, b) for a, b in itertools.permutations(KINDS, 2)]


@pytest.mark.parametrize("kinds", MIXES, ids="-".join)
def test_every_mix_of_sides(kinds):
    problem = with_sides(2, kinds)
    errors = [solve(problem, grid={"nx": 4 * n, "ny": 3 * n}).errors.max for n in (6, 12)]
    assert orders(errors) > 3.7
    assert errors[-1] < 2e-5


def test_probes_between_the_nodes_of_a_plane():
    places = [(0.3137, 0.7219), (1e-9, 0.5111), (0.9993, 0.9991), (1, 0)]
    probes = [{"name": str(index), "x": x, "y": y} for index, (x, y) in enumerate(places)]
    problem = changed(with_sides(2, ["robin", "flux", "dirichlet", "neumann"]), output={"probes": probes})
    exact = [math.exp(x + y / 2) * math.cos(2 * x + y) for x, y in places]
    for cells in (12, 48):
        traces = solve(problem, grid={"nx": cells, "ny": cells}).probes.values
        assert [trace[-1] for trace in traces.values()] == pytest.approx(exact, rel=0, abs=30 / cells**4)


@pytest.mark.parametrize("place", [0, 1e-9, 0.004, 0.3137, 0.5, 0.5 + 1e-12, 0.97, 1 - 1e-13, 1])
@pytest.mark.parametrize(
    "end", [End("neumann"), End("robin", coefficient=3), End("dirichlet")], ids=lambda end: end.type
)
def test_an_electrode_anywhere_with_probes_on_and_beside_it(place, end):
    """The constant varies with the place in the cell, so the errors are held under one fourth-order line."""
    cable = Cable(k1=0.3, left=end, right=end, electrodes=((place, power(1, 1)),))
    probes = [place, max(place - 0.011, 0), min(place + 0.027, 1), 0.77]
    exact = [cable.exact(x, 1) for x in probes]
    for nx in (8, 32, 128):
        traces = solve(cable.document(nx, nt=1), output=probes_at(*probes), estimate_error=False).probes
        values = [trace[-1] for trace in traces.values.values()]
        assert values == pytest.approx(exact, rel=0, abs=1 / nx**4)


def test_electrodes_that_share_a_cell():
    places = (0.402, 0.405, 0.4051, 0.44)
    cable = Cable(electrodes=tuple((x, step(size)) for x, size in zip(places, (1, -2, 3, 1), strict=True)))
    result = solve(cable.document(32, nt=1), output=probes_at(*places))
    for x, trace in zip(places, result.probes.values.values(), strict=True):
        assert trace[-1] == pytest.approx(cable.exact(x, 1), rel=0, abs=1e-6)
