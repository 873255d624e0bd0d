"""The contents of a morphology file once it is read, and the form in which an upload stores them."""

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from fracable.errors import InputError
from fracable.serialization import Envelope
from solver import Limits, TreeSamples
from solver.arrays import Floats
from solver.domains.tree import Preparation, as_solved, build_cable, describe
from solver.problem import MorphologySource, refuse

FIELDS = ("id", "type", "x", "y", "z", "radius", "parent")

_STORED = Envelope("morphology", version=1)


def check_count(samples: int, limits: Limits) -> None:
    if samples > limits.max_morphology_samples:
        raise InputError(f"the file has too many samples; {limits.quote('max_morphology_samples')}")


def listed_types(text: str) -> list[str | int]:
    """Split `exclude` as a flag or a query gives it, such as "axon,7"."""
    words = filter(None, map(str.strip, text.split(",")))
    return [int(word) if re.fullmatch(r"-?[0-9]{1,15}", word) else word for word in words]


@dataclass(frozen=True, kw_only=True, eq=False)
class MorphologyFile:
    """Every sample of a file, in the file's own unit of length, and what its reader had to warn of."""

    samples: TreeSamples
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_table(cls, table: Floats, warnings: Sequence[str] = ()) -> Self:
        """Take a row for each sample, with a column for each of `FIELDS`."""
        return cls.from_document({"samples": dict(zip(FIELDS, table.T, strict=True)), "warnings": warnings})

    def summary(self, **options: Any) -> dict[str, Any]:
        """Describe the cell as POST /morphologies does.

        `options` are a problem's `scale`, `exclude` and `min_radius_um`. A bad one raises `ValidationError`.
        """
        preparation = self._preparation(options)
        summary = asdict(describe(self.samples, preparation))
        if options and not math.isfinite(summary["area_um2"] + summary["length_um"]):
            refuse(build_cable(self.samples, preparation).faults)
        return summary | {"warnings": [*self.warnings, *summary["warnings"]]}

    def as_solved(self, **options: Any) -> Self:
        """Return the cell that a solve with these options uses, or raise `ValidationError` as it would."""
        cable = build_cable(self.samples, self._preparation(options))
        refuse(cable.faults)
        return type(self)(samples=as_solved(cable))

    def _preparation(self, options: dict[str, Any]) -> Preparation:
        given = {key: value for key, value in options.items() if value is not None}
        return Preparation.of(MorphologySource.model_validate({"samples": self.samples, **given}))

    def document(self) -> dict[str, Any]:
        samples = {field: getattr(self.samples, field) for field in FIELDS}
        return {"samples": samples, "warnings": list(self.warnings)}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        return cls(samples=TreeSamples(**document["samples"]), warnings=tuple(document["warnings"]))


def dump_morphology_file(file: MorphologyFile) -> bytes:
    return _STORED.dump(file.document())


def load_morphology_file(data: bytes) -> MorphologyFile:
    return MorphologyFile.from_document(_STORED.load(data))
