"""The forms in which files draw a soma."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from solver.arrays import Floats
from solver.domains.tree.skeleton import Skeleton
from solver.domains.tree.walks import path_sums, path_to

SomaForm = Literal["none", "point", "three-point", "outline", "chain"]

_THREE_POINT_SLACK = 0.05
# The straight gap between the ends of an outline, against the way round. It is 0.64 for half a circle.
_CLOSED, _NEARLY_CLOSED = 0.25, 0.55
# The spread of an outline's distances from its centre, against their mean. It is 0.4 for a 4:1 ellipse.
_ROUND = 0.5


@dataclass(frozen=True)
class Sphere:
    """A soma that is a single node."""

    centre: Floats
    radius: float

    @property
    def area(self) -> float:
        return 4 * np.pi * self.radius**2


def soma_form(soma: Skeleton) -> SomaForm:
    """Tell how these samples, which are the whole soma, draw it."""
    if not soma.count:
        return "none"
    if not soma.steps.any():
        return "point"
    if _is_three_point(soma):
        return "three-point"
    return "outline" if _is_outline(soma) else "chain"


def sphere_of(soma: Skeleton, form: SomaForm) -> Sphere | None:
    """Give the sphere that stands for these samples, unless they are a chain of cones or none."""
    if form in ("none", "chain"):
        return None
    radius = _spokes(soma).mean() if form == "outline" else soma.radius.max()
    return Sphere(soma.points.mean(axis=0), float(radius))


def middle_of_chain(soma: Skeleton) -> tuple[int, float]:
    """Find the middle of the longest path through the soma: a sample, and the length back from it."""
    depths = path_sums(soma.parent, soma.steps)
    path = path_to(soma.parent, int(depths.argmax()))
    shared = path_sums(soma.parent, soma.steps * np.isin(np.arange(soma.count), path))
    longest = (depths.max() + depths - 2 * shared).max()
    middle = depths.max() - longest / 2
    sample = path[np.searchsorted(depths[path], middle)]
    return int(sample), float(depths[sample] - middle)


def _is_three_point(soma: Skeleton) -> bool:
    """NeuroMorpho.Org writes a sphere as its centre and two opposite points, all with its radius."""
    if soma.count != 3:
        return False
    lengths = np.concatenate([soma.radius, soma.steps[1:], np.sort(_spokes(soma))[1:]])
    return bool(np.ptp(lengths) <= _THREE_POINT_SLACK * lengths.max())


def _is_outline(soma: Skeleton) -> bool:
    """An outline is one line that goes round its centre and comes back, unlike the axis of a chain."""
    ends = soma.points[soma.children + (soma.parent >= 0) == 1]
    if len(ends) != 2:
        return False
    spokes, gap = _spokes(soma), np.linalg.norm(ends[1] - ends[0]) / soma.steps.sum()
    is_thin = soma.radius.mean() < spokes.mean()
    return bool(gap <= (_NEARLY_CLOSED if is_thin else _CLOSED) and spokes.std() < _ROUND * spokes.mean())


def _spokes(soma: Skeleton) -> Floats:
    return np.asarray(np.linalg.norm(soma.points - soma.points.mean(axis=0), axis=1))
