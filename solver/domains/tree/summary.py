"""The figures by which a user checks that a file was read as meant."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from solver.domains.tree.cable import Preparation, build_cable
from solver.problem import TYPE_NUMBERS, TreeSamples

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
