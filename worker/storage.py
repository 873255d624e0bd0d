"""Where files live: a folder, or an S3 bucket so that machines need no shared disk."""

import errno
import os
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, cast

from worker.errors import NoSpaceError, StorageUnavailableError, UnavailableError
from worker.settings import Settings


class Storage(ABC):
    """Keeps files under names such as `jobs/<id>/1.h5`. A file appears whole or not at all."""

    local_folders: tuple[Path, ...]
    """The folders on this machine that fill up as files and their records are stored."""

    @abstractmethod
    def draft_of(self, name: str) -> Path:
        """Return the local path at which to write a file for `publish`. Its folder may not exist yet."""

    @abstractmethod
    def publish(self, draft: Path, name: str) -> None:
        """Move a finished draft to `name`, durably."""

    @abstractmethod
    def open(self, name: str) -> BinaryIO:
        """Open a file for reading and seeking. Raise FileNotFoundError if there is none."""

    @abstractmethod
    def exists(self, name: str) -> bool:
        """Say whether there is such a file."""

    @abstractmethod
    def clear(self, folder: str, *, keep: Collection[str] = ()) -> None:
        """Remove a folder, or all of it but the files named in `keep`."""

    @abstractmethod
    def check(self) -> None:
        """Raise StorageUnavailableError unless the storage answers. This writes no file."""

    def check_by_writing(self) -> None:
        """Raise an UnavailableError unless a file can be stored, and removed again."""
        folder = f"checks/{uuid.uuid4().hex}"
        try:
            self.write(f"{folder}/file", bytes(4096))
        finally:
            self.clear(folder)

    def reclaim(self, name: str) -> None:  # noqa: B027
        """Remove a file that can be made again, if that gives drafts more space."""

    def drop_old_drafts(self, seconds: float) -> None:  # noqa: B027
        """Remove drafts that `clear` cannot reach, left by a worker that was killed that long ago."""

    def read(self, name: str) -> bytes:
        with self.open(name) as file, storage_errors():
            return file.read()

    def write(self, name: str, data: bytes) -> None:
        draft = self.draft_of(name)
        try:
            with storage_errors():
                draft.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(data)
                self.publish(draft, name)
        except FileNotFoundError:
            raise StorageUnavailableError("The storage's folder or bucket does not exist.") from None
        finally:
            with suppress(OSError):
                draft.unlink()


class FolderStorage(Storage):
    """Keeps files in a local or shared folder."""

    def __init__(self, root: Path, data_dir: Path) -> None:
        self._root = root.expanduser().absolute()
        self.local_folders = (self._root, data_dir.absolute() / "broker")

    def draft_of(self, name: str) -> Path:
        return self._root / f"{name}.draft"

    def publish(self, draft: Path, name: str) -> None:
        path = self._root / name
        # Renaming first lets one commit of the journal cover all three. No record names the file yet.
        draft.replace(path)
        for changed in (path, path.parent, path.parent.parent):
            _sync(changed)

    def open(self, name: str) -> BinaryIO:
        with storage_errors():
            return (self._root / name).open("rb")

    def exists(self, name: str) -> bool:
        with storage_errors():
            return (self._root / name).exists()

    def clear(self, folder: str, *, keep: Collection[str] = ()) -> None:
        with suppress(FileNotFoundError), storage_errors():
            if not keep:
                shutil.rmtree(self._root / folder)
                return
            for path in set((self._root / folder).iterdir()) - {self._root / name for name in keep}:
                path.unlink(missing_ok=True)

    def reclaim(self, name: str) -> None:
        with storage_errors():
            (self._root / name).unlink(missing_ok=True)

    def check(self) -> None:
        with storage_errors():
            self._root.mkdir(parents=True, exist_ok=True)
            if not os.access(self._root, os.W_OK):
                raise PermissionError("the folder is not writable")


class BucketStorage(Storage):
    """Keeps files in an S3 bucket. Credentials, region and endpoint come from the usual AWS_* settings."""

    BLOCK_BYTES = 1 << 20

    def __init__(self, url: str, data_dir: Path) -> None:
        import fsspec

        self._scratch = data_dir.absolute() / "scratch"
        self.local_folders = (self._scratch, data_dir.absolute() / "broker")
        timeouts = {"connect_timeout": 2, "read_timeout": 30, "retries": {"total_max_attempts": 1}}
        try:
            self._files, root = fsspec.url_to_fs(url, use_listings_cache=False, config_kwargs=timeouts)
        except ImportError:
            raise StorageUnavailableError("An s3:// storage needs the s3 extra: pip install s3fs") from None
        self._files.retries = 3
        self._root = root.rstrip("/")

    def draft_of(self, name: str) -> Path:
        return self._scratch / f"{name.replace('/', '-')}.draft"

    def publish(self, draft: Path, name: str) -> None:
        with storage_errors():
            # One small part at a time, because the upload counts against the job's memory.
            part_bytes = max(8 << 20, draft.stat().st_size // 9000)  # S3 takes 10,000 parts
            self._files.put_file(str(draft), f"{self._root}/{name}", chunksize=part_bytes, max_concurrency=1)
        draft.unlink()

    def open(self, name: str) -> BinaryIO:
        with storage_errors():
            # HDF5 jumps between its index and its data, so keep several blocks.
            file = self._files.open(
                f"{self._root}/{name}", block_size=self.BLOCK_BYTES, cache_type="blockcache"
            )
        return cast(BinaryIO, file)

    def exists(self, name: str) -> bool:
        with suppress(FileNotFoundError), storage_errors():
            return bool(self._files.info(f"{self._root}/{name}"))
        return False

    def clear(self, folder: str, *, keep: Collection[str] = ()) -> None:
        with suppress(FileNotFoundError), storage_errors():
            kept = {f"{self._root}/{name}" for name in keep}
            if unwanted := set(self._files.find(f"{self._root}/{folder}/")) - kept:
                self._files.rm(sorted(unwanted))

    def drop_old_drafts(self, seconds: float) -> None:
        for path in self._scratch.glob("*"):
            with suppress(FileNotFoundError):
                if time.time() - path.stat().st_mtime > seconds:
                    path.unlink(missing_ok=True)

    def check(self) -> None:
        try:
            with storage_errors():
                bucket, _, prefix = self._root.partition("/")
                self._files.call_s3(
                    "list_objects_v2", Bucket=bucket, Prefix=prefix and f"{prefix}/", MaxKeys=1
                )
        except FileNotFoundError:
            raise StorageUnavailableError("The storage bucket does not exist.") from None


def storage_location(settings: Settings) -> str:
    return settings.storage_url or str(settings.data_dir.absolute() / "files")


def open_storage(settings: Settings) -> Storage:
    url = storage_location(settings)
    if url.startswith("s3://"):
        return BucketStorage(url, settings.data_dir)
    return FolderStorage(Path(url.removeprefix("file://")), settings.data_dir)


@contextmanager
def storage_errors() -> Iterator[None]:
    """Give one name to the many exceptions of the operating system, s3fs and botocore."""
    try:
        yield
    except (FileNotFoundError, MemoryError, UnavailableError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise NoSpaceError(
                f"The disk is full: {error.strerror}. Delete jobs or uploads to free space."
            ) from None
        # An OSError's own words, without the path; botocore's messages hold addresses.
        reason = (error.strerror or str(error)) if isinstance(error, OSError) else type(error).__name__
        raise StorageUnavailableError(f"The storage cannot be used: {reason}.") from error


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
