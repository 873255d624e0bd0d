"""From samples to cable: which samples count, what their radii are, and where there is membrane.

Each sample and its parent bound a truncated cone, as in the SWC format. The soma is the exception, since
files draw it in several ways: it becomes a sphere at one voltage, unless it is drawn as a chain of cones. A
neurite starts at its own first sample, so the stretch from the soma's centre to its surface is no membrane.
Where that would lose a whole unbranched stretch, it is a stem: a cylinder from the surface to that sample.

`build_cable` applies these rules, and warns wherever one of them drops, joins or guesses at membrane.
`describe` measures the outcome, and `as_solved` writes it as samples that other simulators read alike.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from solver.arrays import Floats, Indices, Numbers
from solver.domains.tree.skeleton import SOMA, Skeleton, nearest_marked, path_sums, preorder
from solver.domains.tree.soma import (
    NEAR_SOMA_UM,
    NOTABLE_SHARE,
    SomaForm,
    Sphere,
    soma_form,
    soma_warning,
    sphere_of,
)
from solver.problem import TYPE_NUMBERS, Fault, MorphologySource, TreeSamples, type_numbers

_ROUNDING = 1e-13
"""A length below this share of the whole cable's is lost in the rounding of sums, and counts as 0."""
_LONGEST_GAP_IN_RADII = 6
"""The most samples in a row that may borrow a radius."""
_USUAL_RADII_UM = 0.005, 50.0
_WIDEST_SOMA_UM = 200.0
_THICKEST_ARBOR_UM = 5.0
"""The largest median radius of a cell with many tips."""
_WIDEST_ARBOR_UM = 50_000.0
_TIPS_OF_AN_ARBOR = 20
_SIZES_UM = 1e-9, 1e12
"""Beyond these, no unit makes a neuron of a radius or a coordinate."""
_TYPE_NAMES = {number: name for name, number in TYPE_NUMBERS.items()}


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """The keys of `morphology` that say how to take the samples."""

    scale: float | None = None
    exclude: tuple[int, ...] = ()
    min_radius: float = 0.0

    @classmethod
    def of(cls, morphology: MorphologySource) -> Self:
        exclude = tuple(type_numbers(morphology.exclude))
        return cls(scale=morphology.scale, exclude=exclude, min_radius=morphology.min_radius_um or 0.0)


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
    stems: Indices
    """The k samples whose cone is a cylinder of their own radius, from the soma's surface."""
    stem_starts: Floats
    """The points on that surface, [k, 3]."""
    warnings: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    """Why it cannot be solved as it is. The paths start below `morphology`."""

    @cached_property
    def distance(self) -> Floats:
        """Each sample's path length from where its neurite leaves the soma."""
        return path_sums(self.skeleton.parent, np.where(self.skeleton.in_soma, 0.0, self.length))

    @cached_property
    def areas(self) -> Floats:
        """The membrane of each sample's cone. The root, which has none, is given the sphere's."""
        areas = self.skeleton.cone_areas(self.length)
        areas[self.stems] = 2 * np.pi * self.skeleton.radius[self.stems] * self.length[self.stems]
        areas[0] = self.sphere.area if self.sphere else 0.0
        return areas

    @cached_property
    def rounding(self) -> float:
        """A length that is lost in the rounding of sums along the whole cable."""
        return _ROUNDING * float(self.length.sum())


@np.errstate(all="ignore")
def build_cable(samples: TreeSamples, preparation: Preparation) -> Cable:
    """Make the cable. It comes with its faults, since a file can be described even if it cannot be solved."""
    skeleton, loose = Skeleton.of(samples, preparation.scale or 1.0).split_at_soma()
    children = skeleton.children  # as in the file, so that `exclude` makes no stem and removes none
    if preparation.exclude:
        kept = skeleton.outside(list(preparation.exclude))
        skeleton, children = skeleton.take(kept), children[kept]
    soma = np.flatnonzero(skeleton.in_soma)
    form = soma_form(of_soma := skeleton.take(soma))

    is_cone = ~skeleton.in_soma[skeleton.parent] | (skeleton.in_soma & (form == "chain"))
    length = np.where(is_cone & (skeleton.steps > _ROUNDING * skeleton.steps.sum()), skeleton.steps, 0.0)
    floored = np.maximum(skeleton.radius, preparation.min_radius)
    needs_radius = ~(skeleton.in_soma & (form == "outline"))
    radius = _with_borrowed_radii(skeleton, floored, needs_radius)
    is_missing, is_borrowed = needs_radius & (radius == 0), radius != floored
    if not np.array_equal(radius, skeleton.radius):
        skeleton, of_soma = replace(skeleton, radius=radius), replace(of_soma, radius=radius[soma])

    sphere = sphere_of(of_soma, form)
    cable = Cable(
        skeleton=skeleton,
        soma_form=form,
        sphere=sphere,
        length=length,
        stems=soma[:0],
        stem_starts=np.empty((0, 3)),
    )
    cable, doubts = _with_stems(cable, children)
    if form in ("outline", "chain"):
        doubts.append(soma_warning(of_soma, form, cable.areas[~skeleton.in_soma].sum()))
    wrong_unit = _unit(cable, preparation)
    warnings = [
        _loose_pieces(cable, loose, preparation) if loose else None,
        _borrowed_radii(skeleton, is_borrowed & ~is_missing.any()),
        _stray_soma_samples(skeleton),
        *([] if wrong_unit or is_missing.any() else doubts),  # their figures would be wrong
    ]
    faults = [_emptiness(cable, preparation), _missing_radii(skeleton, is_missing), wrong_unit]
    return replace(cable, warnings=list(filter(None, warnings)), faults=list(filter(None, faults)))


