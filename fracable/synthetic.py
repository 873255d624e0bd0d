"""A synthetic pyramidal cell for examples, tests and benchmarks. It is drawn at random, not traced."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fracable.errors import InputError
from fracable.readers.morphologies import Morphology, MorphologyFile
from solver import DEFAULT_LIMITS
from solver.arrays import Floats

__all__ = ["pyramidal_cell"]

_SOMA, _AXON, _BASAL, _APICAL = 1, 2, 3, 4
_FEWEST_SAMPLES = 50
_SAMPLES_FOR_ALL_BRANCHES = 600
_UP = np.array([0.0, 1.0, 0.0])
# Lengths are in µm.
_SOMA_RADIUS, _TIP_RADIUS = 9.0, 0.124
_TRUNK_LENGTH, _TRUNK_RADII = 480.0, (1.6, 0.5)
_BEND_LENGTH = 8.0
_RADIUS_NOISE = ((12.0, 0.15), (1.5, 0.08))
"""The distance over which each part of the noise changes, and its size relative to the radius."""


@dataclass(frozen=True)
class _Branch:
    """An unbranched stretch of neurite, before it is sampled."""

    type: int
    parent: int | None
    """The index of the branch at whose end it starts, or None if it starts at the soma."""
    path: Floats
    """Points at equal distances along it."""
    length: float
    radii: tuple[float, float]
    noise: tuple[Floats, ...]
    """Values at equal distances along it, for each entry of `_RADIUS_NOISE`."""


def pyramidal_cell(seed: int = 0, samples: int = 1500) -> Morphology:
    """Generate a synthetic pyramidal cell, of about the size of one in the rat's hippocampus.

    It has a soma, basal dendrites, an apical trunk along +y with obliques and a tuft, and a short axon. Its
    radii are as noisy as traced ones. Its last sample is a tip of the tuft.

    Args:
        seed: The same seed gives the same cell.
        samples: How many samples it has, from 50 to a million. From 600 on, more samples only trace the same
            cell more finely. Below that it has fewer branches.

    Returns:
        A `Morphology`, which can stand as `morphology.file` in a document.

    Example:
        cell = fracable.synthetic.pyramidal_cell(seed=1)
        cell.save("synthetic.swc")
    """
    if not _FEWEST_SAMPLES <= samples <= DEFAULT_LIMITS.max_morphology_samples:
        raise InputError(
            f"samples should be from {_FEWEST_SAMPLES} to {DEFAULT_LIMITS.max_morphology_samples:,}"
        )
    random = np.random.default_rng(seed)
    branches = _Growth(random).cell(fullness=min(1.0, samples / _SAMPLES_FOR_ALL_BRANCHES))
    table = _sample(branches, int(samples), random)
    return Morphology(MorphologyFile.from_table(table), name=f"synthetic pyramidal cell, seed {seed}")


class _Growth:
    """Grows the branches of one cell. A parent always comes before its children."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._branches: list[_Branch] = []

    def cell(self, fullness: float) -> list[_Branch]:
        def share(count: int) -> int:
            return max(1, round(count * fullness))

        self._tree(_AXON, None, -_UP, tips=share(2), tip_length=160)
        for angle in np.arange(5) * 2 * np.pi / 5:
            outwards = np.array([np.cos(angle), -0.8, np.sin(angle)])
            self._tree(_BASAL, None, self._turned(outwards, 0.2), tips=share(7), tip_length=125)
        trunk, obliques = None, self._random.permutation([2, 1, 3] * 7).tolist()
        radii = np.linspace(*_TRUNK_RADII, share(22) + 1)
        for start, end in pairwise(radii):
            if trunk is not None:
                sideways = self._turned(0.3 * _UP, 1.0) * [1, 0.5, 1]
                self._tree(_APICAL, trunk, sideways, tips=obliques.pop(), tip_length=120)
            length = _TRUNK_LENGTH / (len(radii) - 1) * self._random.uniform(0.6, 1.4)
            trunk = self._branch(_APICAL, trunk, self._turned(_UP, 0.1), length, (start, end))
        for side in (-1, 1):
            self._tree(_APICAL, trunk, np.array([0.6 * side, 1, 0]), tips=share(10), tip_length=110)
        return self._branches

    def _tree(
        self, type: int, parent: int | None, direction: Floats, *, tips: int, tip_length: float
    ) -> None:
        pending = [(parent, direction, tips)]
        while pending:
            parent, direction, tips = pending.pop()
            length = tip_length * (1 if tips == 1 else 0.25) * self._random.lognormal(-0.05, 0.3)
            radius = _TIP_RADIUS * tips ** (2 / 3)  # Rall's rule
            branch = self._branch(type, parent, direction, length, (1.25 * radius, radius))
            if tips > 1:
                left = 1 + int(self._random.binomial(tips - 2, 0.5))
                pending += [(branch, self._turned(direction, 0.35), count) for count in (left, tips - left)]

    def _branch(
        self, type: int, parent: int | None, direction: Floats, length: float, radii: tuple[float, float]
    ) -> int:
        direction = direction / np.linalg.norm(direction)
        start = _SOMA_RADIUS * direction if parent is None else self._branches[parent].path[-1]
        count = int(length / _BEND_LENGTH) + 1
        steps = direction + np.cumsum(self._random.normal(0, 0.1, (count, 3)), axis=0)
        steps *= length / count / np.linalg.norm(steps, axis=1, keepdims=True)
        path = np.cumsum(np.vstack([start, steps]), axis=0)
        noise = tuple(self._random.normal(0, size, int(length / span) + 2) for span, size in _RADIUS_NOISE)
        self._branches.append(_Branch(type, parent, path, length, radii, noise))
        return len(self._branches) - 1

    def _turned(self, direction: Floats, spread: float) -> Floats:
        turned = direction + self._random.normal(0, spread, 3)
        return turned / float(np.linalg.norm(turned))


def _sample(branches: list[_Branch], samples: int, random: np.random.Generator) -> Floats:
    """Return SWC's seven columns, with the samples shared among the branches by their lengths."""
    fewest = np.array([2 if branch.parent is None else 1 for branch in branches])
    reach = np.cumsum([0, *(branch.length for branch in branches)])
    counts = fewest + np.diff(np.round(reach / reach[-1] * (samples - 1 - fewest.sum()))).astype(int)
    last_ids = 1 + np.cumsum(counts)
    rows = [np.array([[1, _SOMA, 0, 0, 0, _SOMA_RADIUS, -1]])]
    for branch, count, last in zip(branches, counts, last_ids, strict=True):
        along = np.linspace(0, 1, count) if branch.parent is None else np.arange(1, count + 1) / count
        radii = _along(along, np.array(branch.radii)) * np.exp(
            sum(_along(along, part) for part in branch.noise)
        )
        # Each sample also has noise of its own, small enough beside its spacing to leave the area as it is.
        radii += random.uniform(-0.05, 0.05, count) * np.minimum(radii, branch.length / count)
        ids = np.arange(last - count + 1, last + 1)
        parents = np.append(1 if branch.parent is None else last_ids[branch.parent], ids[:-1])
        positions = [_along(along, coordinate) for coordinate in branch.path.T]
        rows.append(np.column_stack([ids, np.full(count, branch.type), *positions, radii, parents]))
    return np.vstack(rows).round(4)


def _along(fractions: Floats, values: Floats) -> Floats:
    return np.interp(fractions, np.linspace(0, 1, len(values)), values)
