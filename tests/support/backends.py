"""A broker or an S3 server of the test's own, on loopback."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import redis

from service.runtime.servers import find_server
from verification.services import eventually, free_port, running

PASSWORD = "p@ss/word-of-the-broker"


def answers(url: str) -> bool:
    with suppress(redis.RedisError), redis.Redis.from_url(url) as client:
        return bool(client.ping())
    return False


@contextmanager
def running_broker(
    folder: Path, *, program: str | None = None, port: int | None = None, more: Sequence[object] = ()
) -> Iterator[str]:
    """Yields the URL of the preferred server, or of the `program`, on TCP with a password."""
    port = port or free_port()
    options = ["--bind", "127.0.0.1", "--port", port, "--requirepass", PASSWORD, "--appendonly", "yes"]
    with running([program or find_server().path, *options, *more], folder):
        url = f"redis://:p%40ss%2Fword-of-the-broker@127.0.0.1:{port}/2"
        eventually(lambda: answers(url))
        yield url


@contextmanager
def running_s3(folder: Path) -> Iterator[dict[str, str]]:
    """Yields the variables that point a process at a bucket on a moto server."""
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    variables = {
        "FRACABLE_STORAGE_URL": "s3://results/lab",
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy-id",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }

    def create_bucket() -> bool:
        with suppress(httpx.TransportError):
            return httpx.put(f"{endpoint}/results", trust_env=False, timeout=60).is_success
        return False

    with running([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], folder, variables):
        eventually(create_bucket)
        yield variables
