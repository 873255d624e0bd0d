"""What `fracable serve` and `fracable worker` do."""

import difflib
import errno
import logging
import math
import os
import select
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

import redis

from service.runtime import StartError
from service.runtime.embedded import EmbeddedBroker, embedded_broker
from service.runtime.supervisor import CHECK_SECONDS, Program, Supervisor
from worker.broker import connect, connection_options
from worker.errors import StorageUnavailableError, UnavailableError, WrongStorageError
from worker.jobs.pairing import StoragePairing
from worker.logs import configure_logging
from worker.processes import python_command
from worker.settings import ENV_PREFIX, Settings
from worker.storage import FolderStorage, open_storage, storage_location

log = logging.getLogger(__name__)

STORAGE_RETRY_SECONDS = 5
WORKER = Program(name="worker", command=python_command("worker.running.main"))


def serve(settings: Settings, *, announce: Callable[[str], None], adopt_storage: bool = False) -> None:
    """Run the API, the workers and, unless one is named, a broker.

    `announce` gets the address. With `adopt_storage`, a broker that belongs to another storage gets this one.
    """
    if not (settings.on_loopback or settings.api_keys or settings.allow_open_access):
        raise StartError(
            f"Anyone who can reach {settings.host} could use this service: set FRACABLE_API_KEYS, "
            "or pass --allow-open-access if that is meant."
        )
    configure_logging(settings, "serve")
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings.host, settings.port))
        broker = None if settings.redis_url else stack.enter_context(embedded_broker(settings))
        settings = settings.model_copy(
            update={
                "port": listener.getsockname()[1],
                "allowed_hosts": [*settings.allowed_hosts, settings.host],
                "redis_url": broker.url if broker else settings.redis_url,
            }
        )
        _prepare(settings)
        roster = broker.folder / "processes.json" if broker else None
        supervisor = stack.enter_context(Supervisor(_environment(settings), roster=roster))
        if broker:
            _start_broker(broker, settings, supervisor)
        storage_check = _StorageCheck(settings, adopt=adopt_storage)
        storage_check()
        if not broker:
            _advise_on_broker(settings)
        api = python_command("service.runtime.api", listener.fileno())
        supervisor.start(Program(name="API", command=api, descriptors=(listener.fileno(),)))
        for _ in range(settings.workers):
            supervisor.start(WORKER)

        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
        with socket.create_connection((host, settings.port)) as probe:
            probe.sendall(b"GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n")
            _await(lambda: bool(select.select([probe], [], [], 0)[0]), supervisor)
        if not supervisor.stopping:
            announce(f"http://{f'[{host}]' if ':' in host else host}:{settings.port}")
        supervisor.run(storage_check)


def work(settings: Settings) -> None:
    """Run workers for the broker that the settings name."""
    if settings.workers == 0:
        raise StartError("There is nothing to run with 0 workers: pass --workers 1 or more.")
    configure_logging(settings, "supervisor")
    _prepare(settings)
    storage_check = _StorageCheck(settings, adopt=False)
    storage_check()
    log.info("Files go to %s, which the API must share.", storage_location(settings))
    _advise_on_broker(settings)
    with Supervisor(_environment(settings)) as supervisor:
        for _ in range(settings.workers):
            supervisor.start(WORKER)
        supervisor.run(storage_check)


class _StorageCheck:
    """Refuses a storage that the broker does not belong to, as soon as both of them answer."""

    def __init__(self, settings: Settings, *, adopt: bool) -> None:
        self._location = storage_location(settings)
        self._pairing = StoragePairing(settings, open_storage(settings))
        self._adopt = adopt
        self._due = 0.0

    def __call__(self) -> None:
        if time.monotonic() < self._due:
            return
        try:
            if self._adopt:
                self._pairing.adopt()
                log.warning("The broker now belongs to the storage %s.", self._location)
            else:
                self._pairing.verify()
        except WrongStorageError as error:
            raise StartError(f"{error} This storage is {self._location}.") from None
        except UnavailableError:  # the workers and /readyz name the cause
            self._due = time.monotonic() + STORAGE_RETRY_SECONDS
        else:
            self._due = math.inf
            self._pairing.close()


