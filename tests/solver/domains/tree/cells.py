"""Small morphologies and problems on them, for the tests of trees."""

import numpy as np

import solver

BALL_AND_STICK = [[1, 1, 0, 0, 0, 10, -1], [2, 3, 10, 0, 0, 1.5, 1], [3, 3, 610, 0, 0, 0.4, 2]]
LONE_SOMA = BALL_AND_STICK[:1]
MEMBRANE = {"ra_ohm_cm": 150, "rm_ohm_cm2": 20000, "cm_uf_cm2": 1}


def samples_of(rows):
    columns = np.array(rows, float).T
    return solver.TreeSamples(**dict(zip(solver.TreeSamples.model_fields, columns, strict=True)))


def on_tree(rows, *, probes=(1,), t_end=20, nt=100, morphology=(), membrane=(), output=(), **keys):
    """Make a document. Each probe is named by its index, as text."""
    named = [{"name": str(index), "at": at} for index, at in enumerate(probes)]
    return {
        "equation": {"alpha": 1},
        "morphology": {"samples": samples_of(rows), **dict(morphology)},
        "membrane": MEMBRANE | dict(membrane),
        "domain": {"t_end": t_end},
        "grid": {"nt": nt},
        "output": {"probes": named, **dict(output)},
        **keys,
    }


def traces_of(result):
    return np.array(list(result.probes.values.values()))


def random_rows(random, count, *, has_soma=True):
    """Grow a tree with long and short cones, noisy radii, steps in radius and repeated points."""
    rows = [[1, 1 if has_soma else 3, 0, 0, 0, random.uniform(4, 12) if has_soma else 1.5, -1]]
    for sample in range(2, count + 1):
        parent = rows[random.integers(len(rows)) if random.random() < 0.25 else -1]
        direction = random.normal(size=3)
        is_repeated = sample > 3 and random.random() < 0.08
        length = 0 if is_repeated else np.exp(random.uniform(np.log(1), np.log(120)))
        if parent[1] == 1:  # a neurite starts within the soma, so that there is no gap to warn of
            length = min(length, parent[5])
        point = np.array(parent[2:5]) + length * direction / np.linalg.norm(direction)
        kind = random.choice([2, 3, 4]) if parent[1] == 1 else parent[1]
        radius = np.clip(min(parent[5], 1.5) * np.exp(random.normal(-0.05, 0.45)), 0.1, 3)
        rows.append([sample, kind, *point, radius, parent[0]])
    return np.array(rows, float)
