"""The ways in which files draw a soma, and the sphere that stands for most of them.

A tracer draws a soma as one point with a radius, as NeuroMorpho.Org's three points, as an outline in one
plane of focus, as a stack of such outlines, or as a chain of cones along its axis. SWC does not say which, so
that is told from the shape. Points are arrays [n, 3], and a point's spoke is its distance from their mean.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from solver.arrays import Floats
from solver.domains.tree.skeleton import Skeleton, path_sums, path_to

SomaForm = Literal["none", "point", "three-point", "outline", "chain"]

NOTABLE_SHARE = 0.05
"""Membrane that is in doubt draws a warning from this share of the whole cell's."""
NEAR_SOMA_UM = 25.0
"""Tracers start a neurite up to this far from the soma's surface."""

_THREE_POINT_SLACK = 0.05
# The straight gap between the ends of an outline, against the way round. It is 0.64 for half a circle.
_CLOSED, _NEARLY_CLOSED = 0.25, 0.55
# The spread of an outline's spokes, against their mean. It is 0.4 for a 4:1 ellipse.
_ROUND = 0.5
_LONGEST_SPOKE_UM = 50.0
_TURNS_OF_A_STACK = 1.5


@dataclass(frozen=True)
class Sphere:
    """A soma that is all at one voltage, with the area of a sphere. `centre` is [3], in µm."""

    centre: Floats
    radius: float

    @classmethod
    def of_outline(cls, points: Floats) -> Self:
        """Take the mean spoke as the radius. A point that is repeated, to close the line, counts once."""
        points = _distinct(points)
        return cls(points.mean(axis=0), float(_spokes(points).mean()))

    @property
    def area(self) -> float:
        return 4 * np.pi * self.radius * self.radius  # a power would raise if it overflows


def soma_form(soma: Skeleton) -> SomaForm:
    """Tell how these samples, which are the whole soma, draw it."""
    if not soma.count:
        return "none"
    if not soma.steps.any():
        return "point"
    if _is_three_point(soma):
        return "three-point"
    rim = _without_centre(soma)
    return "outline" if _is_loop(rim) or _is_loop(soma) or _is_shell(rim) else "chain"


def sphere_of(soma: Skeleton, form: SomaForm) -> Sphere | None:
    """Give the sphere that stands for these samples, unless they are a chain of cones or none."""
    if form == "outline":
        return Sphere.of_outline(_without_centre(soma).points)
    return None if form in ("none", "chain") else Sphere(soma.points.mean(axis=0), float(soma.radius.max()))


def middle_of_chain(soma: Skeleton) -> tuple[int, float]:
    """Find the middle of the longest path through the soma: a sample, and the length back from it.

    In any tree, one end of the longest path is the sample farthest from the root.
    """
    depths = path_sums(soma.parent, soma.steps)
    path = path_to(soma.parent, int(depths.argmax()))
    shared = path_sums(soma.parent, soma.steps * np.isin(np.arange(soma.count), path))
    longest = (depths.max() + depths - 2 * shared).max()
    middle = depths.max() - longest / 2
    sample = path[np.searchsorted(depths[path], middle)]
    return int(sample), float(depths[sample] - middle)


def soma_warning(soma: Skeleton, form: SomaForm, neurites_area: float) -> str | None:
    """Say if the membrane that these samples are given is in doubt."""
    if form == "chain" and neurites_area and 8 * soma.radius.mean() < _spokes(soma.points).mean():
        return (
            f"the soma's {soma.count:,} samples are too thin for its axis, but form no outline; they are "
            f"taken as cable, with {soma.cone_areas(soma.steps).sum():,.0f} µm² of membrane"
        )
    if form != "outline":
        return None
    rim = _without_centre(soma)
    sphere = Sphere.of_outline(rim.points)
    is_stack = rim.steps.sum() > _TURNS_OF_A_STACK * 2 * np.pi * sphere.radius
    return outline_warning(rim.points, sphere, neurites_area, is_stack=bool(is_stack))


