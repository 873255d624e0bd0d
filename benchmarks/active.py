"""Channels and synapses, against NEURON and Arbor. Errors are the largest in a spike's time, in ms, or the
RMS at the soma, in mV.

A peer climbs a ladder of settings, and is judged by its fastest rung from which on every rung is accurate
enough. NEURON's rate tables are off, but for the run that stands for its defaults.
"""

import functools
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

import fracable
from benchmarks.cells import swc_file
from benchmarks.measuring import (
    Document,
    isolated,
    ours,
    solve,
    timed,
    times_as_long,
    times_faster,
    times_more_accurate,
)
from benchmarks.report import Figure, Measurement, Report
from solver.arrays import Floats
from verification.services import FRACABLE

REST, DT = -65, 0.025
RALLPACK_SPIKES = np.array(
    [1.305972, 16.003599, 30.544929, 45.077283, *np.linspace(59.608857, 248.518521, 14)]
)
"""At the electrode, in NEURON's limit of short segments."""
PEAK_NS, RISE_MS, DECAY_MS = 0.5, 0.2, 2.0
UNCHECKED = {"estimate_error": False}


@dataclass(frozen=True, kw_only=True)
class Model:
    """An axon of 1 mm if there is no `swc`. It has the squid's channels, or else 1,000 synapses at 5 Hz."""

    swc: Path | None = None
    t_end: float
    nanoamps: float = 0.0

    @property
    def constants(self) -> dict[str, float]:
        ra, rm = (150, 20000) if self.swc else (100, 40000)
        return {"ra_ohm_cm": ra, "rm_ohm_cm2": rm, "cm_uf_cm2": 1}

    def synapses(self) -> list[tuple[Floats, Any]]:
        """Give each synapse's row of the SWC file, and its events. They fall on the peers' usual steps."""
        if self.nanoamps or self.swc is None:
            return []
        rows, random = np.loadtxt(self.swc, usecols=range(7)), np.random.default_rng(0)
        steps = round(self.t_end / DT)
        return [
            (row, DT * np.sort(random.integers(1, steps, random.poisson(5e-3 * self.t_end))))
            for row in random.choice(rows[np.isin(rows[:, 1], (3, 4))], 1000)
        ]

    def document(self, alpha: float = 1) -> Document:
        kinetics = {"peak_ns": PEAK_NS, "rise_ms": RISE_MS, "decay_ms": DECAY_MS, "reversal_mv": 0}
        membrane: Document = {
            **self.constants,
            "channels": [{"model": "hh_na"}, {"model": "hh_k"}] * bool(self.nanoamps),
        }
        place: Document = {"at": "soma"} if self.swc else {"x": 0}
        document: Document = {
            "equation": {"alpha": alpha, "rest": REST},
            "membrane": membrane,
            "domain": {"t_end": self.t_end},
            "grid": {"nt": round(self.t_end / DT)},
            "point_sources": [place | {"value": self.nanoamps}],
            "synapses": [kinetics | {"at": int(row[0]), "times": times} for row, times in self.synapses()],
            "output": {"probes": [place | {"name": "soma"}]},
        }
        if self.swc:
            return document | {"morphology": {"file": fracable.read_morphology(self.swc)}}
        membrane["diameter_um"], document["domain"]["x"], document["grid"]["nx"] = 1, [0, 1000], 16
        return document


Trace = tuple[Floats, Floats]
"""Times, and the voltages at them."""


def _spline(trace: Trace) -> Any:
    distinct = np.append(np.diff(trace[0]) > 1e-9, True)
    return CubicSpline(trace[0][distinct], trace[1][distinct])


@dataclass(frozen=True)
class SpikeError:
    right: Floats

    def __call__(self, found: fracable.SolveResult | Trace) -> float:
        if isinstance(found, tuple):
            roots = (curve := _spline(found)).roots(extrapolate=False)
            spikes = roots[curve(roots, 1) > 0]
        else:
            spikes = (found.spikes or {})["soma"]
        count = min(len(spikes), len(self.right))  # the last may have slipped past the end
        return float(abs(spikes[:count] - self.right[:count]).max())


@dataclass(frozen=True)
class VoltageError:
    right: Trace

    def __call__(self, found: fracable.SolveResult | Trace) -> float:
        values = _spline(found)(self.right[0]) if isinstance(found, tuple) else found.probes["soma"]
        return float(np.sqrt(np.mean((values - self.right[1]) ** 2)))


