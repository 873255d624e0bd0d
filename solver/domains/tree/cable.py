"""From samples to cable: which samples count, what their radii are, and where there is membrane.

Each sample and its parent bound a truncated cone, as in the SWC format. The soma is the exception, since
files draw it in several ways: it becomes a sphere at one voltage, unless it is drawn as a chain of cones. A
neurite starts at its own first sample, so the stretch from the soma's centre to its surface is no membrane.
`build_cable` applies these rules, and `describe` measures the outcome. docs/trees.md has them for users.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from solver.arrays import Floats, Numbers
from solver.domains.tree.skeleton import SOMA, Skeleton, path_sums, path_to
from solver.problem import TYPE_NUMBERS, Fault, TreeSamples

SomaForm = Literal["none", "point", "three-point", "outline", "chain"]

_THREE_POINT_SLACK = 0.05
# The straight gap between the ends of an outline, against the way round. It is 0.64 for half a circle.
_CLOSED, _NEARLY_CLOSED = 0.25, 0.55
# The spread of an outline's distances from its centre, against their mean. It is 0.4 for a 4:1 ellipse.
_ROUND = 0.5
_ROUNDING = 1e-13
"""A length below this share of the whole cable's is lost in the rounding of sums, and counts as 0."""
_LONGEST_GAP_IN_RADII = 6
"""The most samples in a row that may borrow a radius."""
_USUAL_RADII_UM = 0.005, 50.0
_WIDEST_ARBOR_UM = 50_000.0
_TIPS_OF_AN_ARBOR = 20
_SIZES_UM = 1e-9, 1e12
"""Beyond these, no unit makes a neuron of a radius or a coordinate."""


@dataclass(frozen=True)
class Sphere:
    """A soma that is all at one voltage, with the area of a sphere. `centre` is [3], in µm."""

    centre: Floats
    radius: float

    @property
    def area(self) -> float:
        return 4 * np.pi * self.radius**2


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """The keys of `morphology` that say how to take the samples."""

    scale: float | None = None
    exclude: tuple[int, ...] = ()
    min_radius: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Cable:
    """The cell as it is solved: a cone from each sample to its parent, and perhaps a sphere at the root.

    Arrays are [samples], in the skeleton's order.
    """

    skeleton: Skeleton
    soma_form: SomaForm
    sphere: Sphere | None
    length: Floats
    """The length of each sample's cone. At 0, the sample is joined to its parent with no membrane."""
    warnings: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    """Why it cannot be solved as it is. The paths start below `morphology`."""

    @cached_property
    def distance(self) -> Floats:
        """Each sample's path length from where its neurite leaves the soma."""
        return path_sums(self.skeleton.parent, np.where(self.skeleton.in_soma, 0.0, self.length))

    @cached_property
    def rounding(self) -> float:
        """A length that is lost in the rounding of sums along the whole cable."""
        return _ROUNDING * float(self.length.sum())


@np.errstate(all="ignore")
def build_cable(samples: TreeSamples, preparation: Preparation) -> Cable:
    """Make the cable. It comes with its faults, since a file can be described even if it cannot be solved."""
    skeleton, loose = Skeleton.of(samples, preparation.scale or 1.0).split_at_soma()
    if preparation.exclude:
        skeleton = skeleton.without(list(preparation.exclude))
    soma = np.flatnonzero(skeleton.in_soma)
    form = _soma_form(skeleton.take(soma))

    is_cone = ~skeleton.in_soma[skeleton.parent] | (skeleton.in_soma & (form == "chain"))
    length = np.where(is_cone & (skeleton.steps > _ROUNDING * skeleton.steps.sum()), skeleton.steps, 0.0)
    floored = np.maximum(skeleton.radius, preparation.min_radius)
    needs_radius = ~(skeleton.in_soma & (form == "outline"))
    radius = _with_borrowed_radii(skeleton, floored, needs_radius)
    is_missing, is_borrowed = needs_radius & (radius == 0), radius != floored
    if not np.array_equal(radius, skeleton.radius):
        skeleton = replace(skeleton, radius=radius)

    cable = Cable(
        skeleton=skeleton, soma_form=form, sphere=_sphere_of(skeleton.take(soma), form), length=length
    )
    warnings = [
        _loose_pieces(cable, loose, preparation),
        _borrowed_radii(skeleton, is_borrowed & ~is_missing.any()),
        _stray_soma_samples(skeleton),
    ]
    faults = [_emptiness(cable, preparation), _missing_radii(skeleton, is_missing), _unit(cable, preparation)]
    return replace(cable, warnings=list(filter(None, warnings)), faults=list(filter(None, faults)))


