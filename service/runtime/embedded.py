"""The broker that `fracable serve` brings along: a real Redis or Valkey server on a private socket."""

import fcntl
import logging
import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from service.runtime import StartError
from service.runtime.append_only import mend_append_only_file
from service.runtime.servers import find_server, remember_server
from service.runtime.supervisor import Program
from worker.disk import DiskReserve, free_bytes
from worker.settings import Settings

log = logging.getLogger(__name__)

MOST_BALLAST_BYTES = 16_000_000
SOCKET_FOLDER_PREFIX = "fracable-broker-"
LONGEST_TEMP_PATH = 60  # a socket's whole path may have about 100 bytes


class _Ballast:
    """A file that only takes up space, and is given up to the broker if something else fills the disk."""

    def __init__(self, settings: Settings, folder: Path) -> None:
        self._path = folder / "ballast"
        self._reserve = DiskReserve(settings).bytes_on(folder)
        self.size = min(MOST_BALLAST_BYTES, self._reserve // 2)

    def adjust(self) -> None:
        with suppress(OSError):
            free = free_bytes(self._path.parent)
            if not self._path.exists():
                if free > self._reserve + self.size:
                    self._fill()
            elif free < self.size // 4:
                self._path.unlink()
                log.warning("The disk is full. The broker now uses the space that was set aside for it.")

    def _fill(self) -> None:
        with self._path.open("wb") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, self.size)
            else:
                file.write(bytes(self.size))


class EmbeddedBroker(Program):
    """The broker's command, and the care of its files and its socket."""

    def __init__(self, folder: Path, socket: Path, ballast: _Ballast) -> None:
        self.folder = folder
        self.url = f"unix://{socket}"
        self.log_file = folder / "log"
        self._socket = socket
        self._ballast = ballast
        self._has_listened = False
        self._log_start = 0
        with _using(folder.parent):
            server = find_server(folder)
        remember_server(folder, server)
        options = {
            "port": 0,
            "unixsocket": socket,
            "unixsocketperm": 700,
            "dir": folder,
            "logfile": self.log_file.name,
            "loglevel": "warning",
            "save": "",
            "appendonly": "yes",
            "appendfsync": "always",  # a job is on disk before its 202 is sent
            "aof-use-rdb-preamble": "no",  # or only this kind and version of server could read the folder
            "auto-aof-rewrite-min-size": ballast.size,  # or heartbeats would use up a small disk's reserve
        }
        arguments = [text for name, value in options.items() for text in (f"--{name}", str(value))]
        super().__init__(name="broker", command=[server.path, *arguments], stops_last=True)

    def prepare(self, *, has_failed: bool) -> None:
        self._ballast.adjust()
        self._has_listened = False
        with _using(self.folder.parent):
            mend_append_only_file(self.folder, thorough=has_failed)
            self._log_start = self.log_file.stat().st_size if self.log_file.exists() else 0
        private = self._socket.parent  # systems clean their temporary folders
        private.mkdir(mode=0o700, parents=True, exist_ok=True)
        if private.lstat().st_uid != os.getuid():
            raise StartError(f"The folder {private} now belongs to another user: restart the service.")

    def tend(self) -> str | None:
        self._ballast.adjust()
        if self._socket.exists():
            self._has_listened = True
        elif self._has_listened:
            return "has lost its socket file"
        return None

    def last_words(self) -> str:
        with suppress(OSError), self.log_file.open(errors="replace") as file:
            file.seek(self._log_start)
            said = [line.partition(" # ")[2].strip() for line in file]
            if warnings := [line for line in said if line and not line.startswith("WARNING")]:
                return f"Its log ends: {' '.join(warnings[-2:])}"
        return ""


@contextmanager
def embedded_broker(settings: Settings) -> Iterator[EmbeddedBroker]:
    """Reserve the data folder and a socket. The file broker/url tells other processes where that is."""
    data_dir = settings.data_dir
    folder = data_dir.absolute() / "broker"
    with _using(data_dir):
        data_dir.mkdir(parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        lock = (folder / "lock").open("w")
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StartError(
                f"The data folder {data_dir} is already in use by a `fracable serve`: choose another."
            ) from None
        ballast = _Ballast(settings, folder)
        ballast.adjust()
        address = folder / "url"
        _remove_old_socket(address)
        with tempfile.TemporaryDirectory(prefix=SOCKET_FOLDER_PREFIX, dir=_short_temp()) as private:
            broker = EmbeddedBroker(folder, Path(private) / "socket", ballast)
            with _using(data_dir):
                address.write_text(broker.url)
            try:
                yield broker
            finally:
                address.unlink(missing_ok=True)


@contextmanager
def _using(data_dir: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StartError(f"The data folder {data_dir} cannot be used: {error.strerror}.") from None


def _short_temp() -> str:
    temp = tempfile.gettempdir()
    return temp if len(temp) <= LONGEST_TEMP_PATH and quote(temp) == temp else "/tmp"


def _remove_old_socket(address: Path) -> None:
    """Remove a killed service's socket, but not a live one: the data folder may be a copy of one in use."""
    with suppress(OSError), socket.socket(socket.AF_UNIX) as probe:
        old = Path(address.read_text().removeprefix("unix://"))
        if old.parent.name.startswith(SOCKET_FOLDER_PREFIX) and probe.connect_ex(str(old)) != 0:
            old.unlink(missing_ok=True)
            old.parent.rmdir()
