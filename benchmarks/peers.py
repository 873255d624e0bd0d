"""NEURON and Arbor, set up as their own manuals advise. Building a model is never timed."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.report import Measurement
from solver.arrays import Floats

USUAL_FRACTION = 0.1
"""NEURON's d_lambda rule: no segment is longer than this fraction of the length constant at 100 Hz."""

FIXED_LADDER = [(USUAL_FRACTION, 1), (0.03, 3), (0.01, 10)]
"""Pairs of a segment's length, in length constants, and the steps for each level. Both limit the error."""

Method = Literal["backward Euler", "Crank-Nicolson", "CVODE", "CVODE's own steps"]


@dataclass(frozen=True, kw_only=True)
class Passive:
    """A uniform passive membrane, with the names that a problem gives to its constants."""

    ra_ohm_cm: float
    rm_ohm_cm2: float
    cm_uf_cm2: float


@dataclass(frozen=True)
class NeuronSetting:
    """How NEURON integrates. `atol` is CVODE's tolerance in mV. A level takes `substeps` fixed steps."""

    method: Method
    fraction: float = USUAL_FRACTION
    atol: float = 1e-3
    substeps: int = 1

    def __str__(self) -> str:
        finer = f", atol {self.atol:g}" if self.method.startswith("CVODE") else ""
        return f"NEURON, {self.method}, segments of {self.fraction:g} λ{finer}"


_FIXED_METHODS: list[Method] = ["backward Euler", "Crank-Nicolson"]
USUAL_SETTINGS = [*map(NeuronSetting, _FIXED_METHODS), NeuronSetting("CVODE")]
OWN_STEPS = NeuronSetting("CVODE's own steps")
"""NEURON at its fastest: it records only where CVODE steps, and a spline gives the levels afterwards."""


def neuron_curves(measure: Callable[[NeuronSetting], Measurement]) -> dict[str, list[Measurement]]:
    """Measure NEURON from its usual segments to a hundredth of them, with its steps refined alike."""
    ladder = [(0.1, 1e-3), (0.03, 1e-4), (0.01, 1e-5), (0.003, 1e-6), (0.001, 1e-7)]
    fixed = {
        f"NEURON, {method}": [
            measure(NeuronSetting(method, fraction, substeps=substeps)) for fraction, substeps in FIXED_LADDER
        ]
        for method in _FIXED_METHODS
    }
    return {
        **fixed,
        "NEURON, CVODE": [measure(NeuronSetting("CVODE", *rung)) for rung in ladder[:4]],
        "NEURON, CVODE's own steps": [measure(NeuronSetting("CVODE's own steps", *rung)) for rung in ladder],
    }


class NeuronModel:
    """A passive cell in NEURON, with one electrode. Make only one in a process."""

    def __init__(self, shape: Path | tuple[float, float], membrane: Passive, rest: float) -> None:
        """`shape` is an SWC file, or the length and the diameter of a cylinder."""
        os.environ["NEURON_MODULE_OPTIONS"] = "-nogui"
        from neuron import h

        self._h, self._rest = h, rest
        h.load_file("stdlib.hoc")
        if isinstance(shape, Path):
            h.load_file("import3d.hoc")
            reader = h.Import3d_SWC_read()
            reader.quiet = 1
            reader.input(str(shape))
            h.Import3d_GUI(reader, False).instantiate(None)
            self._neurites = [section for section in h.allsec() if not section.name().startswith("soma")]
            self._sites = [h.soma[0](0.5)]
        else:
            self._neurites = [cable := h.Section()]
            cable.L, cable.diam = shape
            self._sites = [cable(0), cable(1)]
        for section in h.allsec():
            section.insert("pas")
        self.set_membrane(membrane)
        self._electrode = h.IClamp(self._sites[0])
        self._electrode.dur = math.inf

    def set_membrane(self, membrane: Passive) -> None:
        ra, rm, cm = vars(membrane).values()
        self._h(f"forall {{ Ra = {ra!r}  cm = {cm!r}  g_pas = {1 / rm!r}  e_pas = {self._rest!r} }}")

    def inject(self, nanoamps: float, on: float = 0, off: float = 1e9) -> None:
        self._electrode.amp, self._electrode.delay, self._electrode.dur = nanoamps, on, off - on

    def play(self, times: Floats, nanoamps: Floats) -> None:
        self._played = self._h.Vector(nanoamps), self._h.Vector(times)
        self._played[0].play(self._electrode._ref_amp, self._played[1], True)

    def runner(self, setting: NeuronSetting, times: Floats) -> Callable[[], Floats]:
        """Give a function that runs the model in NEURON's compiled loop, and returns v at [site, time]."""
        h, adaptive = self._h, setting.method.startswith("CVODE")
        for section in self._neurites:
            segments = section.L / (setting.fraction * h.lambda_f(100, sec=section))
            section.nseg = int((segments + 0.9) / 2) * 2 + 1
        h.dt, h.secondorder = times[1] / setting.substeps, 2 * (setting.method == "Crank-Nicolson")
        cvode, context = h.CVode(), h.ParallelContext()
        cvode.cache_efficient(True)
        cvode.active(adaptive)
        cvode.atol(setting.atol)
        context.set_maxstep(times[-1])
        self._at_levels = [h.Vector(times)] if setting.method == "CVODE" else []
        recordings = [h.Vector().record(site._ref_v, *self._at_levels) for site in self._sites]
        own_steps = h.Vector().record(h._ref_t) if setting.method == "CVODE's own steps" else None

        def run() -> Floats:
            h.finitialize(self._rest)
            if adaptive:
                cvode.solve(times[-1] * (1 + 1e-9))
            else:
                context.psolve(times[-1])
            values = np.array([recording.as_numpy()[:: setting.substeps] for recording in recordings])
            return values if own_steps is None else _interpolated(own_steps.as_numpy(), values, times)

        return run