Error = Callable[[Any], float]


@dataclass(frozen=True)
class Setting:
    """Segments of a `fraction` of the length constant at 100 Hz. With `atol` CVODE, else steps of `dt`."""

    fraction: float
    dt: float = DT
    atol: float | None = None
    is_default: bool = False
    """NEURON's backward Euler and rate tables, in place of Crank-Nicolson and exact rates."""

    def __str__(self) -> str:
        steps = f"CVODE, atol {self.atol:g}" if self.atol else f"steps of {self.dt:g} ms"
        return f"{'its defaults' if self.is_default else steps}, segments of {self.fraction:g} λ"


def _sections(h: Any, model: Model) -> tuple[list[Any], Any]:
    """Build the model's shape in NEURON, and give its sections and the electrode's place."""
    if model.swc is None:
        axon = h.Section()
        axon.L, axon.diam = 1000, 1
        return [axon], axon(0)
    h.load_file("import3d.hoc")
    reader = h.Import3d_SWC_read()
    reader.quiet = 1
    reader.input(str(model.swc))
    h.Import3d_GUI(reader, False).instantiate(None)
    return list(h.allsec()), h.soma[0](0.5)


def in_neuron(model: Model, error: Error, setting: Setting) -> Measurement:
    os.environ["NEURON_MODULE_OPTIONS"] = "-nogui"
    from neuron import h

    h.load_file("stdlib.hoc")
    (sections, site), (ra, rm, _) = _sections(h, model), model.constants.values()
    for section in sections:
        section.Ra = ra
        section.nseg = int((section.L / (setting.fraction * h.lambda_f(100, sec=section)) + 0.9) / 2) * 2 + 1
        section.insert("hh" if model.nanoamps else "pas")
        for key, value in zip(
            ("gl_hh", "el_hh") if model.nanoamps else ("g_pas", "e_pas"), (1 / rm, REST), strict=True
        ):
            setattr(section, key, value)
    electrode = h.IClamp(site)
    electrode.amp, electrode.dur = model.nanoamps, 1e9
    points = [(each, index) for each in sections for index in range(each.n3d())]
    places = np.array([(each.x3d(index), each.y3d(index), each.z3d(index)) for each, index in points])
    inputs = []
    for row, times in model.synapses():
        section, index = points[np.linalg.norm(places - row[2:5], axis=1).argmin()]
        synapse = h.Exp2Syn(section(section.arc3d(index) / section.L))
        synapse.tau1, synapse.tau2, synapse.e = RISE_MS, DECAY_MS, 0
        inputs.append((synapse, h.NetCon(None, synapse, 0, 0, 1e-3 * PEAK_NS), times.tolist()))
    h.usetable_hh, h.secondorder, h.dt = setting.is_default, 0 if setting.is_default else 2, setting.dt
    cvode, context = h.CVode(), h.ParallelContext()
    cvode.cache_efficient(True)
    cvode.active(bool(setting.atol))
    cvode.atol(setting.atol or 1e-3)
    context.set_maxstep(model.t_end)
    recordings = h.Vector().record(h._ref_t), h.Vector().record(site._ref_v)

    def run() -> Trace:
        h.finitialize(REST)
        for _, connection, times in inputs:
            for onset in times:
                connection.event(onset)
        (cvode.solve if setting.atol else context.psolve)(model.t_end)
        return recordings[0].as_numpy(), recordings[1].as_numpy()

    return timed(run, error)