def _with_borrowed_radii(skeleton: Skeleton, radius: Floats, needs_radius: Numbers) -> Floats:
    """Give a sample with no radius that of its parent, or else of its thickest child.

    A neurite never borrows from the soma, nor the soma from a neurite: the two are nothing alike in size.
    """
    if radius.all():
        return radius
    child = np.flatnonzero(skeleton.in_soma[1:] == skeleton.in_soma[skeleton.parent[1:]]) + 1
    parent = skeleton.parent[child]
    for _ in range(_LONGEST_GAP_IN_RADII // 2):
        offered = np.zeros_like(radius)
        np.maximum.at(offered, parent, radius[child])
        offered[child] = np.where(radius[parent] > 0, radius[parent], offered[child])
        radius = np.where(needs_radius & (radius == 0), offered, radius)
    return radius


def _some(skeleton: Skeleton, is_meant: Numbers) -> str:
    ids = np.sort(skeleton.id[is_meant]).tolist()
    more = f" and {len(ids) - 3:,} more" if len(ids) > 3 else ""
    return f"sample{'s' * (len(ids) > 1)} {', '.join(map(str, ids[:3]))}{more}"


def _borrowed_radii(skeleton: Skeleton, is_borrowed: Numbers) -> str | None:
    if not is_borrowed.any():
        return None
    return f"the radius is 0 at {_some(skeleton, is_borrowed)}, so a neighbour's radius is used there"


def _stray_soma_samples(skeleton: Skeleton) -> str | None:
    is_stray = (skeleton.type == SOMA) & ~skeleton.in_soma
    if not is_stray.any():
        return None
    return f"the soma's type recurs on a neurite, at {_some(skeleton, is_stray)}; that is taken as cable"


def _loose_pieces(cable: Cable, loose: Skeleton, preparation: Preparation) -> str | None:
    is_wanted = ~np.isin(loose.type, preparation.exclude)
    count = len(np.unique(np.cumsum(loose.parent < 0)[is_wanted]))
    if not count:
        return None
    lost = loose.cone_areas(loose.steps)[is_wanted].sum()
    whole = lost + cable.skeleton.cone_areas(cable.length).sum() + (cable.sphere.area if cable.sphere else 0)
    subject, verb = ("1 piece", "is") if count == 1 else (f"{count:,} pieces", "are")
    main = "the largest one" if cable.soma_form == "none" else "the soma"
    return (
        f"{subject} that {verb} not joined to {main} {verb} left out, with {lost:,.1f} µm² of membrane "
        f"({lost / (whole or 1):.1%} of the whole)"
    )


def _emptiness(cable: Cable, preparation: Preparation) -> Fault | None:
    has_membrane = cable.sphere or cable.length.any()
    if cable.skeleton.type[0] in preparation.exclude or (preparation.exclude and not has_membrane):
        return ("exclude",), "leaves out the whole cell"
    return None if has_membrane else ((), "the cell has no membrane: it has no soma, and no length")


def _missing_radii(skeleton: Skeleton, is_missing: Numbers) -> Fault | None:
    if not is_missing.any():
        return None
    lack = "no radii" if is_missing.all() else f"no radius at {_some(skeleton, is_missing)}"
    return ("min_radius_um",), (
        f"the file has {lack}, only 0; give min_radius_um, which is then used in its place"
    )


def _unit(cable: Cable, preparation: Preparation) -> Fault | None:
    skeleton = cable.skeleton
    radii = np.append(skeleton.radius, cable.sphere.radius if cable.sphere else 0.0)
    radii = radii[radii > 0]
    largest = max(abs(skeleton.points).max(), radii.max(initial=0))
    size = largest if largest > _SIZES_UM[1] else radii.min(initial=1)
    if not _SIZES_UM[0] <= size <= _SIZES_UM[1]:
        cause = f"a radius or a coordinate of {size:.3g} µm is out of range; check scale and the file"
        return ("scale",), cause
    if preparation.scale is not None:
        return None
    middle = (len(radii) - 1) // 2
    typical = np.partition(radii, middle)[middle] if len(radii) else 1.0
    width = max(np.ptp(axis) for axis in skeleton.points.T) if 2 * largest > _WIDEST_ARBOR_UM else 0.0
    if typical > _USUAL_RADII_UM[1]:
        sign, guess = f"a typical radius is {typical:.3g}", "0.001 for nm"
    elif typical < _USUAL_RADII_UM[0]:
        sign, guess = f"a typical radius is {typical:.3g}", "1000 for mm, or 1e6 for m"
    elif width > _WIDEST_ARBOR_UM and (skeleton.children == 0).sum() >= _TIPS_OF_AN_ARBOR:
        sign, guess = f"the cell is {width:,.0f} across", "0.001 for nm"
    else:
        return None
    return ("scale",), (
        f"the file seems not to be in µm: {sign}. Give scale, the factor that makes it so: {guess}. "
        "If it is in µm after all, give a scale of 1"
    )


def _soma_form(soma: Skeleton) -> SomaForm:
    """Tell how these samples, which are the whole soma, draw it."""
    if not soma.count:
        return "none"
    if not soma.steps.any():
        return "point"
    if _is_three_point(soma):
        return "three-point"
    return "outline" if _is_outline(soma) else "chain"


def _sphere_of(soma: Skeleton, form: SomaForm) -> Sphere | None:
    """Give the sphere that stands for these samples, unless they are a chain of cones or none."""
    if form in ("none", "chain"):
        return None
    radius = _spokes(soma).mean() if form == "outline" else soma.radius.max()
    return Sphere(soma.points.mean(axis=0), float(radius))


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
    """Give each sample's distance from the mean of them all."""
    return np.asarray(np.linalg.norm(soma.points - soma.points.mean(axis=0), axis=1))


_TYPE_NAMES = {number: name for name, number in TYPE_NUMBERS.items()}


@dataclass(frozen=True, kw_only=True)
class TreeFigures:
    """The size of a tree, or of its parts of one type."""

    samples: int
    sections: int
    """The unbranched stretches of one type. The soma counts as one."""
    tips: int
    area_um2: float
    length_um: float


@dataclass(frozen=True, kw_only=True)
class TreeSummary(TreeFigures):
    """What a solve would make of a morphology, with no `scale`, `exclude` or `min_radius_um`."""

    soma: str
    """How the soma is drawn: "point", "three-point", "outline", "chain" or "none"."""
    by_type: dict[str, TreeFigures]
    """The figures for each type, under its name, or else its SWC number as text."""
    warnings: list[str]


@np.errstate(all="ignore")
def describe(samples: TreeSamples) -> TreeSummary:
    """Measure a morphology. Loose pieces do not count, and what a solve would refuse is only warned of.

    Args:
        samples: The samples of a file.

    Returns:
        The counts, the membrane's area and the cable's length: in all, and by type.

    Example:
        >>> ball_and_stick = TreeSamples(id=[1, 2, 3], type=[1, 3, 3], x=[0, 10, 610], y=[0, 0, 0],
        ...                              z=[0, 0, 0], radius=[10, 1, 1], parent=[-1, 1, 2])
        >>> describe(ball_and_stick).by_type["basal"].length_um
        600.0
    """
    cable = build_cable(samples, Preparation())
    skeleton, parent = cable.skeleton, cable.skeleton.parent
    areas = skeleton.cone_areas(cable.length)
    areas[0] = cable.sphere.area if cable.sphere else 0.0
    starts_section = ~skeleton.in_soma & (
        (skeleton.children[parent] > 1) | (skeleton.type != skeleton.type[parent])
    )
    starts_section[0] = skeleton.in_soma[0] or skeleton.children[0] < 2
    is_tip = ~skeleton.in_soma & (skeleton.children == 0)

    types, which = np.unique(skeleton.type, return_inverse=True)
    table = np.array(
        [np.bincount(which, weights) for weights in (None, starts_section, is_tip, areas, cable.length)]
    )
    by_type = {
        _TYPE_NAMES.get(number, str(number)): TreeFigures(**_figures(*column))
        for number, column in zip(types.tolist(), table.T.tolist(), strict=True)
    }
    return TreeSummary(
        **_figures(*table.sum(axis=1).tolist()),
        soma=cable.soma_form,
        by_type=by_type,
        warnings=[*(cause for _, cause in cable.faults), *cable.warnings],
    )


def _figures(samples: float, sections: float, tips: float, area: float, length: float) -> dict[str, Any]:
    counts = {"samples": int(samples), "sections": int(sections), "tips": int(tips)}
    return {**counts, "area_um2": area, "length_um": length}