def _interpolated(steps: Floats, values: Floats, times: Floats) -> Floats:
    distinct = np.append(np.diff(steps) > 0, True)
    return np.asarray(CubicSpline(steps[distinct], values[:, distinct], axis=1)(times))


def arbor_runner(
    swc: Path, membrane: Passive, rest: float, nanoamps: float, times: Floats, fineness: tuple[float, int]
) -> Callable[[], Floats]:
    """Give a function that runs a step into the soma in Arbor, and returns v at [1, time].

    `fineness` is a rung of `FIXED_LADDER`. Arbor has no rule by the length constant, so its largest extent is
    that fraction of the mean one.
    """
    import arbor
    from arbor import units

    fraction, substeps = fineness
    loaded = arbor.load_swc_neuron(str(swc))
    centre = np.loadtxt(swc, usecols=(2, 3, 4))[0]
    soma = str(arbor.place_pwlin(loaded.morphology).closest(*centre)[0])
    decor = arbor.decor()
    decor.set_property(
        Vm=rest * units.mV,
        cm=membrane.cm_uf_cm2 * units.uF / units.cm2,
        rL=membrane.ra_ohm_cm * units.Ohm * units.cm,
    )
    decor.paint("(all)", arbor.density(f"pas/e={rest}", g=1 / membrane.rm_ohm_cm2))
    decor.place(soma, arbor.i_clamp(nanoamps * units.nA))
    policy = arbor.cv_policy_max_extent(
        _usual_extent(loaded.segment_tree.segments, membrane) * fraction * units.um
    )
    cell = arbor.cable_cell(loaded.morphology, decor, arbor.label_dict(), policy)

    class Recipe(arbor.recipe):  # type: ignore[misc]
        def num_cells(self) -> int:
            return 1

        def cell_kind(self, _: int) -> Any:
            return arbor.cell_kind.cable

        def cell_description(self, _: int) -> Any:
            return cell

        def probes(self, _: int) -> list[Any]:
            return [arbor.cable_probe_membrane_voltage(soma, "v")]

        def global_properties(self, _: Any) -> Any:
            return arbor.neuron_cable_properties()

    step = times[1] * units.ms
    simulation = arbor.simulation(Recipe(), arbor.context(threads=1))
    handle = simulation.sample((0, "v"), arbor.regular_schedule(step))

    def run() -> Floats:
        simulation.reset()
        simulation.run((times[-1] + times[1]) * units.ms, times[1] / substeps * units.ms)
        return np.array([simulation.samples(handle)[0][0][: len(times), 1]])

    return run


def _usual_extent(segments: Sequence[Any], membrane: Passive) -> float:
    """Give the cell's length over its length in length constants at 100 Hz, in µm."""
    ends = np.array([[[p.x, p.y, p.z, p.radius] for p in (each.prox, each.dist)] for each in segments])
    lengths, diameters = np.linalg.norm(np.diff(ends, axis=1)[:, 0, :3], axis=1), ends[:, :, 3].sum(axis=1)
    constants = 1e5 * np.sqrt(diameters / (4 * np.pi * 100 * membrane.ra_ohm_cm * membrane.cm_uf_cm2))
    return float(lengths.sum() / (lengths / constants).sum())