def _listen(host: str, port: int) -> socket.socket:
    """Open the port here in the supervisor, so that requests wait while the API restarts."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise StartError(
                f"Port {port} on {host} is already in use: choose another with --port."
            ) from None
        raise StartError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None


def _prepare(settings: Settings) -> None:
    connection_options(settings)  # this refuses a bad URL
    known = {ENV_PREFIX + name.upper() for name in Settings.model_fields}
    for name in os.environ:
        if name.startswith(ENV_PREFIX) and name not in known:
            for nearest in difflib.get_close_matches(name, known, n=1, cutoff=0.8):
                log.warning("%s is not a setting of the service. Did you mean %s?", name, nearest)
    try:
        storage = open_storage(settings)
        if isinstance(storage, FolderStorage):  # a bucket may come up later; /readyz tells
            storage.check()
    except StorageUnavailableError as error:
        raise StartError(f"{error} It is {storage_location(settings)}.") from None


def _environment(settings: Settings) -> dict[str, str]:
    """Return the children's variables: the settings, and no CELERY_* that could name another broker."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("CELERY_")}
    return inherited | {
        ENV_PREFIX + name.upper(): ",".join(value) if isinstance(value, list) else str(value)
        for name, value in settings
        if value is not None
    }


def _start_broker(broker: EmbeddedBroker, settings: Settings, supervisor: Supervisor) -> None:
    supervisor.start(broker)
    try:
        _await(lambda: _broker_answers(settings), supervisor)
    except StartError:
        broker.prepare(has_failed=True)  # this reads the broker's whole file, and may find a better message
        raise


def _await(condition: Callable[[], bool], supervisor: Supervisor) -> None:
    while not (supervisor.stopping or condition()):
        if dead := supervisor.first_dead():
            raise StartError(
                f"The {dead.name} could not start. {dead.last_words() or 'See the lines above.'}"
            )
        time.sleep(CHECK_SECONDS / 5)


def _broker_answers(settings: Settings) -> bool:
    with suppress(redis.RedisError), connect(settings) as client:
        return bool(client.ping())
    return False


def _advise_on_broker(settings: Settings) -> None:
    """Warn of settings with which Redis may lose jobs, as far as our user may ask for them."""
    dry_run = ("ACL", "DRYRUN", "default", "SET", "fracable:any-key", "")
    try:
        with connect(settings) as client:
            facts = client.info() if _may_run(client, "INFO") else {}
            verdict = client.acl_dryrun(*dry_run[2:]) if _may_run(client, *dry_run) else "OK"
    except redis.ResponseError:
        return  # these commands are only needed for this advice
    except redis.RedisError as error:
        log.warning("The broker cannot be used yet, and will be tried again: %s", error)
        return
    if not facts.get("aof_enabled", True):
        log.warning("Redis runs without `appendonly yes`: accepted jobs are lost if it restarts.")
    if facts.get("maxmemory") and facts.get("maxmemory_policy") != "noeviction":
        log.warning("Redis runs without `maxmemory-policy noeviction`: it may drop accepted jobs.")
    if verdict != "OK":  # the append-only file is replayed with that user's rights: redis/redis#14541
        log.warning(
            "Redis's default user may not write: many versions then forget accepted jobs at a restart. "
            "Give it its rights, and leave it off: `user default off ~* &* +@all`."
        )


def _may_run(client: redis.Redis, *command: str) -> bool:
    """Ask Redis whether we may run a command. Simply trying it would leave an entry in its ACL LOG."""
    return bool(
        client.eval("return not redis.acl_check_cmd or redis.acl_check_cmd(unpack(ARGV))", 0, *command)
    )
