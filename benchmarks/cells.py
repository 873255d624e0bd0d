"""A cell with a classical membrane, against NEURON and Arbor. Errors are RMS at the soma, in mV.

The cell is an SWC file with a soma of one or three points, whose ids count from 1 with parents first.
"""

import functools
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, legendre
from scipy.optimize import least_squares
from scipy.signal import fftconvolve

import fracable
from benchmarks.measuring import Document, fastest, isolated, ours, timed, times_faster
from benchmarks.peers import (
    FIXED_LADDER,
    OWN_STEPS,
    USUAL_SETTINGS,
    NeuronModel,
    NeuronSetting,
    Passive,
    arbor_runner,
    neuron_curves,
)
from benchmarks.report import Figure, Measurement, Report
from benchmarks.stimuli import DT
from benchmarks.stimuli import noise as white_noise
from fracable.synthetic import pyramidal_cell
from solver.arrays import Floats

MEMBRANE, REST, NANOAMPS = Passive(ra_ohm_cm=150, rm_ohm_cm2=20000, cm_uf_cm2=1), -70, 0.1
STEP_LEVELS, NOISE_LEVELS, FIT_LEVELS = (
    np.linspace(0, steps * DT, steps + 1) for steps in (5000, 200_000, 2000)
)
FINE_ERROR = 3e-6
SWEPT_RM = np.geomspace(5000, 50_000, 200).tolist()
FIRST_GUESS, PULSE = Passive(ra_ohm_cm=100, rm_ohm_cm2=10000, cm_uf_cm2=1.5), (0.2, 5, 7)


@contextmanager
def swc_file(given: Path | None, samples: int = 1500) -> Iterator[Path]:
    """Give the user's file, or else one that holds the synthetic cell."""
    with tempfile.TemporaryDirectory() as folder:
        if given is None:
            pyramidal_cell(samples=samples).save(given := Path(folder, "synthetic.swc"))
        yield given


def document(swc: Path, levels: Floats, current: Any, membrane: Passive = MEMBRANE) -> Document:
    return {
        "equation": {"alpha": 1, "rest": REST},
        "morphology": {"file": fracable.read_morphology(swc)},
        "membrane": vars(membrane),
        "domain": {"t_end": levels[-1]},
        "grid": {"nt": len(levels) - 1},
        "point_sources": [{"at": "soma", "value": current}],
        "output": {"probes": [{"name": "soma", "at": "soma"}]},
    }


def step_response(swc: Path) -> Callable[[Floats], Floats]:
    """Give the soma's response to 1 nA as a function of time, from the tests' spectral elements."""
    from verification.references.spectral_tree import Cell, SpectralTree

    soma, constants, settled = (1, 1.0), tuple(vars(MEMBRANE).values()), 1000
    cell = Cell(np.loadtxt(swc, usecols=range(7)), (1, 1, 1), 20, lambda _: constants, longest_um=5)
    cell.currents = [(soma, 1, 0, 2 * settled)]
    tree = SpectralTree(cell, [soma])
    in_logs = Chebyshev.interpolate(
        lambda logs: tree.departure(np.exp(logs))[:, 0], 200, domain=np.log([1e-6, settled])
    )
    return lambda t: np.asarray(in_logs(np.log(np.clip(t, 1e-6, settled))))


@dataclass(frozen=True)
class Distance:
    """Measures a trace's distance from the right one, which starts at the first level after 0."""

    right: Floats

    def __call__(self, found: fracable.SolveResult | Floats) -> float:
        trace = found[0] if isinstance(found, np.ndarray) else found.probes["soma"]
        return float(np.sqrt(np.mean((trace[1:] - self.right) ** 2)))


def step_in_neuron(swc: Path, error: Distance, setting: NeuronSetting) -> Measurement:
    model = NeuronModel(swc, MEMBRANE, REST)
    model.inject(NANOAMPS)
    return timed(model.runner(setting, STEP_LEVELS), error)


def step_in_arbor(swc: Path, error: Distance, fineness: tuple[float, int]) -> Measurement:
    return timed(arbor_runner(swc, MEMBRANE, REST, NANOAMPS, STEP_LEVELS, fineness), error)


