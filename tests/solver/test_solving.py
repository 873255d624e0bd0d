"""The contract of `solver.solve`: shapes, norms, streaming, progress and failures."""

import math

import numpy as np
import pytest

import solver
from solver.reuse import Reuse
from tests.solver.documents import changed, document, solve

SCHEMES = {"contour": {}, "midpoint": {"scheme": "midpoint", "equation": {"k1": 1e-5, "k2": 0.1}}}


@pytest.fixture(params=SCHEMES)
def scheme(request):
    return SCHEMES[request.param]


def test_level_0_is_exactly_the_initial_data(scheme):
    initial = np.random.default_rng(0).normal(size=(6, 9))
    result = solve(document(2, **scheme), grid={"nx": 8, "ny": 5}, equation={"rest": -65.1}, initial=initial)
    assert result.u.shape == (11, 6, 9)
    assert (result.u[0] == initial).all()


def test_an_array_and_an_expression_start_the_same_run(scheme):
    base = document(**scheme)
    from_array = solve(base, initial=np.sin(np.pi * np.linspace(0, 1, 17)))
    np.testing.assert_allclose(from_array.u, solve(base, initial="sin(pi*x)").u, rtol=0, atol=1e-12)


def test_norms_cover_every_level_and_not_only_the_frames(scheme):
    """u is 0, so the error is `exact` itself."""
    result = solve(
        document(**scheme),
        domain={"x": [0, 8]},
        exact="(1 + 2*(abs(t - 0.3) < 0.01))*sin(pi*x/8)",
        output={"times": [0.5]},
    )
    errors = result.errors
    assert [errors.max, errors.l2, errors.final_max, errors.final_l2] == pytest.approx([3, 6, 1, 2])


def test_a_probe_on_a_node_follows_the_frames(scheme):
    probe = {"name": "p", "x": 0.25, "y": 0.625}
    result = solve(document(2, **scheme), initial="x*y*y", source="sin(x + t*y)", output={"probes": [probe]})
    assert result.probes.t == pytest.approx(np.linspace(0, 1, 11))
    assert result.probes.values["p"] == pytest.approx(result.u[:, 10, 4], abs=1e-10)


class Collector:
    def begin(self, t, x, y):
        self.shape, self.blocks = (len(t), len(y), len(x)), []

    def write(self, start, frames):
        assert start == sum(map(len, self.blocks))
        self.blocks.append(frames.copy())


@pytest.mark.parametrize("threads", [1, 2])
def test_frames_stream_to_a_sink_while_progress_rises(scheme, threads):
    raw = changed(document(2, **scheme), grid={"nx": 70, "ny": 60, "nt": 130}, source="t*x + y")
    sink, progress = Collector(), []
    result = solver.solve(
        solver.Problem.model_validate(raw), sink=sink, progress=progress.append, threads=threads
    )
    assert result.u is None
    assert sink.shape == (101, 61, 71)
    np.testing.assert_allclose(np.concatenate(sink.blocks), solve(raw).u, rtol=0, atol=1e-12)
    assert progress == sorted(progress)
    assert progress[0] >= 0
    assert progress[-1] == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"initial": "1/(x - 0.5)"}, ["initial", "x = 0.5"]),
        ({"source": "log(x - 0.25)"}, ["source", "x = 0"]),
        ({"source": "sqrt(0.5 - t)"}, ["source", "t = "]),
        ({"source": "sqrt(1 - x - t)"}, ["source", "x = ", "t = "]),
        ({"source": "9^9^9^9"}, ["source"]),
        ({"source": "0/0"}, ["source"]),
        ({"exact": "log(x)"}, ["exact", "x = 0"]),
        ({"boundary": {"right": {"type": "dirichlet", "value": "asin(2*t)"}}}, ["boundary.right", "t = "]),
    ],
)
def test_an_input_that_is_not_finite_is_named_with_its_place_and_time(scheme, changes, words):
    with pytest.raises(solver.NotFiniteError) as caught:
        solve(document(**scheme), **changes)
    assert [word for word in words if word not in str(caught.value)] == []


def test_an_electrode_that_is_not_finite_is_named():
    with pytest.raises(solver.NotFiniteError, match=r"point_sources\[1\].*t = "):
        solve(document(), point_sources=[{"x": 0.2, "value": 1}, {"x": 0.4, "value": "exp(1e4*t)"}])


def test_a_solution_that_overflows_is_an_error():
    with pytest.raises(solver.NotFiniteError):
        solve(document(), equation={"k1": 1e-20, "k2": 0}, domain={"t_end": 1e6}, source=1e307)


