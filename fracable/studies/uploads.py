"""Replacing the uploads that a problem names by their samples."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any, Self, cast

from fracable.errors import InputError, quoted
from fracable.readers.morphologies import MorphologyFile, read_morphology_file
from fracable.readers.recordings import ColumnChoice, TraceFile, choose_columns
from solver import Limits, Problem, Samples, Upload
from solver.problem import Fault, Path, refuse

ReadUpload = Callable[[str], TraceFile | None]
"""Returns the trace file that has this id, or None if the sender has no such upload."""
ReadMorphology = Callable[[str], MorphologyFile | None]
"""Returns the morphology that has this id, or None if the sender has no such upload."""

_STORED_KEYS = ("waveforms", "morphologies")
_BYTES_PER_SAMPLE = 64
"""What a solve takes for each sample of a stimulus: the sample, its polynomial, and the work on it."""


class UploadResolver:
    """Puts the contents of uploads into problems. It fetches each once, however many problems name it."""

    def __init__(self, read_upload: ReadUpload, read_morphology: ReadMorphology, limits: Limits) -> None:
        self._fetch, self._fetch_morphology, self._limits = cache(read_upload), cache(read_morphology), limits
        self.parse_swc = cache(lambda text: read_morphology_file(text, limits))
        # No cache may refer to self: that cycle would keep the files in memory long after their use.
        fetch = self._fetch
        self.samples: Callable[[ColumnChoice], Samples] = lru_cache(maxsize=4)(
            lambda choice: choice.samples(cast(TraceFile, fetch(choice.upload.waveform)))
        )
        self.warnings: dict[str, None] = {}
        """What the readers of the files that were used had to warn of, in order."""

    @classmethod
    def from_stored(cls, request: Mapping[str, Any], limits: Limits) -> tuple[Self, dict[str, Any]]:
        """Split a stored request into a resolver of the uploads that it carries, and the rest."""
        recordings, cells = (request.get(key, {}) for key in _STORED_KEYS)
        resolver = cls(
            lambda name: TraceFile.from_document(recordings[name]) if name in recordings else None,
            lambda name: MorphologyFile.from_document(cells[name]) if name in cells else None,
            limits,
        )
        return resolver, {key: value for key, value in request.items() if key not in _STORED_KEYS}

    def named(self, ids: Mapping[str, str]) -> Self:
        """Return a resolver in which each key of `ids` is another name for the upload with that id."""
        resolver = type(self)(
            lambda name: self._fetch(ids.get(name, name)),
            lambda name: self._fetch_morphology(ids.get(name, name)),
            self._limits,
        )
        resolver.warnings = self.warnings
        return resolver

    def forget(self) -> None:
        """Let go of the files that were fetched so far."""
        self._fetch.cache_clear()
        self._fetch_morphology.cache_clear()

    def morphology_file(self, name: str) -> MorphologyFile:
        file = self._fetch_morphology(name)
        if file is None:
            cause = f"there is no morphology {quoted(name)}"
            raise InputError(f"{cause}; send the file to POST /morphologies and give the id it returns")
        return file

    def with_morphology(self, problem: Problem) -> Problem:
        """Replace `morphology.file` or `.swc` by its samples, or raise a `ValidationError`."""
        morphology = problem.morphology
        if morphology is None or morphology.samples is not None:
            return problem
        name = morphology.file
        try:
            file = self.morphology_file(name) if name else self.parse_swc(morphology.swc)
        except InputError as error:
            refuse([(("morphology", "file" if name else "swc"), str(error))])
        source = f"morphology {quoted(name)}" if name else "morphology.swc"
        self.warnings.update(dict.fromkeys(f"{source}: {warning}" for warning in file.warnings))
        return problem.with_morphology(file.samples, self._limits)

    def trace_file(self, name: str) -> TraceFile:
        trace_file = self._fetch(name)
        if trace_file is None:
            cause = f"there is no upload {quoted(name)}"
            raise InputError(
                f"{cause}; send the file to POST /waveforms and give the id it returns", ("waveform",)
            )
        return trace_file

    def choose(self, upload: Upload, unit: str | None, *, measured: bool = False) -> ColumnChoice:
        """Find the columns that an upload means, as `choose_columns` does, and keep their warnings."""
        file = self.trace_file(upload.waveform)
        choice = choose_columns(file, upload, unit, measured=measured)
        source = f"recording {quoted(upload.waveform)}"
        self.warnings.update(dict.fromkeys(f"{source}: {warning}" for warning in choice.warnings(file)))
        return choice

    def choices(self, problem: Problem) -> dict[Path, ColumnChoice]:
        """Return the columns that each upload of a problem takes, or raise a `ValidationError`."""
        choices: dict[Path, ColumnChoice] = {}
        faults: list[Fault] = []
        for path, signal in problem.signals().items():
            if isinstance(signal, Upload):
                try:
                    choices[path] = self.choose(signal, problem.unit_of(path))
                except InputError as error:
                    faults.append(((*path, *(error.path or ["waveform"])), str(error)))
        refuse(faults)
        self._check_size(choices)
        return choices

    def _check_size(self, choices: dict[Path, ColumnChoice]) -> None:
        """Refuse more samples than a solve can hold, before any are made. Equal columns count once."""
        distinct = {(choice.upload.waveform, choice.sweeps): path for path, choice in choices.items()}
        total = 0
        for (name, sweeps), path in distinct.items():
            total += len(self.trace_file(name).columns[sweeps[0].value_column].values)
            if total * _BYTES_PER_SAMPLE > self._limits.max_job_memory_bytes:
                cause = (
                    f"the recorded stimuli have {total:,} samples or more, of {_BYTES_PER_SAMPLE} bytes each"
                )
                advice = (
                    "A column counts once for each scale that it is played at; use fewer, or shorter ones"
                )
                refuse(
                    [(path, f"{cause} in a solve; {self._limits.quote('max_job_memory_bytes')}. {advice}")]
                )

    def resolve(self, problem: Problem) -> Problem:
        """Return the problem with samples in place of every upload, or raise a `ValidationError`."""
        samples = {path: self.samples(choice) for path, choice in self.choices(problem).items()}
        return self.with_morphology(problem.with_signals(samples) if samples else problem)