def _with_stems(cable: Cable, children: Indices) -> tuple[Cable, list[str | None]]:
    """Deal with the gap between the soma's surface and each neurite's first sample, and give the warnings.

    The gap is membrane if that sample is a tip, since the neurite would vanish otherwise, or a distant fork,
    since its trunk would. Before any other distant sample it may as well be a break in the tracing.
    """
    skeleton, sphere = cable.skeleton, cable.sphere
    first = np.flatnonzero(~skeleton.in_soma & skeleton.in_soma[skeleton.parent] & (skeleton.parent >= 0))
    parent, radius = skeleton.parent[first], skeleton.radius[first]
    outwards = skeleton.points[first] - (sphere.centre if sphere else skeleton.points[parent])
    reach = np.linalg.norm(outwards, axis=1)
    gap = np.minimum(reach - (sphere.radius if sphere else skeleton.radius[parent]), skeleton.steps[first])
    is_gap = gap > np.maximum(radius, cable.rounding)
    if not is_gap.any():
        return cable, []
    girths = np.pi * (skeleton.radius + skeleton.radius[skeleton.parent])
    rough_area = girths @ cable.length + (sphere.area if sphere else 0)  # with no slant, to save time
    is_far = is_gap & ((gap > NEAR_SOMA_UM) | (2 * np.pi * radius * gap > NOTABLE_SHARE * rough_area))
    is_stem = (is_gap & (children[first] == 0)) | (is_far & (children[first] > 1))

    def warning(is_meant: Numbers, outcome: str) -> str | None:
        if not is_meant.any():
            return None
        subject = "a neurite starts" if is_meant.sum() == 1 else "neurites start up to"
        samples = _some(skeleton, first[is_meant])
        where = f"{gap[is_meant].max():,.1f} µm from the soma's surface, at {samples}"
        area = 2 * np.pi * radius[is_meant] @ gap[is_meant]
        return f"{subject} {where}; {outcome.format(area=f'{area:,.0f} µm²')}"

    warnings = [
        warning(is_stem, "a cylinder of the sample's radius fills the gap, with {area} of membrane"),
        warning(
            is_far & ~is_stem,
            "the gap is given no resistance and no membrane. If it is cable, of about {area}, "
            "add a sample at the surface",
        ),
    ]
    if not is_stem.any():
        return cable, warnings
    stems, length = first[is_stem], cable.length.copy()
    length[stems] = gap[is_stem]
    starts = skeleton.points[stems] - (outwards * (gap / reach)[:, None])[is_stem]
    return replace(cable, length=length, stems=stems, stem_starts=starts), warnings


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


def _some(skeleton: Skeleton, meant: Numbers) -> str:
    ids = np.sort(skeleton.id[meant]).tolist()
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
    whole = lost + cable.areas.sum()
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
    largest = max(skeleton.points.max(), -skeleton.points.min(), radii.max(initial=0))
    size = largest if largest > _SIZES_UM[1] else radii.min(initial=1)
    if not _SIZES_UM[0] <= size <= _SIZES_UM[1]:
        cause = f"a radius or a coordinate of {size:.3g} µm is out of range; check scale and the file"
        return ("scale",), cause
    if preparation.scale is not None:
        return None
    middle = (len(radii) - 1) // 2
    typical = np.partition(radii, middle)[middle] if len(radii) else 1.0
    width = max(np.ptp(axis) for axis in skeleton.points.T) if 2 * largest > _WIDEST_ARBOR_UM else 0.0
    soma_width = 2 * (
        cable.sphere.radius if cable.sphere else skeleton.radius[skeleton.in_soma].max(initial=0)
    )
    is_arbor = (skeleton.children == 0).sum() >= _TIPS_OF_AN_ARBOR
    guess = "0.001 for nm, or a voxel's size in µm, such as 0.008"
    if typical < _USUAL_RADII_UM[0]:
        sign, guess = f"a typical radius is {typical:.3g}", "1000 for mm, or 1e6 for m"
    elif typical > (_THICKEST_ARBOR_UM if is_arbor else _USUAL_RADII_UM[1]):
        sign = f"a typical radius is {typical:.3g}"
    elif soma_width > _WIDEST_SOMA_UM:
        sign = f"the soma is {soma_width:,.0f} wide"
    elif width > _WIDEST_ARBOR_UM and is_arbor:
        sign = f"the cell is {width:,.0f} across"
    else:
        return None
    return ("scale",), (
        f"the file seems not to be in µm: {sign}. Give scale, the factor that makes it so: {guess}. "
        "If it is in µm after all, give a scale of 1"
    )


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
    """What a solve would make of a morphology."""

    soma: str
    """How the soma is drawn: "point", "three-point", "outline", "chain" or "none"."""
    by_type: dict[str, TreeFigures]
    """The figures for each type, under its name, or else its SWC number as text."""
    warnings: list[str]