def test_factors_that_overflow_alone_do_not_spoil_their_product():
    problem = document(domain={"x": [800, 801], "t_end": 800}, grid={"nx": 64, "nt": 1})
    far = solve(problem, source="exp(t - x)")
    near = solve(problem, domain={"x": [0, 1]}, source="exp(t - 800)*exp(-x)")
    assert math.isfinite(near.u.max())
    np.testing.assert_allclose(far.u, near.u, rtol=0, atol=1e-9)


def test_an_upload_must_be_replaced_by_its_samples_first():
    with pytest.raises(solver.SolveError, match=r"point_sources\[0\]"):
        solve(document(), point_sources=[{"x": 0.5, "value": {"waveform": "id"}}])


def test_a_morphology_that_was_not_read_says_who_reads_it():
    problem = {
        "equation": {"alpha": 1},
        "morphology": {"swc": "1 1 0 0 0 5 -1"},
        "membrane": {"ra_ohm_cm": 100, "rm_ohm_cm2": 20000, "cm_uf_cm2": 1},
        "domain": {"t_end": 1},
        "grid": {"nt": 1},
        "output": {"probes": [{"name": "soma", "at": "soma"}]},
    }
    with pytest.raises(solver.SolveError, match=r"use fracable\.solve"):
        solver.solve(problem)


WITH_EXACT = {
    "equation": {"alpha": 1, "k1": 1, "k2": 0},
    "domain": {"x": [0, 1], "t_end": 1},
    "grid": {"nx": 32, "nt": 10},
    "initial": "sin(pi*x)",
    "exact": "exp(-pi^2*t)*sin(pi*x)",
}


@pytest.mark.parametrize("more", [{}, {"tolerance": 1e-6, "grid": {"nt": 10}}, {"scheme": "radau"}])
def test_an_exact_that_a_changed_source_left_behind_draws_a_warning(more):
    """The source adds (1 - exp(-pi^2 t)) sin(pi x)."""
    assert solver.solve(WITH_EXACT | more).warnings == []
    [warning] = solver.solve(WITH_EXACT | more | {"source": "pi^2*sin(pi*x)"}).warnings
    assert warning.startswith("u differs from exact by 1 at t = 1, far beyond the estimated error")


def test_a_wrong_exact_is_noticed_beside_a_large_estimate():
    """A source that does not start from 0 costs `midpoint` its order, so the estimate is large."""
    result = solver.solve(
        {
            "equation": {"alpha1": 0.4, "alpha2": 0.6, "k1": "1/pi^8"},
            "domain": {"x": [0, 1], "t_end": 1},
            "grid": {"nx": 25, "nt": 125},
            "scheme": "midpoint",
            "source": 1,
            "exact": "t^2*sin(pi*x)",
        }
    )
    assert result.errors.max < 20 * result.error_estimate.max
    assert any(warning.startswith("u differs from exact") for warning in result.warnings)


def test_an_early_error_that_the_estimate_does_not_cover_draws_no_warning():
    ripple = {
        "initial": "sin(pi*x) + sin(9*pi*x)",
        "exact": "exp(-pi^2*t)*sin(pi*x) + exp(-81*pi^2*t)*sin(9*pi*x)",
        "grid": {"nx": 32, "nt": 1000},
        "output": {"times": [1]},
    }
    result = solver.solve(WITH_EXACT | ripple)
    assert result.errors.max > 1000 * result.error_estimate.max
    assert result.warnings == []


def test_members_that_share_a_cable_give_what_they_would_alone():
    def member(probe=0.5, coefficient=1, end=1, k2=1):
        return {
            "equation": {"alpha1": 0.5, "alpha2": 0.5, "k2": k2},
            "domain": {"x": [0, end], "t_end": 1},
            "grid": {"nx": 16, "nt": 10},
            "initial": "sin(pi*x)",
            "boundary": {"right": {"type": "robin", "coefficient": coefficient}},
            "output": {"probes": [{"name": "p", "x": probe}]},
        }

    reuse = Reuse()
    for change in [{}, {"k2": 2}, {"probe": 0.31}, {}, {"coefficient": 2}, {}, {"end": 2}]:
        alone = solver.solve(member(**change))
        with reuse.next_solve():
            shared = solver.solve(member(**change))
        assert (shared.probes["p"] == alone.probes["p"]).all()
        assert shared.error_estimate == alone.error_estimate
