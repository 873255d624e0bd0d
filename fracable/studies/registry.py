"""The kinds of study by name, and where a study comes from: a request, its stored form, or a result."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from fracable.errors import InputError, UnknownKindError, quoted
from fracable.limits import DEFAULT_MAX_MEMBERS
from fracable.results import ResultFile, Source
from fracable.serialization import Envelope
from fracable.studies.base import Study
from fracable.studies.characterize import CharacterizeStudy
from fracable.studies.convergence import ConvergenceStudy
from fracable.studies.fit import FitStudy
from fracable.studies.solve import SolveStudy
from fracable.studies.sweep import SweepStudy
from fracable.studies.uploads import ReadMorphology, ReadUpload, UploadResolver
from solver import DEFAULT_LIMITS, Limits

_OUR_KINDS: dict[str, type[Study]] = {
    study.kind: study for study in (SolveStudy, SweepStudy, ConvergenceStudy, FitStudy, CharacterizeStudy)
}
_ENTRY_POINTS = "fracable.studies"

_STORED = Envelope("order", version=2)
"""Version 2 may carry recordings with their warnings and their amplifier's settings."""


@cache
def kinds() -> Mapping[str, type[Study]]:
    """Return every kind by name: ours, then those that installed packages add through an entry point."""
    from importlib.metadata import entry_points

    added = (entry.load() for entry in entry_points(group=_ENTRY_POINTS))
    return _OUR_KINDS | {study.kind: study for study in added if study.kind not in _OUR_KINDS}


def study_class(kind: str) -> type[Study]:
    """Return the class of this kind, or raise `UnknownKindError`."""
    found = _OUR_KINDS.get(kind) or kinds().get(kind)  # the search for entry points takes a while
    if found is None:
        raise UnknownKindError(f"{quoted(kind)} is not a kind of job; the kinds are {', '.join(kinds())}")
    return found


def kind_of(document: Any) -> str:
    """Tell a document's kind from its keys. One that has the keys of no other kind is a plain problem."""
    keys = document.keys() if isinstance(document, dict) else set()
    marked = [name for name, study in kinds().items() if keys & study.marks]
    if len(marked) > 1:
        raise InputError(f"the document has the keys of a {' and of a '.join(marked)}; it can be only one")
    if not marked and "problem" in keys:
        wanted = (
            f"{' and '.join(sorted(study.marks))} for a {name}"
            for name, study in kinds().items()
            if study.marks and "problem" in study.request_model.model_fields
        )
        raise InputError(f"beside problem, the document needs {', or '.join(wanted)}")
    return marked[0] if marked else SolveStudy.kind


def make_study(
    kind: str,
    document: Any,
    *,
    limits: Limits = DEFAULT_LIMITS,
    max_members: int = DEFAULT_MAX_MEMBERS,
    read_upload: ReadUpload = lambda _: None,
    read_morphology: ReadMorphology = lambda _: None,
) -> Study:
    """Validate a request. Raises pydantic's `ValidationError`, with the path of every fault in `document`."""
    uploads = UploadResolver(read_upload, read_morphology, limits)
    study = study_class(kind).accept(document, limits=limits, max_members=max_members, uploads=uploads)
    study.input_warnings = tuple(uploads.warnings)
    return study


def dump(study: Study) -> bytes:
    """Return the form in which a study waits for a worker."""
    stored = {
        "kind": study.kind,
        "label": study.label,
        "limits": vars(study.limits),
        "warnings": study.input_warnings,
    }
    return _STORED.dump({**stored, "request": study.request(), **study.plan()})


def load(data: bytes) -> Study:
    """Return the study that `dump` was given."""
    stored = _STORED.load(data)
    kind, label, request = stored.pop("kind"), stored.pop("label"), stored.pop("request")
    limits = Limits(**{name: value for name, value in stored.pop("limits").items() if hasattr(Limits, name)})
    warnings = tuple(stored.pop("warnings", ()))
    study = study_class(kind).restore(request, label=label, limits=limits, plan=stored)
    study.input_warnings = warnings
    return study


def study_of_result(
    source: Source, *, limits: Limits = DEFAULT_LIMITS, max_members: int = DEFAULT_MAX_MEMBERS
) -> Study:
    """Return the study that repeats the work behind a result file."""
    with ResultFile.open(source) as file:
        study = study_class(file.kind)
        return study.repeat(file.request(), label=file.label, limits=limits, max_members=max_members)