def step(swc: Path | None) -> Report:
    with swc_file(swc) as cell:
        error = Distance(REST + NANOAMPS * step_response(cell)(STEP_LEVELS[1:]))
        problem = functools.partial(document, cell, STEP_LEVELS, NANOAMPS)
        in_neuron = functools.cache(functools.partial(isolated, step_in_neuron, cell, error))
        default = ours(problem, error)
        loose = ours(problem, error, tolerance=0.01)
        curves = {
            "fracable": [default, *(ours(problem, error, tolerance=each) for each in (1e-7, 1e-9))],
            **neuron_curves(in_neuron),
            "Arbor": [isolated(step_in_arbor, cell, error, each) for each in FIXED_LADDER],
        }
        usual, own_steps = (
            {str(setting): in_neuron(setting) for setting in USUAL_SETTINGS},
            in_neuron(OWN_STEPS),
        )
    fine = {
        f"{name}, fine": _first_fine(curves[name]) for name in ("NEURON, CVODE", "NEURON, CVODE's own steps")
    }
    assert default.error is not None
    return Report(
        {
            "fracable": default,
            "fracable, tolerance 0.01 mV": loose,
            **usual,
            str(OWN_STEPS): own_steps,
            **fine,
            "Arbor": curves["Arbor"][0],
        },
        [
            times_faster(fastest(usual), default, than="NEURON", target=15),
            Figure("error, nV", default.error * 1e6, at_most=10),
            times_faster(fine["NEURON, CVODE, fine"], default, than="NEURON, fine", target=300),
            times_faster(own_steps, default, than="CVODE's own steps", target=1),
            times_faster(own_steps, loose, than="CVODE's own steps, with tolerance 0.01 mV", target=2),
            times_faster(fine["NEURON, CVODE's own steps, fine"], default, than="CVODE's own steps, fine"),
            times_faster(curves["Arbor"][0], default, than="Arbor"),
        ],
        curves,
    )


def _first_fine(runs: list[Measurement]) -> Measurement:
    """Pick the first run whose error is at most `FINE_ERROR`, or else the last."""
    return next((run for run in runs if run.error and run.error <= FINE_ERROR), runs[-1])


def sweep_in_fracable(swc: Path) -> Measurement:
    return timed(
        lambda problem: fracable.sweep(problem, {"membrane.rm_ohm_cm2": SWEPT_RM}, threads=1),
        prepare=lambda: document(swc, STEP_LEVELS, NANOAMPS),
    )


def sweep_in_neuron(swc: Path) -> Measurement:
    model = NeuronModel(swc, MEMBRANE, REST)
    model.inject(NANOAMPS)
    run = model.runner(OWN_STEPS, STEP_LEVELS)

    def run_all() -> None:
        for rm in SWEPT_RM:
            model.set_membrane(Passive(**vars(MEMBRANE) | {"rm_ohm_cm2": rm}))
            run()

    return timed(run_all)


def sweep(swc: Path | None) -> Report:
    with swc_file(swc) as cell:
        default, peer = isolated(sweep_in_fracable, cell), isolated(sweep_in_neuron, cell)
    return Report(
        {"fracable": default, str(OWN_STEPS): peer},
        [times_faster(peer, default, than="CVODE's own steps", target=3)],
    )


def sources_document(swc: Path, count: int, *, same_decay: bool) -> Document:
    """Give each source its own place and onset. If their decays differ too, they share no shape."""
    random, problem = np.random.default_rng(0), document(swc, FIT_LEVELS, 0)
    places = random.choice(problem["morphology"]["file"].samples.id, count).tolist()
    onsets, decays = random.uniform(0, 90, count).round(3), 3 + random.random(count) * (not same_decay)
    values = (f"0.01*(t > {on})*exp(-(t - {on})/{decay})" for on, decay in zip(onsets, decays, strict=True))
    return problem | {
        "point_sources": [{"at": at, "value": value} for at, value in zip(places, values, strict=True)]
    }


def sources(swc: Path | None) -> Report:
    with swc_file(swc) as cell:
        few, many, unlike = (
            ours(functools.partial(sources_document, cell, count, same_decay=same))
            for count, same in ((100, True), (1000, True), (1000, False))
        )
    return Report(
        {"100 point sources": few, "1,000 point sources": many, "1,000, each with its own decay": unlike},
        [
            Figure("seconds for 1,000 sources", many.seconds, at_most=1.5),
            Figure("seconds if their decays differ", unlike.seconds),
            Figure("cost of 10 times the sources", many.seconds / few.seconds, at_most=13),
        ],
    )


def noise_document(swc: Path) -> Document:
    return document(swc, NOISE_LEVELS, {"times": NOISE_LEVELS, "values": white_noise(len(NOISE_LEVELS) - 1)})


def noise_in_neuron(swc: Path, error: Distance, setting: NeuronSetting) -> Measurement:
    model = NeuronModel(swc, MEMBRANE, REST)
    model.play(NOISE_LEVELS, white_noise(len(NOISE_LEVELS) - 1))
    return timed(model.runner(setting, NOISE_LEVELS), error)


