"""Validating every member of a sweep before any is solved, and learning what they need."""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np
from pydantic import ValidationError

from fracable.readers.recordings import ColumnChoice
from fracable.results.layout import Position
from fracable.results.outputs import TREE_VARIABLES
from fracable.studies.sweep.members import Members
from fracable.studies.uploads import UploadResolver
from solver import Limits, Problem, Samples
from solver.problem import Path, refuse

_MOST_REFUSED_MEMBERS = 100
_BATCH_SECONDS = 0.6
_BATCHES_IN_A_ROUND = 8


class SweepPlan:
    """The uploads and the batch size that a sweep needs. Making one validates every member."""

    first: Problem
    stored_values: int
    """How many numbers the result holds at least."""

    def __init__(self, members: Members, uploads: UploadResolver, limits: Limits) -> None:
        self._members, self._uploads, self._limits = members, uploads, limits
        self._choices: dict[Path, set[ColumnChoice]] = defaultdict(set)
        self._morphologies: dict[str, None] = {}
        self._largest = [0] * 6
        self._seconds = 0.0
        self._check_members()

    @property
    def batch_size(self) -> int:
        """The members in a batch: few enough to let other jobs in, and for workers to get equal shares."""
        count = len(self._members)
        rounds = math.ceil(count * self._seconds / _BATCH_SECONDS / _BATCHES_IN_A_ROUND)
        return math.ceil(count / (rounds * _BATCHES_IN_A_ROUND))

    def settle_uploads(self) -> dict[str, Any]:
        """Put what all members share into the template. Return the stored form of what else they need."""
        stored = {"waveforms": self._settle_waveforms(), "morphologies": self._settle_morphologies()}
        return {key: files for key, files in stored.items() if files}

    def _settle_waveforms(self) -> dict[str, Any]:
        needed: dict[str, set[int]] = defaultdict(set)
        for path, choices in self._choices.items():
            if len(choices) == 1 and self._members.fix(path, self._uploads.samples(next(iter(choices)))):
                continue
            for choice in choices:
                needed[choice.upload.waveform] |= choice.columns
        return {
            name: self._uploads.trace_file(name).keeping(kept).document() for name, kept in needed.items()
        }

    def _settle_morphologies(self) -> dict[str, Any]:
        files = {name: self._uploads.morphology_file(name) for name in self._morphologies}
        if len(files) == 1 and self._members.fix(("morphology", "file"), None):
            self._members.fix(("morphology", "samples"), files.popitem()[1].samples)
        return {name: file.document() for name, file in files.items()}

    def _check_members(self) -> None:
        faults: dict[Path, tuple[str, Position]] = {}
        counts: Counter[Path] = Counter()
        bad_values: set[Path] = set()
        checked = refused = 0
        for position in self._members.positions():
            if bad_values and not bad_values.isdisjoint(zip(self._members.vary, position, strict=True)):
                continue
            checked += 1
            try:
                problem = self._add(self._members.problem(position))
            except ValidationError as error:
                for path, message in dict(self._members.blame(position, error)).items():
                    faults.setdefault(path, (message, position))
                    counts[path] += 1
                    if path[0] == "vary":
                        bad_values.add(path[1:3])
                refused += 1
                if refused == _MOST_REFUSED_MEMBERS:
                    break
            else:
                self._check_size(problem)
        refuse(
            (path, message if counts[path] == checked else f"{message} (with {self._members.name(position)})")
            for path, (message, position) in faults.items()
        )

    def _add(self, member: Problem) -> Problem:
        """Check a member's uploads and note them. Return it with its morphology's samples."""
        choices, problem = self._uploads.choices(member), self._uploads.with_morphology(member)
        if member.morphology and member.morphology.file:
            self._morphologies[member.morphology.file] = None
        if not hasattr(self, "first"):
            self.first = problem
            share_arrays(self._members, member)
        elif (problem.dimensions, problem.units) != (self.first.dimensions, self.first.units):
            refuse([((), "the members must all be 1D or all 2D, and all with membrane or all without")])
        elif problem.is_tree != self.first.is_tree:
            refuse([((), "the members must all have a morphology, or none of them")])
        for path, choice in choices.items():
            self._choices[path].add(choice)
        samples = sum(self._uploads.trace_file(choice.upload.waveform).rows for choice in choices.values())
        samples += sum(
            len(signal.times) for signal in problem.signals().values() if isinstance(signal, Samples)
        )
        self._seconds = max(self._seconds, _rough_seconds(problem, samples))
        return problem

    def _check_size(self, problem: Problem) -> None:
        """Refuse a result that is too large. Each member takes the space of the largest on each axis."""
        across = 1 if problem.dimensions == 1 else (problem.grid.ny or math.isqrt(problem.nodes) - 1) + 1
        # A morphology that is swept is stored for each member, and takes the space of some more frames.
        is_cell_swept = any(path[0] == "morphology" for path in self._members.paths)
        frames = problem.frame_count + len(TREE_VARIABLES) * is_cell_swept
        curves, frequencies = len(problem.readings), problem.output.frequencies or ()
        curves += sum(1 for synapse in problem.synapses if synapse.name)
        frames += 4 * len(frequencies) * problem.output.impedance_map  # two magnitudes and two phases
        sizes = (frames, across, problem.nodes // across, curves, problem.grid.nt + 1, 2 * len(frequencies))
        self._largest = list(map(max, self._largest, sizes))
        self.stored_values = stored = len(self._members) * (
            math.prod(self._largest[:3]) + self._largest[3] * sum(self._largest[4:])
        )
        if stored > self._limits.max_stored_values:
            cause = (
                f"the members would hold {stored:,} values or more; {self._limits.quote('max_stored_values')}"
            )
            refuse([(("problem", "output"), f"{cause}. Ask for fewer output.times")])


def share_arrays(members: Members, problem: Problem) -> None:
    """Reuse the arrays of one validated member, so that the others need not check them again."""
    for path, signal in problem.signals().items():
        if isinstance(signal, Samples):
            members.fix(path, signal)
    if isinstance(problem.initial, np.ndarray):
        members.fix(("initial",), problem.initial)
    if problem.morphology and problem.morphology.samples:
        members.fix(("morphology", "samples"), problem.morphology.samples)


def _rough_seconds(problem: Problem, samples: int) -> float:
    """Guess a solve's time from its sizes. The guess is good only for cutting batches."""
    levels, probes = problem.grid.nt + 1, len(problem.readings)
    seconds = 3e-3 + 1e-5 * problem.nodes + 5e-8 * problem.stored_values + 2e-6 * (samples + levels * probes)
    if problem.takes_steps:
        seconds += levels * (3e-5 + 1e-6 * problem.nodes)
    elif problem.chooses_steps:
        seconds += 0.03 + 1e-3 * problem.nodes + 2e-3 * samples + 2 * problem.is_active
    elif problem.exact is not None:
        seconds += 1e-7 * levels * problem.nodes
    return seconds if problem.tolerance is None else seconds * 16**problem.dimensions
