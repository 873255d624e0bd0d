"""Uploaded files: a record in Redis and a file in storage, kept as long as results are."""

import json
import logging
import uuid
from contextlib import suppress
from typing import Any, Literal

from worker.broker import broker_errors, connect
from worker.disk import DiskReserve
from worker.errors import UnavailableError, UploadNotFoundError
from worker.jobs.pairing import StoragePairing
from worker.jobs.records import UPLOAD_VERSION, Idempotency, StoredUpload, hashed, milliseconds, same_request
from worker.jobs.scripts import Scripts
from worker.settings import Settings
from worker.storage import open_storage

log = logging.getLogger(__name__)

UploadSort = Literal["waveform", "morphology"]

# For each sort, the prefix of its records' keys and the name of its files.
_STORED_AS = {"waveform": ("upload", "table"), "morphology": ("morphology", "samples")}


class UploadStore:
    """Keeps all callers' uploads of one sort. An id of another sort is not found here.

    Every method blocks, and is safe to call from several threads.
    """

    def __init__(self, settings: Settings, sort: UploadSort = "waveform") -> None:
        self._sort = sort
        self._prefix, self._file_name = _STORED_AS[sort]
        self._retention = milliseconds(settings.retention_seconds)
        self._storage = open_storage(settings)
        self._pairing = StoragePairing(settings, self._storage)
        self._reserve = DiskReserve(settings, *self._storage.local_folders)
        self._redis = connect(settings)
        self._script = Scripts(self._redis)

    def begin(self, idempotency: Idempotency, *, owner: str) -> StoredUpload | None:
        """Return the upload that this key stands for. If there is none, `store` may be given the key."""
        stored = self._script("begin_upload", retry_key=self._retry_key(idempotency, owner))
        return stored and same_request(StoredUpload.model_validate(stored), idempotency)

    def store(
        self, data: bytes, *, owner: str, description: dict[str, Any], idempotency: Idempotency | None = None
    ) -> StoredUpload:
        """Keep a file. `description` is any JSON that `get` should return without reading the file.

        Of several attempts with one `idempotency`, the first to finish is kept, and all return it.
        """
        record = {
            "version": UPLOAD_VERSION,
            "id": uuid.uuid4().hex,
            "owner": owner,
            "description": json.dumps(description),
            "digest": idempotency and idempotency.digest,
            "retry_key": idempotency and self._retry_key(idempotency, owner),
        }
        try:
            self._pairing.verify()
            self._reserve.require_space_for_new_work(len(data))
            return same_request(self._store(data, record), idempotency)
        except UnavailableError as error:
            log.warning("An upload was refused. %s", error)
            raise

    def _store(self, data: bytes, record: dict[str, Any]) -> StoredUpload:
        key, folder = self._key(record["id"]), _folder(record["id"])
        self._script("reserve", folder=folder)
        self._storage.write(f"{folder}/{self._file_name}", data)
        stored = self._script(
            "store_upload", key=key, record=record, folder=folder, retention=self._retention
        )
        if stored is None:
            raise UploadNotFoundError(self._sort)
        return StoredUpload.model_validate(stored)

    def get(self, upload_id: str, *, owner: str) -> StoredUpload:
        with broker_errors():
            stored = self._redis.get(f"fracable:{self._key(upload_id)}") if upload_id.isalnum() else None
        if stored is None or (upload := StoredUpload.model_validate(json.loads(stored))).owner != owner:
            raise UploadNotFoundError(self._sort)
        return upload

    def read(self, upload_id: str, *, owner: str) -> bytes:
        upload = self.get(upload_id, owner=owner)
        try:
            return self._storage.read(f"{_folder(upload.id)}/{self._file_name}")
        except FileNotFoundError:
            raise UploadNotFoundError(self._sort) from None

    def delete(self, upload_id: str, *, owner: str) -> None:
        upload = self.get(upload_id, owner=owner)
        self._script("delete_upload", key=self._key(upload.id), folder=_folder(upload.id))
        with suppress(UnavailableError):  # its cleanup is pending, so a worker will try again
            self._storage.clear(_folder(upload.id))

    def close(self) -> None:
        self._redis.close()
        self._pairing.close()

    def _key(self, upload_id: str) -> str:
        return f"{self._prefix}:{upload_id}"

    def _retry_key(self, idempotency: Idempotency, owner: str) -> str:
        return f"retry:{self._prefix}:{hashed(f'{owner}:{idempotency.key}')}"


def _folder(upload_id: str) -> str:
    return f"uploads/{upload_id}"