def noise(swc: Path | None) -> Report:
    with swc_file(swc) as cell:
        # Each rise between two samples adds the step response's mean over a step: Gauss's rule in sqrt(lag).
        nodes, weights = legendre.leggauss(12)
        ends = np.sqrt(NOISE_LEVELS)
        roots = ends[:-1, None] + np.diff(ends)[:, None] * (1 + nodes) / 2
        means = (step_response(cell)(roots**2) * roots) @ weights / (ends[:-1] + ends[1:])
        current = white_noise(len(means))
        error = Distance(REST + fftconvolve(current[1:], np.diff(means, prepend=0))[: len(means)])
        default = ours(functools.partial(noise_document, cell), error)
        peers = {
            str(setting): isolated(noise_in_neuron, cell, error, setting) for setting in USUAL_SETTINGS[:2]
        }
    return Report(
        {"fracable": default, **peers}, [times_faster(fastest(peers), default, than="NEURON", target=50)]
    )


def recording(swc: Path) -> Floats:
    """Make the data to fit with NEURON, on fine segments, and add 10 µV of white noise."""
    model = NeuronModel(swc, MEMBRANE, REST)
    model.inject(*PULSE)
    clean = model.runner(NeuronSetting("CVODE", 0.02, 1e-6), FIT_LEVELS)()[0]
    return np.asarray(clean + np.random.default_rng(0).normal(scale=0.01, size=len(clean)))


def constants_error(found: list[float]) -> float:
    return float(abs(np.divide(found, list(vars(MEMBRANE).values())) - 1).max())


def fit_in_fracable(swc: Path, data: Floats) -> Measurement:
    free: Document = {f"membrane.{name}": {} for name in vars(MEMBRANE)}
    entries = [{"probe": "soma", "value": {"times": FIT_LEVELS, "values": data}}]
    return timed(
        lambda problem: fracable.fit(problem, free, entries, starts=1, threads=1),
        lambda result: constants_error([result.parameters[path].value for path in free]),
        lambda: document(swc, FIT_LEVELS, "{}*pulse(t, {}, {})".format(*PULSE), FIRST_GUESS),
    )


def fit_in_neuron(swc: Path, data: Floats, setting: NeuronSetting) -> Measurement:
    """Fit the logarithms of the constants. The segments are chosen once, at the first guess."""
    model = NeuronModel(swc, FIRST_GUESS, REST)
    model.inject(*PULSE)
    run = model.runner(setting, FIT_LEVELS)

    def residuals(logs: Floats) -> Floats:
        model.set_membrane(Passive(**dict(zip(vars(MEMBRANE), np.exp(logs).tolist(), strict=True))))
        return np.asarray(run()[0] - data)

    # CVODE's choice of steps makes the residuals jump a little, which finite differences must step over.
    difference = [1e-3] * 3 if setting.method.startswith("CVODE") else None
    start = np.log(list(vars(FIRST_GUESS).values()))
    return timed(
        lambda: np.exp(least_squares(residuals, start, diff_step=difference, ftol=1e-6).x).tolist(),
        constants_error,
    )


def fit(swc: Path | None) -> Report:
    with swc_file(swc, samples=10_000) as cell:
        data = isolated(recording, cell)
        default = isolated(fit_in_fracable, cell, data)
        usual = {str(setting): isolated(fit_in_neuron, cell, data, setting) for setting in USUAL_SETTINGS}
        own_steps = isolated(fit_in_neuron, cell, data, OWN_STEPS)
    return Report(
        {"fracable": default, **usual, str(OWN_STEPS): own_steps},
        [
            times_faster(fastest(usual), default, than="NEURON", target=5),
            times_faster(own_steps, default, than="CVODE's own steps"),
        ],
    )


def _write_chain(samples: int, path: Path) -> None:
    """Write a soma with one neurite, which has a sample every micrometre and noisy radii."""
    ids = np.arange(1, samples + 1)
    radii = np.append(10, np.random.default_rng(0).uniform(0.4, 0.6, samples - 1))
    rows = np.column_stack(
        [ids, np.where(ids > 1, 3, 1), ids, 0 * ids, 0 * ids, radii, np.append(-1, ids[:-1])]
    )
    np.savetxt(path, rows, fmt="%d %d %d %d %d %.3f %d")


def growth() -> Report:
    runs, figures = {}, []
    shapes: dict[str, tuple[Callable[[int, Path], Any], int]] = {
        "the synthetic cell": (lambda samples, path: pyramidal_cell(samples=samples).save(path), 100_000),
        "a chain": (_write_chain, 10_000),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cell.swc")
        for name, (write, fewer) in shapes.items():
            for samples in (fewer, 10 * fewer):
                write(samples, path)
                runs[f"{name}, {samples:,} samples"] = ours(
                    functools.partial(document, path, STEP_LEVELS, NANOAMPS)
                )
            small, large = list(runs.values())[-2:]
            figures.append(
                Figure(f"cost of 10 times the samples in {name}", large.seconds / small.seconds, at_most=13)
            )
    return Report(runs, figures)
