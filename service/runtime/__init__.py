"""The processes behind `fracable serve` and `fracable worker`, and their supervision."""


class StartError(Exception):
    """The service cannot start. The message is one line that says what to do."""
