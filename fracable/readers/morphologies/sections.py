"""Turns a cell that is given as sections and outlines of a soma, as ASC and HDF5 give it, into samples."""

from dataclasses import dataclass

import numpy as np

from fracable.errors import InputError
from fracable.readers.morphologies.morphology_file import MorphologyFile, check_count
from solver import Limits
from solver.arrays import Floats, Indices, Numbers
from solver.domains.tree import NEAR_SOMA_UM, Sphere, outline_warning
from solver.problem import TYPE_NUMBERS

MOST_OUTLINES = 1000


@dataclass(frozen=True, kw_only=True)
class Sections:
    """The m unbranched stretches of the neurites, each after its parent."""

    points: Floats
    """[n, 4]: x, y, z and diameter."""
    offsets: Indices
    """[m + 1]: section k has the points from `offsets[k]` up to `offsets[k + 1]`."""
    types: Indices
    parents: Indices
    """[m]: each section's parent, or -1 where a tree starts."""


@dataclass(frozen=True)
class Outline:
    """One outline of a soma."""

    points: Floats
    """[n, 4]: x, y, z and diameter."""
    place: str
    """Where the file has it, such as "on line 3"."""

    @property
    def is_thick(self) -> bool:
        """Whether the points are thicker than they are far apart, as when one stands for the soma."""
        return bool(self.points[:, 3].max() / 2 > Sphere.of_outline(self.points[:, :3]).radius)

    def sphere(self) -> Sphere:
        sphere = Sphere.of_outline(self.points[:, :3])
        return Sphere(sphere.centre, self.points[:, 3].max() / 2) if self.is_thick else sphere


@np.errstate(all="ignore")
def file_of_sections(
    sections: Sections, outlines: list[Outline], warnings: list[str], limits: Limits
) -> MorphologyFile:
    """Make the soma sample 1, a sphere, and number the other points in the file's order.

    Outlines that overlap are a stack, of which the widest is used. Outlines that lie apart are the somata of
    several cells. Each tree then belongs to the nearest, and the first cell that has a tree is used.
    """
    if len(outlines) > MOST_OUTLINES:
        raise InputError(f"the file has over {MOST_OUTLINES:,} outlines of a soma; save one cell on its own")
    table, trees = _table(sections, has_soma=bool(outlines))
    check_count(len(table) + bool(outlines), limits)
    if not outlines:
        return MorphologyFile.from_table(table, warnings)

    spheres = [outline.sphere() for outline in outlines]
    stacks = _stacks(spheres)
    own, owners = _owners(spheres, stacks, table[table[:, 6] == 1, 2:5])
    stack = np.flatnonzero(stacks == own)
    widest = max(stack, key=lambda index: spheres[index].radius)
    outline, sphere = outlines[widest], spheres[widest]
    areas, is_own = _areas(table), owners[trees] == own
    doubts: list[str | None] = []
    if (somata := len(np.unique(stacks))) > 1:
        doubts.append(
            f"the file has {somata:,} somata that lie apart; the cell with its soma {outline.place} is used. "
            f"The others are left out, with the trees that start nearest to them: {(owners != own).sum():,}, "
            f"with {areas[~is_own].sum():,.1f} µm² of membrane"
        )
    if len(stack) > 1:
        doubts.append(f"the file has {len(stack):,} outlines of a soma; the widest, {outline.place}, is used")
    if not outline.is_thick:
        points = np.vstack([outlines[index].points[:, :3] for index in stack])
        doubts.append(outline_warning(points, sphere, areas[is_own].sum(), is_stack=len(stack) > 1))
    elif len(outline.points) > 1:
        doubts.append(
            f"the soma's points, {outline.place}, form no outline; the thickest is taken as a sphere"
        )
    soma = [1, TYPE_NUMBERS["soma"], *sphere.centre, sphere.radius, -1]
    return MorphologyFile.from_table(np.vstack([soma, table[is_own]]), [*warnings, *filter(None, doubts)])


def as_written(numbers: Numbers) -> Floats:
    """Round single precision to its seven digits, so that 0.83 does not become 0.8299999833."""
    values = numbers.astype(float)
    if numbers.dtype.kind != "f" or numbers.dtype.itemsize > 4:
        return values
    with np.errstate(all="ignore"):
        scale = 10.0 ** (6 - np.floor(np.log10(np.abs(values))).clip(-6, 6))
        rounded: Floats = np.round(values * scale) / scale
    return rounded


def _table(sections: Sections, *, has_soma: bool) -> tuple[Floats, Indices]:
    """Return a row of SWC's seven numbers for each sample of the neurites, and the number of its tree."""
    points, offsets, is_root = sections.points, sections.offsets, sections.parents < 0
    starts, sizes = offsets[:-1], np.diff(offsets)
    parents = np.arange(len(points)) - 1
    parents[starts] = np.where(is_root, -1, offsets[sections.parents + 1] - 1)
    trees = is_root.cumsum() - 1
    for section in np.flatnonzero(~is_root):
        trees[section] = trees[sections.parents[section]]

    # A branch starts with a copy of its parent's last point, which matters only if its diameter differs.
    is_copy = np.zeros(len(points), bool)
    is_copy[starts] = ~is_root & (sizes > 1) & (points[starts] == points[parents[starts]]).all(axis=1)
    ids = np.cumsum(~is_copy) + has_soma
    ids[is_copy] = ids[parents[is_copy]]
    parent_ids = np.where(parents < 0, 1 if has_soma else -1, ids[parents])
    table = np.column_stack([ids, sections.types.repeat(sizes), points[:, :3], points[:, 3] / 2, parent_ids])
    return table[~is_copy], trees.repeat(sizes)[~is_copy]


def _areas(table: Floats) -> Floats:
    """Give the side of each row's cone. The ids count from 2, after the soma's."""
    near = table[np.where(table[:, 6] > 1, table[:, 6] - 2, np.arange(len(table))).astype(np.intp)]
    lengths = np.linalg.norm(table[:, 2:5] - near[:, 2:5], axis=1)
    sides = np.pi * (table[:, 5] + near[:, 5]) * np.hypot(lengths, table[:, 5] - near[:, 5])
    return np.where(lengths > 0, sides, 0.0)


def _stacks(spheres: list[Sphere]) -> Indices:
    """Label each outline with the first of those that it overlaps, directly or through others."""
    centres, radii = np.array([each.centre for each in spheres]), np.array([each.radius for each in spheres])
    offsets = centres[:, None] - centres
    # Outlines are traced in planes of focus, so those of one soma lie over each other in z.
    is_over = np.hypot(offsets[..., 0], offsets[..., 1]) <= np.maximum(radii[:, None], radii)
    overlaps = is_over & (abs(offsets[..., 2]) <= 2 * (radii[:, None] + radii))
    labels = np.arange(len(spheres))
    for row in overlaps:
        labels[np.isin(labels, labels[row])] = labels[row].min()
    return labels


def _owners(spheres: list[Sphere], stacks: Indices, starts: Floats) -> tuple[int, Indices]:
    """Return the stack of the cell that is used, and that of each tree, given where the trees start."""
    owners, least = np.zeros(len(starts), np.intp), np.full(len(starts), np.inf)
    for sphere, stack in zip(spheres, stacks, strict=True) if stacks.any() else ():
        gaps = np.linalg.norm(starts - sphere.centre, axis=1) - sphere.radius
        owners[gaps < least], least = stack, np.minimum(gaps, least)
    attached = owners[least <= NEAR_SOMA_UM]
    return int(min(attached if len(attached) else owners, default=0)), owners
