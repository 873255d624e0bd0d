"""The body of POST /characterize: cells, each with its recordings. All else can be found from the files."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    SerializeAsAny,
    StrictInt,
    model_validator,
)

from fracable.readers.recordings.trace_file import Clamp
from fracable.studies.fit.request import Intervals
from fracable.studies.python_values import is_held
from solver import Samples, Upload
from solver.expressions import ExpressionError, parse
from solver.problem import (
    ColumnKey,
    Constant,
    Model,
    MorphologySource,
    Positive,
    Region,
    RequestModel,
    Text,
    as_list,
    invalid,
    refuse,
)

MOST_CELLS = 1000
_MOST_RECORDINGS = 100
_MOST_REGIONS = 100
_MOST_SWEEPS = 1000

_BUILT_WHEN_USED = ConfigDict(defer_build=True)
"""Has pydantic build a type at its first use, so that importing this module does not slow a solve."""


def _stimulus(value: Any) -> str | Samples | Upload:
    if isinstance(value, str):
        try:
            parse(value, ("t", "sweep"), variables=("t",))
        except ExpressionError as error:
            raise invalid(str(error)) from None
        return value
    if isinstance(value, dict):
        return (Samples if "times" in value or "values" in value else Upload).model_validate(value)
    if not isinstance(value, Samples | Upload):
        raise invalid('should be an expression such as "-0.05*pulse(t, 100, 600)", samples or {"waveform"}')
    return value


_Stimulus = Annotated[
    str | Samples | Upload, PlainValidator(_stimulus, str | Samples | Upload), SerializeAsAny()
]
_Index = Annotated[StrictInt, Field(ge=0)]
_Sweeps = Annotated[
    list[_Index],
    Field(min_length=1, max_length=_MOST_SWEEPS, fail_fast=True),
    BeforeValidator(as_list, list[_Index] | _Index),
]


class RecordingEntry(Upload):
    """One file of a cell. `column` is the response. Each key that is left out is found from the file."""

    model_config = _BUILT_WHEN_USED

    waveform: Annotated[str, Field(min_length=1, max_length=4096)] = "samples"
    """The id that POST /waveforms gave. In Python and on the command line, a path."""
    samples: Samples | None = None
    """In place of `waveform`, one response in ms and mV, or under voltage clamp in nA."""
    sweeps: _Sweeps | None = None
    """The sweeps to fit, by their indices from 0. Default: the weak ones without spikes."""
    clamp: Clamp | None = None
    """What the amplifier controlled."""
    stimulus_column: ColumnKey | None = None
    """The column that holds the stimulus."""
    stimulus_scale: Constant | None = None
    """A factor on that column, such as 0.001 for pA without a unit."""
    stimulus: _Stimulus | None = None
    """In place of a column, in nA or mV. An expression may use `t` and the index `sweep`."""
    window: Intervals | None = None
    """The times that count, in ms. Default: from the stimulus's onset until well after its end."""
    baseline: Intervals | None = None
    """The times at which the cell rests. Default: up to 200 ms before the onset."""

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if ("waveform" in self.model_fields_set) == (self.samples is not None):
            raise invalid("needs either waveform (an upload's id, or a path in Python) or samples")
        rivals = [
            ("sweeps", "sweep", "sweep_number"),
            ("stimulus", "stimulus_column"),
            ("stimulus", "stimulus_scale"),
        ]
        for keys in rivals:
            if len(given := [key for key in keys if getattr(self, key) is not None]) > 1:
                refuse([((given[1],), f"{given[0]} is given too; give one or the other")])
        if self.sweeps and len(set(self.sweeps)) < len(self.sweeps):
            refuse([(("sweeps",), "lists a sweep twice, which would make the intervals too narrow")])
        if self.baseline and len(self.baseline) > 1:
            refuse([(("baseline",), "should be one interval, [start, end]")])
        return self


def _recording(value: Any) -> Any:
    return {"waveform": value} if isinstance(value, str) else value


class CellEntry(Model):
    """One cell. Its recordings are fitted together."""

    model_config = _BUILT_WHEN_USED

    name: Text | None = None
    """Default: the name of its first file."""
    recordings: Annotated[
        list[RecordingEntry],
        Field(min_length=1, max_length=_MOST_RECORDINGS, fail_fast=True),
        BeforeValidator(as_list, list[RecordingEntry] | RecordingEntry),
    ]
    morphology: MorphologySource | None = None
    """Its reconstruction, as in a problem. With one, the specific constants are found too."""
    regions: Annotated[list[Region], Field(max_length=_MOST_REGIONS)] = Field(default_factory=list)
    """As in `membrane.regions`, such as an `area_factor` for spines."""
    ra_ohm_cm: tuple[Positive, Positive] | None = None
    """The lowest and the highest axial resistivity to allow. Default: 50 to 500."""
    filter_hz: Positive | None = None
    """The corner of the amplifier's low-pass filter. Default: what the file states."""
    skip: Text | None = None
    """A reason not to fit this cell. It keeps its row, with this as its `error`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("regions", "ra_ohm_cm"):
            if getattr(self, key) and not self.morphology:
                refuse([((key,), "needs morphology")])
        if self.ra_ohm_cm and self.ra_ohm_cm[0] >= self.ra_ohm_cm[1]:
            refuse([(("ra_ohm_cm",), "should be [lowest, highest], with lowest below highest")])
        return self

    @property
    def title(self) -> str:
        return self.name or file_title(self.recordings[0].waveform)


def file_title(waveform: str) -> str:
    """Return a file's name without its folders, whichever system wrote the path."""
    name = waveform.rpartition(" (#")[0] if is_held(waveform) else waveform
    return PurePath(name.replace("\\", "/")).name[:200] or name[:200]


class CharacterizeRequest(RequestModel):
    """Cells to characterize. One that fails gets an `error` in its own row."""

    model_config = _BUILT_WHEN_USED

    label: Text | None = None
    cells: Annotated[
        list[CellEntry],
        Field(min_length=1, max_length=MOST_CELLS),
        BeforeValidator(as_list, list[CellEntry] | CellEntry),
    ]
    uploads: dict[str, Annotated[str, Field(min_length=1, max_length=4096)]] = Field(default_factory=dict)
    """Names for the ids of uploads, which `waveform` and `morphology.file` may give in their place."""


def cell_document(cell: Any) -> Any:
    """Spell out a cell that Python gave as a path, as one recording, or with paths for its files."""
    cell = _recording(cell)
    if not isinstance(cell, Mapping):
        return {"recordings": list(map(_recording, cell))} if isinstance(cell, list) else cell
    if "waveform" in cell or "samples" in cell:
        own = {key: value for key, value in cell.items() if key in CellEntry.model_fields}
        cell = {**own, "recordings": [{key: value for key, value in cell.items() if key not in own}]}
    spelt = dict(cell)
    if recordings := cell.get("recordings"):
        spelt["recordings"] = list(
            map(_recording, recordings if isinstance(recordings, list) else [recordings])
        )
    if isinstance(cell.get("morphology"), str):
        spelt["morphology"] = {"file": cell["morphology"]}
    return spelt
