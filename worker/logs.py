"""One log format for every process, with secrets blanked wherever they turn up."""

import logging
import os
import sys
import time
from urllib.parse import parse_qs, unquote, urlsplit

from worker.settings import Settings

SECRET_VARIABLES = ("AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


class _Formatter(logging.Formatter):
    def __init__(self, role: str, secrets: list[str]) -> None:
        super().__init__(f"%(asctime)s %(levelname)s {role}[%(process)d] %(message)s")
        self._secrets = sorted(filter(None, secrets), key=len, reverse=True)

    def formatTime(self, record: logging.LogRecord, datefmt: str | None = None) -> str:  # noqa: N802
        return f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(record.created))}.{int(record.msecs):03d}Z"

    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        # Messages may quote users, who must not be able to forge a line or steer a terminal.
        return "\n    ".join(
            line if line.isprintable() else line.encode("unicode_escape").decode()
            for line in text.split("\n")
        )


class TroubleLog:
    """Logs a lasting trouble when it begins, changes or ends, and not each time that it is met."""

    def __init__(self, log: logging.Logger, *, prefix: str, all_clear: str | None = None) -> None:
        self._log = log
        self._prefix = prefix
        self._all_clear = all_clear
        self._current: str | None = None

    def report(self, trouble: Exception | str | None) -> None:
        earlier, self._current = self._current, None if trouble is None else str(trouble)
        if self._current == earlier:
            return
        if trouble is not None:
            # The cause may hold addresses, which the log may show and an answer to a client may not.
            cause = str(getattr(trouble, "__cause__", None) or "")
            self._log.warning("%s%s%s", self._prefix, trouble, cause and f" ({cause})")
        elif self._all_clear:
            self._log.info(self._all_clear)


def configure_logging(settings: Settings, role: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(role, _secrets(settings)))
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    # Libraries say too much below warnings, request headers included.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    for name in ("service", "worker", "fracable", "solver", "__main__"):
        logging.getLogger(name).setLevel(level)
    if settings.log_level == "debug":
        logging.getLogger("uvicorn.access").setLevel(logging.INFO)
    logging.captureWarnings(True)


def _secrets(settings: Settings) -> list[str]:
    broker = urlsplit(settings.redis_url or "")
    password = broker.password or ""
    return [
        *settings.api_keys,
        password,
        unquote(password),
        *parse_qs(broker.query).get("password", []),
        *(os.environ.get(name, "") for name in SECRET_VARIABLES),
    ]
