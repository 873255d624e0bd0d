"""A reconstructed cell as Python users see it: its samples, its measures, and its text as SWC."""

import os
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from fracable.errors import FracableWarning
from fracable.readers.files import naming_file
from fracable.readers.morphologies.formats import read_morphology_file
from fracable.readers.morphologies.morphology_file import MorphologyFile
from fracable.readers.morphologies.swc import write_swc
from solver import DEFAULT_LIMITS, Limits, TreeSamples

_TYPES_SHOWN = 7


class Morphology:
    """A reconstructed cell, from `read_morphology`. It can stand as `morphology.file` in a document."""

    def __init__(self, file: MorphologyFile, name: str) -> None:
        self._file, self._name = file, name

    @property
    def name(self) -> str:
        """The file's name, or what a synthetic cell was made from."""
        return self._name

    @property
    def samples(self) -> TreeSamples:
        """Every sample of the file, as the arrays `id`, `type`, `x`, `y`, `z`, `radius` and `parent`."""
        return self._file.samples

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What POST /morphologies answers: `samples`, `sections`, `tips`, `area_um2`, `by_type` and more."""
        return self._file.summary()

    @property
    def warnings(self) -> list[str]:
        """What was left out or mended, and what a solve would refuse."""
        return list(self.summary["warnings"])

    def as_solved(
        self,
        *,
        scale: float | str | None = None,
        exclude: Sequence[str | int] | str = (),
        min_radius_um: float | str | None = None,
    ) -> "Morphology":
        """Return the cell that a solve makes of this one, in a form that NEURON reads alike.

        Its lengths are in µm, a spherical soma is one sample, and whatever a solve leaves out is gone. The
        samples are numbered anew, from 1.

        Args:
            scale, exclude, min_radius_um: As in a problem's `morphology`.

        Returns:
            The cell. What a solve would refuse raises `ValidationError`, as it does there.

        Example:
            cell.as_solved(exclude=["axon"]).save("solved.swc")
        """
        options = {"scale": scale, "exclude": exclude, "min_radius_um": min_radius_um}
        solved = Morphology(self._file.as_solved(**options), f"{self.name}, as solved")
        for message in self._file.summary(**options)["warnings"]:
            if message not in self.summary["warnings"]:
                warnings.warn(f"{self.name}: {message}", FracableWarning, stacklevel=2)
        return solved

    def to_swc(self) -> str:
        """Return the samples as SWC text, with every digit."""
        return write_swc(self.samples, comment=self.name)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the samples to an SWC file, as they are. For another simulator, save `as_solved()`."""
        Path(path).expanduser().write_text(self.to_swc(), encoding="utf-8", errors="replace")

    def __repr__(self) -> str:
        whole, *by_type = measures(self.summary)
        lines = [f"<Morphology {self.name!r}: {whole}>", *by_type]
        if self.warnings:
            lines.append(f"  warnings: {len(self.warnings)}")
        return "\n".join(lines)


def read_morphology(path: str | os.PathLike[str], *, limits: Limits = DEFAULT_LIMITS) -> Morphology:
    """Read a reconstructed cell from SWC, Neurolucida ASC or MorphIO's HDF5. Its content decides which.

    Args:
        path: The file.
        limits: Its `max_morphology_samples` is the most samples that the file may have.

    Returns:
        The cell. Each of its `warnings` is also raised as a `FracableWarning`. A bad file raises
        `InputError`, which names the line.

    Example:
        cell = fracable.read_morphology("cell.swc")
        cell.summary["area_um2"]
        problem["morphology"] = {"file": cell, "exclude": ["axon"]}
    """
    path = Path(path).expanduser()
    with naming_file(path):
        cell = Morphology(read_morphology_file(path.read_bytes(), limits), path.name)
    for message in cell.warnings:
        warnings.warn(f"{path.name}: {message}", FracableWarning, stacklevel=2)
    return cell


def file_of(cell: Morphology) -> MorphologyFile:
    """Return what a solve in this process takes in place of an upload."""
    return cell._file


def measures(summary: dict[str, Any]) -> list[str]:
    """Return a line for the whole cell, and an indented one for each of its first types."""
    by_type = summary["by_type"]
    lines = [_line(summary), *(f"  {name}: {_line(by_type[name])}" for name in list(by_type)[:_TYPES_SHOWN])]
    if len(by_type) > _TYPES_SHOWN:
        lines.append(f"  and {len(by_type) - _TYPES_SHOWN:,} more types")
    return lines


def _line(figures: dict[str, Any]) -> str:
    counts = ", ".join(
        f"{figures[key]:,} {key if figures[key] != 1 else key[:-1]}"
        for key in ("samples", "sections", "tips")
    )
    return f"{counts}, {figures['length_um']:,.0f} µm, {figures['area_um2']:,.0f} µm²"
