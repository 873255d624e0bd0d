"""Fits find the constants of closed forms."""

import functools

import numpy as np
import pytest
from scipy import signal

import fracable
from solver.fitting import experiment, readout, search
from tests.fracable.readers.recordings.rigs import abf2
from tests.fracable.studies.fit.cells import (
    AREA_CM2,
    CM,
    ORDER,
    RA,
    RM,
    TIMES,
    charging,
    fit,
    holds,
    noise,
    soma,
    trace,
    values_of,
)


def test_uneven_samples_give_back_a_fractional_membrane():
    times = 10 + np.geomspace(0.01, 300, 50)
    result = fit(soma(), [RM, CM, ORDER], trace(charging(times, order=0.5), times), starts=2)
    assert values_of(result) == pytest.approx([20_000, 1, 0.5], rel=1e-6)
    assert holds(result, 20_000, 1, 0.5)
    assert result.classical.rejected
    assert result.classical.parameters[ORDER].value == 1
    assert result.classical.rms > 1e4 * result.rms
    assert result.warnings == []


def test_under_white_noise_the_intervals_are_the_textbook_ones():
    result = fit(soma(), [RM, CM], trace(charging() + noise()))
    slopes = np.array([charging(rm=20_000.02), charging(cm=1.000001)]) - charging()
    covariance = 0.1**2 * np.linalg.inv(slopes @ slopes.T * 1e12)
    spreads = np.sqrt(np.diag(covariance))
    widths = [np.log(number.high / number.low) for number in result.parameters.values()]
    assert widths == pytest.approx(2 * 1.96 * spreads, rel=0.2)
    assert result.correlation[0, 1] == pytest.approx(covariance[0, 1] / spreads.prod(), abs=0.1)
    assert result.rms == pytest.approx(0.1, rel=0.05)
    assert (result.warnings, result.classical) == ([], None)


def test_a_classical_cell_is_not_called_fractional_even_without_noise():
    result = fit(soma(equation={"alpha": 0.8, "rest": -70}), [RM, CM, ORDER], trace(charging()))
    assert holds(result, 20_000, 1, 1)
    assert not result.classical.rejected


def test_a_parameter_that_sets_the_order_is_an_order():
    problem = soma(equation={"alpha": "a", "rest": -70}, point_sources={"at": "soma", "value": 0.02})
    result = fit(
        problem, {RM: {}, CM: {}, "parameters.a": {"start": 0.9}}, trace(charging(order=0.5, onset=0))
    )
    assert values_of(result) == pytest.approx([20_000, 1, 0.5], rel=1e-6)
    assert result.classical.rejected


def test_rest_and_a_stimulus_may_be_free():
    problem = soma(membrane={"ra_ohm_cm": 100, "rm_ohm_cm2": 20_000, "cm_uf_cm2": 1})
    values = charging(amp=0.013, onset=12.345) + 4
    result = fit(problem, ["parameters.amp", "parameters.onset", "equation.rest"], trace(values))
    assert values_of(result) == pytest.approx([0.013, 12.345, -66], rel=1e-6)


def test_windows_baselines_sets_and_weights():
    spoilt = charging(amp=-0.01) + 3 + 50 * ((TIMES > 40) & (TIMES < 50))
    data = [
        trace(spoilt, set={"parameters.amp": -0.01}, baseline=[0, 10], window=[[10, 40], [50, 100]]),
        trace(charging(rm=30_000), weight=0),
    ]
    result = fit(soma(), [RM, CM], data)
    assert values_of(result) == pytest.approx([20_000, 1], rel=1e-6)
    fitted, predicted = result.traces
    assert len(fitted.t) == 301 + 501
    assert fitted.data == pytest.approx(charging(fitted.t, amp=-0.01))
    assert predicted.model == pytest.approx(charging(), abs=1e-5)
    assert result.trace_names == ["soma, amp = -0.01", "soma"]


@pytest.mark.parametrize("by_expression", [False, True])
def test_recordings_with_different_cells_do_not_share_a_response(by_expression):
    problem, washed = soma(), {"membrane.cm_uf_cm2": 2}
    problem["membrane"]["cm_uf_cm2"] = problem["parameters"]["c"] = 1
    if by_expression:
        problem["membrane"]["regions"], washed = [{"cm_uf_cm2": "c + 0*distance"}], {"parameters.c": 2}
    result = fit(problem, [RM], [trace(charging()), trace(charging(cm=2), set=washed)])
    assert values_of(result) == pytest.approx([20_000], rel=1e-6)


