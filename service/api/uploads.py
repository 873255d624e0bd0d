"""Uploaded recordings and morphologies: how clients see them, and the blocking work of reading them."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field

from fracable.errors import InputError
from fracable.readers.morphologies import (
    MorphologyFile,
    dump_morphology_file,
    load_morphology_file,
    read_morphology_file,
    write_swc,
)
from fracable.readers.recordings import TraceFile, dump_trace_file, load_trace_file, read_trace_file
from fracable.results.slicing import peak_indices
from service.api.bodies import Body
from service.api.errors import refusing_bad_fields
from service.api.stores import Stores
from solver.arrays import Floats
from worker.jobs import Idempotency, StoredUpload

_MOST_PREVIEW_VALUES = 2_000_000


class UploadRecord(BaseModel):
    id: str = Field(description="A problem gives it in place of the file.")
    created_at: datetime
    expires_at: datetime | None

    @classmethod
    def of(cls, upload: StoredUpload, **more: Any) -> Self:
        return cls.model_validate(vars(upload) | upload.description | more)


def _is_none(value: object) -> bool:
    return value is None


class WaveformColumn(BaseModel):
    name: str
    unit: str | None
    signal: str | None = Field(
        None, exclude_if=_is_none, description="The signal's name in an Axon text file."
    )


class Waveform(UploadRecord):
    """An uploaded recording. A problem names it as `{"waveform": id}`."""

    rows: int = Field(description="The samples in the longest sweep.")
    columns: list[WaveformColumn] = Field(description="The time column is among them.")
    sweeps: int = Field(description="How many sweeps it has.")
    duration: float | None = Field(
        description="Of the longest sweep, in ms; in the file's own numbers if its time has no unit."
    )
    sample_rate: float | None = Field(description="In Hz. Null if the times are uneven or have no unit.")
    sweep_numbers: list[int | None] | None = Field(
        None, exclude_if=_is_none, description="The file's own number for each sweep, if it has any."
    )
    sweep_names: list[str] | None = Field(
        None, exclude_if=_is_none, description="The file's own name for each sweep, if it has any."
    )
    warnings: list[str] | None = Field(
        None, exclude_if=_is_none, description="What was passed over, cut off or assumed, if anything."
    )


class PreviewQuery(BaseModel, extra="forbid"):
    sweep: int = Field(0, ge=0, description="An index from 0, in the order of recording.")
    max_points: int = Field(2000, ge=4, le=100_000, description="The most rows. The peaks are among them.")


class PreviewColumn(WaveformColumn):
    values: list[float | None] = Field(
        description="In the column's own unit. Null where a number is missing."
    )


class WaveformPreview(BaseModel):
    """One sweep of a recording, thinned for a plot."""

    rows: list[int] = Field(description="The index of each row that was kept.")
    time: PreviewColumn | None = Field(description="Null for a file without a time column.")
    columns: list[PreviewColumn]


@dataclass(frozen=True, kw_only=True)
class WaveformWork:
    """What a pool process does with one caller's recordings."""

    owner: str
    stores: Stores

    def store(self, body: Body, idempotency: Idempotency | None = None) -> StoredUpload:
        file = read_trace_file(body.read(), self.stores.settings.max_recording_numbers)
        return self.stores.waveforms.store(
            dump_trace_file(file), owner=self.owner, description=file.summary(), idempotency=idempotency
        )

    def load(self, upload_id: str) -> TraceFile:
        return load_trace_file(self.stores.waveforms.read(upload_id, owner=self.owner))

    def summary(self, upload_id: str) -> dict[str, Any]:
        return self.load(upload_id).summary()

    def preview(self, upload_id: str, query: PreviewQuery) -> bytes:
        file = self.load(upload_id)
        if query.sweep >= file.sweep_count:
            raise InputError(f"the sweeps are numbered from 0 to {file.sweep_count - 1}", ("sweep",))
        time, columns = file.preview(query.sweep)
        length = max((len(column.values) for column in (time, *columns) if column), default=0)
        if min(length, query.max_points) * len(columns) > _MOST_PREVIEW_VALUES:
            most = _MOST_PREVIEW_VALUES // len(columns)
            raise InputError(f"should be at most {most:,} for {len(columns):,} columns", ("max_points",))
        rows = peak_indices((_without_gaps(column.values) for column in columns), length, query.max_points)

        def thinned(column: Any) -> PreviewColumn:
            values = column.values[rows].tolist()
            return PreviewColumn(name=column.name, unit=column.unit, signal=column.signal, values=values)

        preview = WaveformPreview(
            rows=rows.tolist(), time=thinned(time) if time else None, columns=list(map(thinned, columns))
        )
        return preview.model_dump_json().encode()


def _without_gaps(values: Floats) -> Floats:
    """Fill the gaps with a middling value, so that none is taken for a peak."""
    known = np.isfinite(values)
    return values if known.all() or not known.any() else np.where(known, values, np.median(values[known]))


class MorphologySize(BaseModel):
    """The size of a cell, or of its parts of one type. Pieces that are not joined to it do not count."""

    samples: int
    sections: int = Field(description="The unbranched stretches of one type. The soma counts as one.")
    tips: int
    area_um2: float
    length_um: float


class SampleTable(BaseModel):
    """Every sample of the file, as the columns of SWC, in the file's own order and unit of length."""

    id: list[int]
    type: list[int]
    x: list[float]
    y: list[float]
    z: list[float]
    radius: list[float]
    parent: list[int] = Field(description="The parent's `id`, or -1 at a root.")


class UploadedMorphology(MorphologySize, UploadRecord):
    """An uploaded cell. A problem names it as `"morphology": {"file": id}`."""

    soma: str = Field(description="How the soma is drawn: point, three-point, outline, chain or none.")
    by_type: dict[str, MorphologySize] = Field(description="Under each type's name, or else its SWC number.")
    warnings: list[str]
    tree: SampleTable | None = Field(None, exclude_if=_is_none, description="Only with `samples=true`.")


@dataclass(frozen=True, kw_only=True)
class MorphologyWork:
    """What a pool process does with one caller's morphologies."""

    owner: str
    stores: Stores

    def store(self, body: Body, idempotency: Idempotency | None = None) -> StoredUpload:
        file = read_morphology_file(body.read(), self.stores.settings.limits)
        return self.stores.morphologies.store(
            dump_morphology_file(file), owner=self.owner, description=file.summary(), idempotency=idempotency
        )

    def load(self, upload_id: str) -> MorphologyFile:
        return load_morphology_file(self.stores.morphologies.read(upload_id, owner=self.owner))

    def described(self, upload: StoredUpload, options: dict[str, Any], *, with_samples: bool) -> bytes:
        """Return the JSON of an `UploadedMorphology`, measured anew if a problem's `options` are given."""
        file = self.load(upload.id)
        with refusing_bad_fields():
            fields = file.summary(**options) if options else {}
        if with_samples:
            fields["tree"] = {name: getattr(file.samples, name).tolist() for name in SampleTable.model_fields}
        return UploadedMorphology.of(upload, **fields).model_dump_json().encode()

    def solved_swc(self, upload_id: str, options: dict[str, Any]) -> bytes:
        with refusing_bad_fields():
            solved = self.load(upload_id).as_solved(**options)
        return write_swc(solved.samples, comment=f"morphology {upload_id}, as solved").encode()
