"""What to tell a user whose document has a key that we do not know."""

import difflib
from collections.abc import Collection

_STIMULUS = "a current goes under point_sources, and a voltage clamp under clamps"
_STEP = "give {count}, which is a count and not a size: {count} = {extent} / {key}"
_SECTIONS = (
    *("equation", "morphology", "membrane", "domain", "parameters", "initial", "source", "boundary"),
    *("point_sources", "pipettes", "clamps", "cell", "output"),
)

_MISUNDERSTOOD = {
    "Problem": {
        "soma": 'a soma is part of a morphology; give one, and place electrodes with "at": "soma"',
        **dict.fromkeys(("stimulus", "stimuli", "current", "electrode", "electrodes", "iclamp"), _STIMULUS),
        **dict.fromkeys(("swc", "tree"), "a reconstructed cell goes under morphology"),
        **dict.fromkeys(
            ("alpha", "alpha1", "alpha2", "alpha3", "k1", "k2", "rest"), "it goes under equation"
        ),
        **dict.fromkeys(("x", "y", "t_end"), "it goes under domain"),
        **dict.fromkeys(("nx", "ny", "nt"), "it goes under grid"),
        **dict.fromkeys(("probes", "times", "frequencies"), "it goes under output"),
        **dict.fromkeys(
            ("regions", "channels", "shunt_ns", "sag_ratio", "sag_tau_ms"), "it goes under membrane"
        ),
        "problem": "a request with a problem inside it goes to /sweep, /convergence or /fit",
        "vary": "it belongs to a sweep",
        "grids": "it belongs to a convergence study",
        **dict.fromkeys(("free", "data"), "it belongs to a fit"),
        "dt": _STEP.format(count="grid.nt", extent="t_end", key="dt"),
    },
    "Cell": dict.fromkeys(("file", "swc", "samples"), "a reconstructed cell goes under morphology"),
    "Gate": {
        **dict.fromkeys(
            ("alpha", "a"), "the rate that papers call alpha is opening here, and beta is closing"
        ),
        **dict.fromkeys(
            ("beta", "b"), "the rate that papers call beta is closing here, and alpha is opening"
        ),
        **dict.fromkeys(
            ("inf", "minf", "m_inf", "hinf", "h_inf", "ninf", "n_inf"), "give steady, with tau_ms"
        ),
    },
    "Channel": {
        **dict.fromkeys(
            ("alpha", "beta", "opening", "closing"), "rates go under gates, as opening and closing"
        ),
        **dict.fromkeys(("gbar", "gmax", "g"), "give density_s_cm2, in S/cm²"),
        **dict.fromkeys(("e", "erev", "e_rev"), "give reversal_mv"),
    },
    "Synapse": {
        **dict.fromkeys(("weight", "gmax", "g"), "give peak_ns, in nS"),
        **dict.fromkeys(("tau", "tau1", "tau2"), "give rise_ms and decay_ms"),
        **dict.fromkeys(("e", "erev", "e_rev"), "give reversal_mv"),
    },
    "Grid": {
        "dt": _STEP.format(count="nt", extent="t_end", key="dt"),
        "dx": _STEP.format(count="nx", extent="length", key="dx"),
        "dy": _STEP.format(count="ny", extent="length", key="dy"),
        "t_end": "it goes under domain",
        "tolerance": "it goes at the top level, beside grid",
    },
    "Domain": {
        **dict.fromkeys(("t", "tstop", "duration"), "the run goes from 0 to t_end"),
        **dict.fromkeys(("l", "length"), 'write "x": [0, length]'),
    },
    "Membrane": {
        **dict.fromkeys(("rest", "e_pas", "e_leak"), "the resting potential is equation.rest"),
        **dict.fromkeys(("radius", "radius_um"), "give diameter_um, which is twice the radius"),
        "g_pas": "give rm_ohm_cm2, which is 1 / g_pas with g_pas in S/cm²",
        "tau": "the time constant in ms follows from rm_ohm_cm2 * cm_uf_cm2 / 1000",
    },
}
_MISUNDERSTOOD["StudyGrid"] = _MISUNDERSTOOD["Grid"]


def key_hint(section: str, key: str, keys: Collection[str]) -> str | None:
    """Say what was probably meant by this key in a model named `section`, or None if nothing is close."""
    key = key.strip().lower()
    if advice := _MISUNDERSTOOD.get(section, {}).get(key):
        return advice
    if "problem" in keys and key in _SECTIONS:
        return "it goes under problem"
    stem = key.partition("_")[0]
    for known in keys:
        # The same quantity in another unit is no mere misspelling: its number has to change too.
        if (
            "_" in key
            and known.startswith(f"{stem}_")
            and known.endswith(("_um", "_cm", "_cm2", "_ns", "_mohm", "_mv", "_ms", "_pf", "_hz"))
        ):
            return f"the key is {known!r}, and its value is in the unit that it names"
    close = [known for known in keys if known.startswith(f"{key}_")]
    close += difflib.get_close_matches(key, keys, n=1, cutoff=0.75)
    return f"did you mean {close[0]!r}?" if close else None