def test_a_weight_multiplies_the_squared_residuals():
    problem = soma(membrane={"ra_ohm_cm": 100, "rm_ohm_cm2": 20_000, "cm_uf_cm2": 1})
    result = fit(
        problem, ["parameters.amp"], [trace(charging(amp=0.01), weight=3), trace(charging(amp=0.05))]
    )
    assert values_of(result) == pytest.approx([0.02], rel=1e-6)
    assert result.rms == pytest.approx(
        np.sqrt((3 * result.traces[0].rms ** 2 + result.traces[1].rms ** 2) / 4)
    )


def test_a_clamps_current_gives_its_series_resistance():
    series, leak, nanofarads = 12, 1e-6 * 20_000 / AREA_CM2, 1e3 * AREA_CM2
    lags = (TIMES - 10).clip(min=0)
    inside = 10 * leak / (leak + series) * -np.expm1(-lags * (1 / leak + 1 / series) / nanofarads)
    current = (10 * (lags > 1e-9) - inside) / series
    clamp = {"name": "patch", "at": "soma", "series_mohm": 30, "value": "-70 + 10*heaviside(t - 10)"}
    data = [{"clamp": "patch", "value": (TIMES, current - 0.2), "baseline": [0, 9]}, trace(inside - 70)]
    result = fit(soma(point_sources=[], clamps=[clamp]), [RM, CM, "clamps[0].series_mohm"], data)
    assert values_of(result) == pytest.approx([20_000, 1, series], rel=1e-6)
    assert result.traces[0].model == pytest.approx(current, abs=1e-7)


@functools.cache
def dye(flicker=0):
    """A Gaussian that spreads with a diffusivity of 0.4, seen through 21 probes."""
    times, places = np.arange(41.0), np.arange(-10, 11)
    problem = {
        "equation": {"alpha": 1, "k1": 1, "k2": 0},
        "domain": {"x": [-40, 40]},
        "grid": {"nx": 20},
        "parameters": {"width": 3},
        "initial": "exp(-(x/width)^2)",
        "output": {"probes": [{"name": str(x), "x": x} for x in places]},
    }
    squares = 4 + 1.6 * times
    profiles = np.sqrt(4 / squares) * np.exp(-(places[:, None] ** 2) / squares)
    profiles += noise(0.002, profiles.size).reshape(profiles.shape) + noise(flicker, len(times), seed=1)
    data = [{"probe": str(x), "value": (times, row)} for x, row in zip(places, profiles, strict=True)]
    return fit(problem, ["equation.k1", "parameters.width"], data)


def test_dye_profiles_on_a_mesh_that_must_be_refined():
    result = dye()
    assert holds(result, 0.4, 2)
    assert result.warnings == []
    assert result.problem["grid"]["nx"] > 100
    solved = fracable.solve(result.problem | {"grid": result.problem["grid"] | {"nt": 40}})
    assert solved.probes["3"] == pytest.approx(result.traces[13].model, abs=1e-9)


def test_noise_that_all_probes_share_widens_the_intervals():
    alone, shared = dye().parameters["equation.k1"], dye(flicker=0.002).parameters["equation.k1"]
    assert shared.high - shared.low > 3 * (alone.high - alone.low)


def test_an_electrodes_place_and_a_regions_value():
    def cell(distance, factor):
        return soma(
            morphology={"swc": "1 1 0 0 0 10 -1\n2 3 10 0 0 1 1\n3 3 510 0 0 0.5 2\n"},
            membrane=soma()["membrane"] | {"regions": [{"from_um": 60, "area_factor": factor}]},
            output={"probes": [{"name": "soma", "at": {"sample": 3, "distance": distance}}]},
        )

    probes = fracable.solve(cell(321, 1.9) | {"domain": {"t_end": 40}, "grid": {"nt": 80}}).probes
    free = ["output.probes[0].at.distance", "membrane.regions[0].area_factor"]
    result = fit(cell(200, 1), free, trace(probes["soma"], probes.t))
    assert values_of(result) == pytest.approx([321, 1.9], rel=1e-4)


