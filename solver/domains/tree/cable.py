"""From samples to cable: which samples count, what their radii are, and where there is membrane."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from solver.arrays import Floats, Numbers
from solver.domains.tree.skeleton import SOMA, Skeleton
from solver.domains.tree.soma import SomaForm, Sphere, soma_form, sphere_of
from solver.domains.tree.walks import path_sums
from solver.problem import Fault, TreeSamples

_ROUNDING = 1e-13
_LONGEST_GAP_IN_RADII = 6
"""The most samples in a row that may borrow a radius."""
_USUAL_RADII_UM = 0.005, 50.0
_WIDEST_ARBOR_UM = 50_000.0
_TIPS_OF_AN_ARBOR = 20
_SIZES_UM = 1e-9, 1e12
"""Beyond these, no unit makes a neuron of a radius or a coordinate."""


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """The keys of `morphology` that say how to take the samples."""

    scale: float | None = None
    exclude: tuple[int, ...] = ()
    min_radius: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Cable:
    """A tree of cones, one from each sample to its parent, and perhaps a sphere at the root."""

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
    form = soma_form(skeleton.take(soma))

    is_cone = ~skeleton.in_soma[skeleton.parent] | (skeleton.in_soma & (form == "chain"))
    length = np.where(is_cone & (skeleton.steps > _ROUNDING * skeleton.steps.sum()), skeleton.steps, 0.0)
    floored = np.maximum(skeleton.radius, preparation.min_radius)
    needs_radius = ~(skeleton.in_soma & (form == "outline"))
    radius = _with_borrowed_radii(skeleton, floored, needs_radius)
    is_missing, is_borrowed = needs_radius & (radius == 0), radius != floored
    if not np.array_equal(radius, skeleton.radius):
        skeleton = replace(skeleton, radius=radius)

    cable = Cable(
        skeleton=skeleton, soma_form=form, sphere=sphere_of(skeleton.take(soma), form), length=length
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
    if not loose.count:
        return None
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
    if largest > _SIZES_UM[1] or radii.min(initial=1) < _SIZES_UM[0]:
        size = largest if largest > _SIZES_UM[1] else radii.min()
        return (
            "scale",
        ), f"a radius or a coordinate of {size:.3g} µm is out of range; check scale and the file"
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
