import subprocess
import sys

from verification.services import clean_environment

SCRIPT = """
import logging
from worker.logs import configure_logging
from worker.settings import Settings

configure_logging(Settings(), "test")
try:
    raise RuntimeError("key-one p@ss p%40ss aws-secret")
except RuntimeError:
    logging.getLogger("library").exception("a user wrote: %s", "x\\n2030-01-01 INFO forged \\x1b[2J")
"""


def test_secrets_are_blanked_and_lines_cannot_be_forged():
    secrets = {
        "FRACABLE_API_KEYS": "key-one",
        "FRACABLE_REDIS_URL": "redis://:p%40ss@host",
        "AWS_SECRET_ACCESS_KEY": "aws-secret",
    }
    log = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=clean_environment(secrets), capture_output=True, text=True
    ).stderr
    assert "RuntimeError: *** *** *** ***" in log
    assert "\x1b" not in log
    assert all(line.startswith(" ") for line in log.splitlines()[1:])