def test_sweeps_take_their_own_stimulus(tmp_path):
    (tmp_path / "cell.abf").write_bytes(abf2([(1, -100, 50, 20)]))
    recording = fracable.read_recording(tmp_path / "cell.abf")
    value = {"waveform": tmp_path / "cell.abf"}
    problem = soma(point_sources=[{"at": "soma", "value": value | {"column": "command"}}])
    problem["membrane"] |= {"rm_ohm_cm2": 20_000, "cm_uf_cm2": 1}
    result = fit(problem, ["equation.rest"], {"probe": "soma", "value": value, "sweeps": [1, 0]})
    assert result.trace_names == ["soma, sweep 1", "soma, sweep 0"]
    rest = result.parameters["equation.rest"].value
    for sweep, fitted in zip((1, 0), result.traces, strict=True):
        steps = np.diff(recording.sweep(sweep)["command"].values / 1000, prepend=0)
        parts = [
            charging(fitted.t, amp=step, onset=onset) + 70
            for step, onset in zip(steps, fitted.t, strict=True)
        ]
        assert fitted.model == pytest.approx(rest + np.sum(parts, axis=0), abs=1e-7)
    assert not np.array_equal(*(fitted.data for fitted in result.traces))
    assert fracable.solve(result.problem).probes["soma"][-1] == pytest.approx(result.traces[0].model[-1])


def test_a_long_trace_is_searched_thinly_but_fitted_whole(monkeypatch):
    data = trace(charging() + noise(), baseline=[0, 10], window=[10, 100])
    whole = fit(soma(), [RM, CM], data)
    monkeypatch.setattr(search, "_LONGEST_WHOLE_TRACE", 100)
    monkeypatch.setattr(search, "_THINNED_SAMPLES", 50)
    assert values_of(fit(soma(), [RM, CM], data)) == pytest.approx(values_of(whole), rel=1e-5)


def test_the_time_side_is_built_once_for_each_mesh(monkeypatch):
    built = []
    monkeypatch.setattr(experiment, "Readout", lambda *given: built.append(1) or readout.Readout(*given))
    assert fit(soma(), [RM, CM, RA], trace(charging() + noise())).evaluations > 20
    assert len(built) == 3  # the start, the conclusion, and the check of its mesh


def test_a_point_where_the_solver_fails_does_not_end_the_fit():
    problem = soma(point_sources=[{"at": "soma", "value": "0.02*sqrt(amp)*heaviside(t - onset)"}])
    problem["membrane"] |= {"rm_ohm_cm2": 20_000, "cm_uf_cm2": 1}
    result = fit(
        problem, {"parameters.amp": {"start": 1, "min": -5, "max": 2}}, trace(charging(amp=0.002)), starts=3
    )
    assert values_of(result) == pytest.approx([0.01], rel=1e-6)
    with pytest.raises(fracable.SolveError, match=r"could not begin.*point_sources\[0\].value is not finite"):
        fit(problem, {"parameters.amp": {"start": -1}}, trace(charging()))
    with pytest.raises(fracable.SolveError, match="too large for floating point"):
        fit(soma(), [RM], trace(1e200 * charging()))


def test_progress_rises_to_1_and_may_stop_the_fit():
    seen = []
    fit(soma(), [RM, CM], trace(charging()), starts=2, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 1
    assert len(set(seen)) > 20

    def stop(done):
        if done > 0.1:
            raise ValueError("enough")

    with pytest.raises(ValueError, match="enough"):
        fit(soma(), [RM, CM], trace(charging()), progress=stop)


def test_a_resonant_sag_is_found_from_a_start_without_one():
    """With v in units of the steady response without sag, 20 v' = 1 - v - 3 w and 30 w' = v - w."""
    system = signal.lti([30, 1], np.polyadd(np.polymul([20, 1], [30, 1]), [3]))
    values = -70 + 0.02e-6 * 20_000 / AREA_CM2 * system.step(T=TIMES)[1]
    problem = soma(point_sources={"at": "soma", "value": 0.02})
    problem["membrane"] |= {"sag_ratio": 0.05, "sag_tau_ms": 50}
    result = fit(problem, [RM, CM, "membrane.sag_ratio", "membrane.sag_tau_ms"], trace(values))
    assert values_of(result) == pytest.approx([20_000, 1, 3, 30], rel=1e-6)