def in_arbor(model: Model, error: Error, extent_um: float, dt: float) -> Measurement:
    import arbor
    from arbor import units

    if model.swc:
        shape = arbor.load_swc_neuron(str(model.swc)).morphology
        nearest = arbor.place_pwlin(shape).closest
        site = str(nearest(*np.loadtxt(model.swc, usecols=(2, 3, 4))[0])[0])
    else:
        tree = arbor.segment_tree()
        tree.append(arbor.mnpos, arbor.mpoint(0, 0, 0, 0.5), arbor.mpoint(1000, 0, 0, 0.5), 2)
        shape, site = arbor.morphology(tree), "(location 0 0)"
    (ra, rm, _), decor, generators = model.constants.values(), arbor.decor(), []
    decor.set_property(Vm=REST * units.mV, cm=0.01 * units.F / units.m2, rL=ra * units.Ohm * units.cm)
    decor.paint(
        "(all)",
        arbor.density("hh", gl=1 / rm, el=REST)
        if model.nanoamps
        else arbor.density(f"pas/e={REST}", g=1 / rm),
    )
    decor.place(site, arbor.i_clamp(model.nanoamps * units.nA))
    for index, (row, times) in enumerate(model.synapses()):
        decor.place(
            str(nearest(*row[2:5])[0]),
            arbor.synapse("exp2syn", tau1=RISE_MS, tau2=DECAY_MS, e=0),
            f"s{index}",
        )
        # An event acts from the start of the step that holds it.
        schedule = arbor.explicit_schedule([(onset + dt / 100) * units.ms for onset in times])
        generators.append(arbor.event_generator(f"s{index}", 1e-3 * PEAK_NS, schedule))
    cell = arbor.cable_cell(
        shape, decor, arbor.label_dict(), arbor.cv_policy_max_extent(extent_um * units.um)
    )
    answers = {
        "num_cells": 1,
        "cell_kind": arbor.cell_kind.cable,
        "cell_description": cell,
        "probes": [arbor.cable_probe_membrane_voltage(site, "v")],
        "event_generators": generators,
        "global_properties": arbor.neuron_cable_properties(),
    }
    recipe = type(
        "Recipe",
        (arbor.recipe,),
        {name: lambda *_, answer=answer: answer for name, answer in answers.items()},
    )()
    simulation = arbor.simulation(recipe, arbor.context(threads=1))
    handle = simulation.sample((0, "v"), arbor.regular_schedule(dt * units.ms))

    def run() -> Trace:
        simulation.reset()
        simulation.run((model.t_end + dt) * units.ms, dt * units.ms)
        samples = simulation.samples(handle)[0][0]
        return samples[:, 0], samples[:, 1]

    return timed(run, error)


def _peers(
    model: Model, error: Error, ladders: Sequence[Sequence[Setting]], within: float
) -> tuple[dict[str, Measurement], Measurement]:
    """Run the peers. Give all runs, and NEURON's fastest that holds, or else its most accurate."""
    runs: dict[str, Measurement] = {}
    held = []
    for ladder in ladders:
        rungs = [isolated(in_neuron, model, error, setting) for setting in ladder]
        runs |= {f"NEURON, {setting}": run for setting, run in zip(ladder, rungs, strict=True)}
        held += [
            run for at, run in enumerate(rungs) if all((each.error or 0) <= within for each in rungs[at:])
        ]
    best = (
        min(held, key=lambda run: run.seconds) if held else min(runs.values(), key=lambda run: run.error or 0)
    )
    runs["NEURON, its defaults"] = isolated(in_neuron, model, error, Setting(0.1, is_default=True))
    for extent, dt in ((20, DT), (10, DT / 5)):
        runs[f"Arbor, steps of {dt:g} ms, {extent} µm"] = isolated(in_arbor, model, error, extent, dt)
    return runs, best


def _ours(model: Model, error: Error) -> dict[str, Measurement]:
    return {
        "fracable": ours(model.document, error),
        "fracable, no estimate": ours(model.document, error, **UNCHECKED),
        "fracable, no estimate, time_tolerance 1e-4": ours(
            model.document, error, time_tolerance=1e-4, **UNCHECKED
        ),
    }


def _ratios(peer: Measurement, runs: dict[str, Measurement], than: str, target: float) -> list[Any]:
    """The target is for our defaults, whose error estimate no peer has."""
    return [
        times_faster(
            peer,
            run,
            than=than + name.removeprefix("fracable").replace(",", ";", 1),
            target=None if at else target,
        )
        for at, (name, run) in enumerate(runs.items())
    ]


def _at_no_worse_error(peer: Measurement, run: Measurement, than: str, target: float) -> list[Figure]:
    return [
        times_faster(peer, run, than=than, target=target),
        times_more_accurate(peer, run, than=than, target=1),
    ]