def outline_warning(points: Floats, sphere: Sphere, neurites_area: float, *, is_stack: bool) -> str | None:
    """Compare the sphere with the body that the points outline.

    The body of a stack is its convex hull. That of one outline is its solid of revolution, which is what
    NEURON builds, and it is mentioned only if the difference matters to the whole cell.
    """
    taken = f"is taken as a sphere of {sphere.area:,.0f} µm²"
    if is_stack and (area := _hull_area(points)):
        return f"the soma is a stack of outlines, and {taken}; a skin over them would have {area:,.0f} µm²"
    area = _revolved_area(points)
    share = abs(area - sphere.area) / (sphere.area + neurites_area)
    if not share > NOTABLE_SHARE:
        return None
    return (
        f"the soma's outline is not round, and {taken}; turned about its long axis, as in NEURON, it would "
        f"have about {area:,.0f} µm², a difference of {share:.0%} of the whole cell"
    )


def _is_three_point(soma: Skeleton) -> bool:
    """NeuroMorpho.Org writes a sphere as its centre and two opposite points, all with its radius."""
    if soma.count != 3:
        return False
    lengths = np.concatenate([soma.radius, soma.steps[1:], np.sort(_spokes(soma.points))[1:]])
    return bool(np.ptp(lengths) <= _THREE_POINT_SLACK * lengths.max())


def _without_centre(soma: Skeleton) -> Skeleton:
    """Leave out a sample that marks the centre: the root or an end, with by far the shortest spoke."""
    spokes = _spokes(soma.points)
    centre = int(spokes.argmin())
    others = np.delete(np.arange(soma.count), centre)
    is_centre = (centre == 0 or not soma.children[centre]) and 2 * spokes[centre] < spokes[others].min()
    return soma.take(others) if is_centre and soma.count > 4 else soma


def _is_loop(soma: Skeleton) -> bool:
    """An outline is one line that goes round its centre and comes back, unlike the axis of a chain."""
    ends = soma.points[soma.children + (soma.parent >= 0) == 1]
    if len(ends) != 2 or (soma.parent[1:] < 0).any():
        return False
    spokes, gap = _spokes(soma.points), np.linalg.norm(ends[1] - ends[0]) / soma.steps.sum()
    is_thin = soma.radius.mean() < spokes.mean()
    return bool(gap <= (_NEARLY_CLOSED if is_thin else _CLOSED) and spokes.std() < _ROUND * spokes.mean())


def _is_shell(soma: Skeleton) -> bool:
    """Thin samples round a hollow of a soma's size are outlines too, however they are linked."""
    spokes = _spokes(soma.points)
    is_thin, is_hollow = 4 * soma.radius.mean() < spokes.mean(), 3 * spokes.min() > spokes.mean()
    is_round = spokes.std() < _ROUND * spokes.mean()
    return bool(soma.count >= 6 and is_thin and is_hollow and is_round and spokes.max() < _LONGEST_SPOKE_UM)


def _revolved_area(points: Floats) -> float:
    """Give the area of an outline that is turned about its long axis.

    The outline is laid in its best plane, and drawn smoothly: its spoke is linear in the angle between the
    points. By Pappus's theorem, a piece of length ds at a distance y from the axis sweeps 2π |y| ds. The two
    sides sweep the same body, so the area is π ∮ |y| ds.
    """
    points = _distinct(points)
    offsets = points - points.mean(axis=0)
    if not np.isfinite(spread := offsets.T @ offsets).all():
        return np.nan
    flat = offsets @ np.linalg.eigh(spread).eigenvectors[:, 1:] @ [1, 1j]
    angles = np.linspace(-np.pi, np.pi, 361)
    curve = np.interp(angles, np.angle(flat), abs(flat), period=2 * np.pi) * np.exp(1j * angles)
    middles, lengths = (curve[1:] + curve[:-1]) / 2, abs(np.diff(curve))
    middles -= middles @ lengths / lengths.sum()
    long_axis = np.angle(middles**2 @ lengths) / 2
    return float(np.pi * abs((middles * np.exp(-1j * long_axis)).imag) @ lengths)


def _hull_area(points: Floats) -> float:
    """Give the area of the convex hull, or 0 if the points lie in one plane."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        return float(ConvexHull(points).area)
    except (QhullError, ValueError):
        return 0.0


def _distinct(points: Floats) -> Floats:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _spokes(points: Floats) -> Floats:
    return np.asarray(np.linalg.norm(points - points.mean(axis=0), axis=1))
