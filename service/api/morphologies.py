"""Uploaded morphologies: how clients see them, and the blocking work of reading them."""

from dataclasses import dataclass

from pydantic import BaseModel, Field

from fracable.readers.morphologies import (
    MorphologyFile,
    dump_morphology_file,
    load_morphology_file,
    read_morphology_file,
)
from service.api.bodies import Body
from service.api.stores import Stores
from service.api.uploads import UploadRecord
from worker.jobs import StoredUpload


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
    tree: SampleTable | None = Field(
        None, exclude_if=lambda table: table is None, description="Only with `samples=true`."
    )


@dataclass(frozen=True, kw_only=True)
class MorphologyWork:
    """What a pool process does with one caller's morphologies."""

    owner: str
    stores: Stores

    def store(self, body: Body) -> StoredUpload:
        file = read_morphology_file(body.read(), self.stores.settings.limits)
        return self.stores.morphologies.store(
            dump_morphology_file(file), owner=self.owner, description=file.summary()
        )

    def load(self, upload_id: str) -> MorphologyFile:
        return load_morphology_file(self.stores.morphologies.read(upload_id, owner=self.owner))

    def json_with_samples(self, upload: StoredUpload) -> bytes:
        samples = self.load(upload.id).samples
        table = {column: getattr(samples, column).tolist() for column in SampleTable.model_fields}
        return UploadedMorphology.of(upload, tree=table).model_dump_json().encode()