def axon() -> Report:
    """Rallpack 3, to 1e-3 ms. NEURON's fixed steps are slower than CVODE here, and are left out."""
    model, error = Model(t_end=250, nanoamps=0.1), SpikeError(RALLPACK_SPIKES)
    ladders = [
        [
            Setting(0.01, atol=1e-5),
            Setting(0.008, atol=1e-5),
            Setting(0.008, atol=1e-6),
            Setting(0.004, atol=1e-6),
        ]
    ]
    own, (peers, best) = _ours(model, error), _peers(model, error, ladders, 1e-3)
    return Report(own | peers, _ratios(best, own, "NEURON", 3))


def cell(swc: Path | None) -> Report:
    """The squid's channels all over a cell, and 0.6 nA for 100 ms, to 2e-3 ms.

    The reference is our own run at a tighter tolerance. NEURON's ladder shows how near it comes to that.
    """
    with swc_file(swc) as file:
        model = Model(swc=file, t_end=100, nanoamps=0.6)
        error = SpikeError((solve(model.document() | {"tolerance": 2e-4}).spikes or {})["soma"])
        ladders = [
            [Setting(0.02, atol=1e-6), Setting(0.015, atol=1e-6), Setting(0.01, atol=1e-7)],
            [Setting(0.015, dt=0.005)],
        ]
        own, (peers, best) = _ours(model, error), _peers(model, error, ladders, 2e-3)
        more = {
            "fracable, tolerance 30 mV": (loose := ours(model.document, error, tolerance=30)),
            "fracable, order 0.8": (fractional := ours(functools.partial(model.document, 0.8))),
        }
    figures = [
        *_ratios(best, own, "NEURON", 4),
        *_at_no_worse_error(
            peers["NEURON, its defaults"], loose, "NEURON's defaults, with tolerance 30 mV", 1
        ),
        times_as_long(own["fracable"], fractional, as_="order 1, at order 0.8", target=1.5),
    ]
    return Report(own | more | peers, figures)


def synapses(swc: Path | None) -> Report:
    """1,000 synapses at 5 Hz for 1 s. The reference is our default run, whose error is its estimate."""
    with swc_file(swc) as file:
        model, results = Model(swc=file, t_end=1000), []
        default = timed(lambda: results.append(solve(model.document())))
        error, estimate = (
            VoltageError((results[-1].probes.t, results[-1].probes["soma"])),
            results[-1].error_estimate,
        )
        own = {
            "fracable": Measurement(default.seconds, error=estimate.largest if estimate else None),
            "fracable, tolerance 0.1 mV": (loose := ours(model.document, error, tolerance=0.1)),
        }
        peers, _ = _peers(model, error, [[Setting(0.1), Setting(0.03), Setting(0.01, dt=0.01)]], 1)
    usual = peers[f"NEURON, {Setting(0.1)}"]
    figures = _at_no_worse_error(usual, loose, "NEURON's usual steps, with tolerance 0.1 mV", 0.5)
    return Report(
        own | peers, [*figures, times_faster(usual, default, than="NEURON's usual steps, with our defaults")]
    )


def first_run(swc: Path | None) -> Report:
    """Time `fracable solve` on 10 ms of each model, in turn, first with nothing compiled and then again."""
    runs: dict[str, Measurement] = {}
    with swc_file(swc) as file, tempfile.TemporaryDirectory() as folder:
        models = {
            "the axon": Model(t_end=10, nanoamps=0.1),
            "then channels on the cell": Model(swc=file, t_end=10, nanoamps=0.6),
            "then synapses on the cell": Model(swc=file, t_end=10),
        }
        problem, env = Path(folder, "problem.json"), os.environ | {"NUMBA_CACHE_DIR": folder}
        for name, model in models.items():
            document = model.document() | ({"morphology": {"file": str(file.resolve())}} if model.swc else {})
            problem.write_text(json.dumps(document, default=np.ndarray.tolist))
            for turn in ("first", "again"):
                started = time.perf_counter()
                subprocess.run(
                    [FRACABLE, "solve", problem, "--quiet", "-o", Path(folder, f"{len(runs)}.h5")],
                    env=env,
                    check=True,
                )
                runs[f"{name}, {turn}"] = Measurement(time.perf_counter() - started)
    return Report(
        runs,
        [
            Figure(
                f"seconds of compiling, {name}",
                runs[f"{name}, first"].seconds - runs[f"{name}, again"].seconds,
            )
            for name in models
        ],
    )
