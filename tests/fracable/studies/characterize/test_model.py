"""Whole rigs, from a file to the verdict. The recordings come from an independent reference."""

import numpy as np
import pytest

import fracable
from solver.fitting import closed_form
from tests.fracable.studies.fit.cells import fit
from verification.references.rigs import Rig
from verification.trials import characterized, holds


def recorded(rig, *, reconstructed, **keys):
    cell = characterized(
        rig, "correlated over 2 ms", np.random.default_rng(0), reconstructed=reconstructed, **keys
    )
    assert cell.error is None
    assert [name for name, found in cell.properties.items() if not holds(found, rig.properties[name])] == []
    return cell


def test_dendrites_and_a_bridge_that_is_out_do_not_pass_for_an_order():
    rig = Rig(bridge_mohm=10, sag_ratio=0.1)
    cell = recorded(rig, reconstructed=False)
    assert (cell.verdict, cell.warnings) == ("classical", [])
    for name in ("input_resistance_mohm", "tau_ms", "capacitance_pf"):
        assert cell.properties[name].value == pytest.approx(rig.properties[name], rel=0.15)


@pytest.mark.system
def test_an_order_whose_ends_round_alike_is_given_once():
    t = np.arange(1000) / 2
    u = -70 - 5 * (np.exp(-(t - 300).clip(0) / 20) - np.exp(-(t - 100).clip(0) / 20))
    recording = {"samples": {"times": t, "values": u}, "stimulus": "-0.01*pulse(t, 100, 300)"}
    [cell] = fracable.characterize(recording).cells
    assert cell.reason.endswith("the order is 1, to four digits.")


@pytest.mark.system
@pytest.mark.parametrize("reconstructed", [False, True])
def test_a_sag_does_not_hide_an_order(reconstructed):
    cell = recorded(Rig(alpha=0.85, sag_ratio=0.15, seed=1), reconstructed=reconstructed)
    assert cell.verdict == "fractional"
    assert ("cm_uf_cm2" in cell.properties) == reconstructed
    assert "capacitance_pf" in cell.properties


@pytest.mark.system
@pytest.mark.parametrize(("order", "verdict"), [(1, "classical"), (0.75, "fractional")])
def test_voltage_clamp(order, verdict):
    cell = recorded(Rig(alpha=order, series_mohm=12, is_voltage_clamp=True), reconstructed=True, size=0.002)
    assert cell.verdict == verdict
    assert cell.properties["series_mohm"].value == pytest.approx(12, rel=0.1)


@pytest.mark.parametrize(("regions", "has_form"), [([], True), ([{"types": "soma", "cm_uf_cm2": 1}], False)])
def test_the_closed_form_is_used_only_where_it_is_the_model(regions, has_form, monkeypatch):
    """A region's own Cm does not follow the free one, which the form would not know."""
    rig, forms, make = Rig(alpha=0.8, shunt_ns=1), [], closed_form.ClosedForm.of
    monkeypatch.setattr(closed_form.ClosedForm, "of", lambda *given: forms.append(make(*given)) or forms[-1])
    times, response = rig.pulse_response(5, 25, 60)
    pipette = {"series_mohm": 20, "capacitance_pf": 2, "bridge_mohm": 12, "filter_hz": 10_000}
    problem = {
        "equation": {"alpha": 0.8},
        "morphology": {"swc": rig.swc},
        "membrane": {
            "ra_ohm_cm": 110,
            "rm_ohm_cm2": 20_000,
            "cm_uf_cm2": 1.3,
            "shunt_ns": 1,
            "regions": regions,
        },
        "pipettes": [{"name": "amplifier", "at": "soma", "value": "pulse(t, 5, 25)", **pipette}],
    }
    data = {"probe": "amplifier", "value": (times, response)}
    result = fit(problem, ["membrane.ra_ohm_cm", "membrane.cm_uf_cm2"], data, weighting="noise")
    assert [form is not None for form in forms] == [has_form]
    for name in ("ra_ohm_cm", "cm_uf_cm2", "capacitance_pf", "input_resistance_mohm"):
        assert result.properties[name].value == pytest.approx(rig.properties[name], rel=1e-3)
