"""The error estimate on seeded random trees with every feature, against an independent solution."""

import numpy as np
import pytest

import solver
from tests.solver.domains.tree.cells import on_tree, random_rows, traces_of
from verification.references.spectral_tree import Cell, SpectralTree

REST = -65.0


def random_regions(random, base):
    """Give regions as a document has them, as a function of the place, and their switches."""
    border, factor, reach = random.uniform(10, 120), random.uniform(1.2, 3), random.uniform(80, 400)
    regions = [
        {"types": ["basal", "apical"], "from_um": border, "area_factor": factor},
        {"types": ["apical", "soma"], "rm_ohm_cm2": f"{base[1]}*(0.05 + exp(-distance/{reach}))"},
        {"to_um": 2 * border, "ra_ohm_cm": f"{base[0]}*(1 + 0.5/diameter)", "cm_uf_cm2": 0.6},
    ]
    is_used = random.random(3) < 0.5

    def constants(place):
        kind, distance = place["type"], place["distance"]
        spines = np.where(is_used[0] & (kind in (3, 4)) & (distance >= border), factor, 1)
        rm = base[1] * np.where(is_used[1] & (kind in (1, 4)), 0.05 + np.exp(-distance / reach), 1)
        is_near = is_used[2] & (distance < 2 * border)
        ra = base[0] * np.where(is_near, 1 + 0.5 / place["diameter"], 1)
        return ra, rm / spines, np.where(is_near, 0.6, base[2]) * spines

    switches = [lambda place: place["distance"] - border, lambda place: place["distance"] - 2 * border]
    return [region for region, used in zip(regions, is_used, strict=True) if used], constants, switches


def random_profile(random):
    """Give a function of the place as text and as Python, and its switches."""
    a, b = random.uniform(15, 90, 2)

    def ball(p):
        return a**2 - p["x"] ** 2 - p["y"] ** 2 - p["z"] ** 2

    return [
        ("1", lambda p: 1.0, []),
        (f"cos(distance/{a}) + y/200", lambda p: np.cos(p["distance"] / a) + p["y"] / 200, []),
        (f"(distance > {a})", lambda p: 1.0 * (p["distance"] > a), [lambda p: p["distance"] - a]),
        (f"(x^2 + y^2 + z^2 < {a**2})", lambda p: 1.0 * (ball(p) > 0), [ball]),
        (f"exp(-((distance - {b})/6)^2)", lambda p: np.exp(-(((p["distance"] - b) / 6) ** 2)), []),
        ("diameter/3", lambda p: p["diameter"] / 3, []),
    ][random.integers(6)]


def random_case(seed):
    """Give a document, and the same problem for the reference."""
    random = np.random.default_rng(seed)
    has_soma = random.random() < 0.8
    rows = random_rows(random, random.integers(6, 30), has_soma=has_soma)
    orders = [(1, 1, 1), (random.uniform(0.5, 1),) * 3, tuple(random.uniform(0.4, 1, 3))][random.integers(3)]
    base = random.uniform(70, 300), np.exp(random.uniform(np.log(3e3), np.log(1e5))), random.uniform(0.5, 2)
    t_end, nt = np.exp(random.uniform(np.log(1), np.log(500))), 50
    regions, constants, switches = random_regions(random, base)
    shunt = random.uniform(0, 5) * (has_soma and random.random() < 0.5)
    cell = Cell(rows, orders, 1e-3 * base[1] * base[2], constants, shunt, switches=switches, longest_um=8)
    distances = SpectralTree(cell, []).distances

    def place():
        row = rows[random.integers(len(rows))]
        sample, fraction = int(row[0]), random.uniform(0.05, 0.95)
        if sample == 1 or distances[sample] == distances[row[6]] or random.random() < 0.3:
            return (sample, 1.0), sample
        distance = distances[row[6]] + fraction * (distances[sample] - distances[row[6]])
        return (sample, fraction), {"sample": sample, "distance": distance}

    def pulse():
        on, off = np.sort(random.choice(nt, 2, replace=False) + random.choice([0, 0.5, 0.97])) * t_end / nt
        return on, off, f"pulse(t, {on}, {off})"

    probes, keys = [((1, 1.0), 1), place()], {"point_sources": [], "clamps": []}
    for _ in range(random.integers(1, 3)):
        (site, at), (on, off, text), size = place(), pulse(), random.uniform(-0.05, 0.05)
        cell.currents.append((site, size, on, off))
        keys["point_sources"].append({"at": at, "value": f"{size}*{text}"})
        probes.append((site, at))
    if random.random() < 0.4:
        (site, at), (on, off, text), series = place(), pulse(), np.exp(random.uniform(-1, 4))
        cell.clamps.append((site, series, 10, on, off))
        keys["clamps"].append({"name": "c", "at": at, "series_mohm": series, "value": f"rest + 10*{text}"})
        probes.append((site, at))
    if random.random() < 0.35:
        text, function, jumps = random_profile(random)
        keys["initial"], cell.initial = f"rest + 5*({text})", lambda place: 5 * function(place)
        switches += jumps
    if random.random() < 0.35:
        (text, profile, jumps), (on, off, gate) = random_profile(random), pulse()
        keys["source"], cell.source = f"({text})*{gate}", (profile, on, off)
        switches += jumps
    document = on_tree(
        rows,
        probes=[at for _, at in probes],
        t_end=t_end,
        nt=nt,
        equation={"rest": REST, **dict(zip(("alpha1", "alpha2", "alpha3"), orders, strict=True))},
        membrane={"ra_ohm_cm": base[0], "rm_ohm_cm2": base[1], "cm_uf_cm2": base[2], "shunt_ns": shunt},
        output={"times": "all"} if random.random() < 0.4 else {},
        **keys,
    )
    document["membrane"]["regions"] = regions
    return document, SpectralTree(cell, [site for site, _ in probes])


def errors_and_estimates(seed):
    """Give both for each probe and then for any frames, and the size of the solution."""
    document, reference = random_case(seed)
    result = solver.solve(document)
    exact = reference.departure(result.probes.t[1:])
    errors = list(abs(traces_of(result)[:, 1:] - REST - exact[:, reference.probes].T).max(axis=1))
    estimates = list(result.error_estimate.probes.values())
    if len(result.t):
        errors.append(abs(result.u[1:] - REST - exact[:, reference.samples]).max())
        estimates.append(result.error_estimate.max)
    return np.array(errors), np.array(estimates), abs(exact).max()


# Seed 382 has a narrow source whose quadrature the second mesh must refine too.
@pytest.mark.parametrize("seed", [*range(12), 382])
def test_the_error_is_small_and_the_estimate_covers_it(seed):
    errors, estimates, size = errors_and_estimates(seed)
    assert errors.max() < 1e-6 * size
    assert (errors <= 1.5 * estimates).all()
    assert (estimates <= 3 * errors + 2e-9 * size).all()