@np.errstate(all="ignore")
def describe(samples: TreeSamples, preparation: Preparation | None = None) -> TreeSummary:
    """Measure a morphology. Loose pieces do not count, and what a solve would refuse is only warned of.

    Args:
        samples: The samples of a file.
        preparation: A problem's `scale`, `exclude` and `min_radius_um`. Default: none of them.

    Returns:
        The counts, the membrane's area and the cable's length: in all, and by type.

    Example:
        >>> ball_and_stick = TreeSamples(id=[1, 2, 3], type=[1, 3, 3], x=[0, 10, 610], y=[0, 0, 0],
        ...                              z=[0, 0, 0], radius=[10, 1, 1], parent=[-1, 1, 2])
        >>> describe(ball_and_stick).by_type["basal"].length_um
        600.0
    """
    cable = build_cable(samples, preparation or Preparation())
    skeleton, parent = cable.skeleton, cable.skeleton.parent
    starts_section = ~skeleton.in_soma & (
        (skeleton.children[parent] > 1) | (skeleton.type != skeleton.type[parent])
    )
    starts_section[0] = skeleton.in_soma[0] or skeleton.children[0] < 2
    is_tip = ~skeleton.in_soma & (skeleton.children == 0)

    types, which = np.unique(skeleton.type, return_inverse=True)
    table = np.array(
        [np.bincount(which, weights) for weights in (None, starts_section, is_tip, cable.areas, cable.length)]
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


def as_solved(cable: Cable) -> TreeSamples:
    """Write a cable as samples that leave a reader nothing to guess, numbered from 1 with parents first.

    A sphere becomes one sample. Each cone that leaves the soma gets a first sample of its own, with a single
    child of the same type, because only then does NEURON count nothing between the soma and that sample. For
    the same reason, an end of a chain is repeated if a neurite grows from it.
    """
    skeleton, count = cable.skeleton, cable.skeleton.count
    in_soma, has_cone = skeleton.in_soma, cable.length > 0
    rows = np.column_stack([skeleton.type, skeleton.points, skeleton.radius])
    parent, is_kept = skeleton.parent.copy(), np.ones(count, bool)
    added, added_parents = rows[:0], parent[:0]
    if in_soma[0]:
        anchor = nearest_marked(parent, has_cone | in_soma)  # where each sample is, electrically
        leaving = np.flatnonzero(has_cone & ~in_soma & in_soma[anchor[parent]])
        added, added_parents = rows[parent[leaving]], anchor[parent[leaving]]
        added[:, 0] = rows[leaving, 0]
        added[np.isin(leaving, cable.stems), 1:] = np.column_stack([cable.stem_starts, rows[cable.stems, 4]])
        parent[leaving] = count + np.arange(len(leaving))
        is_kept = in_soma | ~in_soma[anchor]
    if cable.sphere:
        rows[0, 1:] = *cable.sphere.centre, cable.sphere.radius
        is_kept[1:] &= ~in_soma[1:]
        added_parents[:] = 0
    elif in_soma[0]:
        links = np.bincount(parent[1:][in_soma[1:]], minlength=count) + (parent >= 0)
        ends = np.unique(added_parents[links[added_parents] < 2])
        added, added_parents = np.vstack([added, rows[ends]]), np.append(added_parents, ends)
    kept = np.flatnonzero(np.append(is_kept, np.ones(len(added), bool)))
    rows, parent = np.vstack([rows, added])[kept], np.append(parent, added_parents)[kept]
    parent[1:] = kept.searchsorted(parent[1:])

    order = _neuron_order(rows, parent, np.append(in_soma, added[:, 0] == SOMA)[kept])
    ids = np.append(order.argsort() + 1, -1)
    kind, x, y, z, radius = rows[order].T
    return TreeSamples(id=ids[order], type=kind, x=x, y=y, z=z, radius=radius, parent=ids[parent[order]])


def _neuron_order(rows: Floats, parent: Indices, in_soma: Numbers) -> Indices:
    """List the soma first, then the neurites in preorder. `rows` has each sample's type, x, y, z and radius.

    A branch may start with a repeat of its fork, to get a radius of its own. NEURON counts the ring between
    the two radii as membrane, unless the repeat stands apart from its child: it is then a section of length
    0, and is dropped. So the repeats are listed at their fork, and their branches after the others.
    """
    at_fork = (np.bincount(parent + 1)[parent + 1] > 1) & ~in_soma[parent]
    is_repeat = at_fork & (rows[:, 1:4] == rows[parent, 1:4]).all(axis=1)
    place = preorder(parent, np.arange(len(rows)) + len(rows) * is_repeat).argsort()
    return np.lexsort((place, np.where(is_repeat, place[parent], place), ~in_soma))
